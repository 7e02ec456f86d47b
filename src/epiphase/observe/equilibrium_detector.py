"""Label the runs that are at a stable equilibrium, and move on those that sit on an unstable one.

A run near an equilibrium (see `equilibrium`) is labelled if

- the tangential eigenvalue has a negative real part, or all are zeros of conserved totals;
- the transversal eigenvalue is negative, or it is zero and the run shows algebraic decay; and
- no event's condition changes on the way there (see `pending_events`).

`delay_residue` names one more zero that passes: that of a constant left over in a delayed balance.

The label is `endemic` if any infected state stays positive there, and otherwise `disease_free`.
"""

from __future__ import annotations

import numpy as np

from epiphase.base.arrays import Booleans, Floats, Integers
from epiphase.base.outcomes import Outcome, Reason
from epiphase.integrate import thresholds
from epiphase.integrate.perturb import perturb
from epiphase.integrate.runs import Runs, Status
from epiphase.observe.classification import Classification
from epiphase.observe.delay_residue import examine_without_residue
from epiphase.observe.equilibrium import NearbyEquilibrium
from epiphase.observe.pending_events import fires_on_the_way

#: A run that sits on an unstable equilibrium is perturbed by this share, at most so many times.
_PERTURBATION, _MOST_PERTURBATIONS = 1e-4, 4
#: A run that was stationary but got no label must last this many times as long to be so again.
_PATIENCE = 10.0
#: Below this share of the floor of its errors, whether a state falls is lost in them.
_RESOLVED = 1e-4


class EquilibriumDetector:
    def __init__(self, classification: Classification) -> None:
        self.classification, runs = classification, classification.runs
        self.perturbations = np.zeros(runs.count, np.int64)
        #: For each run that decays with no rate: when it was last seen to, and its log sizes then.
        self.decays: dict[int, tuple[float, Floats]] = {}
        runs.stationary_after = np.where(runs.forcing.period > 0, np.inf, 2 * runs.forcing.settled)

    def examine(self, chosen: Integers) -> None:
        """Label those of the `chosen` runs that pass, and prepare the others to go on."""
        classification, every = self.classification, self.classification.runs
        runs = every if len(chosen) == every.count else every.take(chosen)
        with np.errstate(all="ignore"):
            nearby = examine_without_residue(runs)
        holds = nearby.near & ((nearby.tangential.real < 0) | (nearby.tangential == 0))
        if runs.system.margins and (near := np.flatnonzero(holds)).size:
            holds[near] = ~fires_on_the_way(
                runs.take(near), nearby.limit[:, near], nearby.distance[near]
            )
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
        """Help the runs that are beside an unstable equilibrium to leave it.

        Long implicit steps damp an unstable mode s, so steps are kept below 0.5 / |s|. A run that
        is too near to leave by itself is perturbed, and is undecided if that keeps failing.
        """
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
        """Whether each `neutral` run, whose transversal eigenvalue is zero, is seen to decay.

        Between two looks at times t0 and t >= 10 t0, every vanishing state must have fallen by at
        least the factor (t / t0)^VANISHING_POWER. The largest alone is no evidence: it can fall for
        ages while a small one slowly takes over. A component below `VANISHED_LOG_SHARE` is exempt.
        """
        decays = np.zeros(runs.count, np.bool_)
        if not neutral.any():
            return decays
        components = runs.components
        followed = components.by_state(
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
                decays[run] = falls[followed[:, run]].all()
                self.decays[number] = now
        return decays
