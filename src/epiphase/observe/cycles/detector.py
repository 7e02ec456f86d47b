"""Label the runs that are on a stable cycle.

Each search records some more steps of a run, and reads its `Motion` from them. Once two searches
in a row have found the same closed cycle the run is perturbed, and it is `periodic` when a later
search finds that cycle again. Coming back is the evidence that the cycle attracts. A cycle without
infection needs only two searches, since the decay of infection on it is measured directly.

A cycle on which a vanishing component rises is being invaded, which from a deep trough can take
more steps than the budget holds. The equations are linear in that component, so n more cycles only
add n times the logarithm of its Floquet multiplier to its log size. Those cycles are skipped.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from epiphase.base.arrays import Booleans, Integers
from epiphase.base.outcomes import Outcome, Reason
from epiphase.base.solver_settings import SolverSettings
from epiphase.integrate.perturb import perturb
from epiphase.integrate.runs import Runs, Status
from epiphase.integrate.steps import next_records
from epiphase.integrate.thresholds import VANISHING_LOG_SHARE
from epiphase.observe.classification import Classification
from epiphase.observe.cycles.coordinates import RunFacts
from epiphase.observe.cycles.labels import label_motion
from epiphase.observe.cycles.motion import Motion, motion_of

#: A search records a quarter as many steps as came before it, but at least this many.
_FEWEST_STEPS = 400
#: Two states of a cycle are the same within this many tolerances: a period's errors add up.
_SAME = 100.0
#: A cycle or a torus must come back from a perturbation of this many times that.
PERTURBATION = 100.0
#: Cycles are skipped only if each vanishing component's growth rate is steady to this share.
_STEADY_RATE = 1e-2


@dataclass(frozen=True)
class _Search:
    """A run's last search, and the cycle from which the run was last perturbed, if any."""

    motion: Motion
    left: Motion | None

    @property
    def is_perturbed_now(self) -> bool:
        return self.left is self.motion


class CycleDetector:
    def __init__(self, classification: Classification, settings: SolverSettings) -> None:
        self.classification, self.settings = classification, settings
        self.tolerance = _SAME * max(settings.rtol, SolverSettings.rtol)
        self.searches: dict[int, _Search] = {}
        self.returned = np.zeros(classification.runs.count, np.bool_)

    def has_returned(self) -> Booleans:
        """The runs whose returns repeated in their last search."""
        return self.returned[self.classification.numbers]

    def examine(self, chosen: Integers) -> dict[int, Motion]:
        """Search each of the `chosen` runs once. Return the motion of those that remain open."""
        runs, numbers = self.classification.runs.take(chosen), self.classification.numbers[chosen]
        lengths = np.maximum(runs.steps // 4, _FEWEST_STEPS)
        perturbed, motions = [], {}
        for run, steps in next_records(runs, lengths, self.settings, detect_events=True):
            if runs.status[run] != Status.SPENT or steps.times[-1, -1] <= steps.times[-1, 0]:
                continue
            facts, earlier = RunFacts.of(runs, run), self.searches.pop(numbers[run], None)
            motion = motion_of(steps, facts, earlier.motion if earlier else None, self.tolerance)
            self.returned[numbers[run]] = motion.returns.lag > 0
            search = self._follow(int(chosen[run]), motion, earlier, facts)
            if search is None:
                continue
            self.searches[numbers[run]], motions[run] = search, motion
            if search.is_perturbed_now:
                perturbed.append(run)
            elif earlier and not (motion.closes or facts.has_events):
                self._skip_ahead(runs, run, motion, earlier.motion)
        if perturbed:
            disturbed = runs.take(np.array(perturbed))
            return_time = np.array([motions[run].returns.mean_return_time for run in perturbed])
            perturb(disturbed, 2 * np.pi / return_time, PERTURBATION * self.tolerance)
            runs.put(np.array(perturbed), disturbed)
        self.classification.runs.put(chosen, runs)
        return {int(chosen[run]): motion for run, motion in motions.items()}

    def _follow(
        self, run: int, motion: Motion, earlier: _Search | None, facts: RunFacts
    ) -> _Search | None:
        """What is known after one more search; or None if that was enough for a label."""
        if earlier is None or not motion.repeats(earlier.motion, self.tolerance):
            return _Search(motion, earlier.left if earlier else None)
        is_back = earlier.left is not None and motion.retraces(
            earlier.left, self.tolerance, in_step=False
        )
        if not is_back and motion.summary.mean[facts.infected].any():
            return _Search(motion, left=motion)
        classification, summary = self.classification, motion.summary
        if motion.is_steady:
            label_motion(classification, run, summary, Outcome.ENDEMIC, Reason.STABLE_EQUILIBRIUM)
        elif label_motion(classification, run, summary, Outcome.PERIODIC, Reason.STABLE_CYCLE):
            classification.seen.period[classification.numbers[run]] = motion.duration
        return None

    def _skip_ahead(self, runs: Runs, run: int, motion: Motion, earlier: Motion) -> None:
        """Skip the whole cycles that pass before the first invader stops being negligible."""
        if not motion.retraces(earlier, self.tolerance):
            return
        change, rising = np.nan_to_num(motion.change), motion.change > 0
        before = np.nan_to_num(earlier.change) * motion.duration / earlier.duration
        if not rising.any() or (np.abs(change - before) > _STEADY_RATE * np.abs(change)).any():
            return
        room = np.log(runs.population[run]) + VANISHING_LOG_SHARE - motion.highest[rising]
        cycles = max(np.floor((room / change[rising]).min()) - 1, 0.0)
        runs.log_scale[:, run] += cycles * change
        runs.log_size[:, run] += cycles * change
