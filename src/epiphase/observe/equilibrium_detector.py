"""Accept runs that rest at a stable point, and move on those that sit on an unstable one."""

from __future__ import annotations

import numpy as np

from epiphase.base.arrays import Booleans, Floats, Integers
from epiphase.base.outcomes import Outcome, Reason
from epiphase.integrate import thresholds
from epiphase.integrate.runs import Runs, Status
from epiphase.observe.classification import Classification
from epiphase.observe.delay_residue import examine_without_residue
from epiphase.observe.equilibrium import NearbyEquilibrium
from epiphase.observe.perturb import perturb

#: A run that sits on an unstable rest point is perturbed by this share, this many times at most.
_PERTURBATION, _MOST_PERTURBATIONS = 1e-4, 4
#: After a false alarm, a run must last this many times as long before it may rest again.
_PATIENCE = 10.0
#: Below this share of the floor of its errors, whether a state falls is lost in them.
_RESOLVED = 1e-4


class EquilibriumDetector:
    def __init__(self, classification: Classification) -> None:
        self.classification, runs = classification, classification.runs
        self.perturbations = np.zeros(runs.count, np.int64)
        #: For each run that decays with no rate: when it was last seen to, and its log_sizes then.
        self.decays: dict[int, tuple[float, Floats]] = {}
        runs.stationary_after = np.where(runs.forcing.period > 0, np.inf, 2 * runs.forcing.settled)

    def judge(self, chosen: Integers) -> None:
        classification, every = self.classification, self.classification.runs
        runs = every if len(chosen) == every.count else every.take(chosen)
        with np.errstate(all="ignore"):
            nearby = examine_without_residue(runs)
        holds = nearby.near & ((nearby.tangential.real < 0) | (nearby.tangential == 0))
        algebraic = self._decays_algebraically(
            chosen, runs, nearby, holds & (nearby.transversal == 0)
        )
        accepted = np.flatnonzero((holds & (nearby.transversal < 0)) | algebraic)
        endemic = nearby.persists.any(axis=0)
        reason = np.select(
            [endemic, runs.never_infected(), algebraic],
            [Reason.STABLE_EQUILIBRIUM, Reason.NEVER_INFECTED, Reason.ALGEBRAIC_DECAY],
            Reason.EXPONENTIAL_DECAY,
        )
        outcome = np.where(endemic, Outcome.ENDEMIC, Outcome.DISEASE_FREE)
        classification.label(chosen[accepted], outcome[accepted], reason[accepted])
        classification.describe(
            chosen[accepted], nearby.limit[:, accepted], nearby.persists[:, accepted]
        )

        runs.stationary_after = np.where(
            runs.status == Status.STATIONARY, _PATIENCE * runs.t, runs.stationary_after
        )
        self._dislodge(chosen, runs, nearby)
        if runs is not every:
            every.put(chosen, runs)

    def _dislodge(self, chosen: Integers, runs: Runs, nearby: NearbyEquilibrium) -> None:
        """Long implicit steps damp an unstable mode, so they stay short until the run has left."""
        unstable, numbers = nearby.near & (nearby.tangential.real > 0), self.classification.numbers
        with np.errstate(divide="ignore"):
            runs.longest_step = np.where(
                unstable, 0.5 / np.abs(nearby.tangential), runs.forcing.longest_step
            )
        stuck = np.flatnonzero(unstable & (nearby.distance < 0.1 * _PERTURBATION))
        if stuck.size:
            part = runs.take(stuck)
            perturb(
                part,
                2 * np.abs(nearby.tangential[stuck]),
                _PERTURBATION,
                nearby.displacement[:, stuck],
            )
            runs.put(stuck, part)
            self.perturbations[numbers[chosen[stuck]]] += 1
            hopeless = self.perturbations[numbers] > _MOST_PERTURBATIONS
            self.classification.label(hopeless, Outcome.UNDECIDED, Reason.UNSTABLE_REST)

    def _decays_algebraically(
        self, chosen: Integers, runs: Runs, nearby: NearbyEquilibrium, neutral: Booleans
    ) -> Booleans:
        """With no rate to confirm it, every vanishing state must be lower still, much later.

        The largest alone is no evidence: it can fall for ages while a small one slowly takes over.
        """
        decays = np.zeros(runs.count, np.bool_)
        if not neutral.any():
            return decays
        components = runs.components
        detect_events = components.by_state(
            nearby.vanishing & (runs.log_share() > thresholds.VANISHED_LOG_SHARE), False
        )
        sizes = np.abs(runs.state) + _RESOLVED * runs.error_floor(runs.state)
        log_sizes = np.log(sizes) + components.by_state(runs.log_scale, 0.0)
        for run in np.flatnonzero(neutral).tolist():
            number, now = (
                int(self.classification.numbers[chosen[run]]),
                (runs.t[run], log_sizes[:, run]),
            )
            then, before = self.decays.setdefault(number, now)
            if now[0] >= _PATIENCE * then:
                falls = now[1] - before <= thresholds.VANISHING_POWER * np.log(now[0] / then)
                decays[run] = falls[detect_events[:, run]].all()
                self.decays[number] = now
        return decays
