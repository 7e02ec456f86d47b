"""Label the runs that are on a stable cycle, and test for chaos those that never find one.

Each search records some more steps of a run, and reads its `Motion` from them. A run is `periodic`
once three searches in a row have found the same closed cycle, and the run was perturbed between
the second and the third. Coming back is the evidence that the cycle attracts. A cycle without
infection needs only two searches, since the decay of infection on it is measured directly.

A run that goes on oscillating with no cycle is `irregular` if its Lyapunov exponent is positive.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from epiphase.base.arrays import Integers
from epiphase.base.outcomes import Outcome, Reason
from epiphase.base.solver_settings import SolverSettings
from epiphase.integrate.perturb import perturb
from epiphase.integrate.record import NODES
from epiphase.integrate.runs import Status
from epiphase.integrate.steps import Steps, recorded_steps
from epiphase.observe.classification import Classification
from epiphase.observe.cycles.coordinates import RunFacts
from epiphase.observe.cycles.lyapunov_exponent import lyapunov_exponent
from epiphase.observe.cycles.motion import Motion, motion_of
from epiphase.observe.faces import persisting
from epiphase.observe.pending_events import fires_on_the_way

#: Chaotic transients are common and long, so chaos is not considered before this many steps.
_BEFORE_CHAOS = 100_000
#: A search records a quarter as many steps as came before it, between these bounds.
_FEWEST_STEPS, _MOST_STEPS = 400, 32_000
#: For a large system the bound is on the numbers recorded, but is not under this many steps.
_MOST_NUMBERS, _STEPS_IF_LARGE = 4_000_000, 2000
#: Two states of a cycle are the same within this many tolerances: a period's errors add up.
_SAME = 100.0
#: A cycle must come back from a perturbation of this many times that.
_PERTURBATION = 100.0


@dataclass(frozen=True)
class _Search:
    """A run's last search, and whether the run was perturbed after it."""

    motion: Motion
    perturbed: bool


class CycleDetector:
    def __init__(self, classification: Classification, settings: SolverSettings) -> None:
        self.classification, self.settings = classification, settings
        self.tolerance = _SAME * max(settings.rtol, SolverSettings.rtol)
        self.searches: dict[int, _Search] = {}

    def examine(self, chosen: Integers) -> None:
        """Search each of the `chosen` runs once, and label, perturb or test it as that warrants."""
        runs = self.classification.runs.take(chosen)
        fitting = _MOST_NUMBERS // (len(NODES) * runs.system.compartment_states)
        most = min(_MOST_STEPS, max(fitting, _STEPS_IF_LARGE))
        lengths = np.clip(runs.steps // 4, _FEWEST_STEPS, most)
        perturbed, unexplained = [], []
        for part, taken, steps in recorded_steps(runs, lengths, self.settings, detect_events=True):
            for column, run in enumerate(part.tolist()):
                if runs.status[run] != Status.SPENT or taken[column] < 2:
                    continue
                own = steps.of_run(column, taken[column])
                search = self._follow(int(chosen[run]), own, RunFacts.of(runs, run))
                if search is None:
                    continue
                oscillates = search.motion.returns.mean_return_time > 0 and not search.motion.closes
                if search.perturbed:
                    perturbed.append(run)
                elif oscillates and runs.steps[run] >= _BEFORE_CHAOS:
                    unexplained.append(run)
        if perturbed:
            disturbed = runs.take(np.array(perturbed))
            return_time = np.array(
                [motion.returns.mean_return_time for motion in self._motions(chosen[perturbed])]
            )
            perturb(disturbed, 2 * np.pi / return_time, _PERTURBATION * self.tolerance)
            runs.put(np.array(perturbed), disturbed)
        self.classification.runs.put(chosen, runs)
        if unexplained:
            self._test_for_chaos(chosen[unexplained])

    def _motions(self, chosen: Integers) -> list[Motion]:
        return [
            self.searches[number].motion for number in self.classification.numbers[chosen].tolist()
        ]

    def _follow(self, run: int, steps: Steps, facts: RunFacts) -> _Search | None:
        """What one more search found; or None if that was enough, and the run has its label."""
        number = int(self.classification.numbers[run])
        earlier = self.searches.pop(number, None)
        motion = motion_of(steps, facts, earlier.motion if earlier else None, self.tolerance)
        repeats = earlier is not None and motion.repeats(earlier.motion, self.tolerance)
        if repeats and earlier and (earlier.perturbed or not motion.mean[facts.infected].any()):
            if motion.is_steady:
                self._label(run, motion, Outcome.ENDEMIC, Reason.STABLE_EQUILIBRIUM)
            elif self._label(run, motion, Outcome.PERIODIC, Reason.STABLE_CYCLE):
                self.classification.seen.period[number] = motion.duration
            return None
        self.searches[number] = _Search(motion, perturbed=repeats)
        return self.searches[number]

    def _test_for_chaos(self, chosen: Integers) -> None:
        classification, motions = self.classification, self._motions(chosen)
        return_time = np.array([motion.returns.mean_return_time for motion in motions])
        dying = ~np.isnan([motion.decay for motion in motions]).T
        exponents = lyapunov_exponent(
            classification.runs.take(chosen), return_time, dying, self.settings
        )
        reason = Reason.POSITIVE_LYAPUNOV_EXPONENT
        for run, motion, exponent in zip(chosen.tolist(), motions, exponents, strict=True):
            if exponent > 0 and self._label(run, motion, Outcome.IRREGULAR, reason):
                classification.seen.lyapunov_exponent[classification.numbers[run]] = exponent

    def _label(self, run: int, motion: Motion, outcome: Outcome, reason: Reason) -> bool:
        """Whether the label was given. If infection takes no part, the run is disease-free."""
        classification, chosen = self.classification, np.array([run])
        runs = classification.runs.take(chosen)
        dying = runs.components.by_state(~np.isnan(motion.decay)[:, None], False)
        limit = np.where(dying, 0.0, runs.true_state())
        # What dies out or goes on counting is no part of the motion, but may yet set off an event.
        counted = np.flatnonzero(np.isinf(motion.mean))
        limit[counted, 0] = motion.mean[counted]
        if fires_on_the_way(runs, limit, on_cycle=True)[0]:
            return False
        limit[: len(motion.mean), 0] = motion.mean
        persists = persisting(runs.system, np.nan_to_num(limit, posinf=0.0, neginf=0.0), runs.t)
        classification.describe(chosen, limit, persists)
        if not persists.any():
            reason = Reason.NEVER_INFECTED if runs.never_infected()[0] else Reason.EXPONENTIAL_DECAY
            classification.label(chosen, Outcome.DISEASE_FREE, reason)
            return False
        classification.label(chosen, outcome, reason)
        seen, number = classification.seen, classification.numbers[run]
        seen.prevalence_min[number], seen.prevalence_max[number] = motion.prevalence
        return True
