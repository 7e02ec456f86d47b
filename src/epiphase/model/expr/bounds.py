"""Rules of interval arithmetic (Moore 1966), from which each operator's record chooses one.

A rule is given the operator's NumPy form f and an interval for each argument. It returns an
interval that holds every value of f there. A bound of NaN means that none is known. Bounds are not
rounded outwards, since they need only hold the values that the same arithmetic gives.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np

from epiphase.base.arrays import Booleans, Floats

#: The lower and the upper bound.
Interval = tuple[Floats, Floats]
Rule = Callable[..., Interval]
_Function = Callable[..., Any]


def unknown(f: _Function, *arguments: Interval) -> Interval:
    """The rule that is true of any function: its value is known only at a single point."""
    single = reduce(np.logical_and, (low == high for low, high in arguments))
    value = np.where(single, f(*(low for low, _ in arguments)), np.nan)
    return value, value


def rising(f: _Function, *arguments: Interval) -> Interval:
    """The rule for a function that never falls as any argument rises."""
    return f(*(low for low, _ in arguments)), f(*(high for _, high in arguments))


def rising_from(least: float) -> Rule:
    """Return the rule for a rising function that has no value below `least`."""
    return lambda f, x: (f(np.maximum(x[0], least)), f(np.maximum(x[1], least)))


def opposed(f: _Function, a: Interval, b: Interval) -> Interval:
    """The rule for a function that rises with its first argument and falls with its second."""
    return f(a[0], b[1]), f(a[1], b[0])


def monotone(f: _Function, *arguments: Interval) -> Interval:
    """The rule for a function that is monotone in each argument, and so extreme at a corner."""
    corners = [f(*corner) for corner in itertools.product(*arguments)]
    return reduce(np.minimum, corners), reduce(np.maximum, corners)


def even(f: _Function, x: Interval) -> Interval:
    """The rule for a function that rises with the size of its argument."""
    return f(np.maximum(np.maximum(x[0], -x[1]), 0.0)), f(np.maximum(-x[0], x[1]))


def product(_: _Function, a: Interval, b: Interval) -> Interval:
    return monotone(lambda x, y: np.where((x == 0) | (y == 0), 0.0, x * y), a, b)


def quotient(f: _Function, a: Interval, b: Interval) -> Interval:
    pole = (b[0] < 0) & (b[1] > 0)
    low = np.where(pole | (b[1] == 0), -np.inf, 1 / b[1])
    high = np.where(pole | (b[0] == 0), np.inf, 1 / b[0])
    # Dividing directly rounds as the value itself does, but fails at zero and infinity.
    direct, general = monotone(f, a, b), product(f, a, (low, high))
    plain = ~_holds_zero(b) & ~np.isnan(direct[0])
    return np.where(plain, direct[0], general[0]), np.where(plain, direct[1], general[1])


def power(f: _Function, base: Interval, exponent: Interval) -> Interval:
    """A power is monotone on each side of a base of zero. A negative base needs one exponent."""
    nearest_zero = np.clip(0.0, *base)
    # Adding zero removes the sign of -0.0.
    corners = [f(x + 0.0, y) for x in (*base, nearest_zero) for y in exponent]
    low, high = reduce(np.fmin, corners), reduce(np.fmax, corners)
    odd_pole = _holds_zero(base) & (exponent[0] < 0) & (exponent[0] % 2 == 1)
    wild = (base[0] < 0) & (odd_pole | (exponent[0] != exponent[1]))
    return np.where(wild, np.nan, low), np.where(wild, np.nan, high)


def remainder(f: _Function, a: Interval, b: Interval) -> Interval:
    """Within one turn the remainder is monotone, and otherwise it lies between 0 and b."""
    first, last = monotone(np.floor_divide, a, b)
    within, (low, high) = (first == last) & ~_holds_zero(b), monotone(f, a, b)
    return np.where(within, low, np.minimum(b[0], 0)), np.where(within, high, np.maximum(b[1], 0))


def wave(crest: float) -> Rule:
    """Return the rule for cos(x - crest)."""

    def rule(f: _Function, x: Interval) -> Interval:
        low, high = monotone(f, x)
        return (
            np.where(_meets(x, crest + math.pi, 2 * math.pi), -1.0, low),
            np.where(_meets(x, crest, 2 * math.pi), 1.0, high),
        )

    return rule


def tangent(f: _Function, x: Interval) -> Interval:
    pole = _meets(x, math.pi / 2, math.pi)
    return np.where(pole, np.nan, f(x[0])), np.where(pole, np.nan, f(x[1]))


def logical(f: _Function, *arguments: Interval) -> Interval:
    return monotone(f, *map(_truth, arguments))


def equality(f: _Function, a: Interval, b: Interval) -> Interval:
    differ = _truth((a[0] - b[1], a[1] - b[0]))
    return monotone(lambda difference: f(difference, 0.0), differ)


def choice(f: _Function, *arguments: Interval) -> Interval:
    """The rule for `where`: both branches count unless the condition is certain."""
    return monotone(f, _truth(arguments[0]), *arguments[1:])


def veto(f: _Function, x: Interval, condition: Interval) -> Interval:
    return monotone(f, x, _truth(condition))


def _holds_zero(x: Interval) -> Booleans:
    return (x[0] <= 0) & (x[1] >= 0)


def _truth(x: Interval) -> Interval:
    return np.where(_holds_zero(x), 0.0, 1.0), np.where((x[0] == 0) & (x[1] == 0), 0.0, 1.0)


def _meets(x: Interval, first: float, spacing: float) -> Booleans:
    """Whether the interval holds `first` plus any whole multiple of `spacing`."""
    return np.ceil((x[0] - first) / spacing) <= np.floor((x[1] - first) / spacing)
