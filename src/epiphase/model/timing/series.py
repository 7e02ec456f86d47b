"""A time series as a function that expression trees can call.

A parameter p that a study gives as a series keeps a number, its scale. The study's model says
only that it varies, as `series(p, t)`. The model of a batch has p * curve(t, column) instead, where
the `Curve` is an operation like any other, and so needs no further rule to be evaluated,
differentiated or compiled.
"""

from __future__ import annotations

import hashlib
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal, Self

import numpy as np

from epiphase.base.arrays import Floats
from epiphase.model.description import Model
from epiphase.model.expr.algebra import times
from epiphase.model.expr.bounds import Interval, monotone
from epiphase.model.expr.operators import EITHER, POSITIVE, Operator
from epiphase.model.expr.tree import (
    ONE,
    Call,
    Expression,
    Index,
    K,
    Number,
    Symbol,
    T,
    call,
    map_children,
)

Interpolation = Literal["step", "linear"]


class Curve(str):
    """The name of a piecewise linear function of (time, column), which carries its own record.

    Piece i + 1 begins at `knots[i]`, and piece 0 is all that comes before. `levels` and `slopes`
    have the axes (piece, column). Curves with equal numbers have equal names.
    """

    knots: Floats
    levels: Floats
    slopes: Floats

    def __new__(cls, knots: Floats, levels: Floats, slopes: Floats) -> Self:
        numbers = np.concatenate([levels.shape, knots, levels.ravel(), slopes.ravel()])
        curve = super().__new__(cls, f"curve {hashlib.sha256(numbers.tobytes()).hexdigest()}")
        curve.knots, curve.levels, curve.slopes = knots, levels, slopes
        return curve

    def __reduce__(self) -> tuple[Any, ...]:
        return Curve, (self.knots, self.levels, self.slopes)

    @cached_property
    def origins(self) -> Floats:
        """The time at which each piece has its level."""
        return np.concatenate([self.knots[:1], self.knots])

    @cached_property
    def record(self) -> Operator:
        signs = POSITIVE if self.levels.min() >= 0 else EITHER
        return Operator(
            2,
            self._at,
            "look_up(plan, {table}, {0}, {1})",
            self._derivative if self.slopes.any() else None,
            lambda *_: signs,
            is_function=False,
            bounds=self._bounds,
        )

    def _at(self, t: Floats, column: Floats) -> Floats:
        piece = np.searchsorted(self.knots, t, side="right")
        at = piece, np.asarray(column).astype(np.int64) - 1
        return self.levels[at] + self.slopes[at] * (t - self.origins[piece])

    def _bounds(self, _: Any, t: Interval, column: Interval) -> Interval:
        """Return the extremes, which lie at the interval's ends or beside a knot within it."""
        low, high = monotone(lambda time: self._at(time, column[0]), t)
        first, last = (np.searchsorted(self.knots, end, side="right") for end in t)
        inside, own = last > first, column[0].astype(np.int64) - 1
        # Two runs of 2**row knots, one from each end, cover all that are within.
        row = np.frexp(np.maximum(last - first, 1))[1] - 1
        runs = np.where(inside, first, 0), np.where(inside, last - 2**row, 0)
        least, most = self._extremes
        least = np.minimum(least[row, runs[0], own], least[row, runs[1], own])
        most = np.maximum(most[row, runs[0], own], most[row, runs[1], own])
        return (
            np.where(inside, np.minimum(low, least), low),
            np.where(inside, np.maximum(high, most), high),
        )

    @cached_property
    def _extremes(self) -> Interval:
        """A sparse table: (row, knot, column) has the extremes beside 2**row knots from there."""
        before = self.levels[:-1] + self.slopes[:-1] * (self.knots - self.origins[:-1])[:, None]
        tables = []
        for pick in (np.minimum, np.maximum):
            rows = [pick(before, self.levels[1:])]
            while 2 ** len(rows) <= len(self.knots):
                rows.append(pick(rows[-1], np.roll(rows[-1], -(2 ** (len(rows) - 1)), axis=0)))
            tables.append(np.stack(rows))
        return tables[0], tables[1]

    @cached_property
    def _slope(self) -> Curve:
        return Curve(self.knots, self.slopes, np.zeros(self.slopes.shape))

    def _derivative(self, node: Call, by_time: Expression, _: Expression) -> Expression:
        return times(Call(self._slope, node.arguments), by_time)


@dataclass(frozen=True)
class Series:
    """`values`, with the axes (time, column), at increasing `times`.

    There is one column, or one for each group. Without `repeat`, the first value holds before the
    first time and the last after the last.
    """

    interpolation: Interpolation
    times: Floats
    values: Floats
    repeat: float | None = None

    @cached_property
    def expression(self) -> Expression:
        """The series at the time t, in the group k."""
        knots, values = self.times, self.values
        if self.repeat is None:
            return call(self._curve(knots, values), T, self._column)
        # To cover [0, repeat], the table needs the turn before it and the start of the next.
        clock = call("mod", T, Number(self.repeat))
        knots = knots - np.floor(knots[0] / self.repeat) * self.repeat
        knots = np.concatenate([knots - self.repeat, knots, knots[:1] + self.repeat])
        values = np.concatenate([values, values, values[:1]])
        return call(self._curve(np.maximum.accumulate(knots), values), clock, self._column)

    @property
    def _column(self) -> Expression:
        return K if self.values.shape[1] > 1 else ONE

    def _curve(self, knots: Floats, values: Floats) -> Curve:
        levels = np.concatenate([values[:1], values])
        slopes = np.zeros(levels.shape)
        if self.interpolation == "linear":
            lengths = np.diff(knots)[:, None]
            np.divide(np.diff(values, axis=0), lengths, out=slopes[1:-1], where=lengths > 0)
        # A knot within a stretch of constant values would only shorten the solver's steps.
        needed = ((levels[1:] != levels[:-1]) | (slopes[1:] != 0) | (slopes[:-1] != 0)).any(axis=1)
        needed[0] |= not needed.any()
        pieces = np.append(True, needed)
        return Curve(knots[needed], levels[pieces], slopes[pieces])


def extremes(scale: Floats, series: Series | None) -> list[Floats]:
    """Return a parameter where its series is least and greatest, or itself if it has none."""
    if series is None:
        return [scale]
    with np.errstate(all="ignore"):
        return [scale * pick(series.values, axis=0)[:, None, None] for pick in (np.min, np.max)]


def varying_in_time(model: Model, parameters: Collection[str]) -> Model:
    """Return the model with these parameters marked as series.

    It has no theorem, since that was proved for constant parameters.
    """

    def marked(node: Expression, _: str | None = None) -> Expression:
        match node:
            case Symbol(name) | Index(Symbol(name)) if name in parameters:
                return call("series", node, T)
        return map_children(node, marked)

    equations, new = ({name: marked(own[name]) for name in own} for own in model.besides_flows)
    return replace(
        model.rewritten(marked),
        flows=tuple(replace(flow, rate=marked(flow.rate)) for flow in model.flows),
        besides_flows=(equations, new),
        theorem=None,
    )


def with_series(model: Model, series: Mapping[str, Series]) -> Model:
    """Return the model with each mark replaced by its series. A parameter with none is constant."""

    def bound(node: Expression, _: str | None = None) -> Expression:
        match node:
            case Call("series", (parameter, _)):
                return bound(parameter)
            case Symbol(name) if name in series:
                return call("*", node, series[name].expression)
        return map_children(node, bound)

    return model.rewritten(bound)
