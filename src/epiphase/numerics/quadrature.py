"""Quadrature rules for delay kernels and histories."""

from __future__ import annotations

import numpy as np
from numpy.polynomial import legendre

from epiphase.base.arrays import Floats

_GAUSS_POINTS, _GAUSS_WEIGHTS = legendre.leggauss(10)


def gauss_panels(low: Floats, high: Floats) -> tuple[Floats, Floats]:
    """The points and weights of a Gauss rule on each panel, along a new last axis."""
    half = (high - low)[..., None] / 2
    return low[..., None] + half * (1 + _GAUSS_POINTS), half * _GAUSS_WEIGHTS


def radau_points(count: int) -> Floats:
    """The Radau points of (0, 1] that include 1."""
    difference = legendre.Legendre.basis(count) - legendre.Legendre.basis(count - 1)
    return np.append((1 + np.sort(difference.roots().real)[:-1]) / 2, 1.0)


def clenshaw_curtis(intervals: int) -> tuple[Floats, Floats]:
    """Points of [0, 1], with both ends, and weights. Halving `intervals` keeps every other one."""
    points = -np.cos(np.pi * np.arange(intervals + 1) / intervals)
    integrals = np.eye(intervals + 1)[0]
    return (1 + points) / 2, np.linalg.solve(legendre.legvander(points, intervals).T, integrals)
