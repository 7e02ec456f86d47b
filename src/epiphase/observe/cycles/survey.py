"""A long stretch of a run, kept only as its returns to a section, and the averages over it.

One record of steps may hold too few returns for an average, so a survey joins many. For a quantity
f_k at the returns k = 1, ..., N, the weighted Birkhoff average (Das, Sander, Saiki and Yorke 2017)
is

    <f> = sum_k w_k f_k / sum_k w_k,    w_k = exp(-1 / (s (1 - s))),  s = (k - 1/2) / N.

On a torus it converges faster than any power of N. On chaos its error is like N^(-1/2).
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from epiphase.base.arrays import Booleans, Floats
from epiphase.base.solver_settings import SolverSettings
from epiphase.integrate.runs import Runs, Status
from epiphase.integrate.steps import (
    Steps,
    bump,
    integral_to,
    integrals,
    next_records,
    powers,
    value_at,
)
from epiphase.observe.cycles.coordinates import Coordinates, RunFacts
from epiphase.observe.cycles.labels import Summary
from epiphase.observe.cycles.motion import extremes, faded
from epiphase.observe.cycles.returns import STROBOSCOPIC, Section, crossings

#: A survey needs the first number of returns. It ends early once it holds the second, or for a
#: large system, returns with the third number of coordinates in all.
_FEWEST_RETURNS, _MOST_RETURNS, _MOST_NUMBERS = 16, 40_000, 1_000_000
#: The section is chosen among the planes of this many of the widest states.
_PLANES = 12
#: A component dies out if its growth rate in so many blocks is so many standard errors below 0,
_BLOCKS, _STANDARD_ERRORS = 8, 4.0
#: and in the survey's second half is at least this share of that in the first.
_KEPT_DECAY = 0.5


def average(values: Floats) -> Floats:
    """The weighted Birkhoff average along the first axis."""
    weights = bump((np.arange(len(values)) + 0.5) / len(values))
    return (values.T * weights).sum(axis=-1).T / weights.sum()


@dataclass(frozen=True)
class Survey:
    """The arrays have one row for each interval between two returns."""

    run: RunFacts
    section: Section
    durations: Floats
    #: The coordinates at the interval's end, their change over it, and their integrals over it.
    points: Floats
    changes: Floats
    integrals: Floats
    #: The integral of the infected share.
    shares: Floats
    #: Two steps that stand for all: they hold each coordinate's least and greatest value.
    bounds: Steps
    prevalence: tuple[float, float]

    @property
    def coordinates(self) -> Coordinates:
        return Coordinates.of(self.bounds, self.run)

    def summary(self, tolerance: float) -> Summary | None:
        """The time means, or None unless every vanishing component is seen to die out."""
        run, coordinates = self.run, self.coordinates
        dying, states = coordinates.vanishing, coordinates.states
        if (dying & ~self._falling(coordinates, tolerance)).any():
            return None
        duration = average(self.durations)
        gone = run.members(dying) | faded(self.bounds, run, coordinates)
        mean = np.where(gone, 0.0, average(self.integrals[:, states]) / duration)
        drift = average(self.changes[:, states]) * len(self.changes) * coordinates.weights[states]
        counting = run.accumulators & _one_way(self.changes[:, states]) & (abs(drift) > tolerance)
        mean = np.where(counting, np.copysign(np.inf, drift), mean)
        return Summary(mean, dying, self.prevalence, float(average(self.shares) / duration))

    def _falling(self, coordinates: Coordinates, tolerance: float) -> Booleans:
        """The components whose log size keeps falling, or has vanished and does not move."""
        changes = self.changes[:, coordinates.log_sizes]
        rates = np.array([average(block) for block in np.array_split(changes, _BLOCKS)])
        error = rates.std(axis=0, ddof=1) / np.sqrt(_BLOCKS)
        falls = (rates.mean(axis=0) + _STANDARD_ERRORS * error) * len(changes) < -tolerance
        early, late = (half.mean(axis=0) for half in np.split(rates, 2))
        still = coordinates.vanished & (np.abs(rates).max(axis=0) * len(changes) <= tolerance)
        return (falls & (late <= _KEPT_DECAY * early)) | still


def _one_way(changes: Floats) -> Booleans:
    """Whether each column adds up in the same direction, and about as fast, in every block."""
    rates = np.array([block.mean(axis=0) for block in np.array_split(changes, _BLOCKS)])
    return np.abs(rates.mean(axis=0)) > _STANDARD_ERRORS * rates.std(axis=0) / np.sqrt(_BLOCKS)


def surveys(
    runs: Runs, lengths: Floats, sections: Sequence[Section | None], settings: SolverSettings
) -> list[Survey | None]:
    """Take each run so many steps further. None is for one that stopped, or hardly returned.

    Where no section is given, one is chosen.
    """
    logs = [_Log(RunFacts.of(runs, run), section) for run, section in enumerate(sections)]
    ends = runs.steps + lengths
    runs.status = Status.SPENT
    while True:
        going = (runs.status == Status.SPENT) & ~np.array([log.is_full for log in logs])
        remaining = np.where(going, ends - runs.steps, 0.0)
        if not (remaining > 0).any():
            break
        for run, steps in next_records(runs, remaining, settings, detect_events=True):
            logs[run].add(steps)
    return [
        log.survey() if status == Status.SPENT and log.returns > _FEWEST_RETURNS else None
        for log, status in zip(logs, runs.status, strict=True)
    ]


@dataclass
class _Log:
    """A survey in the making. Its integrals run from its beginning."""

    run: RunFacts
    section: Section | None
    returns: int = 0
    total: Floats | float = 0.0
    times: list[Floats] = field(default_factory=list)
    points: list[Floats] = field(default_factory=list)
    totals: list[Floats] = field(default_factory=list)
    bounds: list[Floats] = field(default_factory=list)
    prevalence: list[float] = field(default_factory=list)

    @property
    def is_full(self) -> bool:
        return self.returns >= min(_MOST_RETURNS, max(_MOST_NUMBERS // len(self.run.peak), 1000))

    def add(self, steps: Steps) -> None:
        self.section = self.section or _most_regular_section(steps, self.run)
        at, share, times = crossings(steps, self.run, self.section)
        raw = np.concatenate([steps.states, steps.log_sizes], axis=2)
        self.bounds += [raw.min(axis=(0, 1)), raw.max(axis=(0, 1))]
        # An empty component's log size stands for minus infinity, and must not enter a sum.
        values = np.where(raw > -1e100, raw, 0.0)
        integrands = np.concatenate([values, self.run.hosts.share(steps.states)[..., None]], axis=2)
        each = integrals(steps.times, integrands)
        running = self.total + np.cumsum(each, axis=0)
        length = (steps.times[-1, at] - steps.times[0, at])[:, None]
        within = length * integral_to(powers(integrands[:, at]), share[:, None])
        self.times.append(times)
        self.points.append(value_at(powers(values[:, at]), share[:, None]))
        self.totals.append(running[at] - each[at] + within)
        self.prevalence += extremes(steps.states[..., self.run.infected].sum(axis=2))
        self.total, self.returns = running[-1], self.returns + len(at)

    def survey(self) -> Survey:
        assert self.section is not None
        points, totals = np.concatenate(self.points), np.diff(np.concatenate(self.totals), axis=0)
        bounds = np.array([[np.min(self.bounds, axis=0), np.max(self.bounds, axis=0)]])
        states = len(self.run.peak)
        return Survey(
            run=self.run,
            section=self.section,
            durations=np.diff(np.concatenate(self.times)),
            points=points[1:],
            changes=np.diff(points, axis=0),
            integrals=totals[:, :-1],
            shares=totals[:, -1],
            bounds=Steps(np.zeros((1, 2)), bounds[..., :states], bounds[..., states:]),
            prevalence=(min(self.prevalence), max(self.prevalence)),
        )


def _most_regular_section(steps: Steps, run: RunFacts) -> Section:
    """The plane whose return times vary least. A torus that grazes a plane makes them jump."""
    if run.is_forced or run.is_recurrent:
        return STROBOSCOPIC
    widths, sections = Coordinates.of(steps, run).widths, []
    for state in np.argsort(-widths, kind="stable")[:_PLANES].tolist():
        if widths[state] >= 0.01 * widths.max():
            own = steps.states[..., state]
            mean = integrals(steps.times, own[..., None]).sum() / np.ptp(steps.times)
            sections += [Section(state, (own.min() + own.max()) / 2), Section(state, mean)]

    def irregularity(section: Section) -> float:
        durations = np.diff(crossings(steps, run, section)[2])
        # A few returns may be regular by chance, and are too few for an average.
        count = len(durations)
        return np.ptp(durations) / durations.mean() + _FEWEST_RETURNS / count if count else np.inf

    return min(sections, key=irregularity)
