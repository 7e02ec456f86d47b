"""Carry the distance of a share from its bound as a further compartment.

If x' = (c - x) h, then x = c is invariant, and x can come nearer to it than a float can tell and
yet return, as under imitation dynamics. So y = |c - x| becomes a compartment, and s y stands for
c - x in every equation, where s is the sign of c - x at the start. With d = 1 - (x + s y) / c,

    x' = s y h + |h| x d,    y' = -y h + |h| y d.

Now y is born only of itself, so it gets a scale factor and is followed to any depth. The last terms
are zero on the true solution. They give d' = -|h| d to first order, which keeps the solver's errors
in x + s y = c from adding up over many cycles (the stabilisation of Baumgarte, 1972).

This is done only where h can be negative, since otherwise x never returns; and not for an x that
an event sets.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from epiphase.base.arrays import Floats
from epiphase.model.description import Model
from epiphase.model.expr.algebra import minus, over, plus, times
from epiphase.model.expr.evaluate import evaluate
from epiphase.model.expr.tree import (
    ONE,
    ZERO,
    Call,
    Delayed,
    Expression,
    Index,
    J,
    K,
    Number,
    Per,
    Symbol,
    T,
    Vector,
    call,
    free_indices,
    map_children,
    names,
    walk,
)
from epiphase.model.instances import Instances
from epiphase.model.signs import may_multiply

#: With its spaces, no model can have a name that begins so.
_PREFIX = "complement of "


@dataclass(frozen=True)
class Complement:
    """The compartment y of the compartment `of`, whose invariant value is `bound`."""

    of: str
    bound: Expression

    @property
    def symbol(self) -> Symbol:
        return Symbol(_PREFIX + self.of, Per.GROUP)

    @property
    def sign(self) -> Symbol:
        return Symbol(f"sign of the {self.symbol.name}", Per.GROUP)

    def starting(self, instances: Instances, start: Floats) -> tuple[Floats, Floats]:
        """The (group, point) values of y and of s, for a (compartment, group, point) start."""
        bound = evaluate(self.bound, instances.values, instances.groups)[:, 0]
        gap = bound - start[instances.model.compartments.index(self.of)]
        return np.abs(gap), np.where(gap < 0, -1.0, 1.0)

    def substituted(self, node: Expression) -> Expression:
        """`node` with y in the place of each c - x. A delay keeps x, which has a history."""
        if isinstance(node, Delayed):
            return node
        for read, bound, factor in _as_gap(node, self.of):
            if bound == self.bound and (not isinstance(read, Index) or not free_indices(bound)):
                gap: Expression = call("*", self.sign, self.symbol)
                return times(factor, Index(gap, read.at) if isinstance(read, Index) else gap)
        return map_children(node, self.substituted)

    def cofactor(self, node: Expression) -> Expression | None:
        """The h for which a `substituted` tree is y h, if its form shows that there is one."""
        match node:
            case _ if node == ZERO:
                return ZERO
            case _ if node == self.symbol:
                return ONE
            case Call("*", (a, b)) if rest := self.cofactor(a):
                return times(rest, b)
            case Call("*", (a, b)) if rest := self.cofactor(b):
                return times(a, rest)
            case Call("/", (a, b)) if rest := self.cofactor(a):
                return over(rest, b)
            case Call("**", (a, Number(power))) if power >= 1 and (rest := self.cofactor(a)):
                return times(rest, call("**", a, Number(power - 1)))
            case Call("+" | "-" | "neg" | "where" as operation, arguments):
                kept = arguments[: operation == "where"]
                rests = [rest for part in arguments[len(kept) :] if (rest := self.cofactor(part))]
                if len(kept) + len(rests) == len(arguments):
                    return call(operation, *kept, *rests)
        return None


def with_complements(model: Model) -> tuple[Model, list[Complement]]:
    """The model with the complements that it needs as its last compartments, and those."""
    varying = {*model.compartments, T.name}
    exempt = {*model.infected, *(name for event in model.events for name, _ in event.action)}
    found = []
    for name in (name for name in model.compartments if name not in exempt):
        gaps = (gap for part in walk(model.equations[name]) for gap in _as_gap(part, name))
        for bound in dict.fromkeys(bound for _, bound, _ in gaps):
            if _is_constant(bound, varying) and (more := _added(model, Complement(name, bound))):
                model = more
                found.append(Complement(name, bound))
                varying.add(found[-1].symbol.name)
                break
    return model, found


def written_compartments(model: Model) -> int:
    """The number of compartments that come before the complements."""
    return sum(not name.startswith(_PREFIX) for name in model.compartments)


def _is_constant(node: Expression, varying: set[str]) -> bool:
    is_delayed = any(isinstance(part, Delayed) for part in walk(node))
    return not (names(node) & varying or "j" in free_indices(node) or is_delayed)


def _as_gap(node: Expression, name: str) -> list[tuple[Expression, Expression, Expression]]:
    """Each (x, c, factor) for which `node` is factor (c - x), where x reads this compartment."""
    if not (isinstance(node, Call) and node.operation == "-"):
        return []
    found: list[tuple[Expression, Expression, Expression]] = []
    for (a, b), sign in ((node.arguments, ONE), (node.arguments[::-1], Number(-1.0))):
        if _reads(b, name):
            found.append((b, a, sign))
        elif a == ONE and isinstance(b, Call) and b.operation == "/":
            read, bound = b.arguments
            found += [(read, bound, over(sign, bound))] if _reads(read, name) else []
    return found


def _reads(node: Expression, name: str) -> bool:
    """Whether this is the compartment, in a group that is sure to exist."""
    match node:
        case Index(of, (Vector(groups) | Index(Vector(groups)),)):
            return _reads(of, name) and min(groups) >= 1
        case Index(of, (at,)):
            return _reads(of, name) and at in (K, J)
    return node == Symbol(name, Per.GROUP)


def _added(model: Model, complement: Complement) -> Model | None:
    """The model with this complement, or None if x cannot reach its bound and return."""
    x, y, bound = Symbol(complement.of, Per.GROUP), complement.symbol, complement.bound
    rate = complement.substituted(model.equations[x.name])
    if (cofactor := complement.cofactor(rate)) is None:
        return None
    growth = times(call("neg", times(complement.sign, cofactor)), y)
    if not may_multiply(replace(model, equations={y.name: growth}, events=()), y.name):
        return None
    inverse = call("where", call("!=", bound, ZERO), over(ONE, bound), ZERO)
    drift = times(minus(minus(bound, x), times(complement.sign, y)), inverse)
    restoring = times(call("abs", cofactor), drift)
    equations = {name: complement.substituted(node) for name, node in model.equations.items()}
    equations |= {
        x.name: plus(rate, times(restoring, x)),
        y.name: plus(growth, times(restoring, y)),
    }
    shape = {y.name: model.over[x.name]} if x.name in model.over else {}
    return replace(
        model,
        compartments=(*model.compartments, y.name),
        equations=equations,
        new_infections={
            name: complement.substituted(node) for name, node in model.new_infections.items()
        },
        over={**model.over, **shape},
    )
