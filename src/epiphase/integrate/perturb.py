"""Small disturbances that test stability without changing any conserved total."""

from __future__ import annotations

import numpy as np

from epiphase.base.arrays import Booleans, Floats
from epiphase.integrate.events import seen_state
from epiphase.integrate.runs import Runs
from epiphase.integrate.thresholds import PROBING_LOG_SHARE
from epiphase.numerics.lu import factorise
from epiphase.system.events.jumps import margins


def perturb(runs: Runs, rate: Floats, size: float, along: Floats | None = None) -> None:
    """Move each run by the share `size` of some state, and by no more in any other.

    The move is a multiple of (rate I - J)^-1 J v, for a fixed random v or for v = `along`. It lies
    in the range of J, and so changes no conserved total. It gives equal weight to all the modes
    that are faster than `rate`. States that are zero stay so, and one that would
    become negative is reflected, at the cost of a total if that state was all but zero.

    A move that would change the truth of an event's condition is made the other way, since an extra
    jump is no small disturbance.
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
    move = np.where(np.isfinite(move).all(axis=0), move, 0.0)

    def moved(sign: float | Floats) -> Floats:
        return np.where(state > 0, np.abs(state + sign * move), state + sign * move) / factors

    def truths(stored: Floats) -> Booleans:
        seen = seen_state(runs.components, stored, runs.log_scale)
        return margins(runs.system, seen, runs.t) > 0

    crosses = bool(runs.system.margins) and (truths(moved(1.0)) != truths(runs.state)).any(axis=0)
    runs.move_to(moved(np.where(crosses, -1.0, 1.0)))
    runs.step = 0.0
