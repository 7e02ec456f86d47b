"""An equation multiplied out into terms, so that the terms of two equations can be matched."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass, replace

from epiphase.model.expr.operators import OPERATORS
from epiphase.model.expr.tree import (
    ONE,
    ZERO,
    Call,
    Delayed,
    Expression,
    Index,
    K,
    Number,
    Sum,
    Symbol,
    Vector,
    call,
    map_children,
    names,
    walk,
)

#: A product that would multiply out to more terms than this is left as one factor.
_MOST_TERMS = 64


@dataclass(frozen=True)
class Term:
    """sign * size. Two terms with the same factors differ only by constants."""

    sign: int
    size: Expression
    #: The factors that depend on the state, with their powers.
    factors: frozenset[tuple[Expression, int]]

    def is_like(self, other: Term, compartments: Collection[str]) -> bool:
        """Whether both can be one transition, as they can if they have the same factors.

        Many terms are proportional to one compartment, so those must also share a parameter.
        """
        if not self.factors or self.factors != other.factors:
            return False
        return len(self.factors) > 1 or self._shares_a_rate(other, compartments)

    @property
    def delays(self) -> int:
        return sum(isinstance(part, Delayed) for part in walk(self.size))

    def echoes(self, new: Term, compartments: Collection[str]) -> bool:
        """Whether this is the `new` infection as it was some time ago."""
        return self.is_like(new, compartments) and self.delays > new.delays

    def reinfects(self, new: Term, infected: Collection[str], uninfected: Collection[str]) -> bool:
        """Whether this is the `new` infection with an infected host for the susceptible one."""
        mine, theirs = Counter(dict(self.factors)), Counter(dict(new.factors))
        host, susceptible = (list((a - b).elements()) for a, b in ((mine, theirs), (theirs, mine)))
        return (
            len(host) == len(susceptible) == 1
            and isinstance(host[0], Symbol)
            and host[0].name in infected
            and isinstance(susceptible[0], Symbol)
            and susceptible[0].name in uninfected
            and self._shares_a_rate(new, [*infected, *uninfected])
        )

    def _shares_a_rate(self, other: Term, compartments: Collection[str]) -> bool:
        mine, theirs = (names(term.size) - {*compartments, "k", "j"} for term in (self, other))
        return not mine.isdisjoint(theirs) or not (mine and theirs)


def with_terms(node: Expression, terms: list[Term]) -> Expression:
    """`node` with these terms added or subtracted."""
    for term in terms:
        node = call("+" if term.sign > 0 else "-", node, term.size)
    return node


def terms_of(
    node: Expression, compartments: Collection[str], infected: Collection[str]
) -> list[Term]:
    """The terms whose sum is `node`, multiplied out as far as it depends on the state."""
    if names(node).isdisjoint(compartments):
        return [Term(*_sign_and_size(node), frozenset())]

    def of(part: Expression, sign: int = 1) -> list[Term]:
        return [
            replace(term, sign=sign * term.sign) for term in terms_of(part, compartments, infected)
        ]

    def of_factor(part: Expression) -> list[Term]:
        """A factor such as 1 - exp(-I) or 1 - S / N has a meaning only as a whole."""
        terms = of(part)
        divides = any(power < 0 for term in terms for _, power in term.factors)
        vanishes = any(with_zeros(term.size, infected) not in (ZERO, term.size) for term in terms)
        if any(not term.factors for term in terms) and (divides or vanishes):
            return [Term(1, part, frozenset({(_bare(part), 1)}))]
        return terms

    match node:
        case Call("+" | "-" as operation, (a, b)):
            return of(a) + of(b, 1 if operation == "+" else -1)
        case Call("neg", (a,)):
            return of(a, -1)
        case Call("*", (a, b)):
            left, right = of_factor(a), of_factor(b)
            if len(left) * len(right) <= _MOST_TERMS:
                return [_product(x, y) for x in left for y in right]
        case Call("/", (a, b)):
            varies = not names(b).isdisjoint(compartments)
            divisor = Term(1, call("/", ONE, b), frozenset({(_bare(b), -1)} if varies else ()))
            return [_product(term, divisor) for term in of_factor(a)]
        case Sum(inner):
            return [replace(term, size=Sum(term.size)) for term in of_factor(inner)]
        case Delayed(inner, kernel):
            return [replace(term, size=Delayed(term.size, kernel)) for term in of(inner)]
        case Index(inner, at) if at == (K,):
            return of(inner)
        case Index(inner, at) if _has_vector(at):
            return [replace(term, size=Index(term.size, at)) for term in of(inner)]
        case Call("where", (condition, inner, Number(0.0))) if _is_mask(condition):
            return [replace(t, size=call("where", condition, t.size, ZERO)) for t in of(inner)]
    return [Term(1, node, frozenset({(_bare(node), 1)}))]


def _sign_and_size(node: Expression) -> tuple[int, Expression]:
    """A constant without the minus signs of its factors: -2 * tau is read as (-2) * tau."""
    match node:
        case Number(value) if value < 0:
            return -1, Number(-value)
        case Call("neg", (inner,)):
            sign, size = _sign_and_size(inner)
            return -sign, size
        case Call("*" | "/" as operation, parts):
            (first, a), (second, b) = map(_sign_and_size, parts)
            return first * second, call(operation, a, b)
    return 1, node


def _has_vector(nodes: tuple[Expression, ...]) -> bool:
    return any(isinstance(part, Vector) for node in nodes for part in walk(node))


def _is_mask(node: Expression) -> bool:
    return _has_vector((node,)) and names(node) <= {"j"}


def _bare(node: Expression) -> Expression:
    """A factor without the subscripts of index sets, which differ from equation to equation."""
    if isinstance(node, Index) and _has_vector(node.at):
        return _bare(node.of)
    return map_children(node, _bare)


def _product(a: Term, b: Term) -> Term:
    powers = Counter(dict(a.factors))
    powers.update(dict(b.factors))
    return Term(a.sign * b.sign, call("*", a.size, b.size), frozenset(powers.items()))


def with_zeros(node: Expression, zeros: Collection[str]) -> Expression:
    """`node` with the names in `zeros` set to 0, and simplified."""
    if isinstance(node, Symbol):
        return ZERO if node.name in zeros else node
    node = map_children(node, lambda child: with_zeros(child, zeros))
    match node:
        case Call(operation, arguments) if _is_zero(operation, [a == ZERO for a in arguments]):
            return ZERO
        case Call("**", (Number(0.0), Number(exponent))) if exponent > 0:
            return ZERO
        case Call("+" | "-", (kept, Number(0.0))) | Call("+", (Number(0.0), kept)):
            return kept
        case Index(Number(0.0)) | Sum(Number(0.0)) | Delayed(Number(0.0)):
            return ZERO
    return node


def _is_zero(operation: str, zeros: list[bool]) -> bool:
    rules = {"first": zeros[0], "any": any(zeros), "all": all(zeros), None: False}
    return rules[OPERATORS[operation].zero_if]
