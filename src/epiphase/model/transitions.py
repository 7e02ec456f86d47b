"""What the terms of a model's equations mean: which are transmission, and who turns into whom."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from functools import lru_cache

from epiphase.model.description import Model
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
    call,
    map_children,
    names,
    walk,
)

#: A product that would multiply out to more terms than this is left as one factor.
_MOST_TERMS = 64


@dataclass(frozen=True)
class _Term:
    sign: int
    size: Expression
    #: The factors that depend on the state, with their powers.
    factors: frozenset[tuple[Expression, int]]

    def is_like(self, other: _Term, compartments: Collection[str]) -> bool:
        """Whether both can be one flow. Many are proportional to I; those must share a rate."""
        if not self.factors or self.factors != other.factors:
            return False
        return len(self.factors) > 1 or self._shares_a_rate(other, compartments)

    @property
    def delays(self) -> int:
        return sum(isinstance(part, Delayed) for part in walk(self.size))

    def echoes(self, new: _Term, compartments: Collection[str]) -> bool:
        """Whether this is the `new` infection as it was some time ago."""
        return self.is_like(new, compartments) and self.delays > new.delays

    def reinfects(self, new: _Term, infected: Collection[str], uninfected: Collection[str]) -> bool:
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

    def _shares_a_rate(self, other: _Term, compartments: Collection[str]) -> bool:
        mine, theirs = (names(term.size) - {*compartments, "k", "j"} for term in (self, other))
        return not mine.isdisjoint(theirs) or not (mine and theirs)


@dataclass(frozen=True)
class Structure:
    #: The model's own, with their delayed copies: in E' = x - delayed(x), both terms count.
    new_infections: Mapping[str, Expression]
    #: For each compartment, the terms of its equation that grow in proportion to transmission.
    transmission: Mapping[str, Expression]
    #: Sets of compartments between which individuals move, such as hosts and vectors.
    populations: tuple[tuple[str, ...], ...]
    #: Where an infected compartment's members count when infection is taken away. A pathogen in
    #: the environment has no entry.
    homes: Mapping[str, str]
    #: The equations of the uninfected compartments while the infected are zero.
    without_infection: Mapping[str, Expression]


def structure(model: Model) -> Structure:
    equations = tuple((name, model.equations[name]) for name in model.compartments)
    return _structure(equations, model.infected, tuple(model.new_infections.items()))


def has_echoes(model: Model) -> bool:
    return structure(model).new_infections != model.new_infections


def transmission_model(model: Model) -> Model:
    return replace(model, equations=structure(model).transmission)


def disease_free_model(model: Model) -> Model:
    equations = structure(model).without_infection
    return replace(model, compartments=tuple(equations), infected=(), equations=equations)


def is_affine(node: Expression, compartments: Collection[str]) -> bool:
    def fixed(part: Expression) -> bool:
        return names(part).isdisjoint(compartments)

    match node:
        case Call("+" | "-" | "neg", arguments):
            return all(is_affine(argument, compartments) for argument in arguments)
        case Call("*", (a, b)) if fixed(a):
            return is_affine(b, compartments)
        case Call("*" | "/", (a, b)) if fixed(b):
            return is_affine(a, compartments)
        case Call("where", (condition, a, b)) if fixed(condition):
            return is_affine(a, compartments) and is_affine(b, compartments)
        case Index(of) | Sum(of) | Delayed(of):
            return is_affine(of, compartments)
    return isinstance(node, Symbol) or fixed(node)


@lru_cache(maxsize=64)
def _structure(
    written: tuple[tuple[str, Expression], ...],
    infected: tuple[str, ...],
    new_infections: tuple[tuple[str, Expression], ...],
) -> Structure:
    equations, new = dict(written), dict(new_infections)
    uninfected = [name for name in equations if name not in infected]
    terms = {name: _terms(node, equations, infected) for name, node in written}
    infecting = [term for node in new.values() for term in _terms(node, equations, infected)]
    infecting = [term for term in infecting if not names(term.size).isdisjoint(infected)]
    # Only then is reinfection of second order, so that it cannot change R0.
    vanishing = [term for term in infecting if _with_zeros(term.size, infected) == ZERO]
    transmission, counted = {}, {}
    for name in uninfected:
        own = [t for t in terms[name] if any(t.is_like(o, equations) for o in infecting)]
        transmission[name] = _total(ZERO, own)
    for name in infected:
        given = new.get(name, ZERO)
        listed = {(term.factors, term.delays) for term in _terms(given, equations, infected)}
        rest = [term for term in terms[name] if (term.factors, term.delays) not in listed]
        echoes = [t for t in rest if any(t.echoes(o, equations) for o in infecting)]
        again = [t for t in rest if any(t.reinfects(o, infected, uninfected) for o in vanishing)]
        if name in new or echoes:
            counted[name] = _total(given, echoes)
        transmission[name] = _total(given, echoes + again)
    flows = [
        (source, target)
        for source in equations
        for target in equations
        if any(
            out.sign < 0 < into.sign and out.is_like(into, equations)
            for out in terms[source]
            for into in terms[target]
        )
    ]
    populations = _connected(list(equations), flows)
    homes: dict[str, str] = {}
    first = next(iter(equations))
    for members in populations:
        sources = [a for a, b in flows if a in members and a in uninfected and b in infected]
        if sources:
            home = first if first in members and first in uninfected else sources[0]
            homes |= {name: home for name in members if name in infected}
    for name in infected:
        # Such a compartment is left by recovery, although at a rate that is named differently.
        leaving = {term.factors for term in terms[name] if term.sign < 0}
        gained = {term.factors for other in uninfected for term in terms[other] if term.sign > 0}
        if first in uninfected and (leaving & gained or not homes):
            homes.setdefault(name, first)
    without = {name: _with_zeros(equations[name], infected) for name in uninfected}
    return Structure(counted, transmission, populations, homes, without)


def _total(node: Expression, terms: list[_Term]) -> Expression:
    for term in terms:
        node = call("+" if term.sign > 0 else "-", node, term.size)
    return node


def _connected(members: list[str], links: list[tuple[str, str]]) -> tuple[tuple[str, ...], ...]:
    label = {name: name for name in members}
    for a, b in links:
        label = {name: label[a] if own == label[b] else own for name, own in label.items()}
    return tuple(
        tuple(name for name in members if label[name] == own)
        for own in dict.fromkeys(label.values())
    )


def _terms(
    node: Expression, compartments: Collection[str], infected: Collection[str]
) -> list[_Term]:
    """`node` multiplied out, as far as it depends on the state."""
    if names(node).isdisjoint(compartments):
        if isinstance(node, Call) and node.operation == "neg":
            return [_Term(-1, node.arguments[0], frozenset())]
        return [_Term(1, node, frozenset())]

    def of(part: Expression, sign: int = 1) -> list[_Term]:
        return [
            replace(term, sign=sign * term.sign) for term in _terms(part, compartments, infected)
        ]

    def of_factor(part: Expression) -> list[_Term]:
        """A factor such as 1 - exp(-I) vanishes only as a whole, and so is kept whole."""
        terms = of(part)
        if any(not term.factors for term in terms) and any(
            _with_zeros(term.size, infected) not in (ZERO, term.size) for term in terms
        ):
            return [_Term(1, part, frozenset({(part, 1)}))]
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
            divisor = _Term(1, call("/", ONE, b), frozenset({(b, -1)} if varies else ()))
            return [_product(term, divisor) for term in of_factor(a)]
        case Sum(inner):
            return [replace(term, size=Sum(term.size)) for term in of_factor(inner)]
        case Delayed(inner, kernel):
            return [replace(term, size=Delayed(term.size, kernel)) for term in of(inner)]
        case Index(inner, at) if at == (K,):
            return of(inner)
    return [_Term(1, node, frozenset({(node, 1)}))]


def _product(a: _Term, b: _Term) -> _Term:
    powers = Counter(dict(a.factors))
    powers.update(dict(b.factors))
    return _Term(a.sign * b.sign, call("*", a.size, b.size), frozenset(powers.items()))


def _with_zeros(node: Expression, zeros: Collection[str]) -> Expression:
    if isinstance(node, Symbol):
        return ZERO if node.name in zeros else node
    node = map_children(node, lambda child: _with_zeros(child, zeros))
    match node:
        case Call("*", arguments) if ZERO in arguments:
            return ZERO
        case Call("/" | "neg" | "sqrt" | "sin" | "tanh" | "abs", (Number(0.0), *_)):
            return ZERO
        case Call("**", (Number(0.0), Number(exponent))) if exponent > 0:
            return ZERO
        case Call("+" | "-", (kept, Number(0.0))) | Call("+", (Number(0.0), kept)):
            return kept
        case Index(Number(0.0)) | Sum(Number(0.0)) | Delayed(Number(0.0)):
            return ZERO
    return node
