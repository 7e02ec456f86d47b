"""What an engine is asked to write down on the way."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from epiphase.base.arrays import Floats

#: The five-point Lobatto rule on [0, 1]. Its nodes also fix a step's interpolant, of degree four.
NODES = np.array([0, (1 - (3 / 7) ** 0.5) / 2, 1 / 2, (1 + (3 / 7) ** 0.5) / 2, 1])
WEIGHTS = np.array([1 / 20, 49 / 180, 16 / 45, 49 / 180, 1 / 20])
#: A recorded step is read as a polynomial, so it may change a component's log size by only this
#: much near the component's peak, and by this share of the fall from it elsewhere.
SPAN_AT_PEAK, SPAN_PER_FALL = 0.5, 0.1


@dataclass(frozen=True)
class Record:
    """`values` has the axes (run, row, column); its first columns are the compartments' states.

    With `times` there is a row for each. Without, there is one for each of the `NODES` of every
    step, and its further columns are the time and the logarithm of each component's total.
    """

    values: Floats
    times: Floats | None = None
