"""Discretise the age of a delayed quantity, for a kernel of any shape.

The past u(t, a) = X(t - a) obeys u_t + u_a = 0. On each element of a mesh in a, it is a
polynomial held by its values at the Radau points, and the equation is collocated there. That is
the Radau IIA method in age, or upwind discontinuous Galerkin (Lesaint and Raviart 1974): an
element passes a signal on through a Padé approximant of exp(-width s), which amplifies no
frequency.
"""

from __future__ import annotations

from functools import lru_cache

import numpy as np
from numpy.polynomial import Polynomial

from epiphase.arrays import Floats, ordered_sum
from epiphase.system.kernel_profiles import Profile
from epiphase.system.quadrature import gauss_panels, radau_points

NODES = 5
POINTS = radau_points(NODES)


def _lagrange(points: Floats) -> list[Polynomial]:
    products = [Polynomial.fromroots(np.delete(points, i)) for i in range(len(points))]
    return [product / product(point) for product, point in zip(products, points, strict=True)]


def _differentiation(points: Floats) -> Floats:
    """The barycentric differentiation matrix. Its rows sum to 0, so a constant stays at rest."""
    gaps = points[:, None] - points + np.eye(len(points))
    products = gaps.prod(axis=1)
    matrix = products[:, None] / products / gaps
    return matrix - np.diag(matrix.sum(axis=1))


BASIS = _lagrange(POINTS)
_SLOPES = [polynomial.deriv() for polynomial in BASIS]
#: Rates of an element of width 1: a row for each node; columns for the inflow and the nodes.
RATES = -_differentiation(np.append(0.0, POINTS))[1:]

_SAMPLES_PER_PANEL = 8


def element_count(level: int, bounded: bool) -> int:
    return 2**level if bounded else 2 ** (level + 1)


@lru_cache(4096)
def discretise(profile: Profile, elements: int) -> tuple[Floats, Floats]:
    """Widths of the elements, and the weights of their nodes, which sum to 1.

    Each has one more entry, for a single node that stands for the tail beyond the mesh as an
    exponential.
    """
    edges = _mesh(profile, elements)
    tails = profile.tail(edges)
    cuts = np.union1d(edges, profile.knots)
    ages, quadrature = gauss_panels(cuts[:-1], cuts[1:])
    shares = profile.tail(ages)
    widths = np.diff(edges)

    # By parts, so that only the tail is needed: it is bounded even where the density is not.
    inside = cuts[:-1] < edges[-1]
    element = np.searchsorted(edges, cuts[:-1][inside], side="right") - 1
    position = (ages[inside] - edges[element, None]) / widths[element, None]
    lost = (shares[inside] - tails[element, None]) * quadrature[inside] / widths[element, None]
    weights = np.stack(
        [np.bincount(element, (lost * slope(position)).sum(axis=1)) for slope in _SLOPES], axis=1
    )
    weights[:, -1] -= np.diff(tails)

    residual = (shares * quadrature)[~inside].sum() / tails[-1] if tails[-1] > 0 else 0.0
    weights = np.append(weights, tails[-1])
    weights[weights.argmax()] += 1 - ordered_sum(weights)
    return np.append(widths, max(residual, widths.max() / 3)), weights


def _mesh(profile: Profile, elements: int) -> Floats:
    """Edges that share out the error: an element's grows with the mass that passes through it."""
    cut = max(10.0 ** (-2 * np.sqrt(elements)), 1e-14)
    end = profile.knots[-1] if profile.bounded else profile.age_at(cut)
    knots = np.append(profile.knots[profile.knots < end], end)
    steps = np.arange(_SAMPLES_PER_PANEL) / _SAMPLES_PER_PANEL
    ages = np.unique(np.append(knots[:-1, None] + np.diff(knots)[:, None] * steps, end))
    middles = (ages[1:] + ages[:-1]) / 2
    # Past the bulk of the kernel the widths also grow with age, or a heavy tail would take all.
    demand = profile.tail(middles) ** (1 / (2 * NODES)) / np.maximum(middles, profile.age_at(0.5))
    effort = np.append(0.0, np.cumsum(demand * np.diff(ages)))
    edges = np.interp(np.linspace(0, effort[-1], elements + 1), effort, ages)
    edges[0], edges[-1] = 0.0, end
    for jump in profile.jumps[profile.jumps < end]:
        nearest = np.abs(edges - jump).argmin()
        if 0 < nearest < elements:
            edges[nearest] = jump
    return edges
