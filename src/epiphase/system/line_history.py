"""Turn the history before t = 0 into the starting values of a delay line's nodes.

Each node holds a weighted mean of the past. Histories often jump, as at the day when infection
arrived, so the means are integrated adaptively and not sampled.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from epiphase.arrays import Floats, ordered_sum
from epiphase.system.line_elements import BASIS
from epiphase.system.quadrature import clenshaw_curtis

Past = Callable[[Floats], Floats]

_POINTS, _FINE = clenshaw_curtis(16)
_COARSE = np.zeros_like(_FINE)
_COARSE[::2] = clenshaw_curtis(8)[1]
#: Error of the coarse rule on one panel, beside the whole mean; the fine rule's is far smaller.
_TOLERANCE = 1e-10
#: Panels are at most this share of the range, so that a pulse of a few thousandths of it is seen.
_LONGEST_PANEL = 1 / 32
#: A panel this short is accepted as it is: it holds a jump, and too little of the range to matter.
_SHORTEST_PANEL = 1e-12
#: A history that needs more panels than this is noise, and the rest is taken in the longest ones.
_MAX_PANELS = 2000


@dataclass(frozen=True)
class Window:
    """Some nodes' view of the past: `weights(x)` at the age `start + x * length`, x in [0, 1].

    `weights` takes the axes (x, k, point) and puts one for the nodes in front.
    """

    start: Floats
    length: Floats
    weights: Callable[[Floats], Floats]
    #: How many windows share the line's range of ages.
    among: int = 1


def element_window(start: Floats, width: Floats, among: int) -> Window:
    """The projection on an element's polynomials, which are orthogonal at Radau points."""
    return Window(start, width, lambda x: np.stack([basis(x) for basis in BASIS]), among)


def gamma_window(start: Floats, scale: Floats, shapes: Floats) -> Window:
    """Nodes that weigh the past by gamma densities, with `shapes` (node, k, point) of 1 or more."""
    # In scales: the density of the largest shape has fallen by 1e-16 or more here.
    largest = shapes.max(axis=0)
    reach = 40 + largest + 8 * np.sqrt(largest)
    powers = shapes[:, None] - 1
    peaks = np.maximum(powers, 1.0)

    def weights(x: Floats) -> Floats:
        ages = np.maximum(x * reach, np.finfo(float).tiny)
        return np.exp(powers * np.log(ages / peaks) + peaks - ages)

    return Window(start, scale * reach, weights)


def window_means(window: Window, past: Past) -> Floats:
    """The weighted means of the past, (node, k, point). Every (k, point) takes its own steps."""
    shape = past(window.start + window.length).shape
    longest = min(_LONGEST_PANEL * window.among, 1.0)
    position, step = np.zeros(shape), np.full(shape, longest)
    # Integrating the departure from one of its values leaves a constant history exact.
    reference = past(window.start + window.length * _LONGEST_PANEL)
    sums = np.zeros((3, len(window.weights(position[None])), *shape))
    panels = 0
    while (position < 1).any():
        panels += 1
        step = np.minimum(step, 1 - position)
        x = position + step * _POINTS[:, None, None]
        values = np.stack([past(window.start + window.length * at) for at in x])
        weights = window.weights(x) * step
        terms = np.stack([weights * (values - reference), weights, np.abs(weights * values)])
        panel = ordered_sum(terms * _FINE[:, None, None], axis=2)
        error = np.abs(panel[0] - ordered_sum(terms[0] * _COARSE[:, None, None], axis=1))
        size = sums[2] + panel[2] + np.abs(reference * panel[1])
        rough = (error > _TOLERANCE * size).any(axis=0)
        rough &= (step > _SHORTEST_PANEL) & (panels < _MAX_PANELS)
        accepted = ~rough & (position < 1)
        sums += np.where(accepted, panel, 0.0)
        position = np.where(accepted, position + step, position)
        step = np.where(rough, step / 4, np.minimum(2 * step, longest))
    return reference + sums[0] / sums[1]
