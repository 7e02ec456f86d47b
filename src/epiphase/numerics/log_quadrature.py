"""Integrals between two amounts of a compartment, which may be hundreds of orders apart."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from epiphase.base.arrays import Floats, Integers, ordered_sum

#: Panels span at most this in the logarithm. There a power law is an exponential, and the rule
#: below integrates a cube's to 1e-10.
PANEL_WIDTH = 1.0
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(6)
#: Towards an end at zero, this many panels are summed, and the rest as a geometric series. They
#: reach 1e-10 of the other end, where an integrand is a power law but not yet lost in rounding.
PANELS_TO_ZERO = 24
#: That series diverges if its ratio is above this. It is exactly 1 for the integrand 1 / x.
DIVERGENT_RATIO = 0.999

#: (values of the variable, the columns that they belong to) -> values of the integrand.
Integrand = Callable[[Floats, Integers], Floats]


def integrate(integrand: Integrand, lower: Floats, upper: Floats) -> Floats:
    """Gauss-Legendre panels in the logarithm, each entry with as many as its own limits need."""
    small, large = np.minimum(lower, upper), np.maximum(lower, upper)
    top = np.log(large)
    span = np.where(small == 0, PANELS_TO_ZERO * PANEL_WIDTH, top - np.log(small))
    panels = np.where(np.isfinite(span), np.ceil(span / PANEL_WIDTH), 0)
    width = span / panels
    total = np.where(np.isfinite(span), 0.0, np.nan)
    last = np.zeros((2, *span.shape))
    most = panels.max(axis=(0, 1))
    for panel in range(int(most.max())):
        columns = np.flatnonzero(most > panel)
        step = width[..., columns]
        part = _panel(integrand, top[..., columns] - (panel + 0.5) * step, step, columns)
        total[..., columns] += np.where(panel < panels[..., columns], part, 0.0)
        if PANELS_TO_ZERO - 2 <= panel < PANELS_TO_ZERO:
            last[panel - PANELS_TO_ZERO][..., columns] = part
    if (small == 0).any():
        total += np.where(small == 0, _rest_of_series(*last), 0.0)
    return np.where(lower == upper, 0.0, np.where(lower < upper, total, -total))


def _panel(integrand: Integrand, centre: Floats, width: Floats, columns: Integers) -> Floats:
    at = np.exp(np.concatenate([centre + node / 2 * width for node in _NODES], axis=2))
    terms = at * integrand(at, np.tile(columns, len(_NODES)))
    terms = terms.reshape(len(at), 1, len(_NODES), len(columns))
    return ordered_sum(terms * _WEIGHTS[:, None], axis=2) * width / 2


def _rest_of_series(previous: Floats, last: Floats) -> Floats:
    ratio = last / previous
    rest = np.where(ratio < DIVERGENT_RATIO, last * ratio / (1 - ratio), last * np.inf)
    return np.where(last == 0, 0.0, rest)
