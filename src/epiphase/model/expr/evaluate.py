"""Evaluate an expression tree with NumPy, for a batch of points at once.

Every value has the three axes (k, j, point), each of length 1 where it does not vary. Points
come last because they are many and groups are often few, which keeps NumPy's inner loops long.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from epiphase.base.arrays import Floats, Integers, ordered_sum
from epiphase.base.errors import InputError, suggest
from epiphase.files.settings import some
from epiphase.model.expr.operators import OPERATORS
from epiphase.model.expr.tree import (
    Call,
    Delayed,
    Expression,
    Index,
    Label,
    Number,
    Sum,
    Symbol,
    Vector,
)


def evaluate(node: Expression, values: Mapping[str, Floats], groups: Sequence[str]) -> Floats:
    """The value of `node`, given an array for each of its names other than `k`, `j` and `n`.

    A delayed quantity is taken to be constant, so `values` holds each kernel's mass under the
    kernel's name. Invalid arithmetic gives NaN or infinity without a warning.
    """
    with np.errstate(all="ignore"):
        return _evaluate(node, values, groups)


def _evaluate(node: Expression, values: Mapping[str, Floats], groups: Sequence[str]) -> Floats:
    n = len(groups)
    match node:
        case Number(value):
            return np.full((1, 1, 1), value)
        case Label(text):
            return np.full((1, 1, 1), _group_number(text, groups))
        case Vector(numbers):
            return np.array(numbers, np.float64).reshape(n, 1, 1)
        case Symbol("k"):
            return np.arange(1.0, n + 1).reshape(n, 1, 1)
        case Symbol("j"):
            return np.arange(1.0, n + 1).reshape(1, n, 1)
        case Symbol("n"):
            return np.full((1, 1, 1), float(n))
        case Symbol(name):
            return values[name]
        case Call(operation, arguments):
            return OPERATORS[operation].numpy(*(_evaluate(a, values, groups) for a in arguments))
        case Sum(of):
            terms = _evaluate(of, values, groups)
            return terms * n if terms.shape[1] == 1 else ordered_sum(terms, axis=1)[:, None]
        case Delayed(of, kernel):
            return _evaluate(of, values, groups) * values[kernel]
        case Index(of, at):
            positions = [group_positions(index, values, groups) for index in at]
            return pick(_evaluate(of, values, groups), positions)
    raise TypeError(node)


def group_positions(
    index: Expression, values: Mapping[str, Floats], groups: Sequence[str]
) -> Integers:
    """The zero-based group that an index picks at each (k, j, point), or -1 for none."""
    numbers = evaluate(index, values, groups)
    if not np.array_equal(numbers, np.round(numbers)):
        raise InputError(
            "an index in [...] is not a whole number",
            fix='An index is a group\'s number or label, such as k, j, k - 1, 2 or "female".',
        )
    return np.where((numbers >= 1) & (numbers <= len(groups)), numbers - 1, -1).astype(np.int64)


def pick(array: Floats, positions: list[Integers]) -> Floats:
    """The entries of a (k, j, point) array at these `group_positions`, with 0 for no group."""
    first = np.zeros((1, 1, 1), dtype=np.int64)
    rows = positions[0] if array.shape[0] > 1 else first
    columns = positions[1] if len(positions) > 1 and array.shape[1] > 1 else first
    if rows.shape[2] == columns.shape[2] == 1:
        picked = array[rows[..., 0], columns[..., 0]]
    else:
        picked = array[rows, columns, np.arange(array.shape[2]).reshape(1, 1, -1)]
    for position in positions:
        if (position < 0).any():
            picked = np.where(position < 0, 0.0, picked)
    return picked


def _group_number(label: str, groups: Sequence[str]) -> float:
    if label not in groups:
        fix = suggest(label, groups) or f"The groups are: {some(groups, 12)}."
        raise InputError(f"there is no group '{label}'", fix=fix)
    return groups.index(label) + 1.0
