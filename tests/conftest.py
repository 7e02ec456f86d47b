"""Settings for every test, and for the processes that tests start.

Kernels are compiled into the user's ordinary cache, which all tests therefore share.
"""

import os

# Before NumPy is imported: test processes run side by side, and idle BLAS threads spin.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("MPLBACKEND", "agg")
