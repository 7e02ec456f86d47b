"""What an observed outcome means for the model's theorem."""

from __future__ import annotations

from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

from epiphase.base.arrays import Booleans, Floats
from epiphase.base.outcomes import OPEN

#: Nearer to 1 than this, the computed R0 does not tell which half of a theorem speaks.
THRESHOLD_BLUR = 1e-9

Codes = NDArray[np.int8]


class Verdict(IntEnum):
    """These numbers are stored in cubes: append, and never renumber."""

    PENDING = 0
    AGREES = 1
    DIFFERS_OUTSIDE_HYPOTHESES = 2
    CONTRADICTS_THEOREM = 3
    UNDECIDED = 4


def _decided(outcome: Codes) -> Booleans:
    return ~np.isin(outcome, OPEN)


def verdicts(outcome: Codes, predicted: Codes, r0: Floats, applies: Booleans) -> Codes:
    """The verdict on one run from each point, before any contradiction is checked again."""
    verdict = np.full(len(outcome), Verdict.DIFFERS_OUTSIDE_HYPOTHESES, np.int8)
    verdict[applies] = Verdict.CONTRADICTS_THEOREM
    verdict[applies & (abs(r0 - 1) < THRESHOLD_BLUR)] = Verdict.UNDECIDED
    verdict[outcome == predicted] = Verdict.AGREES
    verdict[~(_decided(outcome) & _decided(predicted))] = Verdict.UNDECIDED
    return verdict


def after_recheck(outcome: Codes, second_opinion: Codes) -> Codes:
    """The verdict on runs that contradicted a theorem: it stands unless the engines disagree."""
    disputed = _decided(second_opinion) & (second_opinion != outcome)
    return np.where(disputed, Verdict.UNDECIDED, Verdict.CONTRADICTS_THEOREM).astype(np.int8)
