"""Control the error of delay lines: solve at rising levels of resolution until two agree.

Each point is refined by itself, and keeps the result of the finer level of the two.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import fields, replace
from typing import TypeVar

import numpy as np

from epiphase.arrays import Booleans, Floats, Integers
from epiphase.model.instances import Instances
from epiphase.outcomes import Outcome, Reason
from epiphase.solve.delay_bandwidth import hides_no_oscillation
from epiphase.solve.results import Observation, Outbreak
from epiphase.solve.settings import SolverSettings
from epiphase.system.lines import has_exact_lines

Result = TypeVar("Result", Observation, Outbreak)

#: A fixed delay then has 320 nodes in each group.
FINEST_LEVEL = 6
#: Two levels agree within this many times rtol. Their difference is the error of the coarser, the
#: finer is ten or more times better, and the solver's own errors add up to tens of rtol.
_AGREEMENT, _GAIN = 1000.0, 10.0
#: However loose rtol is, levels that differ by more than this have not converged. At the finest
#: level this much is enough for an outcome to stand.
_ROUGH_AGREEMENT = 1e-2
#: A cycle costs thousands of steps a level, and its period and mean are promised only to 1e-3.
_CYCLE_SLACK = 10.0
#: Values below this share of the largest of their kind are compared with that share instead.
_FLOOR = 1e-2

#: Causes that a finer line would not remove.
_LASTING = (Reason.NO_START, Reason.FORCING_NEVER_SETTLES, Reason.BUDGET_SPENT, Reason.ERROR)


def controlled_trajectories(
    run: Callable[[Integers, int, Integers], Floats],
    instances: Instances,
    times: int,
    settings: SolverSettings,
) -> tuple[Floats, Booleans]:
    """(point, time, compartment, group), and the points at which even the finest level is rough.

    `run(points, level, counts)` gives each point's first few times.

    The corner of the solution at t = 0 returns after a fixed delay, and needs a far finer line than
    anything later. So each level goes only as far as the two before it disagreed.
    """
    counts = np.full(instances.count, times)
    values = run(np.arange(instances.count), 0, counts)
    points = np.flatnonzero(~has_exact_lines(instances) & (counts > 0))
    floor = np.zeros((instances.count, 1, *values.shape[2:]))
    unresolved = np.zeros(instances.count, np.bool_)
    for level in range(1, FINEST_LEVEL + 1):
        if not points.size:
            break
        finer = run(points, level, counts[points])
        numbers = np.arange(1, finer.shape[1] + 1)
        coarse = values[points, : len(numbers)]
        beyond = numbers > counts[points, None]
        finer[beyond] = coarse[beyond]
        values[points, : len(numbers)] = finer
        size = np.abs(finer)
        if level == 1:
            floor[points] = _FLOOR * np.fmax.reduce(size, axis=1, keepdims=True)
        with np.errstate(invalid="ignore"):
            gap = np.abs(finer - coarse)
            allowed = _tolerance(settings) * np.fmax(size, floor[points])
            apart = gap > allowed
            if level == FINEST_LEVEL:
                unresolved[points] = (gap > _GAIN * allowed).any(axis=(1, 2, 3))
        apart |= np.isnan(finer) != np.isnan(coarse)
        counts[points] = (apart.any(axis=(2, 3)) * numbers).max(axis=1)
        points = points[counts[points] > 0]
    return values, unresolved


def controlled_outbreak(
    run: Callable[[Integers, int], Outbreak], instances: Instances, settings: SolverSettings
) -> Outbreak:
    return _refine(run, instances, settings, _outbreak_difference)[0]


def controlled_observation(
    run: Callable[[Integers, int], Observation], instances: Instances, settings: SolverSettings
) -> Observation:
    """Outcomes that do not depend on the resolution; any other is undecided."""

    def is_fine_enough(seen: Observation, points: Integers, level: int) -> Booleans:
        enough = ~np.isin(seen.outcome, (Outcome.DISEASE_FREE, Outcome.ENDEMIC))
        at_rest = np.flatnonzero(~enough)
        if at_rest.size:
            resting, limits = instances.take(points[at_rest]), seen.limit[at_rest]
            enough[at_rest] = hides_no_oscillation(resting, limits, level, _tolerance(settings))
        return enough

    seen, differences = _refine(run, instances, settings, _observation_difference, is_fine_enough)
    unresolved = np.flatnonzero((differences > _ROUGH_AGREEMENT) & _is_decided(seen))
    _withdraw(seen, unresolved, Outcome.UNDECIDED, Reason.DELAY_UNRESOLVED)
    if instances.kernels:
        _withdraw(seen, _negative_infection(seen, instances), Outcome.FAILED, Reason.NEGATIVE_STATE)
    return seen


def _withdraw(seen: Observation, points: Integers, outcome: Outcome, reason: Reason) -> None:
    unknown = Observation.pending(len(points), *seen.limit.shape[1:])
    unknown.outcome[:], unknown.reason[:] = outcome, reason
    seen.put(points, unknown)


def _negative_infection(seen: Observation, instances: Instances) -> Integers:
    """A subtracted delayed term can take out more than the start put in."""
    infected = np.isin(instances.model.compartments, instances.model.infected)
    limits = seen.limit[:, infected]
    negative = (limits < 0).any(axis=1) & (limits <= 0).all(axis=1)
    return np.flatnonzero((negative & seen.persists).any(axis=1))


def _tolerance(settings: SolverSettings) -> float:
    return min(_AGREEMENT * settings.rtol, _ROUGH_AGREEMENT)


def _refine(
    run: Callable[[Integers, int], Result],
    instances: Instances,
    settings: SolverSettings,
    difference: Callable[[Result, Result], Floats],
    is_fine_enough: Callable[[Result, Integers, int], Booleans] | None = None,
) -> tuple[Result, Floats]:
    """Each point's result at its last level, and the difference from the level before."""
    result = run(np.arange(instances.count), 0)
    differences = np.zeros(instances.count)
    points = np.flatnonzero(~has_exact_lines(instances))
    for level in range(1, FINEST_LEVEL + 1):
        if not points.size:
            break
        finer = run(points, level)
        differences[points] = difference(_take(result, points), finer)
        result.put(points, finer)
        done = differences[points] <= _tolerance(settings)
        if is_fine_enough is not None:
            done[done] = is_fine_enough(_take(result, points[done]), points[done], level)
        points = points[~done]
    return result, differences


def _take(result: Result, points: Integers) -> Result:
    return replace(result, **{f.name: getattr(result, f.name)[points] for f in fields(result)})


def _difference(coarse: Floats, fine: Floats, axis: int | tuple[int, ...] = ()) -> Floats:
    """Each point's largest relative difference, with a floor set by the largest along `axis`."""
    size = np.fmax(np.abs(coarse), np.abs(fine))
    # A tally that grows for ever would raise the floor above every difference.
    size[np.isinf(size)] = 0.0
    size = np.fmax(size, _FLOOR * np.fmax.reduce(size, axis=axis, keepdims=True, initial=0.0))
    with np.errstate(all="ignore"):
        relative = np.abs(fine - coarse) / size
    same = (coarse == fine) | (np.isnan(coarse) & np.isnan(fine))
    relative = np.where(same, 0.0, np.where(np.isnan(relative), np.inf, relative))
    return relative.max(axis=tuple(range(1, relative.ndim)), initial=0.0)


def _outbreak_difference(coarse: Outbreak, fine: Outbreak) -> Floats:
    # The peak's time is left out: on a plateau it is ill-conditioned at any level.
    return np.maximum(
        _difference(coarse.peak, fine.peak), _difference(coarse.cumulative, fine.cumulative, axis=1)
    )


def _is_decided(seen: Observation) -> Booleans:
    return ~np.isin(seen.outcome, (Outcome.UNDECIDED, Outcome.FAILED))


def _observation_difference(coarse: Observation, fine: Observation) -> Floats:
    numbers = np.maximum(
        _difference(coarse.limit, fine.limit, axis=(1, 2)), _difference(coarse.period, fine.period)
    )
    # The mean over irregular motion is a sample, and unbounded growth has no limit.
    numbers[np.isin(fine.outcome, (Outcome.IRREGULAR, Outcome.UNBOUNDED))] = 0.0
    peaks = _difference(coarse.prevalence_max, fine.prevalence_max)
    cycles = fine.outcome == Outcome.PERIODIC
    numbers[cycles] = np.maximum(numbers, peaks)[cycles] / _CYCLE_SLACK
    alike = (coarse.outcome == fine.outcome) & (coarse.persists == fine.persists).all(axis=1)
    lasting = (coarse.reason == fine.reason) & np.isin(fine.reason, _LASTING)
    return np.where(lasting, 0.0, np.where(alike & _is_decided(fine), numbers, np.inf))
