"""Evaluate a theorem's expressions, and judge its comparisons with an allowance for error.

Many hypotheses hold with equality, and a Lyapunov derivative is a sum of terms that nearly
cancel. So a value comes with its *size*: a first-order bound on how far it moves when every
input changes by its own magnitude. A relative error in the inputs, times the size, bounds the
error of the value.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from epiphase.base.arrays import Booleans, Floats, Integers, take_points
from epiphase.model.expr.evaluate import evaluate
from epiphase.model.expr.limits import limit_at_zero
from epiphase.model.expr.operators import OPERATORS
from epiphase.model.expr.tree import Call, Expression, Index, Per, Sum, Symbol, names, walk
from epiphase.numerics.log_quadrature import integrate

#: Relative error of the inputs of a comparison: far above rounding and the error of an
#: equilibrium, and far below any difference that a modeller means.
ROUNDING = 1e-11

#: Entries of the arrays that are worked on at once. With more they leave the processor's cache.
WORKING_ENTRIES = 2**16

_HELD = Symbol("held value")


@dataclass(frozen=True)
class Frame:
    """Arrays with the axes (k, j, column) for the names in an expression."""

    values: Mapping[str, Floats]
    groups: Sequence[str]

    @property
    def columns(self) -> int:
        return max((array.shape[2] for array in self.values.values()), default=1)

    def take(self, columns: Integers) -> Frame:
        taken = {name: take_points(array, columns) for name, array in self.values.items()}
        return Frame(taken, self.groups)

    def plus(self, values: Mapping[str, Floats]) -> Frame:
        return Frame({**self.values, **values}, self.groups)

    def only(self, wanted: set[str]) -> Frame:
        return Frame({name: v for name, v in self.values.items() if name in wanted}, self.groups)


def columns_at_once(groups: int, *written: Expression) -> int:
    """How many states to evaluate these expressions at in one go."""
    symbols = [part for node in written for part in walk(node) if isinstance(part, Symbol)]
    pairs = any(symbol.per == Per.PAIR or symbol.name == "j" for symbol in symbols)
    return max(1, WORKING_ENTRIES // groups ** (1 + pairs))


def value(node: Expression, frame: Frame) -> Floats:
    """The value of a tree from `TheoremPoints.prepare`. The caller silences NumPy's warnings."""
    match node:
        case Call("integral", (integrand, Symbol(name), lower, upper)):
            return _integral(integrand, name, value(lower, frame), value(upper, frame), frame)
        case Call("limit", (of, Symbol(name))):
            return limit_at_zero(of, frame.values, frame.groups, vanishing=(name,))
        case Call(operation, arguments):
            return OPERATORS[operation].numpy(*(value(argument, frame) for argument in arguments))
        case Sum(of) | Index(of, _):
            return _rearrange(node, value(of, frame), frame)
    return evaluate(node, frame.values, frame.groups)


def _integral(
    integrand: Expression, name: str, lower: Floats, upper: Floats, frame: Frame
) -> Floats:
    others = frame.only(names(integrand) - {name})
    columns = max(array.shape[2] for array in (lower, upper, *others.values.values()))
    shape = (len(frame.groups), 1, columns)
    return integrate(
        lambda at, chosen: value(integrand, others.take(chosen).plus({name: at})),
        np.broadcast_to(lower, shape),
        np.broadcast_to(upper, shape),
    )


def _rearrange(node: Sum | Index, array: Floats, frame: Frame) -> Floats:
    return evaluate(replace(node, of=_HELD), {**frame.values, _HELD.name: array}, frame.groups)


def value_and_size(node: Expression, frame: Frame) -> tuple[Floats, Floats]:
    match node:
        case Sum(of) | Index(of, _):
            inner, size = value_and_size(of, frame)
            return _rearrange(node, inner, frame), _rearrange(node, size, frame)
        case Call("integral", (_, _, lower, upper)):
            # The integrands of Lyapunov functions are differences of terms of order one.
            result = value(node, frame)
            return result, abs(result) + abs(value(lower, frame)) + abs(value(upper, frame))
        case Call(operation, arguments) if operation in OPERATORS:
            values, sizes = zip(*(value_and_size(a, frame) for a in arguments), strict=True)
            result = OPERATORS[operation].numpy(*values)
            return result, _size(operation, result, values, sizes)
    result = value(node, frame)
    return result, abs(result)


def _size(operation: str, result: Floats, of: Sequence[Floats], sizes: Sequence[Floats]) -> Floats:
    match operation:
        case "+" | "-":
            return sizes[0] + sizes[1]
        case "neg" | "abs":
            return sizes[0]
        case "*":
            return sizes[0] * abs(of[1]) + sizes[1] * abs(of[0])
        case "/":
            return (sizes[0] + sizes[1] * abs(result)) / abs(of[1])
        case "**":
            return np.fmax(abs(result * of[1] / of[0]) * sizes[0], abs(result))
        case "exp":
            return result * (1 + sizes[0])
        case "log":
            return abs(result) + sizes[0] / of[0]
        case "min" | "max":
            return np.where(result == of[0], sizes[0], sizes[1])
        case "where":
            return np.where(of[0] != 0, sizes[1], sizes[2])
    return abs(result)


def holds(node: Expression, frame: Frame, error: float = ROUNDING) -> Booleans:
    """Where a condition is true. `<=`, `>=` and `==` forgive a relative `error` in the inputs."""
    match node:
        case Call("and", (first, second)):
            return holds(first, frame, error) & holds(second, frame, error)
        case Call("or", (first, second)):
            return holds(first, frame, error) | holds(second, frame, error)
        case Call("not", (Call("==", sides),)) | Call("!=", sides):
            defined = ~np.isnan(value(Call("-", sides), frame))
            return defined & ~holds(Call("==", sides), frame, error)
        case Call("<=" | ">=" | "==" as test, (left, right)):
            exact = value(node, frame) != 0
            if exact.all():
                return exact
            gap, size = value_and_size(Call("-", (left, right)), frame)
            excess = {"<=": gap, ">=": -gap, "==": abs(gap)}[test]
            return exact | ((excess <= error * size) & np.isfinite(size))
    result = value(node, frame)
    return (result != 0) & ~np.isnan(result)
