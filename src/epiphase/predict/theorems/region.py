"""A theorem's feasible region: which states are in it, and a seeded sample of it."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import reduce

import numpy as np

from epiphase.base.arrays import Booleans, Floats, ordered_sum
from epiphase.model.expr.tree import ONE, Call, Expression, Per, Symbol, call
from epiphase.model.theorem import varies
from epiphase.numerics.graphs import everywhere
from epiphase.predict.theorems.differentiate import rate_of_change
from epiphase.predict.theorems.points import TheoremPoints
from epiphase.predict.theorems.values import ROUNDING, Frame, holds, value

#: A sample reaches from this share of a group's population to this multiple of it.
WIDE_RANGE = (1e-6, 1e4)
#: Near the equilibrium, its logarithm departs from the equilibrium's by between these.
NEAR_RANGE = (0.01, 2.0)
#: A compartment that is empty at the equilibrium is sampled around this share of its group.
EMPTY_SHARE = 0.01
#: A linear bound is met in one round. Bounds that undo each other take a few more.
ROUNDS = 16
#: One round scales an amount by no more than this, so that it cannot underflow.
LARGEST_FACTOR = 1e8

_COMPARISONS = ("<", "<=", ">", ">=", "==")


@dataclass(frozen=True)
class Spread:
    """A sample, as multiples of the equilibrium and of the group's population, to be added."""

    of_equilibrium: Floats
    of_population: Floats

    @classmethod
    def at(cls, quantiles: Floats) -> Spread:
        """The first third lies near the equilibrium, the next evenly, and the last widely."""
        kind, within = np.divmod(3 * quantiles, 1)
        departure = np.sign(within - 0.5) * _log_between(NEAR_RANGE, abs(2 * within - 1))
        far = np.where(kind == 1, within, _log_between(WIDE_RANGE, within))
        return cls(np.where(kind == 0, np.exp(departure), 0.0), np.where(kind == 0, 0.0, far))

    def around(self, equilibrium: Floats) -> Floats:
        """The states, with the axes (compartment, group, point * sample)."""
        total = population(equilibrium)
        centre = np.where(equilibrium > 0, equilibrium, EMPTY_SHARE * total)
        states = centre[..., None] * self.of_equilibrium[:, :, None]
        states += total[..., None] * self.of_population[:, :, None]
        return states.reshape(*states.shape[:2], -1)


def population(state: Floats) -> Floats:
    """Each group's total, or 1 for an empty group."""
    total = ordered_sum(abs(state))
    return np.where(total == 0, 1.0, total)


def _log_between(ends: tuple[float, float], share: Floats) -> Floats:
    return ends[0] * np.exp(share * np.log(ends[1] / ends[0]))


@dataclass(frozen=True)
class _Bound:
    condition: Expression
    #: The compartments that are scaled to meet it, and Newton's factor for doing so.
    moved: tuple[int, ...]
    factor: Expression

    @property
    def is_equation(self) -> bool:
        return isinstance(self.condition, Call) and self.condition.operation == "=="


class Region:
    """The region at some points. Frames have its constants, with a column for each state."""

    def __init__(self, setting: TheoremPoints) -> None:
        stated = setting.instances.model.theorem
        assert stated is not None
        self.setting = setting
        self.written = ONE if stated.region is None else stated.region
        self._bounds = [self._bound(setting.prepare(part)) for part in _conjuncts(self.written)]

    @property
    def trees(self) -> list[Expression]:
        return [tree for bound in self._bounds for tree in (bound.condition, bound.factor)]

    def contains(self, state: Floats, frame: Frame, error: float = ROUNDING) -> Booleans:
        at = frame.plus(self.setting.named(state))
        met = [everywhere(holds(bound.condition, at, error)) for bound in self._bounds]
        return reduce(np.logical_and, met, everywhere(np.isfinite(state)))

    def enter(self, state: Floats, frame: Frame, reflect: bool = True) -> Booleans:
        """Move states into the region, in place, and say which got there.

        Rejection would never meet an equation such as N == N0, nor a bound in each of 1,000
        groups. So the compartments in a bound are scaled: onto its boundary, or with `reflect`
        as far inside an inequality as they were outside.
        """
        at = frame.plus(self.setting.named(state))
        for attempt in range(ROUNDS):
            settled = True
            for bound in self._bounds:
                met = holds(bound.condition, at)
                if not bound.moved or met.all():
                    continue
                settled = False
                factor = value(bound.factor, at)
                factor = np.where(factor > 0, factor, 0.5)
                for _ in range(0 if bound.is_equation else attempt + reflect):
                    factor = np.clip(factor * factor, 1 / LARGEST_FACTOR, LARGEST_FACTOR)
                state[list(bound.moved)] *= np.where(met, 1.0, factor)[:, 0]
            if settled:
                break
        return self.contains(state, frame) & everywhere(state > 0)

    def _bound(self, condition: Expression) -> _Bound:
        compartments = self.setting.compartments

        def used_by(node: Expression) -> tuple[int, ...]:
            timeless = not varies(node, ())
            found = (place for place, name in enumerate(compartments) if varies(node, [name]))
            return tuple(found) if timeless else tuple(range(len(compartments)))

        if not (isinstance(condition, Call) and condition.operation in _COMPARISONS):
            return _Bound(condition, used_by(condition), call("-", ONE, ONE))
        left, right = condition.arguments
        moved = used_by(left) or used_by(right)
        gap = call("-", left, right)
        scaling = {compartments[place]: Symbol(compartments[place], Per.GROUP) for place in moved}
        return _Bound(
            condition, moved, call("-", ONE, call("/", gap, rate_of_change(gap, scaling)))
        )


def _conjuncts(node: Expression) -> Iterator[Expression]:
    if isinstance(node, Call) and node.operation == "and":
        for part in node.arguments:
            yield from _conjuncts(part)
    else:
        yield node
