"""Small disturbances that test stability without changing any conserved total."""

from __future__ import annotations

import numpy as np

from epiphase.base.arrays import Floats
from epiphase.integrate.runs import Runs
from epiphase.integrate.thresholds import PROBING_LOG_SHARE
from epiphase.numerics.lu import factorise


def perturb(runs: Runs, rate: Floats, size: float, along: Floats | None = None) -> None:
    """Move each run by the share `size` of some state, and by no more in any other.

    The move is a multiple of (rate I - J)^-1 J v, for a fixed random v or for v = `along`. It lies
    in the range of J, and so changes no conserved total. It gives equal weight to all the modes
    that are faster than `rate`. States that are zero stay so, and one that would
    become negative is reflected, at the cost of a total if that state was all but zero.
    """
    factors = runs.factors(np.maximum(runs.log_share(), PROBING_LOG_SHARE))
    state = runs.state * factors
    scale = np.abs(state) + runs.error_floor(state)
    direction = np.random.default_rng(0).standard_normal((len(state), 1)) * scale * (state != 0)
    if along is not None:
        # What is left of the run's own direction decides on which side it leaves a saddle.
        direction = along + 1e-13 * direction
    jacobians = runs.system.jacobian(state, runs.t)
    np.nan_to_num(jacobians.values, copy=False, nan=0.0, posinf=0.0, neginf=0.0)
    with np.errstate(all="ignore"):
        move = factorise(jacobians, rate)(jacobians.times(direction)) * (state != 0)
        move *= size / np.abs(move / scale)[~runs.components.accumulators].max(axis=0)
    moved = state + np.where(np.isfinite(move).all(axis=0), move, 0.0)
    runs.move_to(np.where(state > 0, np.abs(moved), moved) / factors)
    runs.step = 0.0
