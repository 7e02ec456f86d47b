"""Regularise the comparisons that depend on the state, so that a run can slide along a switch.

Let a rate be f+ where a > b, and f- elsewhere. If both fields point at the surface a = b, the
solution of Filippov (1988) stays on it, and moves with the convex combination of the two that is
tangent to it. The regularisation of Sotomayor and Teixeira (1996) puts

    f = theta f+ + (1 - theta) f-

in a thin layer along the surface, across which theta rises linearly from 0 to 1. Its solutions tend
to Filippov's as the layer narrows, and the stiff method follows them in long steps. The layer is
0 < a - b < width for the strict comparison a > b, and a <= b is the negation of that. So the rates
are those written outside the layer, and on the surface itself.

The width is `_WIDTH` times the sum of the sizes of the terms of a and b. So a comparison of a
positive quantity with zero, as in where(N > 0, I / N, 0), has no layer. The exception is an
uninfected compartment that is drained until it is empty, as in S' = -v (S > 0), whose layer takes
its width from the start. Branches that are seen to meet, as in where(I < c, r I, r c), get none.

The combination is formed outside any operation that is not linear in the comparison, so that
1 / where(I > c, p, q) is blended as 1 / p and 1 / q. It is not carried out of a sum over groups or
out of a delay. Where several surfaces meet, f is linear in each theta.
"""

from __future__ import annotations

import operator
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from fractions import Fraction

import numpy as np

from epiphase.base.arrays import Floats
from epiphase.model.description import Model
from epiphase.model.expr.algebra import choose, minus
from epiphase.model.expr.operators import OPERATORS
from epiphase.model.expr.tree import (
    ONE,
    ZERO,
    Call,
    Delayed,
    Expression,
    Index,
    Number,
    Per,
    Sum,
    Symbol,
    T,
    call,
    map_children,
    names,
    walk,
)
from epiphase.model.signs import may_multiply
from epiphase.system.system import System

#: With I > c, the layer then reaches 6e-7 c. A thinner one would hide slow modes in the rounding of
#: the Jacobian, whose largest entries are inversely proportional to this.
_WIDTH = 3e-7
#: A drained compartment that starts empty counts as starting at this share of its group's largest.
_EMPTY_START = 1e-2
#: A nonlinear term doubles with each switch in it. With more than this many, its parts are blended.
_MOST_SWITCHES = 4
_ARITHMETIC = {"+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv}
_COMPARISONS = (">", ">=", "<", "<=")


def regularised(model: Model) -> Model:
    """The model with a layer at each switch of its equations. Events are left as they are."""
    moving = frozenset(name for name, node in model.equations.items() if node != ZERO)
    if not any(_is_comparison(p, moving) for node in model.equations.values() for p in walk(node)):
        return model
    switches = _Switches(moving, frozenset({*model.compartments, T.name}), _drained(model))
    equations = {name: switches.blended(node) for name, node in model.equations.items()}
    # These are rewritten too, so that their terms are still found among those of the equations.
    new = {name: switches.blended(node) for name, node in model.new_infections.items()}
    return replace(model, equations=equations, new_infections=new)


def layer_values(model: Model, start: Floats) -> dict[str, Floats]:
    """The further parameters of `regularised(model)`, for a (compartment, group, point) start."""
    values = {}
    for name in _drained(model):
        sizes = np.abs(start)
        size = np.ones(start.shape[1:])
        for better in (
            _EMPTY_START * sizes.max(axis=(0, 1)),
            _EMPTY_START * sizes.max(axis=0),
            sizes[model.compartments.index(name)],
        ):
            size = np.where(better > 0, better, size)
        values[_starting_size(name).name] = size[:, None]
    return values


def has_layers(system: System) -> bool:
    """Whether a system's rates have any switch that was regularised."""
    derived = system.layout.derived
    if "layers" not in derived:
        bodies = (body for own in system.layout.program.assignments for body in own.bodies)
        calls = (part for body in bodies for part in walk(body) if isinstance(part, Call))
        derived["layers"] = any(part.operation == "blend" for part in calls)
    return derived["layers"]


def _starting_size(compartment: str) -> Symbol:
    """With its spaces, no model can have a parameter of this name."""
    return Symbol(f"starting size of {compartment}", Per.GROUP)


def _is_comparison(node: Expression, states: frozenset[str]) -> bool:
    return isinstance(node, Call) and node.operation in _COMPARISONS and bool(names(node) & states)


def _compartment(node: Expression) -> str | None:
    """The name that `node` only reads, in whichever group."""
    of = node.of if isinstance(node, Index) else node
    return of.name if isinstance(of, Symbol) else None


def _drained(model: Model) -> frozenset[str]:
    """The uninfected compartments with a switched outflow that does not vanish as they do.

    A species that nothing else feeds is left out: it reaches zero, and the integrator ends it.
    """

    def may_be_positive(node: Expression, name: str) -> bool:
        return may_multiply(replace(model, equations={name: node}, events=()), name, (name,))

    def is_switched(term: Expression, name: str) -> bool:
        return any(_is_comparison(part, frozenset({name})) for part in walk(term))

    return frozenset(
        name
        for name, node in model.equations.items()
        if name not in model.infected
        and any(is_switched(loss, name) and may_be_positive(loss, name) for loss in _losses(node))
        and (may_be_positive(node, name) or not may_multiply(model, name))
    )


def _losses(node: Expression, negated: bool = False) -> Iterator[Expression]:
    """The terms of a sum, each with the opposite sign."""
    match node:
        case Call("+" | "-" as operation, (a, b)):
            yield from _losses(a, negated)
            yield from _losses(b, negated != (operation == "-"))
        case _:
            yield node if negated else call("neg", node)


@dataclass(frozen=True)
class _Switches:
    #: The compartments that move between events, and all names that are not constant.
    moving: frozenset[str]
    varying: frozenset[str]
    drained: frozenset[str]
    #: The strict comparison that stands for all with the same sides, so that they share a layer.
    surfaces: dict[frozenset[Expression], Call] = field(default_factory=dict)

    def blended(self, node: Expression) -> Expression:
        tests = self._tests(node)
        if not tests or self._may_blend_parts(node, len(tests)):
            return map_children(node, self.blended)
        test = tests[0]
        above, below = (self.blended(self._on_side(node, test, side)) for side in (True, False))
        if _is_continuous(test, above, below):
            return choose(test, above, below)
        return call("blend", self._weight(test), above, below)

    def _may_blend_parts(self, node: Expression, switches: int) -> bool:
        """Whether a call is linear in each switch of its arguments, or has too many of them."""
        assert isinstance(node, Call)
        own = [set(self._tests(argument)) for argument in node.arguments]
        match node.operation:
            case "+" | "-" | "neg":
                return True
            case "*" if own[0].isdisjoint(own[1]):
                return True
            case "/" if not own[1]:
                return True
            case "where":
                return not own[0]
        return switches > _MOST_SWITCHES and not OPERATORS[node.operation].is_test

    def _tests(self, node: Expression) -> list[Call]:
        """The strict comparison of each switch outside sums and delays, innermost first."""
        if not isinstance(node, Call):
            return []
        found = [test for argument in node.arguments for test in self._tests(argument)]
        if oriented := self._oriented(node):
            found.append(oriented[0])
        return list(dict.fromkeys(found))

    def _oriented(self, node: Call) -> tuple[Call, bool] | None:
        """A switch's strict comparison, and whether `node` is true on the same side as that."""
        if not _is_comparison(node, self.moving):
            return None
        high, low = node.arguments if node.operation in (">", ">=") else node.arguments[::-1]
        strict = call(">", high, low) if node.operation in (">", "<") else call(">", low, high)
        for a, b in ((high, low), (low, high)):
            if self._is_drained(a, b):
                strict = call(">", a, b)
            elif b == ZERO and not _may_cancel(a):
                return None
        strict = self.surfaces.setdefault(frozenset(node.arguments), strict)
        return strict, strict.arguments[0] == high

    def _is_drained(self, node: Expression, level: Expression) -> bool:
        return _compartment(node) in self.drained and not names(level) & self.varying

    def _on_side(self, node: Expression, test: Call, above: bool) -> Expression:
        """`node` on one side of a switch."""
        if not isinstance(node, Call):
            return node
        if (oriented := self._oriented(node)) and oriented[0] == test:
            return ONE if oriented[1] == above else ZERO
        match node := map_children(node, lambda child: self._on_side(child, test, above)):
            case Call("where", (Number(truth), a, b)):
                return a if truth else b
            case Call("not", (Number(truth),)):
                return ZERO if truth else ONE
            case Call("and" | "or" as operation, (Number(truth), other) | (other, Number(truth))):
                if bool(truth) == (operation == "or"):
                    return ONE if truth else ZERO
                is_test = isinstance(other, Call) and OPERATORS[other.operation].is_test
                return other if is_test else node
        return node

    def _weight(self, test: Call) -> Expression:
        """The weight theta of the side on which a test holds."""
        a, b = map(self.blended, test.arguments)
        size: Expression = call("+", _size(a), _size(b))
        if self._is_drained(a, b):
            start: Expression = _starting_size(str(_compartment(a)))
            start = Index(start, a.at) if isinstance(a, Index) else start
            size = start if b == ZERO else call("where", b, size, start)
        return call("ramp", call(">", a, b), minus(a, b), call("*", Number(_WIDTH), size))


def _is_continuous(test: Call, above: Expression, below: Expression) -> bool:
    """Whether two branches are sure to be equal where the sides of their test are.

    They are compared in exact arithmetic, with an arbitrary fraction for each part that is not
    rational: two different rational functions are almost nowhere equal (Schwartz 1980).
    """
    side, level = sorted(test.arguments, key=lambda part: isinstance(part, Call | Number))
    arbitrary: dict[Expression, Fraction] = {}
    rng = np.random.default_rng(0)

    def value(node: Expression) -> Fraction:
        match node:
            case Number(number):
                return Fraction(str(number))
            case Call("neg", (a,)):
                return -value(a)
            case Call("**", (a, Number(power))) if power in range(-9, 10):
                return value(a) ** int(power)
            case Call(operation, (a, b)) if operation in _ARITHMETIC:
                return _ARITHMETIC[operation](value(a), value(b))
        return arbitrary.setdefault(node, Fraction(int(rng.integers(1, 2**62))))

    def on_surface(node: Expression) -> Expression:
        if node == side:
            return level
        return map_children(node, on_surface) if isinstance(node, Call) else node

    try:
        return value(on_surface(above)) == value(on_surface(below))
    except (ZeroDivisionError, ValueError):  # a branch has no value there, or a number is infinite
        return False


def _may_cancel(node: Expression) -> bool:
    """Whether a quantity can pass through zero while the compartments are positive."""
    return any(
        (isinstance(part, Call) and part.operation in ("-", "neg", "log", "log10"))
        or (isinstance(part, Number) and part.value < 0)
        for part in walk(node)
    )


def _size(node: Expression) -> Expression:
    """The size that the terms of a quantity have before they cancel."""
    match node:
        case _ if isinstance(node, Delayed) or not _may_cancel(node):
            return call("abs", node)
        case Call("+" | "-" | "min" | "max", (a, b)):
            return call("+", _size(a), _size(b))
        case Call("*", (a, b)):
            return call("*", _size(a), _size(b))
        case Call("/", (a, b)):
            return call("/", _size(a), call("abs", b))
        case Call("neg", (a,)):
            return _size(a)
        case Call("log" | "log10"):
            return ONE
        case Sum(of, over):
            return Sum(_size(of), over)
        case Index(of, at):
            return Index(_size(of), at)
    return call("abs", node)
