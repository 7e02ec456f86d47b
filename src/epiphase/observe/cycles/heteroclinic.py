"""Label the runs that approach a cycle of saddles, and linger ever longer at each.

A *turn* of a component ends when it comes back above 1e-10 of the population from below 1e-20. Near
a heteroclinic cycle, the depth D of its trough, as a logarithm, and the time T of a turn both obey

    D_(n+1) = r D_n + c,    T_(n+1) = r T_n + c',

where r is the product of the saddles' ratios of contraction to expansion. The cycle attracts if
r > 1. If r < 1 the run settles on a limit cycle, however large, and the increments shrink.

So the evidence is that over the last turns, in which D and T both grew tenfold, every trough was
deeper than the one before, the increments of D and T did not shrink, and the last trough was below
1e-100. Every other component must come back in each turn, or be dying out.

With a large r, a few turns use up the digits of the clock. So the turns are read from a copy of the
run, which starts again from the last moment at which no component was negligible.
"""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from epiphase.base.arrays import Booleans, Floats, Integers
from epiphase.base.outcomes import Outcome, Reason
from epiphase.base.solver_settings import SolverSettings
from epiphase.integrate.runs import Runs, Status
from epiphase.integrate.steps import Steps, integrals, next_records
from epiphase.integrate.thresholds import EMPTY, VANISHED_LOG_SHARE, VANISHING_LOG_SHARE
from epiphase.observe.classification import Classification
from epiphase.observe.cycles.coordinates import RunFacts
from epiphase.observe.cycles.labels import Summary, label_motion

#: A run is first tested after this many steps, unless it has stalled.
_FIRST_TEST = 4000
#: The depth and the time of a turn must have grown by this factor.
_GROWTH = 10.0
#: A slow change in another state could still end the deepening. So while it lasts the copy goes on
#: to this depth, or for this many steps, or this many times as far as the run itself.
_CONVINCING_DEPTH, _FURTHER_STEPS, _FURTHER = 1e8, 60_000, 2.0
#: At this depth a log size, and the clock, have too few digits left.
_LOST_DEPTH = 1e13
#: A component may have up to this many troughs on one way round the saddles.
_MOST_TROUGHS = 4
#: The peak of a component that stays may sink by this much from turn to turn, as a logarithm.
_SINKING = 1.0
#: An accumulator that gains this share of its size in a turn goes on counting.
_COUNTING = 1e-5


class HeteroclinicDetector:
    def __init__(self, classification: Classification, settings: SolverSettings) -> None:
        self.classification, self.settings = classification, settings
        #: Each run's data when none of its components was last negligible.
        self.shallow = classification.runs.data.copy()
        #: The steps after which each run may be tested again.
        self.due = np.full(classification.runs.count, float(_FIRST_TEST))

    def examine(self, eligible: Booleans) -> None:
        """Test the `eligible` runs in which something rises while something is very deep."""
        runs, numbers = self.classification.runs, self.classification.numbers
        log_share = np.where(runs.log_size > EMPTY, runs.log_share(), 0.0)
        low = log_share < VANISHING_LOG_SHARE
        shallow = ~low.any(axis=0) & (runs.status == Status.SPENT)
        self.shallow[:, numbers[shallow]] = runs.data[:, shallow]
        due = (runs.status == Status.SPENT) & (runs.steps >= self.due[numbers])
        due &= (low & (runs.growth > 0)).any(axis=0)
        suspect = (log_share < VANISHED_LOG_SHARE).any(axis=0) & eligible
        chosen = np.flatnonzero(suspect & (due | (runs.status == Status.STALLED)))
        if not chosen.size:
            return
        self.due[numbers[chosen]] = 2 * runs.steps[chosen]
        copies = runs.take(chosen)
        copies.data[:] = self.shallow[:, numbers[chosen]]
        for run, turns in zip(chosen, self._follow(copies, runs.steps[chosen]), strict=True):
            if (summary := turns.summary()) is not None:
                outcome, reason = Outcome.HETEROCLINIC, Reason.DEEPENING_TROUGHS
                label_motion(self.classification, int(run), summary, outcome, reason)
        # A run that has its label has not failed, although its clock may have stalled.
        runs.status[~self.classification.pending()] = Status.ARRIVED

    def _follow(self, copies: Runs, reached: Floats) -> list[_Turns]:
        """Take the copies as far as their runs have come, and further while they deepen."""
        logs = [_Turns(RunFacts.of(copies, run), copies.t[run]) for run in range(copies.count)]
        first = copies.steps.copy()
        ends = first + np.maximum(_FURTHER * (reached - first), _FURTHER_STEPS)
        copies.status = Status.SPENT
        while True:
            wanted = [
                log.depth < _LOST_DEPTH and (behind or log.is_promising())
                for log, behind in zip(logs, copies.steps < reached, strict=True)
            ]
            lengths = np.minimum(np.maximum(copies.steps - first, 1000), ends - copies.steps)
            lengths *= np.array(wanted) & (copies.status == Status.SPENT)
            if not (lengths > 0).any():
                return logs
            for run, steps in next_records(copies, lengths, self.settings, detect_events=False):
                logs[run].add(steps, copies.population[run])
            # Steps that were kept short to leave an unstable equilibrium need be so no longer.
            has_left = (copies.log_share() < VANISHING_LOG_SHARE).any(axis=0) & (lengths > 0)
            copies.longest_step[has_left] = copies.forcing.longest_step[has_left]


@dataclass
class _Turns:
    """A run cut into pieces, which end where any component comes back or a record ends."""

    run: RunFacts
    began: float
    depth: float = 0.0
    #: The components that were last below 1e-20, and not above 1e-10.
    away: Booleans | bool = False
    #: Each piece's last time and states, and the components that come back there.
    times: list[float] = field(default_factory=list)
    states: list[Floats] = field(default_factory=list)
    back: list[Booleans] = field(default_factory=list)
    #: Each piece's least and greatest log shares, and the integrals of the states and the share.
    lowest: list[Floats] = field(default_factory=list)
    highest: list[Floats] = field(default_factory=list)
    integrals: list[Floats] = field(default_factory=list)
    prevalence: list[tuple[float, float]] = field(default_factory=list)

    def add(self, steps: Steps, population: float) -> None:
        log_shares = steps.log_sizes - np.log(population)
        lowest, highest = log_shares.min(axis=0), log_shares.max(axis=0)
        depths = np.maximum.accumulate(np.where(lowest > EMPTY / 2, -lowest, 0.0).max(axis=1))
        self.depth, usable = max(self.depth, depths[-1]), int((depths < _LOST_DEPTH).sum())
        if not usable:
            return
        below, above = lowest < 2 * VANISHING_LOG_SHARE, log_shares[-1] > VANISHING_LOG_SHARE
        back = self._comebacks(below[:usable], above[:usable])
        ends = np.union1d(np.flatnonzero(back.any(axis=1)), [usable - 1])
        starts = np.append(0, ends[:-1] + 1)
        each = integrals(steps.times, self.run.hosts.with_share(steps.states))
        prevalence = steps.states[..., self.run.infected].sum(axis=2)
        self.times += list(steps.times[-1, ends])
        self.states += list(steps.states[-1, ends])
        self.back += list(back[ends])
        self.lowest += list(np.minimum.reduceat(lowest[:usable], starts))
        self.highest += list(np.maximum.reduceat(highest[:usable], starts))
        self.integrals += list(np.add.reduceat(each[:usable], starts))
        self.prevalence += zip(
            np.minimum.reduceat(prevalence[:, :usable].min(axis=0), starts),
            np.maximum.reduceat(prevalence[:, :usable].max(axis=0), starts),
            strict=True,
        )

    def _comebacks(self, below: Booleans, above: Booleans) -> Booleans:
        """(step, component): where one is `above` for the first time since it was `below`."""
        numbers = np.arange(1, len(below) + 1)[:, None]
        last_below = np.maximum.accumulate(np.where(below, numbers, np.where(self.away, 0, -1)))
        last_above = np.maximum.accumulate(np.where(above, numbers, -1))
        away = last_below > last_above
        was_away = np.vstack([np.broadcast_to(self.away, away.shape[1]), away[:-1]])
        self.away = away[-1]
        return was_away & above

    def _series(self) -> list[tuple[Integers, Floats, Floats]]:
        """For each component and each number of troughs in a turn: the turns' ends, D and T."""
        found = []
        lowest, times = np.array(self.lowest), np.append(self.began, self.times)
        for component, back in enumerate(np.array(self.back).T):
            for troughs in range(1, _MOST_TROUGHS + 1):
                ends = np.flatnonzero(back)[::-troughs][::-1] + 1
                if len(ends) > 1:
                    starts = np.append(0, ends[:-1])
                    depths = -np.minimum.reduceat(lowest[: ends[-1], component], starts)
                    found.append((ends, depths, times[ends] - times[starts]))
        return found

    def is_promising(self) -> bool:
        """Whether some component's last trough was its deepest, and more of them would help."""
        if self.depth > _CONVINCING_DEPTH and self.summary() is not None:
            return False
        return any(depths[-1] > 1.0001 * depths[:-1].max() for _, depths, _ in self._series())

    def summary(self) -> Summary | None:
        """The means over the last turn, or None without the evidence for a heteroclinic cycle."""
        for ends, depths, durations in self._series():
            # A component that has since stayed away, or stayed, for many turns is on no cycle.
            is_recent = len(self.times) - ends[-1] <= 4 * (ends[-1] - ends[-2]) + 4
            since = self.times[-1] - self.times[ends[-1] - 1]
            is_recent &= since <= 10 * durations[-1] ** 2 / durations[-2]
            if is_recent and _deepens(depths, durations, since):
                return self._last_turn(slice(ends[-3], ends[-2]), slice(ends[-2], ends[-1]))
        return None

    def _last_turn(self, before: slice, last: slice) -> Summary | None:
        earlier, peaks = (np.max(self.highest[turn], axis=0) for turn in (before, last))
        since = np.max(self.highest[last.start :], axis=0)
        dying = since < VANISHING_LOG_SHARE
        falls = (since < earlier - _SINKING) | (since < EMPTY / 2)
        if not np.where(dying, falls, np.abs(peaks - earlier) < _SINKING).all():
            return None
        duration = self.times[last.stop - 1] - self.times[last.start - 1]
        means = np.sum(self.integrals[last], axis=0) / duration
        mean = np.where(self.run.members(dying), 0.0, means[:-1])
        final = self.states[last.stop - 1]
        gained = final - self.states[last.start - 1]
        counting = self.run.accumulators & (np.abs(gained) > _COUNTING * np.abs(mean))
        mean = np.where(counting, np.copysign(np.inf, gained), mean)
        prevalence = np.min(self.prevalence[last]), np.max(self.prevalence[last])
        return Summary(mean, dying, prevalence, means[-1])


def _deepens(depths: Floats, durations: Floats, since: float) -> bool:
    """Whether the turns since D and T were a tenth of their last values show r >= 1.

    Increments are taken between four equally spaced turns, so that a ratio near 1 shows above the
    errors. Three will do where the clock holds no fourth, or where each is ten times the one before
    and the time `since` the last already makes the fourth long enough.
    """
    small = (depths <= depths[-1] / _GROWTH) & (durations <= durations[-1] / _GROWTH)
    if depths[-1] < -VANISHED_LOG_SHARE or not small.any():
        return False
    turns = len(depths) - 1 - np.flatnonzero(small)[-1]
    stride = max(turns // 3, 1)
    spaced = np.array([depths, durations])[:, ::-stride][:, :4][:, ::-1]
    is_last = depths[-1] ** 2 / depths[-2] > _LOST_DEPTH / _GROWTH
    if spaced.shape[1] < (3 if is_last or (turns == 1 and since > 2 * durations[-1]) else 4):
        return False
    increments = np.diff(spaced)
    grows = (increments > 0).all() and (np.diff(increments) >= 0).all()
    return bool(grows and (np.diff(depths[-1 - turns :]) > 0).all())
