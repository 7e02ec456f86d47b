"""Label the runs that keep moving and find no cycle: tori, chaos, and extinction amid either.

Each time that such a run's steps have doubled, it is surveyed for half as many again. Nothing is
decided unless every vanishing component is seen to die out. Then, with the terms of `torus`:

- If no infection is left and the statistics have converged, the run is `disease_free`. The hosts
  need not be attracted to their motion, so they may be on a neutral family.
- If they have converged and the returns turn, two copies of the run are perturbed, at different
  times. The run is `quasi_periodic` if both come back to the same statistics. On a neutral family
  or a slow spiral they do not. It is `endemic` if the forcing leaves it still, and they come back.
- Otherwise the run goes on for a round. If it has still found no cycle, it is `irregular` if its
  Lyapunov exponent is positive, or `disease_free` if that motion is the hosts' alone.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from epiphase.base.arrays import Floats, Integers
from epiphase.base.outcomes import Outcome, Reason
from epiphase.base.solver_settings import SolverSettings
from epiphase.integrate.advance import advance
from epiphase.integrate.perturb import perturb
from epiphase.integrate.runs import Runs
from epiphase.observe.classification import Classification
from epiphase.observe.cycles.detector import PERTURBATION
from epiphase.observe.cycles.labels import Summary, label_motion
from epiphase.observe.cycles.lyapunov_exponent import lyapunov_exponent
from epiphase.observe.cycles.motion import Motion
from epiphase.observe.cycles.survey import Survey, surveys
from epiphase.observe.cycles.torus import Statistics, turns

#: Most cycles are found within the first number of steps. Under forcing with no common period a
#: cycle is not to be expected, and surveys begin after the second.
_BEFORE_SURVEYS, _BEFORE_SURVEYS_IF_RECURRENT = 30_000, 4000
#: Chaotic transients are common and long, so no survey before this many steps leads to that test.
_BEFORE_CHAOS = 100_000
#: A torus must show this many returns, so that a cycle of nearly as many would have closed. Forcing
#: with no common period rules such cycles out, so a run under it is excused after `_BEFORE_CHAOS`.
_ENOUGH_RETURNS = 600
#: Errors carry hosts across a neutral family, so without infection `rtol` is this much tighter.
_TIGHTER = 1e-3
#: So many runs are surveyed together: they fill the vector lanes, and their returns fit in memory.
_AT_ONCE = 16


@dataclass(frozen=True)
class _Found:
    """What a survey showed of the run with this place in the classification."""

    run: int
    survey: Survey
    summary: Summary


class AperiodicDetector:
    def __init__(
        self, classification: Classification, settings: SolverSettings, tolerance: float
    ) -> None:
        self.classification, self.settings, self.tolerance = classification, settings, tolerance
        is_recurrent = np.isfinite(classification.runs.forcing.recurrent)
        #: The steps after which each run's next survey is due.
        self.due = np.where(is_recurrent, _BEFORE_SURVEYS_IF_RECURRENT, _BEFORE_SURVEYS)
        #: The means in the last survey of each run whose statistics did not converge.
        self.unexplained: dict[int, Summary] = {}

    def examine(self, motions: Mapping[int, Motion]) -> None:
        """Test those that are due, among the runs whose last search found these motions."""
        self._test_for_chaos(motions)
        runs, numbers = self.classification.runs, self.classification.numbers
        due = (self.due[numbers] <= runs.steps) & (runs.steps < self.settings.max_steps)
        infected = runs.system.infected[: runs.system.compartment_states]
        with_infection, without = [], []
        due &= self.classification.pending()
        for run, motion in motions.items():
            if not due[run]:
                continue
            if not motion.summary.mean[infected].any():
                without.append(run)
            elif not motion.returns.lag:
                with_infection.append(run)
        tighter = replace(self.settings, rtol=max(_TIGHTER * self.settings.rtol, 1e-13))
        for chosen, settings in ((with_infection, self.settings), (without, tighter)):
            for first in range(0, len(chosen), _AT_ONCE):
                self._survey(np.array(chosen[first : first + _AT_ONCE]), settings)

    def _survey(self, chosen: Integers, settings: SolverSettings) -> None:
        """Label the runs whose statistics converge, and note the others as unexplained."""
        classification = self.classification
        runs, before = classification.runs.take(chosen), classification.runs.take(chosen)
        self.due[classification.numbers[chosen]] = 2 * runs.steps
        lengths = np.minimum(runs.steps // 2, settings.max_steps - runs.steps)
        taken = surveys(runs, lengths, [None] * runs.count, settings)
        classification.runs.put(chosen, runs)
        candidates = {}
        for place, (run, survey) in enumerate(zip(chosen.tolist(), taken, strict=True)):
            if survey is None or (summary := survey.summary(self.tolerance)) is None:
                continue
            statistics = Statistics.converged(survey, self.tolerance)
            if statistics is None:
                if before.steps[place] >= _BEFORE_CHAOS:
                    self.unexplained[classification.numbers[run]] = summary
            elif not summary.mean[survey.run.infected].any():
                label_motion(
                    classification, run, summary, Outcome.DISEASE_FREE, Reason.EXPONENTIAL_DECAY
                )
            elif self._is_still(survey) or self._may_be_torus(survey, before.steps[place]):
                candidates[place] = (_Found(run, survey, summary), statistics)
        if candidates:
            places = np.array(list(candidates))
            copies = runs.take(np.tile(places, 2))
            copies.data[:, : len(places)] = before.data[:, places]
            lengths = np.tile((runs.steps - before.steps)[places], 2)
            self._test_attraction(list(candidates.values()), copies, lengths)

    def _may_be_torus(self, survey: Survey, steps: float) -> bool:
        is_excused = survey.run.is_recurrent and steps >= _BEFORE_CHAOS
        is_long = len(survey.durations) >= _ENOUGH_RETURNS
        return (is_long or is_excused) and turns(survey, self.tolerance)

    def _is_still(self, survey: Survey) -> bool:
        return survey.run.is_recurrent and survey.coordinates.widths.max() <= 0.1 * self.tolerance

    def _test_attraction(
        self, candidates: list[tuple[_Found, Statistics]], copies: Runs, lengths: Floats
    ) -> None:
        """Perturb two copies of each run, and give them as many steps to return as it has had."""
        originals = [found.survey for found, _ in candidates] * 2
        return_time = np.array([survey.durations.mean() for survey in originals])
        perturb(copies, 2 * np.pi / return_time, PERTURBATION * self.tolerance)
        copies.step_limit = 2 * copies.steps
        advance(copies, self.settings)
        later = surveys(copies, lengths, [survey.section for survey in originals], self.settings)
        for place, (found, statistics) in enumerate(candidates):
            pair = [own for own in later[place :: len(candidates)] if own is not None]
            if len(pair) < 2 or not all(statistics.describe(own, self.tolerance) for own in pair):
                continue
            if self._is_still(found.survey):
                outcome, reason = Outcome.ENDEMIC, Reason.STABLE_EQUILIBRIUM
            else:
                outcome, reason = Outcome.QUASI_PERIODIC, Reason.STABLE_TORUS
            label_motion(self.classification, found.run, found.summary, outcome, reason)

    def _test_for_chaos(self, motions: Mapping[int, Motion]) -> None:
        """Test the unexplained runs that still oscillate with no cycle."""
        classification, reason = self.classification, Reason.POSITIVE_LYAPUNOV_EXPONENT
        summaries, times = {}, {}
        for run, motion in motions.items():
            summary = self.unexplained.pop(classification.numbers[run], None)
            if summary is None or motion.returns.lag or not motion.returns.mean_return_time > 0:
                continue
            # What seemed to die out must not have come back since.
            if not (summary.dying & np.isnan(motion.change)).any():
                summaries[run], times[run] = summary, motion.returns.mean_return_time
        if not times:
            return
        dying = np.array([summaries[run].dying for run in times]).T
        runs = classification.runs.take(np.array(list(times)))
        exponents = lyapunov_exponent(runs, np.array(list(times.values())), dying, self.settings)
        for run, exponent in zip(times, exponents, strict=True):
            if exponent > 0 and label_motion(
                classification, run, summaries[run], Outcome.IRREGULAR, reason
            ):
                classification.seen.lyapunov_exponent[classification.numbers[run]] = exponent
