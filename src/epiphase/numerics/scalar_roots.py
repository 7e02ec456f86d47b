"""Roots of one function of one number for each point, where the function may be undefined."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from epiphase.base.arrays import Floats, Integers

#: (arguments, which points) -> values; NaN outside the function's domain.
Function = Callable[[Floats, Integers], Floats]

#: Multiples of the starting value that are tried, upwards and, as reciprocals, downwards.
_LADDER = 2.0 ** np.array([0.5, 1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48])
#: Halvings towards the edge of the domain: a root within 1e-12 of it is still found.
_EDGE_STEPS = 40
#: The relative width of the final bracket, a little above the rounding of R0.
_WIDTH = 1e-13
#: A larger value at the end of the search means that the function jumps across zero.
_JUMP = 1e-6
#: A factor beyond exp(40) or its reciprocal is infinite or 0 for any purpose.
_FARTHEST, _MOST_SECANTS = 40.0, 100


def nearest_root(function: Function, start: Floats, at_start: Floats, signed: bool) -> Floats:
    """The first root met on going outwards from `start` on both sides; NaN if there is none."""
    count = len(start)
    unit, zero = np.where(start == 0, 1.0, start), np.zeros((1, count))
    outwards = np.where(start == 0, _LADDER[:, None] - 1, _LADDER[:, None]) * unit
    inwards = [start / _LADDER[:, None], zero]
    if signed:
        inwards.append((1 - _LADDER[:, None]) * unit)
    sides = [_Side(rungs, start, at_start) for rungs in (outwards, np.concatenate(inwards))]
    low, high = np.where(at_start == 0, start, np.full((2, count), np.nan))
    while any(side.open[np.isnan(low)].any() for side in sides):
        for side in sides:
            side.advance(function, low, high)
    return root_between(function, low, high)


def root_between(function: Function, one_end: Floats, other_end: Floats) -> Floats:
    """By the method of Chandrupatla (1997). Ends that are NaN give NaN."""
    from scipy.optimize.elementwise import find_root

    root = np.where(one_end == other_end, one_end, np.nan)
    points = np.flatnonzero(np.isfinite(one_end) & (one_end != other_end))
    if len(points):
        found = find_root(
            lambda x, at: function(x, at.astype(np.int64)),
            (np.minimum(one_end, other_end)[points], np.maximum(one_end, other_end)[points]),
            args=(points,),
            tolerances={"xrtol": _WIDTH, "fatol": _WIDTH / 100},
            maxiter=200,
        )
        root[points] = np.where(np.abs(found.f_x) <= _JUMP, found.x, np.nan)
    return root


class _Side:
    """A walk along a ladder, which turns to bisection where it leaves the function's domain."""

    def __init__(self, rungs: Floats, start: Floats, at_start: Floats) -> None:
        count = len(start)
        self.rungs, self.sign = rungs, np.sign(at_start)
        self.inside, self.outside = start.copy(), np.full(count, np.nan)
        self.rung, self.halvings = np.zeros((2, count), np.int64)
        self.open = np.ones(count, np.bool_)

    def advance(self, function: Function, low: Floats, high: Floats) -> None:
        points = np.flatnonzero(self.open & np.isnan(low))
        if not len(points):
            return
        inside, outside = self.inside[points], self.outside[points]
        climbing = np.isnan(outside)
        x = np.where(climbing, self.rungs[self.rung[points], points], (inside + outside) / 2)
        value, new = self.sign[points], np.flatnonzero(x != inside)
        if len(new):
            value[new] = function(x[new], points[new])
        crossed = value * self.sign[points] <= 0
        low[points[crossed]], high[points[crossed]] = inside[crossed], x[crossed]
        self.inside[points] = np.where(np.isnan(value), inside, x)
        self.outside[points] = np.where(np.isnan(value), x, outside)
        self.rung[points] += climbing & ~np.isnan(value)
        self.halvings[points] += ~climbing
        self.open = (self.rung < len(self.rungs)) & (self.halvings < _EDGE_STEPS)


def rising_root(function: Function, guess: Floats, tolerance: float) -> Floats:
    """The root of a function that never falls, whose argument is a logarithm; it may be infinite.

    This is the secant method, kept within the bracket found so far. It stops at a step below the
    `tolerance`.
    """
    count = len(guess)
    root, points = np.full(count, np.nan), np.arange(count)
    low, high = np.full(count, -np.inf), np.full(count, np.inf)
    before, at_before = guess, function(guess, points)
    x = guess - np.where(at_before > 0, 1e-4, -1e-4)
    for _ in range(_MOST_SECANTS):
        value = function(x, points)
        for place, result in ((before, at_before), (x, value)):
            low = np.where(result <= 0, np.maximum(low, place), low)
            high = np.where(result >= 0, np.minimum(high, place), high)
        derivative = np.maximum((value - at_before) / (x - before), 1e-300)
        after = x - np.clip(value / derivative, -2, 2)
        after = np.where((after < low) | (after > high), (low + high) / 2, after)
        after = np.where(np.abs(after) > _FARTHEST, after * np.inf, after)
        done = ~(np.abs(after - x) > tolerance) | np.isinf(after)
        root[points[done]] = after[done]
        if done.all():
            break
        points, low, high = points[~done], low[~done], high[~done]
        before, at_before, x = x[~done], value[~done], after[~done]
    return root
