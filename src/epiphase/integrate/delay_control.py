"""Control the error of chains in trajectories and in what is read from them."""

from __future__ import annotations

from collections.abc import Callable
from typing import TypeVar

import numpy as np

from epiphase.base.arrays import Booleans, Floats, Integers, PerPoint
from epiphase.base.solver_settings import SolverSettings
from epiphase.delay.refinement import refine_chains
from epiphase.integrate.window import Outbreak
from epiphase.model.instances import Instances

Result = TypeVar("Result", bound=PerPoint)

#: A fixed delay then has 320 nodes in each group.
FINEST_REFINEMENT = 6
#: Two refinements agree within this many times rtol. Their difference is the error of the coarser,
#: the finer is ten or more times better, and the solver's own errors add up to tens of rtol.
_AGREEMENT, _GAIN = 1000.0, 10.0
#: However loose rtol is, refinements that differ by more than this have not converged. At the
#: finest, this much is enough for an outcome to stand.
ROUGH_AGREEMENT = 1e-2
#: Values below this share of the largest of their kind are compared with that share instead.
_FLOOR = 1e-2


def controlled_trajectories(
    run: Callable[[Integers, int, Integers], Floats],
    instances: Instances,
    times: int,
    settings: SolverSettings,
) -> tuple[Floats, Booleans]:
    """Values on (point, time, compartment, group), and the points where even the finest are rough.

    `run(points, refinement, counts)` gives each point's first few times. The corner of the solution
    at t = 0 returns after a fixed delay, and needs a far finer chain than anything later. So each
    refinement goes only as far as the two before it disagreed.
    """
    counts = np.full(instances.count, times)
    values = run(np.arange(instances.count), 0, counts)
    floor = np.zeros((instances.count, 1, *values.shape[2:]))
    unresolved = np.zeros(instances.count, np.bool_)

    def improve(points: Integers, refinement: int) -> Booleans:
        finer = run(points, refinement, counts[points])
        numbers = np.arange(1, finer.shape[1] + 1)
        coarse = values[points, : len(numbers)]
        beyond = numbers > counts[points, None]
        finer[beyond] = coarse[beyond]
        values[points, : len(numbers)] = finer
        size = np.abs(finer)
        if refinement == 1:
            floor[points] = _FLOOR * np.fmax.reduce(size, axis=1, keepdims=True)
        with np.errstate(invalid="ignore"):
            gap = np.abs(finer - coarse)
            allowed = agreement(settings) * np.fmax(size, floor[points])
            apart = gap > allowed
            if refinement == FINEST_REFINEMENT:
                unresolved[points] = (gap > _GAIN * allowed).any(axis=(1, 2, 3))
        apart |= np.isnan(finer) != np.isnan(coarse)
        counts[points] = (apart.any(axis=(2, 3)) * numbers).max(axis=1)
        return counts[points] == 0

    refine_chains(instances, np.flatnonzero(counts > 0), improve, FINEST_REFINEMENT, first=1)
    return values, unresolved


def controlled_outbreak(
    run: Callable[[Integers, int], Outbreak], instances: Instances, settings: SolverSettings
) -> Outbreak:
    return refined(run, instances, settings, _outbreak_difference)[0]


def agreement(settings: SolverSettings) -> float:
    return min(_AGREEMENT * settings.rtol, ROUGH_AGREEMENT)


def refined(
    run: Callable[[Integers, int], Result],
    instances: Instances,
    settings: SolverSettings,
    difference: Callable[[Result, Result], Floats],
    is_fine_enough: Callable[[Result, Integers, int], Booleans] | None = None,
) -> tuple[Result, Floats]:
    """Each point's result at its last refinement, and the difference from the refinement before."""
    result = run(np.arange(instances.count), 0)
    differences = np.zeros(instances.count)

    def improve(points: Integers, refinement: int) -> Booleans:
        finer = run(points, refinement)
        differences[points] = difference(result.take(points), finer)
        result.put(points, finer)
        done = differences[points] <= agreement(settings)
        if is_fine_enough is not None:
            done[done] = is_fine_enough(result.take(points[done]), points[done], refinement)
        return done

    refine_chains(instances, np.arange(instances.count), improve, FINEST_REFINEMENT, first=1)
    return result, differences


def relative_difference(coarse: Floats, fine: Floats, axis: int | tuple[int, ...] = ()) -> Floats:
    """Each point's largest relative difference, with a floor set by the largest along `axis`."""
    size = np.fmax(np.abs(coarse), np.abs(fine))
    # An accumulator that grows for ever would raise the floor above every difference.
    size[np.isinf(size)] = 0.0
    size = np.fmax(size, _FLOOR * np.fmax.reduce(size, axis=axis, keepdims=True, initial=0.0))
    with np.errstate(all="ignore"):
        relative = np.abs(fine - coarse) / size
    same = (coarse == fine) | (np.isnan(coarse) & np.isnan(fine))
    relative = np.where(same, 0.0, np.where(np.isnan(relative), np.inf, relative))
    return relative.max(axis=tuple(range(1, relative.ndim)), initial=0.0)


def _outbreak_difference(coarse: Outbreak, fine: Outbreak) -> Floats:
    # The peak's time is left out: on a plateau it is ill-conditioned at any refinement.
    return np.maximum(
        relative_difference(coarse.peak, fine.peak),
        relative_difference(coarse.cumulative, fine.cumulative, axis=1),
    )
