"""Exact derivatives of expression trees that act entry by entry (no `Index`, `Sum` or delay)."""

from __future__ import annotations

from epiphase.model.expr.tree import ONE, ZERO, Call, Expression, Number, Symbol, call

#: Operations whose value jumps, and is constant in between.
STEPS = frozenset({"<", "<=", ">", ">=", "==", "!=", "and", "or", "not"})


def derivative(node: Expression, symbol: Symbol) -> Expression:
    """d node / d symbol; exactly `ZERO` where the one does not depend on the other."""
    if not isinstance(node, Call):
        if isinstance(node, Symbol):
            return ONE if node.name == symbol.name else ZERO
        return ZERO
    if node.operation in STEPS:
        return ZERO
    slopes = [derivative(argument, symbol) for argument in node.arguments]
    if all(slope == ZERO for slope in slopes):
        return ZERO
    if len(slopes) == 1:
        return _times(_outer_slope(node), slopes[0])
    if node.operation == "where":
        return _choose(node.arguments[0], slopes[1], slopes[2])
    return _binary(node, *slopes)


def _outer_slope(node: Call) -> Expression:
    (x,) = node.arguments
    match node.operation:
        case "neg":
            return Number(-1.0)
        case "exp":
            return node
        case "expm1":
            return call("exp", x)
        case "log1p":
            return _over(ONE, _plus(ONE, x))
        case "log":
            return _over(ONE, x)
        case "sqrt":
            return _over(Number(0.5), node)
        case "sin":
            return call("cos", x)
        case "cos":
            return call("neg", call("sin", x))
        case "tanh":
            return _minus(ONE, _times(node, node))
        case "abs":
            return _choose(call("<", x, ZERO), Number(-1.0), ONE)
    raise ValueError(node.operation)


def _binary(node: Call, da: Expression, db: Expression) -> Expression:
    a, b = node.arguments
    match node.operation:
        case "+":
            return _plus(da, db)
        case "-":
            return _minus(da, db)
        case "*":
            return _plus(_times(da, b), _times(a, db))
        case "/":
            return _over(_minus(da, _times(node, db)), b)
        case "min":
            return _choose(call("<=", a, b), da, db)
        case "max":
            return _choose(call(">=", a, b), da, db)
        case "**":
            by_exponent = _times(_times(node, call("log", a)), db)
            return _plus(_times(_power_slope(a, b), da), by_exponent)
    raise ValueError(node.operation)


def _power_slope(base: Expression, exponent: Expression) -> Expression:
    if not isinstance(exponent, Number):
        slope = _times(exponent, call("**", base, _minus(exponent, ONE)))
        return _choose(exponent, slope, ZERO)  # else 0 * 0**-1 at a base of zero
    if exponent.value in (0, 1):
        return exponent
    lower = base if exponent.value == 2 else call("**", base, Number(exponent.value - 1))
    return _times(exponent, lower)


def _plus(a: Expression, b: Expression) -> Expression:
    return b if a == ZERO else a if b == ZERO else call("+", a, b)


def _minus(a: Expression, b: Expression) -> Expression:
    return a if b == ZERO else call("neg", b) if a == ZERO else call("-", a, b)


def _times(a: Expression, b: Expression) -> Expression:
    if ZERO in (a, b):
        return ZERO
    return b if a == ONE else a if b == ONE else call("*", a, b)


def _over(a: Expression, b: Expression) -> Expression:
    return ZERO if a == ZERO else call("/", a, b)


def _choose(condition: Expression, a: Expression, b: Expression) -> Expression:
    return a if a == b else call("where", condition, a, b)
