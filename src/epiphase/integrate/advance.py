"""Take runs further with the engine that the settings name."""

from __future__ import annotations

import numpy as np

from epiphase.base.solver_settings import SolverSettings
from epiphase.integrate.record import Record
from epiphase.integrate.runs import Runs, Status
from epiphase.integrate.thresholds import VANISHING_LOG_SHARE
from epiphase.system.rewriting.switches import has_layers

#: A component that falls this many times faster than the time elapsed, as the steps shrink to
#: nothing, is reaching zero at that moment. Removal at a constant rate does this.
_PLUNGE = -1e6
#: Unlike an ordinary decay at a very late time, it would fall this many times faster still at
#: this share of its size.
_FASTER, _LOWER = 2.0, 1e-30
#: The error of a step must be a small share of the width of a switch's layer. So the tolerance is
#: multiplied by the first number, though not to below the second.
_TIGHTER_WITH_LAYERS, _TIGHTEST = 1e-2, 1e-12


def advance(
    runs: Runs, settings: SolverSettings, detect_events: bool = False, record: Record | None = None
) -> None:
    """Afterwards each run's `status` says why it stopped."""
    if settings.engine == "scipy":
        from epiphase.integrate import scipy_engine

        engine = scipy_engine.advance
    else:
        from epiphase.integrate.compiled import engine as compiled

        engine = compiled.advance

    rtol = settings.rtol
    if has_layers(runs.system):
        rtol = max(_TIGHTER_WITH_LAYERS * min(rtol, SolverSettings.rtol), min(rtol, _TIGHTEST))
    runs.filled = 0
    runs.status = np.where(runs.steps < runs.step_limit, Status.RUNNING, Status.SPENT)
    runs.status[runs.t >= runs.until] = Status.ARRIVED
    while (runs.status == Status.RUNNING).any():
        engine(runs, rtol, detect_events, record)
        stalled = (runs.status == Status.STALLED) & (runs.steps < runs.step_limit)
        if stalled.any():
            _end_plunging_components(runs, np.flatnonzero(stalled))


def _end_plunging_components(runs: Runs, chosen: np.ndarray) -> None:
    stalled = runs.take(chosen)
    gone = (stalled.log_share() < VANISHING_LOG_SHARE) & (stalled.growth * stalled.t < _PLUNGE)
    with np.errstate(all="ignore"):
        lower = stalled.state * stalled.components.by_state(np.where(gone, _LOWER, 1.0), 1.0)
        here, below = (
            stalled.components.largest(stalled.system.rates(state, stalled.t))
            for state in (stalled.state, lower)
        )
    gone &= below > _FASTER * _LOWER * here
    stalled.move_to(np.where(stalled.components.by_state(gone, False), 0.0, stalled.state))
    stalled.growth[gone] = np.nan
    stalled.step[gone.any(axis=0)] = 0.0
    stalled.status[gone.any(axis=0)] = Status.RUNNING
    runs.put(chosen, stalled)
