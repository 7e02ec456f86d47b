"""How a command ends: one message and a status, and no traceback for what is not our fault."""

from __future__ import annotations

import atexit
import errno
import gc
import io
import os
import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager

from epiphase.base.errors import InputError
from epiphase.sweep.execution import RunError
from epiphase.sweep.progress import tell

UNFINISHED = 1
BAD_INPUT = 2
#: As a shell reports a process that SIGINT ended.
INTERRUPTED = 130

_RESUME = "  What was finished is kept: the same command goes on from there."
_NO_SPACE = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


@contextmanager
def reported_errors() -> Iterator[None]:
    try:
        yield
    except InputError as error:
        tell(f"error: {error}")
        raise SystemExit(BAD_INPUT) from None
    except RunError as error:
        tell(f"error: {error}\n{_RESUME}")
        raise SystemExit(UNFINISHED) from None
    except MemoryError:
        advice = "Use fewer groups, stored times or cores, or a machine with more memory."
        tell(f"error: the memory ran out\n  {advice}\n{_RESUME}")
        raise SystemExit(UNFINISHED) from None
    except BrokenPipeError:
        os._exit(UNFINISHED)
    except OSError as error:
        where = f"{error.filename}: " if error.filename else ""
        advice = f"\n  Make room on the disk.\n{_RESUME}" if error.errno in _NO_SPACE else ""
        tell(f"error: {where}{error.strerror or error}{advice}")
        raise SystemExit(UNFINISHED) from None


def escape_unprintable() -> None:
    """Print an escape for a letter that the output's encoding lacks, as standard error does."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")


@contextmanager
def as_command() -> Iterator[None]:
    """For the whole of a process of our own, before NumPy is imported."""
    # Each worker has one core, and idle BLAS threads spin on the others'.
    for name in ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "OMP_NUM_THREADS"):
        os.environ.setdefault(name, "1")
    # Imports make a million objects that never die. Searching them for garbage, over and over and
    # once more on exit, is a fifth of a short command's time.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    escape_unprintable()
    before = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        with reported_errors():
            yield
    except KeyboardInterrupt:
        tell(f"Interrupted.\n{_RESUME}")
        sys.stdout.flush()
        # A thread may still be in compiled code, which an orderly exit would wait for or break.
        os._exit(INTERRUPTED)
    finally:
        signal.signal(signal.SIGTERM, before)
