"""Three readings of an assignment: its value, its size before cancellation, and its zeros."""

from __future__ import annotations

from collections.abc import Mapping
from functools import reduce
from typing import Any

import numpy as np

from epiphase.model.expr.operators import OPERATORS
from epiphase.model.expr.tree import Call, Expression, Number, Symbol


class Values:
    """Evaluates bodies on the same operands, working out a part that they share only once."""

    def __init__(self, operands: Mapping[str, Any]) -> None:
        self._operands = operands
        self._known: dict[tuple[Any, ...], Any] = {}

    def of(self, node: Expression) -> Any:
        if isinstance(node, Symbol):
            return self._operands[node.name]
        if isinstance(node, Number):
            return node.value
        assert isinstance(node, Call)
        arguments = [self.of(argument) for argument in node.arguments]
        key = (node.operation, *(a if isinstance(a, float) else id(a) for a in arguments))
        if key not in self._known:
            if node.operation == "**" and node.arguments[1] == Number(2.0):
                self._known[key] = arguments[0] * arguments[0]
            else:
                self._known[key] = OPERATORS[node.operation].numpy(*arguments)
        return self._known[key]

    def size_of(self, node: Expression) -> Any:
        """The size that the terms have before they cancel, which sets the rounding error."""
        match node:
            case Call("+" | "-", (a, b)):
                return self.size_of(a) + self.size_of(b)
            case Call("*", (a, b)):
                return self.size_of(a) * self.size_of(b)
            case Call("neg", (a,)):
                return self.size_of(a)
        return np.abs(self.of(node))


def may_be_nonzero(node: Expression, operands: Mapping[str, Any], positive: bool = False) -> Any:
    """False where `node` is zero for certain.

    `operands` says the same of each read, and says exactly which constants are not zero. With
    `positive`, constants are taken not to be negative, as the thresholds in I > c and min(I, c).
    """

    def is_threshold(part: Expression) -> bool:
        if isinstance(part, Number):
            return part.value >= 0
        return positive and isinstance(part, Symbol) and part.name.startswith("c")

    def may_be_false(part: Expression) -> Any:
        match part:
            case Symbol(name) if name.startswith("c"):
                return ~look(part)
            case Call("ramp", (test, _, _)):
                return may_be_false(test)
            case Call("<=", (a, b)) | Call(">=", (b, a)) if is_threshold(b):
                return look(a)
            case Call("<", (a, b)) | Call(">", (b, a)) if is_threshold(b):
                return look(a) | ~look(b)
        return np.True_

    def look(part: Expression) -> Any:
        match part:
            case Number(value):
                return np.bool_(value != 0)
            case Symbol(name):
                return operands.get(name, np.True_)
            case Call("min" | ">", (a, b)) if is_threshold(b):
                return look(a)
            case Call("min" | "<", (b, a)) if is_threshold(b):
                return look(a)
            case Call(">=", (a, b)) | Call("<=", (b, a)) if is_threshold(b):
                return look(a) | ~look(b)
            case Call("**", (a, b)) if is_threshold(b):
                return look(a) | ~look(b)
            case Call("ramp", (test, _, _)):
                return look(test)
            case Call("where" | "blend", (condition, a, b)):
                return (look(condition) & look(a)) | (may_be_false(condition) & look(b))
            case Call(operation, arguments) if rule := OPERATORS[operation].zero_if:
                deciding = map(look, arguments[:1] if rule == "first" else arguments)
                return reduce(np.logical_or if rule == "all" else np.logical_and, deciding)
        return np.True_

    return look(node)
