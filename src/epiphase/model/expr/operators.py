"""The operators and functions of expressions, each with all that the package knows of it.

To add a function, add its record to `OPERATORS`. Parsing, evaluation, derivatives, compiled code,
the analyses of signs, zeros and bounds, and typesetting all read it from there.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from epiphase.base.arrays import Floats
from epiphase.model.expr import bounds as rules
from epiphase.model.expr.algebra import choose, minus, over, plus, times
from epiphase.model.expr.tree import ONE, ZERO, Call, Expression, Number, call

#: The signs, of 1 and -1, that a value may have. Zero has none.
Signs = frozenset[int]
POSITIVE, EITHER = frozenset({1}), frozenset({1, -1})
#: (a call, the derivative of each of its arguments) -> the derivative of the call
_Derivative = Callable[..., Expression]
_MINUS_ONE = Number(-1.0)


@dataclass(frozen=True)
class Operator:
    """The first four fields define it. The others add knowledge, and their defaults are safe."""

    arity: int
    numpy: Callable[..., Any]
    #: Its source in a compiled model, which may use the names that `compiled/generate.py` imports.
    code: str
    #: None for a step, whose value jumps and is constant in between.
    derivative: _Derivative | None
    #: The signs of its value, from those of its arguments.
    signs: Callable[..., Signs] = lambda *_: EITHER
    #: Its value is zero if the first, any or all of its arguments are.
    zero_if: Literal["first", "any", "all"] | None = None
    #: It has a jump or a corner where its arguments are equal, or where its only one is zero.
    switches: bool = False
    #: Whether its value is a truth, 1 or 0.
    is_test: bool = False
    #: Whether users call it by its name. Others are signs, or arise only in rewriting.
    is_function: bool = True
    #: What is typeset around its argument, if not name(argument).
    brackets: tuple[str, str] | None = None
    #: Bounds on its value, from its NumPy form and the bounds on its arguments.
    bounds: rules.Rule = rules.unknown


def chain(outer: Callable[[Expression, Call], Expression]) -> _Derivative:
    """The derivative of a function f of one argument, where `outer(x, f(x))` is f'(x)."""
    return lambda node, inner: times(outer(node.arguments[0], node), inner)


def _infix(sign: str, numpy: Any, *knowledge: Any, bounds: rules.Rule) -> Operator:
    code = f"({{0}} {sign} {{1}})"
    return replace(Operator(2, numpy, code, *knowledge), is_function=False, bounds=bounds)


def _test(arity: int, numpy: Any, condition: str, bounds: rules.Rule, **more: Any) -> Operator:
    def truth(*arguments: Floats) -> Floats:
        return np.asarray(numpy(*arguments), dtype=np.float64)

    code = f"where({condition}, 1.0, 0.0)"
    return Operator(
        arity, truth, code, None, _positive, is_test=True, is_function=False, bounds=bounds, **more
    )


def _extreme(numpy: Any, function: str, first_if: str) -> Operator:
    def derivative(node: Call, da: Expression, db: Expression) -> Expression:
        return choose(call(first_if, *node.arguments), da, db)

    return Operator(
        2,
        numpy,
        f"{function}({{0}}, {{1}})",
        derivative,
        _alike,
        "all",
        switches=True,
        bounds=rules.rising,
    )


def _positive(*_: Signs) -> Signs:
    return POSITIVE


def _alike(*signs: Signs) -> Signs:
    return frozenset().union(*signs)


def _opposite(signs: Signs) -> Signs:
    return frozenset(-sign for sign in signs)


def _product_signs(a: Signs, b: Signs) -> Signs:
    return frozenset(x * y for x in a for y in b)


def _product_rule(node: Call, da: Expression, db: Expression) -> Expression:
    a, b = node.arguments
    return plus(times(da, b), times(a, db))


def _quotient_rule(node: Call, da: Expression, db: Expression) -> Expression:
    return over(minus(da, times(node, db)), node.arguments[1])


def _power(base: Floats, exponent: Floats) -> Floats:
    # NumPy takes shortcuts, which round differently, for an exponent that is a lone number.
    # Whether it is depends on the batch, so every exponent is spread out first.
    shape = np.broadcast_shapes(np.shape(base), np.shape(exponent))
    return np.float_power(base, np.broadcast_to(exponent, shape))


def _power_rule(node: Call, da: Expression, db: Expression) -> Expression:
    base, exponent = node.arguments
    if not isinstance(exponent, Number):
        # Without the choice, an exponent of zero would give 0 * 0**-1 at a base of zero.
        by_base = choose(exponent, times(exponent, call("**", base, minus(exponent, ONE))), ZERO)
    elif exponent.value in (0, 1):
        by_base = exponent
    else:
        lower = base if exponent.value == 2 else call("**", base, Number(exponent.value - 1))
        by_base = times(exponent, lower)
    return plus(times(by_base, da), times(times(node, call("log", base)), db))


def _remainder_rule(node: Call, da: Expression, db: Expression) -> Expression:
    return minus(da, times(call("floor", call("/", *node.arguments)), db))


def _ramp(test: Floats, distance: Floats, width: Floats) -> Floats:
    return np.where((distance > 0) & (distance < width), np.divide(distance, width), test)


def _ramp_rule(node: Call, dtest: Expression, ddistance: Expression, dw: Expression) -> Expression:
    _, distance, width = node.arguments
    inside = call("and", call("<=", ZERO, distance), call("<", distance, width))
    return choose(inside, _quotient_rule(call("/", distance, width), ddistance, dw), dtest)


def _blend(weight: Floats, a: Floats, b: Floats) -> Floats:
    """A branch that has no value beyond its own side, as a root may not, gives way to the other."""
    between = np.where(np.isnan(a), b, b + weight * (a - b))
    return np.where(weight <= 0, b, np.where((weight >= 1) | np.isnan(b), a, between))


def _blend_rule(node: Call, dweight: Expression, da: Expression, db: Expression) -> Expression:
    weight, a, b = node.arguments
    within = call("and", call("<=", ZERO, weight), call("<=", weight, ONE))
    across = choose(call("and", within, dweight), times(dweight, minus(a, b)), ZERO)
    return plus(da if da == db else call("blend", weight, da, db), across)


class _Table(dict[str, Operator]):
    def __missing__(self, operation: Any) -> Operator:
        """The name of a time series carries its own record; see `timing/series.py`."""
        if not hasattr(operation, "record"):
            raise KeyError(operation)
        return operation.record


# fmt: off
OPERATORS = _Table({
    "+": _infix("+", np.add, lambda _, da, db: plus(da, db), _alike, "all", bounds=rules.rising),
    "-": _infix(
        "-", np.subtract, lambda _, da, db: minus(da, db), lambda a, b: a | _opposite(b), "all",
        bounds=rules.opposed,
    ),
    "*": _infix("*", np.multiply, _product_rule, _product_signs, "any", bounds=rules.product),
    "/": _infix(
        "/", np.divide, _quotient_rule, lambda a, b: _product_signs(a, b or EITHER), "first",
        bounds=rules.quotient,
    ),
    "**": Operator(
        2, _power, "power({0}, {1})", _power_rule,
        lambda base, _: EITHER if -1 in base else POSITIVE, is_function=False, bounds=rules.power,
    ),
    "neg": Operator(
        1, np.negative, "(-{0})", chain(lambda x, f: _MINUS_ONE), _opposite, "first",
        is_function=False, bounds=rules.monotone,
    ),

    "<": _test(2, np.less, "{0} < {1}", rules.monotone, switches=True),
    "<=": _test(2, np.less_equal, "{0} <= {1}", rules.monotone, switches=True),
    ">": _test(2, np.greater, "{0} > {1}", rules.monotone, switches=True),
    ">=": _test(2, np.greater_equal, "{0} >= {1}", rules.monotone, switches=True),
    "==": _test(2, np.equal, "{0} == {1}", rules.equality),
    "!=": _test(2, np.not_equal, "{0} != {1}", rules.equality, zero_if="all"),
    "and": _test(2, np.logical_and, "({0} != 0.0) & ({1} != 0.0)", rules.logical, zero_if="any"),
    "or": _test(2, np.logical_or, "({0} != 0.0) | ({1} != 0.0)", rules.logical, zero_if="all"),
    "not": _test(1, np.logical_not, "{0} == 0.0", rules.logical),

    "where": Operator(
        3, lambda condition, a, b: np.where(condition != 0, a, b), "where({0} != 0.0, {1}, {2})",
        lambda node, _, da, db: choose(node.arguments[0], da, db), lambda _, a, b: a | b,
        bounds=rules.choice,
    ),
    "min": _extreme(np.minimum, "minimum", first_if="<="),
    "max": _extreme(np.maximum, "maximum", first_if=">="),
    "abs": Operator(
        1, np.abs, "abs({0})", chain(lambda x, f: choose(call("<", x, ZERO), _MINUS_ONE, ONE)),
        _positive, "first", switches=True, brackets=("|", "|"), bounds=rules.even,
    ),
    "floor": Operator(
        1, np.floor, "floor({0})", None, _alike, "first", brackets=("⌊", "⌋"), bounds=rules.rising
    ),
    "ceil": Operator(
        1, np.ceil, "(-floor(-{0}))", None, _alike, "first", brackets=("⌈", "⌉"),
        bounds=rules.rising,
    ),
    "mod": Operator(
        2, np.mod, "mod({0}, {1})", _remainder_rule, lambda _, b: b, "first", bounds=rules.remainder
    ),

    "exp": Operator(1, np.exp, "exp({0})", chain(lambda x, f: f), _positive, bounds=rules.rising),
    "log": Operator(
        1, np.log, "log({0})", chain(lambda x, f: over(ONE, x)), bounds=rules.rising_from(0)
    ),
    "log10": Operator(
        1, np.log10, "log10({0})", chain(lambda x, f: over(Number(1 / math.log(10)), x)),
        bounds=rules.rising_from(0),
    ),
    "sqrt": Operator(
        1, np.sqrt, "sqrt({0})", chain(lambda x, f: over(Number(0.5), f)), _positive, "first",
        bounds=rules.rising_from(0),
    ),
    "sin": Operator(
        1, np.sin, "sin({0})", chain(lambda x, f: call("cos", x)), zero_if="first",
        bounds=rules.wave(crest=math.pi / 2),
    ),
    "cos": Operator(
        1, np.cos, "cos({0})", chain(lambda x, f: call("neg", call("sin", x))),
        bounds=rules.wave(crest=0),
    ),
    "tan": Operator(
        1, np.tan, "(sin({0}) / cos({0}))", chain(lambda x, f: plus(ONE, times(f, f))),
        zero_if="first", bounds=rules.tangent,
    ),
    "tanh": Operator(
        1, np.tanh, "tanh({0})", chain(lambda x, f: minus(ONE, times(f, f))), _alike, "first",
        bounds=rules.rising,
    ),

    # `system/cancellation.py` writes these for exp(x) - 1 and log(1 + x).
    "expm1": Operator(
        1, np.expm1, "expm1({0})", chain(lambda x, f: call("exp", x)), _alike, "first",
        is_function=False, bounds=rules.rising,
    ),
    "log1p": Operator(
        1, np.log1p, "log1p({0})", chain(lambda x, f: over(ONE, plus(ONE, x))), _alike, "first",
        is_function=False, bounds=rules.rising_from(-1),
    ),

    # `system/empty_groups.py` writes unless(x, condition), which is 0 where the condition holds.
    "unless": Operator(
        2, lambda x, condition: np.where(condition != 0, 0.0, x), "where({1} != 0.0, 0.0, {0})",
        lambda node, dx, _: choose(node.arguments[1], ZERO, dx), lambda x, _: x, "first",
        is_function=False, bounds=rules.veto,
    ),

    # This marks a parameter as varying in time, until a batch puts its series in.
    "series": Operator(
        2, lambda scale, t: scale + 0 * t, "({0} + 0.0 * {1})", lambda _, da, db: da,
        lambda scale, _: scale, "first", is_function=False, bounds=rules.rising,
    ),

    # `system/rewriting/switches.py` writes ramp(test, distance, width), which is the test except in
    # a layer above the distance 0; and blend(weight, a, b), which goes from b at 0 to a at 1.
    "ramp": Operator(
        3, _ramp, "where(({1} > 0.0) & ({1} < {2}), {1} / {2}, {0})",
        _ramp_rule, lambda test, *_: test | POSITIVE, is_function=False,
    ),
    "blend": Operator(
        3, _blend,
        "where({0} <= 0.0, {2}, where(({0} >= 1.0) | ({2} != {2}), {1}, "
        "where({1} != {1}, {2}, {2} + {0} * ({1} - {2}))))",
        _blend_rule, lambda _, a, b: a | b, is_function=False,
    ),
})
# fmt: on


def is_step(node: Expression) -> bool:
    """Whether this is a call whose value jumps, and has the derivative zero in between."""
    return isinstance(node, Call) and OPERATORS[node.operation].derivative is None


def switching_function(node: Expression) -> Expression | None:
    """The expression whose sign decides which branch a call takes; None if it has only one."""
    if not (isinstance(node, Call) and OPERATORS[node.operation].switches):
        return None
    return call("-", *node.arguments) if len(node.arguments) == 2 else node.arguments[0]
