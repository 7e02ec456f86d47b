"""Turn the history before t = 0 into the starting values of a chain's nodes.

Each node holds a weighted mean of the past. Histories often jump, as at the day when infection
arrived, so the means are integrated adaptively and not sampled.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from epiphase.base.arrays import Floats, Integers, ordered_sum, take_points
from epiphase.delay.elements import BASIS
from epiphase.numerics.quadrature import clenshaw_curtis

#: `past(ages, points)` is X that long before t = 0. It and `ages` have the axes (k, entry).
Past = Callable[[Floats, Integers], Floats]

_POINTS, _FINE = clenshaw_curtis(16)
_COARSE = np.zeros_like(_FINE)
_COARSE[::2] = clenshaw_curtis(8)[1]
#: Error of the coarse rule on one panel, beside the whole mean; the fine rule's is far smaller.
_TOLERANCE = 1e-10
#: The range starts as this many panels, so that a pulse of a few thousandths of it is seen.
_FIRST_PANELS = 32
#: A rough panel is cut into this many.
_PIECES = 4
#: A panel this short is accepted as it is: it holds a jump, and too little of the range to matter.
_SHORTEST_PANEL = 1e-12
#: A history with more rough panels than this at once is noise, and they are taken as they are.
_MOST_ROUGH = 500
#: Panels are evaluated in lots of about this many numbers.
_LOT = 250_000


@dataclass(frozen=True)
class Window:
    """Some nodes' view of the past: `weights(x, points)` at the age `start + x * length`.

    `weights` takes x in [0, 1] with the axes (x, 1, panel), and gives (node, x, k, panel).
    """

    start: Floats
    length: Floats
    weights: Callable[[Floats, Integers], Floats]
    nodes: int
    #: How many windows share the chain's range of ages.
    among: int = 1


def element_window(start: Floats, width: Floats, among: int) -> Window:
    """The projection on an element's polynomials, which are orthogonal at Radau points."""
    return Window(start, width, lambda x, _: np.stack([b(x) for b in BASIS]), len(BASIS), among)


def gamma_window(start: Floats, scale: Floats, shapes: Floats) -> Window:
    """Nodes that weigh the past by gamma densities, with `shapes` (node, k, point) of 1 or more."""
    # In scales: the density of the largest shape has fallen by 1e-16 or more here.
    largest = shapes.max(axis=0)
    reach = 40 + largest + 8 * np.sqrt(largest)

    def weights(x: Floats, points: Integers) -> Floats:
        ages = np.maximum(x * take_points(reach, points), np.finfo(float).tiny)
        powers = take_points(shapes, points)[:, None] - 1
        peaks = np.maximum(powers, 1.0)
        return np.exp(powers * np.log(ages / peaks) + peaks - ages)

    return Window(start, scale * reach, weights, len(shapes))


def window_means(window: Window, past: Past, count: int) -> Floats:
    """The weighted means of the past, (node, k, point). Each point has its own panels."""
    # Integrating the departure from one of its values leaves a constant history exact.
    reference = past(window.start + window.length / _FIRST_PANELS, np.arange(count))
    lot = max(_LOT // (len(_POINTS) * window.nodes * len(reference)), 1)
    sums = np.zeros((count, 3, window.nodes, len(reference)))
    points, lows, width = np.arange(count), np.zeros(count), 1.0
    pieces = max(_FIRST_PANELS // window.among, 1)
    while points.size:
        width /= pieces
        points, lows = points.repeat(pieces), (lows[:, None] + width * np.arange(pieces)).ravel()
        lots = (slice(first, first + lot) for first in range(0, len(points), lot))
        panels = np.concatenate(
            [_integrals(window, past, reference, points[at], lows[at], width) for at in lots]
        )
        size = sums[:, 2].copy()
        np.add.at(size, points, panels[:, 2])
        rough = (panels[:, 3] > _TOLERANCE * size[points]).any(axis=(1, 2))
        rough &= (np.bincount(points, rough)[points] <= _MOST_ROUGH) & (width > _SHORTEST_PANEL)
        np.add.at(sums, points[~rough], panels[~rough, :3])
        points, lows, pieces = points[rough], lows[rough], _PIECES
    return reference + np.moveaxis(sums[:, 0] / sums[:, 1], 0, -1)


def _integrals(
    window: Window, past: Past, reference: Floats, points: Integers, lows: Floats, width: float
) -> Floats:
    """(panel, 4, node, k): of the departure, the weight and the size; then the first's error."""
    x = lows + width * _POINTS[:, None, None]
    ages = take_points(window.start, points) + take_points(window.length, points) * x
    values = past(np.hstack(tuple(ages)), np.tile(points, len(x)))
    values = values.reshape(len(reference), len(x), -1).swapaxes(0, 1)
    weights, level = window.weights(x, points) * width, reference[:, points]
    departures = weights * (values - level)
    sizes = np.abs(weights) * (np.abs(values) + np.abs(level))
    terms = (departures, _FINE), (weights, _FINE), (sizes, _FINE), (departures, _FINE - _COARSE)
    found = [ordered_sum(term * rule[:, None, None], axis=1) for term, rule in terms]
    return np.moveaxis(np.stack(np.broadcast_arrays(*found[:3], np.abs(found[3]))), -1, 0)
