"""Search runs that keep moving for a cycle, and when that has long failed, test them for chaos."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from epiphase.base.arrays import Integers
from epiphase.base.outcomes import Outcome, Reason
from epiphase.base.solver_settings import SolverSettings
from epiphase.integrate.record import NODES
from epiphase.integrate.runs import Runs, Status
from epiphase.integrate.steps import Steps, recorded_steps
from epiphase.observe.classification import Classification
from epiphase.observe.cycles import PoincareReturns, Subject, motion_of
from epiphase.observe.faces import persisting
from epiphase.observe.lyapunov_exponent import lyapunov_exponent
from epiphase.observe.perturb import perturb

#: Chaotic transients are common and long, so chaos is not considered before this many steps.
_BEFORE_CHAOS = 100_000
#: A search records a quarter as many steps as came before it, between these bounds.
_FEWEST_STEPS, _MOST_STEPS = 400, 32_000
#: For a large system the bound is on the numbers recorded, but is not under this many steps.
_MOST_NUMBERS, _STEPS_IF_LARGE = 4_000_000, 2000
#: Two states of a cycle are the same within this many tolerances: a period's errors add up.
_SAME = 100.0
#: A cycle must come back from a perturb this many times that.
_PERTURBATION = 100.0


@dataclass(frozen=True)
class _Trail:
    """A run's last search, and whether the run was perturbed after it."""

    motion: PoincareReturns
    perturbed: bool


class CycleDetector:
    def __init__(self, classification: Classification, settings: SolverSettings) -> None:
        self.classification, self.settings = classification, settings
        self.tolerance = _SAME * max(settings.rtol, SolverSettings.rtol)
        self.trails: dict[int, _Trail] = {}

    def judge(self, chosen: Integers) -> None:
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
                trail = self._follow(int(chosen[run]), own, _subject(runs, run))
                if trail is None:
                    continue
                oscillates = trail.motion.return_time > 0 and not trail.motion.closes
                if trail.perturbed:
                    perturbed.append(run)
                elif oscillates and runs.steps[run] >= _BEFORE_CHAOS:
                    unexplained.append(run)
        if perturbed:
            disturbed = runs.take(np.array(perturbed))
            return_time = np.array(
                [motion.return_time for motion in self._motions(chosen[perturbed])]
            )
            perturb(disturbed, 2 * np.pi / return_time, _PERTURBATION * self.tolerance)
            runs.put(np.array(perturbed), disturbed)
        self.classification.runs.put(chosen, runs)
        if unexplained:
            self._test_for_chaos(chosen[unexplained])

    def _motions(self, chosen: Integers) -> list[PoincareReturns]:
        return [
            self.trails[number].motion for number in self.classification.numbers[chosen].tolist()
        ]

    def _follow(self, run: int, steps: Steps, subject: Subject) -> _Trail | None:
        """A cycle counts once it is seen twice, and then again after a perturb. None if it does."""
        number = int(self.classification.numbers[run])
        earlier = self.trails.pop(number, None)
        motion = motion_of(steps, subject, earlier.motion if earlier else None, self.tolerance)
        repeats = earlier is not None and motion.repeats(earlier.motion, self.tolerance)
        if repeats and earlier and (earlier.perturbed or not motion.mean[subject.infected].any()):
            if motion.is_steady:
                self._label(run, motion, Outcome.ENDEMIC, Reason.STABLE_EQUILIBRIUM)
            elif self._label(run, motion, Outcome.PERIODIC, Reason.STABLE_CYCLE):
                self.classification.seen.period[number] = motion.duration
            return None
        self.trails[number] = _Trail(motion, perturbed=repeats)
        return self.trails[number]

    def _test_for_chaos(self, chosen: Integers) -> None:
        classification, motions = self.classification, self._motions(chosen)
        return_time = np.array([motion.return_time for motion in motions])
        dying = ~np.isnan([motion.decay for motion in motions]).T
        exponents = lyapunov_exponent(
            classification.runs.take(chosen), return_time, dying, self.settings
        )
        reason = Reason.POSITIVE_LYAPUNOV_EXPONENT
        for run, motion, exponent in zip(chosen.tolist(), motions, exponents, strict=True):
            if exponent > 0 and self._label(run, motion, Outcome.IRREGULAR, reason):
                classification.seen.lyapunov_exponent[classification.numbers[run]] = exponent

    def _label(self, run: int, motion: PoincareReturns, outcome: Outcome, reason: Reason) -> bool:
        """Give the label if infection takes part in the motion; if not, the run is disease-free."""
        classification, chosen = self.classification, np.array([run])
        runs = classification.runs.take(chosen)
        dying = runs.components.by_state(~np.isnan(motion.decay)[:, None], False)
        limit = np.where(dying, 0.0, runs.true_state())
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


def _subject(runs: Runs, run: int) -> Subject:
    states = runs.system.compartment_states
    return Subject(
        period=runs.forcing.period[run],
        population=runs.population[run],
        peak=runs.peak[:states, run],
        component=runs.components.of_state[:states],
        accumulators=runs.components.accumulators[:states],
        infected=runs.system.infected[:states],
        has_delays=bool(runs.system.layout.program.delays),
    )
