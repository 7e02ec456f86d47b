"""Accept runs that rest at a stable point, and move on those that sit on an unstable one."""

from __future__ import annotations

import numpy as np

from epiphase.base.arrays import Booleans, Floats, Integers
from epiphase.base.outcomes import Outcome, Reason
from epiphase.integrate import thresholds
from epiphase.integrate.runs import Runs, Status
from epiphase.observe.delay_residue import examine_without_residue
from epiphase.observe.equilibrium import Rest
from epiphase.observe.findings import Findings
from epiphase.observe.perturb import nudge

#: A run that sits on an unstable rest point is nudged by this share, this many times at most.
_NUDGE, _MOST_NUDGES = 1e-4, 4
#: After a false alarm, a run must last this many times as long before it may rest again.
_PATIENCE = 10.0
#: Below this share of the floor of its errors, whether a state falls is lost in them.
_RESOLVED = 1e-4


class Settling:
    def __init__(self, findings: Findings) -> None:
        self.findings, runs = findings, findings.runs
        self.nudges = np.zeros(runs.count, np.int64)
        #: For each run that decays with no rate: when it was last seen to, and its levels then.
        self.decays: dict[int, tuple[float, Floats]] = {}
        runs.quiet = np.where(runs.forcing.period > 0, np.inf, 2 * runs.forcing.settled)

    def judge(self, chosen: Integers) -> None:
        findings, every = self.findings, self.findings.runs
        runs = every if len(chosen) == every.count else every.take(chosen)
        with np.errstate(all="ignore"):
            rest = examine_without_residue(runs)
        holds = rest.near & ((rest.staying.real < 0) | (rest.staying == 0))
        algebraic = self._decays_algebraically(chosen, runs, rest, holds & (rest.leaving == 0))
        accepted = np.flatnonzero((holds & (rest.leaving < 0)) | algebraic)
        endemic = rest.persists.any(axis=0)
        reason = np.select(
            [endemic, runs.never_infected(), algebraic],
            [Reason.STABLE_EQUILIBRIUM, Reason.NEVER_INFECTED, Reason.ALGEBRAIC_DECAY],
            Reason.EXPONENTIAL_DECAY,
        )
        outcome = np.where(endemic, Outcome.ENDEMIC, Outcome.DISEASE_FREE)
        findings.label(chosen[accepted], outcome[accepted], reason[accepted])
        findings.describe(chosen[accepted], rest.limit[:, accepted], rest.persists[:, accepted])

        runs.quiet = np.where(runs.status == Status.RESTING, _PATIENCE * runs.t, runs.quiet)
        self._dislodge(chosen, runs, rest)
        if runs is not every:
            every.put(chosen, runs)

    def _dislodge(self, chosen: Integers, runs: Runs, rest: Rest) -> None:
        """Long implicit steps damp an unstable mode, so they stay short until the run has left."""
        unstable, numbers = rest.near & (rest.staying.real > 0), self.findings.numbers
        with np.errstate(divide="ignore"):
            runs.longest = np.where(unstable, 0.5 / np.abs(rest.staying), runs.forcing.longest_step)
        stuck = np.flatnonzero(unstable & (rest.distance < 0.1 * _NUDGE))
        if stuck.size:
            part = runs.take(stuck)
            nudge(part, 2 * np.abs(rest.staying[stuck]), _NUDGE, rest.displacement[:, stuck])
            runs.put(stuck, part)
            self.nudges[numbers[chosen[stuck]]] += 1
            hopeless = self.nudges[numbers] > _MOST_NUDGES
            self.findings.label(hopeless, Outcome.UNDECIDED, Reason.UNSTABLE_REST)

    def _decays_algebraically(
        self, chosen: Integers, runs: Runs, rest: Rest, neutral: Booleans
    ) -> Booleans:
        """With no rate to confirm it, every vanishing state must be lower still, much later.

        The largest alone is no evidence: it can fall for ages while a small one slowly takes over.
        """
        decays = np.zeros(runs.count, np.bool_)
        if not neutral.any():
            return decays
        strands = runs.strands
        watched = strands.by_state(
            rest.vanishing & (runs.depth() > thresholds.VANISHED_LEVEL), False
        )
        sizes = np.abs(runs.state) + _RESOLVED * runs.error_floor(runs.state)
        levels = np.log(sizes) + strands.by_state(runs.offset, 0.0)
        for run in np.flatnonzero(neutral).tolist():
            number, now = int(self.findings.numbers[chosen[run]]), (runs.t[run], levels[:, run])
            then, before = self.decays.setdefault(number, now)
            if now[0] >= _PATIENCE * then:
                falls = now[1] - before <= thresholds.VANISHING_POWER * np.log(now[0] / then)
                decays[run] = falls[watched[:, run]].all()
                self.decays[number] = now
        return decays
