"""Refine the chains of delays until two refinements agree.

Refinement r gives a fixed delay 5 * 2^r nodes. Each point is refined by itself, so its result does
not depend on its batch. A gamma kernel of whole shape has an exact chain, which is never refined.
"""

from __future__ import annotations

from collections.abc import Callable

from epiphase.base.arrays import Booleans, Integers
from epiphase.delay.chains import has_exact_chains
from epiphase.model.instances import Instances


def refine_chains(
    instances: Instances,
    points: Integers,
    improve: Callable[[Integers, int], Booleans],
    finest: int,
    first: int = 0,
) -> Integers:
    """The `points` whose results have not converged even at the `finest` refinement.

    `improve(points, refinement)` computes and keeps the results of some points, and returns for
    each whether it agrees with the result that it replaces. A caller that already has the results
    of refinement 0 begins with `first=1`.
    """
    exact = has_exact_chains(instances)
    for refinement in range(first, finest + 1):
        if refinement:
            points = points[~exact[points]]
        if not len(points):
            break
        points = points[~improve(points, refinement)]
    return points
