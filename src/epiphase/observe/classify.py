"""Follow runs until each has shown what it does in the long term.

Runs go in rounds. An engine stops a run when it is stationary or when its steps have doubled. It is
then tested for an equilibrium, and if it keeps moving, for a cycle and at last for chaos. Every
decision about a run uses that run alone. docs/method.md gives the evidence for each outcome.

No test is made until the forcing has become constant or periodic. A periodically forced run skips
the test for an equilibrium: if the forcing leaves it still, the search for a cycle finds that.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from epiphase.base.outcomes import Outcome, Reason
from epiphase.base.solver_settings import SolverSettings
from epiphase.integrate.advance import advance
from epiphase.integrate.runs import Runs, Status
from epiphase.observe.classification import Classification
from epiphase.observe.cycles.detector import CycleDetector
from epiphase.observe.equilibrium_detector import EquilibriumDetector
from epiphase.observe.results import Observation
from epiphase.observe.stops import StopHandler

#: Evidence needs at least this accuracy, however rough the stored trajectories may be.
_LOOSEST_RTOL = 1e-6
#: Steps in the first round, and before an unforced run is searched for a cycle. Most runs that
#: reach an equilibrium have done so by then.
_FIRST_ROUND, _BEFORE_CYCLES = 400, 1600
_END_OF_TIME = 1e100


def classify(runs: Runs, settings: SolverSettings) -> Observation:
    """The outcome of each run, or `undecided` if no test passes within `max_steps`."""
    settings = replace(settings, rtol=min(settings.rtol, _LOOSEST_RTOL))
    classification = Classification(runs)
    stops, equilibria = StopHandler(classification), EquilibriumDetector(classification)
    cycles = CycleDetector(classification, settings)
    runs.until = _END_OF_TIME
    classification.label(
        np.isinf(runs.forcing.settled), Outcome.UNDECIDED, Reason.FORCING_NEVER_SETTLES
    )
    classification.label(~np.isfinite(runs.state).all(axis=0), Outcome.FAILED, Reason.NO_START)

    while classification.drop_decided():
        runs = classification.runs
        doubled = np.maximum(2 * runs.steps, _FIRST_ROUND)
        step_limit = np.where(runs.steps >= runs.step_limit, doubled, runs.step_limit)
        runs.step_limit = np.minimum(step_limit, settings.max_steps)
        advance(runs, settings, detect_events=True)
        stops.examine()

        settled = classification.pending() & (runs.t > runs.forcing.settled)
        forced = runs.forcing.period > 0
        if (chosen := np.flatnonzero(settled & ~forced)).size:
            equilibria.examine(chosen)
        moving = (runs.status == Status.SPENT) & (forced | (runs.steps >= _BEFORE_CYCLES))
        if (chosen := np.flatnonzero(settled & moving & classification.pending())).size:
            cycles.examine(chosen)
        spent = (runs.steps >= settings.max_steps) | (runs.t >= _END_OF_TIME)
        classification.label(
            spent & classification.pending(), Outcome.UNDECIDED, Reason.BUDGET_SPENT
        )
    return classification.seen
