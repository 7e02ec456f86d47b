"""Reverse differentiation of expression trees: the derivatives by every entry, in one pass."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from epiphase.base.arrays import Floats, ordered_sum
from epiphase.model.expr.chain_rule import partials
from epiphase.model.expr.evaluate import evaluate, group_positions
from epiphase.model.expr.tree import (
    ZERO,
    Call,
    Delayed,
    Expression,
    Index,
    Per,
    Sum,
    Symbol,
    call,
    names,
)


class Gradient:
    """The derivatives of one number for each point by (k, j, point) `values`, as they are added up.

    A derivative has the lengths over k and j of its value.
    """

    def __init__(self, values: Mapping[str, Floats], groups: Sequence[str], count: int) -> None:
        self.values, self.groups, self.count = values, groups, count
        self.derivatives: dict[str, Floats] = {}

    def __getitem__(self, name: str) -> Floats:
        return self.derivatives.get(name, np.zeros((*self.values[name].shape[:2], self.count)))

    def add(self, node: Expression, weights: Floats) -> None:
        """Add the derivatives of `weights` times `node`, summed over the k and j of `weights`."""
        n = len(self.groups)
        if names(node).isdisjoint(self.values):
            return
        match node:
            case Symbol(name):
                self.derivatives[name] = self[name] + _summed_to(weights, self.values[name].shape)
            case Call(operation, arguments):
                operands = {f"x{i}": self._value(part) for i, part in enumerate(arguments)}
                for part, derivative in zip(
                    arguments, partials(operation, len(arguments)), strict=True
                ):
                    if derivative != ZERO:
                        product = weights * evaluate(derivative, operands, self.groups)
                        # A branch that is not taken must not spoil the sum with a NaN.
                        self.add(part, np.where(weights == 0, 0.0, product))
            case Sum(of):
                by_row = _summed_to(weights, (n, 1))
                self.add(of, np.broadcast_to(by_row, (len(by_row), n, self.count)))
            case Delayed(of, kernel):
                self.add(call("*", of, Symbol(kernel, Per.GROUP)), weights)
            case Index(of, at):
                self.add(of, self._scattered(weights, at))

    def _value(self, node: Expression) -> Floats:
        return evaluate(node, self.values, self.groups)

    def _scattered(self, weights: Floats, at: tuple[Expression, ...]) -> Floats:
        """The weights, moved to the entries that the indices pick."""
        n = len(self.groups)
        places = [group_positions(index, self.values, self.groups) for index in at]
        places += [np.zeros((1, 1, 1), np.int64)] * (2 - len(at))
        weights, rows, columns, points = np.broadcast_arrays(
            weights, *places, np.arange(self.count)
        )
        inside, shape = (rows >= 0) & (columns >= 0), (n, n if len(at) == 2 else 1, self.count)
        flat = np.ravel_multi_index((rows[inside], columns[inside], points[inside]), shape)
        return np.bincount(flat, weights[inside], np.prod(shape)).reshape(shape).astype(float)


def _summed_to(weights: Floats, shape: tuple[int, ...]) -> Floats:
    for axis in (0, 1):
        if shape[axis] == 1 < weights.shape[axis]:
            weights = np.expand_dims(ordered_sum(weights, axis), axis)
    return weights
