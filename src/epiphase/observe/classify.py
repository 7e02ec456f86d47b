"""Follow runs until each has shown what it does in the long term.

Runs go in rounds. An engine stops a run when it is stationary or when its steps have doubled. It is
then tested for an equilibrium, and if it keeps moving, for a cycle of saddles, a cycle, a torus and
at last for chaos. Every decision about a run uses that run alone. docs/method.md gives the evidence
for each outcome.

No test is made until the forcing has become constant, periodic or quasi-periodic. A forced run
skips the test for an equilibrium: if the forcing leaves it still, the tests of motion find that.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from epiphase.base.outcomes import Outcome, Reason
from epiphase.base.solver_settings import SolverSettings
from epiphase.integrate.advance import advance
from epiphase.integrate.components import UNSCALED
from epiphase.integrate.runs import Runs, Status
from epiphase.observe.classification import Classification
from epiphase.observe.cycles.aperiodic import AperiodicDetector
from epiphase.observe.cycles.detector import CycleDetector
from epiphase.observe.cycles.heteroclinic import HeteroclinicDetector
from epiphase.observe.equilibrium_detector import EquilibriumDetector
from epiphase.observe.infected_share import set_infected_shares
from epiphase.observe.results import Observation
from epiphase.observe.stops import StopHandler

#: Evidence needs at least this accuracy, however rough the stored trajectories may be.
_LOOSEST_RTOL = 1e-6
#: Steps in the first round, and before an unforced run is searched for a cycle. Most runs that
#: reach an equilibrium have done so by then.
_FIRST_ROUND, _BEFORE_CYCLES = 400, 1600
#: A late round adds this many steps, or this share of those taken if that is more. Doubling would
#: spend the budget of a slow run before the three searches that its cycle needs.
_LATE_ROUND, _LATE_SHARE = 125_000, 0.125
_END_OF_TIME = 1e100


def classify(runs: Runs, settings: SolverSettings) -> Observation:
    """The outcome of each run, or `undecided` if no test passes within `max_steps`."""
    settings = replace(settings, rtol=min(settings.rtol, _LOOSEST_RTOL))
    classification = Classification(runs)
    stops, equilibria = StopHandler(classification, settings), EquilibriumDetector(classification)
    cycles = CycleDetector(classification, settings)
    aperiodic = AperiodicDetector(classification, settings, cycles.tolerance)
    heteroclinic = HeteroclinicDetector(classification, settings)
    runs.until = _END_OF_TIME
    classification.label(
        np.isinf(runs.forcing.established), Outcome.UNDECIDED, Reason.FORCING_NEVER_SETTLES
    )
    classification.label(~np.isfinite(runs.state).all(axis=0), Outcome.FAILED, Reason.NO_START)

    while classification.drop_decided():
        runs = classification.runs
        late = np.maximum(np.floor(_LATE_SHARE * runs.steps), _LATE_ROUND)
        further = np.maximum(runs.steps + np.minimum(runs.steps, late), _FIRST_ROUND)
        step_limit = np.where(runs.steps >= runs.step_limit, further, runs.step_limit)
        runs.step_limit = np.minimum(step_limit, settings.max_steps)
        _forget_outbreak(runs)
        advance(runs, settings, detect_events=True)
        heteroclinic.examine((runs.t > runs.forcing.established) & ~cycles.has_returned())
        stops.examine()

        settled = classification.pending() & (runs.t > runs.forcing.established)
        forced = (runs.forcing.period > 0) | np.isinf(runs.forcing.settled)
        if (chosen := np.flatnonzero(settled & ~forced)).size:
            equilibria.examine(chosen)
        moving = (runs.status == Status.SPENT) & (forced | (runs.steps >= _BEFORE_CYCLES))
        if (chosen := np.flatnonzero(settled & moving & classification.pending())).size:
            aperiodic.examine(cycles.examine(chosen))
        spent = (runs.steps >= settings.max_steps) | (runs.t >= _END_OF_TIME)
        classification.label(
            spent & classification.pending(), Outcome.UNDECIDED, Reason.BUDGET_SPENT
        )
        set_infected_shares(classification, settings)
    return classification.seen


def _forget_outbreak(runs: Runs) -> None:
    """Measure imported infection against its present size, and no longer against its peak.

    It has no scale factor, so a weak seasonal source would be lost beside a large first outbreak.
    """
    imported = runs.system.infected & (runs.components.of_state == UNSCALED)
    forced = (runs.forcing.period > 0) | np.isfinite(runs.forcing.recurrent)
    if imported.any() and not runs.system.source.kernels:
        size, peak = np.abs(runs.state[imported]), runs.peak[imported]
        runs.peak[imported] = np.where(forced & (size > 0), size, peak)
