"""The shape of a kernel, apart from its mass and its scale of time.

A sweep over a mean or a mass leaves the shape alone, so a batch has few distinct profiles, and
the work on each is done once.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from epiphase.base.arrays import Floats, Integers
from epiphase.delay.density import Density, integrate, split_constants
from epiphase.model.instances import Kernel
from epiphase.numerics.quadrature import gauss_panels

#: Shares of the mass below the knots of a named family, out to where they are lost in rounding.
_SHARES = 1 / (1 + np.exp(-np.arange(-36.0, 0.0, 0.5)))
_CACHED_PROFILES = 2048


@dataclass(frozen=True, eq=False)
class Profile:
    """A kernel of mass 1, given by `tail(ages)`, the share of the mass beyond each age."""

    tail: Callable[[Floats], Floats]
    #: Rising ages from 0. The tail is smooth between them, and negligible beyond the last.
    knots: Floats
    #: Whether the kernel ends at the last knot, and does not merely fade.
    bounded: bool
    continuous: bool
    exponential_moment: bool
    #: The integral of an expression as it was written.
    integral: float = 1.0

    def age_at(self, share: float) -> float:
        """The age beyond which this share of the mass lies."""
        ages = self.knots
        for _ in range(3):
            first = np.clip(np.count_nonzero(self.tail(ages) > share), 1, len(ages) - 1)
            ages = np.linspace(ages[first - 1], ages[first], 65)
        return float(ages[-1])


@dataclass(frozen=True)
class Profiles:
    """Each (k, point) has the profile `distinct[which]`, with its ages multiplied by `scale`."""

    distinct: list[Profile]
    which: Integers
    scale: Floats

    def spread(self, describe: Callable[[Profile], object]) -> np.ndarray:
        """What `describe` says of each profile, with the further axes (k, point)."""
        table = np.array([describe(profile) for profile in self.distinct])
        return np.moveaxis(table, 0, -1)[..., self.which]


def profiles(kernel: Kernel, groups: Sequence[str]) -> Profiles:
    fields = {name: value[:, 0] for name, value in kernel.fields.items()}
    one = np.ones((1, 1))
    match kernel.family:
        case "exponential":
            return _distinct(_gamma, [one], fields["mean"])
        case "gamma":
            return _distinct(_gamma, [fields["shape"]], fields["mean"])
        case "weibull":
            return _distinct(_weibull, [fields["shape"]], fields["mean"])
        case "lognormal":
            return _distinct(_lognormal, [fields["sigma"]], fields["mean"])
        case "fixed":
            return _distinct(_uniform, [one], fields["mean"])
        case "uniform":
            end = fields["to"]
            return _distinct(_uniform, [fields["from"] / np.where(end > 0, end, 1.0)], end)
        case "table":
            assert kernel.ages is not None and kernel.densities is not None
            columns = kernel.densities.T
            ages = tuple(kernel.ages)
            numbers = np.arange(len(columns), dtype=float)[:, None]
            return _distinct(lambda k: _table(ages, tuple(columns[int(k)])), [numbers], one)
    formula, constants = split_constants(kernel, groups)
    return _distinct(
        lambda to, *values: _expression(Density(formula, values, to)),
        [fields.get("to", np.inf * one), *(constant[:, 0] for constant in constants)],
        one,
    )


def distinct_rows(arrays: Sequence[Floats]) -> tuple[list[list[float]], Integers]:
    """The distinct combinations of some arrays' entries, and which one each position has."""
    stacked = np.stack(np.broadcast_arrays(*arrays), axis=-1)
    rows, which = np.unique(stacked.reshape(-1, len(arrays)), axis=0, return_inverse=True)
    return rows.tolist(), which.reshape(stacked.shape[:-1])


def _distinct(make: Callable[..., Profile], arguments: list[Floats], scale: Floats) -> Profiles:
    rows, which = distinct_rows(arguments)
    return Profiles([make(*row) for row in rows], which, scale)


def _knots(lower_quantiles: Floats, upper_quantiles: Floats) -> Floats:
    return np.unique(np.r_[0.0, lower_quantiles, upper_quantiles])


@lru_cache(_CACHED_PROFILES)
def _gamma(shape: float) -> Profile:
    from scipy import special

    knots = _knots(special.gammaincinv(shape, _SHARES), special.gammainccinv(shape, _SHARES))
    return Profile(
        lambda ages: special.gammaincc(shape, shape * ages),
        knots / shape,
        bounded=False,
        continuous=shape >= 1,
        exponential_moment=True,
    )


@lru_cache(_CACHED_PROFILES)
def _weibull(shape: float) -> Profile:
    from scipy import special

    scale = 1 / special.gamma(1 + 1 / shape)

    def tail(ages: Floats) -> Floats:
        with np.errstate(over="ignore"):
            return np.exp(-((ages / scale) ** shape))

    knots = scale * _knots(-np.log1p(-_SHARES), -np.log(_SHARES)) ** (1 / shape)
    return Profile(tail, knots, bounded=False, continuous=shape >= 1, exponential_moment=shape >= 1)


@lru_cache(_CACHED_PROFILES)
def _lognormal(sigma: float) -> Profile:
    from scipy import special

    if sigma == 0:
        return _uniform(1.0)

    def tail(ages: Floats) -> Floats:
        with np.errstate(divide="ignore"):
            return special.ndtr(-np.log(ages) / sigma - sigma / 2)

    normal = special.ndtri(_SHARES)
    knots = _knots(*(np.exp(sigma * side - sigma**2 / 2) for side in (normal, -normal)))
    return Profile(tail, knots, bounded=False, continuous=True, exponential_moment=False)


@lru_cache(_CACHED_PROFILES)
def _uniform(start: float) -> Profile:
    """Uniform from `start` to 1, which for a start of 1 is a fixed delay."""

    def tail(ages: Floats) -> Floats:
        return np.clip((1 - ages) / (1 - start), 0, 1) if start < 1 else np.heaviside(1 - ages, 0)

    knots = np.unique([0.0, start, 1.0])
    return Profile(tail, knots, bounded=True, continuous=False, exponential_moment=True)


@lru_cache(_CACHED_PROFILES)
def _table(rows: tuple[float, ...], column: tuple[float, ...]) -> Profile:
    ages, values = np.array(rows), np.array(column)
    masses = np.diff(ages) * (values[1:] + values[:-1]) / 2
    if ages[0] > 0:
        masses = np.append(0.0, masses)
    knots, tail = _tail(lambda r: np.interp(r, ages, values, 0, 0), np.union1d(0.0, ages), masses)
    jumps = ages[[0, -1]][(values[[0, -1]] > 0) & (ages[[0, -1]] > 0)]
    return Profile(tail, knots, bounded=True, continuous=not jumps.size, exponential_moment=True)


@lru_cache(_CACHED_PROFILES)
def _expression(density: Density) -> Profile:
    edges, masses = integrate(density)
    knots, tail = _tail(density, edges, masses)
    return Profile(
        tail,
        knots,
        bounded=knots[-1] in density.switches,
        continuous=not density.jumps().size and density.is_bounded(),
        exponential_moment=density.decays_exponentially(),
        integral=float(masses.sum()),
    )


def _tail(
    density: Callable[[Floats], Floats], edges: Floats, masses: Floats
) -> tuple[Floats, Callable[[Floats], Floats]]:
    """Knots and tail of a density, given its masses on panels within which it is smooth."""
    total = masses.sum()
    beyond = np.append(np.cumsum(masses[::-1])[::-1], 0.0) / total
    first = max(1, np.count_nonzero(np.cumsum(masses) < _SHARES[0] * total))
    kept = np.r_[0, first : np.count_nonzero(beyond > _SHARES[0]) + 1]
    knots, beyond = edges[kept], np.r_[1.0, beyond[kept[1:-1]], 0.0]

    def tail(ages: Floats) -> Floats:
        ages = np.minimum(ages, knots[-1])
        following = np.searchsorted(knots, ages)
        points, weights = gauss_panels(ages, knots[following])
        values = np.where(weights > 0, density(points), 0.0)
        return np.minimum(beyond[following] + (values * weights).sum(axis=-1) / total, 1.0)

    return knots, tail
