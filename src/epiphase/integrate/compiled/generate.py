"""Write the Python source of a model's rates and partial derivatives.

The text depends on the form of the equations alone. It holds no name of the user's, no value of
a parameter, and not the number of groups: all that comes from `plans.py` when it runs.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Sequence

from epiphase.model.expr.operators import OPERATORS
from epiphase.model.expr.tree import Call, Expression, Number, Symbol, walk
from epiphase.model.timing.series import Curve
from epiphase.system.program import Assignment, Program

_HEADER = '''"""A model's equations, written by epiphase. This file may be deleted at any time."""

from numba import cfunc

from epiphase.integrate.compiled.look_up import look_up
from epiphase.integrate.compiled.simd.functions import (
    INFINITY, NAN, cos, exp, expm1, finite, log, log10, log1p, mod, power, sin, tanh,
)
from epiphase.integrate.compiled.simd.lanes import floor, maximum, minimum, spread, sqrt, where
from epiphase.integrate.compiled.simd.struct import ROUTINE
'''
_FUNCTION = """

@cfunc(ROUTINE, cache=True, error_model="numpy")
def {name}(slots, plan, results):
    t = slots[plan[0]]
    at = {first}
"""
#: Python cannot parse deep nests of brackets, so longer texts are given a name.
_LONGEST_TEXT = 70


def model_source(program: Program) -> str:
    curves = curves_of(program)
    rates = [line for own in program.assignments for line in _rates(own, curves)]
    partials = [line for own in program.assignments for line in _partials(own, curves)]
    functions = (("rates", rates), ("partials", partials))
    return _HEADER + "".join(
        _FUNCTION.format(name=name, first=1 + len(curves))
        + "".join(f"{line}\n" for line in _indented(lines))
        for name, lines in functions
    )


def curves_of(program: Program) -> list[Curve]:
    """The time series, and their slopes, in the order in which the source numbers them."""
    trees = (
        tree
        for assignment in program.assignments
        for tree in (*assignment.bodies, *(partial.derivative for partial in assignment.partials))
    )
    calls = (node for tree in trees for node in walk(tree) if isinstance(node, Call))
    return list(dict.fromkeys(c.operation for c in calls if isinstance(c.operation, Curve)))


def _indented(lines: Sequence[str]) -> list[str]:
    return [f"    {line}" for line in lines]


def _loop(assignment: Assignment, body: Sequence[str]) -> list[str]:
    return [f"# {assignment.kind}", "at += 1", "for _ in range(plan[at - 1]):", *_indented(body)]


def _item(
    assignment: Assignment,
    nodes: Sequence[Expression],
    statement: str,
    places: int,
    curves: Sequence[Curve],
) -> list[str]:
    """Load an item's operands, and do `statement` with each node's value and its `place`."""
    operands = [f"x{i}" for i in range(len(assignment.reads))]
    operands += [f"c{i}" for i in range(len(assignment.constants))]
    lines = [f"{name} = slots[plan[at + {i}]]" for i, name in enumerate(operands)]
    writer = _Writer(nodes, lines, curves)
    for i, node in enumerate(nodes):
        value = writer.text(node)
        lines.append(statement.format(place=f"plan[at + {len(operands) + i}]", value=value))
    return [*lines, f"at += {len(operands) + places}"]


def _rates(assignment: Assignment, curves: Sequence[Curve]) -> list[str]:
    rows = "results" if assignment.variable is None else "slots"
    if assignment.kind == "each":
        statement = rows + "[{place}] = {value}"
        return _loop(
            assignment,
            _item(assignment, assignment.bodies, statement, len(assignment.bodies), curves),
        )
    return _loop(
        assignment,
        [
            "target, terms = plan[at], plan[at + 1]",
            "at += 2",
            "total = spread(0.0)",
            "for _ in range(terms):",
            *_indented(_item(assignment, assignment.bodies, "total += {value}", 0, curves)),
            f"{rows}[target] = total",
        ],
    )


def _partials(assignment: Assignment, curves: Sequence[Curve]) -> list[str]:
    derivatives = [partial.derivative for partial in assignment.partials]
    return _loop(
        assignment,
        _item(
            assignment, derivatives, "results[{place}] -= finite({value})", len(derivatives), curves
        ),
    )


class _Writer:
    """Turns trees into text, and appends to `lines` a name for each part that is used twice."""

    def __init__(
        self, nodes: Sequence[Expression], lines: list[str], curves: Sequence[str]
    ) -> None:
        self.uses = Counter(part for node in nodes for part in walk(node))
        self.lines, self.curves = lines, curves
        self.named: dict[Expression, str] = {}

    def text(self, node: Expression) -> str:
        if isinstance(node, Symbol):
            return node.name
        if isinstance(node, Number):
            return f"spread({_literal(node.value)})"
        assert isinstance(node, Call)
        if node not in self.named:
            text = self._call(node)
            if self.uses[node] == 1 and len(text) <= _LONGEST_TEXT:
                return text
            self.named[node] = f"v{len(self.named)}"
            self.lines.append(f"{self.named[node]} = {text}")
        return self.named[node]

    def _call(self, node: Call) -> str:
        arguments = [self.text(argument) for argument in node.arguments]
        match node:
            case Call("**", (_, Number(2.0 | 3.0 | 4.0 as exponent))):
                return f"({' * '.join(arguments[:1] * int(exponent))})"
            case Call("**", (_, Number(0.5))):
                return f"sqrt({arguments[0]})"
        table = self.curves.index(node.operation) if isinstance(node.operation, Curve) else None
        return OPERATORS[node.operation].code.format(*arguments, table=table)


def _literal(value: float) -> str:
    if math.isnan(value):
        return "NAN"
    return repr(float(value)).replace("inf", "INFINITY")
