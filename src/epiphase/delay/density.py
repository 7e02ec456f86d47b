"""Integrate a kernel that the user wrote as an expression in the age `r`.

Nothing is known of its scale or smoothness, so it is sampled over 400 octaves of age, cut where
a comparison in it changes sides, and integrated by adaptive bisection.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from epiphase.base.arrays import Floats
from epiphase.base.errors import InputError
from epiphase.model.expr import tree
from epiphase.model.expr.evaluate import evaluate
from epiphase.model.expr.operators import switching_function
from epiphase.model.instances import Kernel
from epiphase.model.timing.jumps import has_stairs, jumps
from epiphase.numerics.quadrature import gauss_panels

AGE = "r"

#: Whole octaves at the extremes, and eighths over the ages that some unit of time makes likely.
_AGES = 2.0 ** np.unique(np.r_[np.arange(-200.0, 201.0), np.arange(-10.0, 20.0, 0.125)])
#: A share of the mass that is lost in rounding.
_NO_MASS = 1e-17
#: A panel's error as a share of the mass. R0 is proportional to the mass, so this is near rounding.
_PANEL_TOLERANCE = 1e-14
#: Error that may remain at a singularity, where bisection runs out of digits.
_UNRESOLVED_SHARE = 1e-5
#: Mass extrapolated beyond the sampled ages. Slow divergence, as of 1 / (r log r), leaves more.
_REMAINDER_SHARE = 1e-3
#: A difference of two terms may be this far below zero, beside the peak, from rounding alone.
_ROUNDING = 1e-13
_MAX_BISECTIONS = 44
_MAX_PANELS = 20_000


def split_constants(kernel: Kernel, groups: Sequence[str]) -> tuple[tree.Expression, list[Floats]]:
    """The density with its parts that lack `r` named "0", "1", ..., and those parts' values."""
    constants: list[Floats] = []

    def fold(node: tree.Expression) -> tree.Expression:
        if AGE not in tree.names(node):
            constants.append(evaluate(node, kernel.scope, groups))
            return tree.Symbol(str(len(constants) - 1))
        if isinstance(node, tree.Sum | tree.Index):
            raise InputError("a kernel's age r cannot stand inside sum(...) or [...]")
        return tree.map_children(node, fold)

    assert kernel.density is not None
    formula = fold(kernel.density)
    if any(constant.shape[1] > 1 for constant in constants):
        raise InputError("a kernel belongs to one group, so its density cannot depend on j")
    return formula, constants


@dataclass(frozen=True)
class Density:
    """One group's density at one point. It is zero from the age `to` on."""

    formula: tree.Expression
    constants: tuple[float, ...]
    to: float

    def __call__(self, ages: Floats) -> Floats:
        return np.where(ages < self.to, self._value(self.formula, ages), 0.0)

    def _constants(self) -> dict[str, Floats]:
        return {str(i): np.full((1, 1, 1), value) for i, value in enumerate(self.constants)}

    def _value(self, node: tree.Expression, ages: Floats) -> Floats:
        values = self._constants()
        values[AGE] = ages.reshape(1, 1, -1)
        return np.broadcast_to(evaluate(node, values, ("",))[0, 0], ages.size).reshape(ages.shape)

    @cached_property
    def switches(self) -> Floats:
        """The ages at which the formula changes from one branch to another."""
        found = self._stairs()
        # Inner switches come first: the corner of abs(r - 3) reveals abs(r - 3) < 0.01.
        for node in reversed(list(tree.walk(self.formula))):
            if (sign := switching_function(node)) is not None:
                changes = self._changes(tree.call("<", sign, tree.ZERO), np.union1d(_AGES, found))
                found = np.union1d(found, changes)
        return np.append(found[found < self.to], [self.to] if np.isfinite(self.to) else [])

    def _stairs(self) -> Floats:
        """The jumps of floor, ceil and mod, as far as the density has any mass to speak of."""
        formula = _in_time(self.formula)
        if not has_stairs(formula):
            return np.empty(0)
        masses = np.nan_to_num(_AGES * self(_AGES))
        last = 2 * _AGES[masses >= _NO_MASS * masses.max()].max()
        edges = np.array([[0.0], [min(last, self.to)]])
        return jumps([formula], self._constants(), ("",), edges)[:, 0]

    def _changes(self, condition: tree.Expression, ages: Floats) -> Floats:
        sides = self._value(condition, ages)
        at = np.flatnonzero(sides[1:] != sides[:-1])
        low, high = ages[at], ages[at + 1]
        for _ in range(np.finfo(float).nmant + 1 if at.size else 0):
            middle = (low + high) / 2
            before = self._value(condition, middle) == sides[at]
            low, high = np.where(before, middle, low), np.where(before, high, middle)
        return high

    def jumps(self) -> Floats:
        """The switches across which the value changes by more than a slope could explain."""
        aside, visible = 1e-12, 1e-5
        step = self(self.switches * (1 + aside)) - self(self.switches * (1 - aside))
        nearby = np.fmax(self(self.switches * 0.99), self(self.switches * 1.01))
        return self.switches[np.abs(step) > visible * nearby]

    def is_bounded(self) -> bool:
        """Whether the density has a finite limit at age 0."""
        first, later = self(_AGES[[0, 100]])
        return bool(first <= later * (1 + 1e-6))

    def decays_exponentially(self) -> bool:
        """Whether the rate of decay has stopped falling by the time the density underflows."""
        values = self(_AGES)
        last = _AGES[np.isfinite(values) & (values > 1e-280)].max(initial=0.0)
        if (self.switches >= last).any() and not self(2 * self.switches[-1:]).any():
            return True
        ages = last * np.array([0.25, 0.5, 1.0])
        with np.errstate(all="ignore"):
            earlier, later = -np.diff(np.log(self(ages))) / np.diff(ages)
        # A power of r in front of the exponential changes the rate by under 2 % this far out.
        return bool(later >= 0.98 * earlier)


def _in_time(node: tree.Expression) -> tree.Expression:
    return tree.T if node == tree.Symbol(AGE) else tree.map_children(node, _in_time)


def integrate(density: Density) -> tuple[Floats, Floats]:
    """Ages from 0 between which the density is smooth, and the mass between each two."""
    edges = _usable_ages(density)
    edges, masses = _bisect(density, edges)
    if not masses.sum() > 0:
        raise InputError(
            "the kernel has zero mass: its density is 0 at every age",
            fix="Give a density that is positive for some r >= 0.",
        )
    near_zero = _remainder(edges, masses, _AGES[:3], "as r falls to 0")
    masses[-1] += _remainder(edges, masses, _AGES[:-4:-1], "as r grows")
    return np.append(0.0, edges), np.append(near_zero, masses)


def _usable_ages(density: Density) -> Floats:
    edges = np.union1d(_AGES[density.to > _AGES], density.switches)
    middles = (edges[1:] + edges[:-1]) / 2
    values = density(middles)
    broken = np.flatnonzero(~np.isfinite(values))
    if broken.size and broken[0] > 2:
        # exp(r) / (1 + exp(r))**2 overflows long after it has ceased to matter.
        masses = np.abs(values * np.diff(edges))[: broken[0]]
        if masses[-1] < _PANEL_TOLERANCE * masses.sum():
            return edges[: broken[0]]
    return edges


def _panel_masses(density: Density, low: Floats, high: Floats) -> Floats:
    ages, weights = gauss_panels(low, high)
    values = density(ages)
    if np.isnan(values).any():
        raise InputError(
            f"the kernel's density is not a number at r = {ages[np.isnan(values)].min():.4g}",
            fix="Check its logarithms, roots and divisions, or end it earlier with 'to'.",
        )
    if np.isposinf(values).any():
        raise _not_integrable(f"at r = {ages[np.isposinf(values)].min():.4g}")
    return (values * weights).sum(axis=-1)


def _bisect(density: Density, edges: Floats) -> tuple[Floats, Floats]:
    low, high = edges[:-1], edges[1:]
    _refuse_negative(density, low, high)
    whole = _panel_masses(density, low, high)
    starts, masses = np.empty(0), np.empty(0)
    for depth in range(_MAX_BISECTIONS + 1):
        middle = (low + high) / 2
        low, high = np.append(low, middle), np.append(middle, high)
        halves = _panel_masses(density, low, high)
        errors = np.tile(np.abs(halves.reshape(2, -1).sum(axis=0) - whole), 2)
        total = masses.sum() + halves.sum()
        rough = errors > _PANEL_TOLERANCE * abs(total)
        if depth == _MAX_BISECTIONS or rough.sum() > _MAX_PANELS:
            if errors.sum() > _UNRESOLVED_SHARE * total:
                raise _not_integrable(f"near r = {low[errors.argmax()]:.4g}")
            rough[:] = False
        starts, masses = np.append(starts, low[~rough]), np.append(masses, halves[~rough])
        low, high, whole = low[rough], high[rough], halves[rough]
        if not rough.any():
            break
    order = np.argsort(starts, kind="stable")
    edges = np.append(starts[order], edges[-1])
    _refuse_negative(density, edges[:-1], edges[1:])
    return edges, np.maximum(masses[order], 0.0)


def _refuse_negative(density: Density, low: Floats, high: Floats) -> None:
    ages, _ = gauss_panels(low, high)
    values = density(ages)
    # The peak of a singular or growing density is no measure of rounding, so it is capped by the
    # values at ordinary ages.
    ordinary = np.isfinite(values) & (ages > 1e-6) & (ages < 1e6)
    negative = values < -_ROUNDING * values[ordinary].max(initial=0.0)
    if negative.any():
        shown = negative & ordinary if (negative & ordinary).any() else negative
        raise InputError(
            f"the kernel's density is negative at r = {ages[shown].min():.4g}",
            fix="A kernel is never negative: write max(0, ...), or end it earlier with 'to'.",
        )


def _remainder(edges: Floats, masses: Floats, octaves: Floats, where: str) -> float:
    """The mass beyond the outermost of two octaves, where the density follows a power law."""
    outer, inner = (
        masses[(edges[:-1] >= min(pair)) & (edges[1:] <= max(pair))].sum()
        for pair in (octaves[:2], octaves[1:])
    )
    if outer <= _PANEL_TOLERANCE * masses.sum():
        return 0.0
    if outer**2 >= _REMAINDER_SHARE * masses.sum() * (inner - outer):
        raise _not_integrable(where)
    return float(outer**2 / (inner - outer))


def _not_integrable(where: str) -> InputError:
    return InputError(
        f"the kernel is not integrable: its integral does not converge {where}",
        fix="A density must fall faster than 1/r at large r, or end at an age 'to', "
        "and may rise only more slowly than 1/r at a singularity.",
    )
