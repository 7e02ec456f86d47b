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
from numpy.typing import NDArray

from epiphase.base.arrays import Floats
from epiphase.delay.profiles import Profile
from epiphase.numerics.quadrature import gauss_panels, radau_points

NODES = 5
POINTS = radau_points(NODES)


def _lagrange(points: Floats) -> list[Polynomial]:
    products = [Polynomial.fromroots(np.delete(points, i)) for i in range(len(points))]
    return [product / product(point) for product, point in zip(products, points, strict=True)]


def _differentiation(points: Floats) -> Floats:
    """The barycentric differentiation matrix. Its rows sum to 0, so a constant stays constant."""
    gaps = points[:, None] - points + np.eye(len(points))
    products = gaps.prod(axis=1)
    matrix = products[:, None] / products / gaps
    return matrix - np.diag(matrix.sum(axis=1))


BASIS = _lagrange(POINTS)
#: The weight of each node in its element's mean.
SHARES = np.array([polynomial.integ()(1.0) for polynomial in BASIS])
_SLOPES = [polynomial.deriv() for polynomial in BASIS]
#: Rates of an element of width 1: a row for each node; columns for the inflow and the nodes.
RATES = -_differentiation(np.append(0.0, POINTS))[1:]


def element_count(refinement: int, bounded: bool) -> int:
    return 2**refinement if bounded else 2 ** (refinement + 1)


def even_positions(refinement: int) -> Floats:
    """The ages of a fixed delay's inflow and nodes, as shares of the delay."""
    count = element_count(refinement, bounded=True)
    return np.append(0.0, np.arange(count)[:, None] + POINTS) / count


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
    weights = np.zeros((elements, NODES))
    np.add.at(weights, element, np.stack([(lost * s(position)).sum(axis=1) for s in _SLOPES], 1))
    weights[:, -1] -= np.diff(tails)

    residual = (shares * quadrature)[~inside].sum() / tails[-1] if tails[-1] > 0 else 0.0
    # No element's own modes then outlast that node's, so a dying signal ends without ringing.
    last_width = max(residual, widths.max() / 3)
    flat = np.append(weights, tails[-1])
    flat[flat.argmax()] += 1 - flat.sum()
    return np.append(widths, last_width), flat


def response(profile: Profile, elements: int, frequencies: Floats) -> NDArray[np.complex128]:
    """The factor by which the chain multiplies exp(i frequency t)."""
    widths, weights = discretise(profile, elements)
    poles, vectors = np.linalg.eig(RATES[:, 1:])
    residues = vectors * np.linalg.solve(vectors, RATES[:, 0])
    inflow, total = np.ones(len(frequencies), complex), np.zeros(len(frequencies), complex)
    for width, own in zip(widths, weights[:-1].reshape(-1, NODES), strict=False):
        nodes = residues @ (inflow / (1j * frequencies * width - poles[:, None]))
        inflow, total = nodes[-1], total + own @ nodes
    return total + weights[-1] * inflow / (1 + 1j * frequencies * widths[-1])


def _mesh(profile: Profile, elements: int) -> Floats:
    """Equal widths up to the median age, and beyond it widths in proportion to the age.

    No edge is moved onto a jump of the kernel. Two refinements could then share an element, and
    agree on its error.
    """
    # Measured on Weibull and lognormal kernels, this tail errs about as much as the mesh does.
    left_out = max(10.0 ** (-1.75 * np.sqrt(elements)), 1e-14)
    end = profile.knots[-1] if profile.bounded else profile.age_at(left_out)
    median = min(profile.age_at(0.5), end)
    steps = np.linspace(0, 1 + np.log(end / median), elements + 1)
    edges = median * np.where(steps < 1, steps, np.exp(steps - 1))
    edges[-1] = end
    return edges
