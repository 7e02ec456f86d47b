"""Follow runs until each has shown what it does in the long term.

Runs go in rounds. An engine stops a run when it seems to rest or when its steps have doubled; it
is then tested for rest, and if it keeps moving, for a cycle and at last for chaos. Every decision
about a run uses that run alone. docs/method.md gives the evidence for each outcome.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from epiphase.base.outcomes import Outcome, Reason
from epiphase.base.solver_settings import SolverSettings
from epiphase.integrate.advance import advance
from epiphase.integrate.runs import Runs, Status
from epiphase.observe.endings import Endings
from epiphase.observe.equilibrium_detector import Settling
from epiphase.observe.findings import Findings
from epiphase.observe.recurrence import Recurrence
from epiphase.observe.results import Observation

#: Evidence needs at least this accuracy, however rough the stored trajectories may be.
_LOOSEST_RTOL = 1e-6
#: Steps in the first round, and before an unforced run is searched for a cycle. Most runs that
#: will rest have done so by then.
_FIRST_ROUND, _BEFORE_CYCLES = 400, 1600
_END_OF_TIME = 1e100


def classify(runs: Runs, settings: SolverSettings) -> Observation:
    settings = replace(settings, rtol=min(settings.rtol, _LOOSEST_RTOL))
    findings = Findings(runs)
    endings, settling = Endings(findings), Settling(findings)
    recurrence = Recurrence(findings, settings)
    runs.until = _END_OF_TIME
    findings.label(np.isinf(runs.forcing.settled), Outcome.UNDECIDED, Reason.FORCING_NEVER_SETTLES)
    findings.label(~np.isfinite(runs.state).all(axis=0), Outcome.FAILED, Reason.NO_START)

    while findings.drop_decided():
        runs = findings.runs
        doubled = np.maximum(2 * runs.steps, _FIRST_ROUND)
        allowance = np.where(runs.steps >= runs.allowance, doubled, runs.allowance)
        runs.allowance = np.minimum(allowance, settings.max_steps)
        advance(runs, settings, watched=True)
        endings.judge()

        settled = findings.pending() & (runs.t > runs.forcing.settled)
        forced = runs.forcing.period > 0
        if (chosen := np.flatnonzero(settled & ~forced)).size:
            settling.judge(chosen)
        moving = (runs.status == Status.SPENT) & (forced | (runs.steps >= _BEFORE_CYCLES))
        if (chosen := np.flatnonzero(settled & moving & findings.pending())).size:
            recurrence.judge(chosen)
        spent = (runs.steps >= settings.max_steps) | (runs.t >= _END_OF_TIME)
        findings.label(spent & findings.pending(), Outcome.UNDECIDED, Reason.BUDGET_SPENT)
    return findings.seen
