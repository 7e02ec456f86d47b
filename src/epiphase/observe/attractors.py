"""Tell which of several starts of the same points reached the same attractor."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from epiphase.base.arrays import Booleans, Integers
from epiphase.base.outcomes import OPEN, Outcome
from epiphase.observe.results import Observation

#: Limits and periods within this share are the same; those of cycles are good to a tenth of it.
_SAME = 1e-3
#: An infected state below this share of the largest is too small to tell attractors apart.
_SMALL = 1e-6


def attractors(observations: Sequence[Observation], infected: Sequence[int]) -> Integers:
    """(point, start): each attractor's number at that point, or -1 if undecided or failed.

    Only the `infected` compartments are compared, so that all disease-free endings are one, however
    large the outbreak before them was.
    """
    count = len(observations[0].outcome)
    labels = np.full((count, len(observations)), -1)
    found = np.zeros(count, np.int64)
    #: For each start, the points at which it was the first to reach its attractor.
    founded: list[Integers] = []
    for start, seen in enumerate(observations):
        new = ~np.isin(seen.outcome, OPEN)
        for earlier, points in enumerate(founded):
            if (points := points[new[points]]).size:
                same = points[_same(observations[earlier], seen, points, list(infected))]
                labels[same, start], new[same] = labels[same, earlier], False
        labels[new, start] = found[new]
        found += new
        founded.append(np.flatnonzero(new))
    return labels


def _same(a: Observation, b: Observation, points: Integers, infected: list[int]) -> Booleans:
    first, second = (seen.limit[points][:, infected].reshape(len(points), -1) for seen in (a, b))
    size = np.maximum(np.abs(first), np.abs(second))
    floor = _SMALL * size.max(axis=1, keepdims=True)
    outcome = a.outcome[points]
    # A mean that never converges is a sample: only which states persist can be compared.
    differ = np.where(
        np.isin(outcome, (Outcome.IRREGULAR, Outcome.HETEROCLINIC))[:, None],
        (first > 0) != (second > 0),
        np.abs(first - second) > _SAME * (size + floor),
    )
    periods_differ = np.abs(a.period[points] - b.period[points]) > _SAME * a.period[points]
    return (outcome == b.outcome[points]) & ~differ.any(axis=1) & ~periods_differ
