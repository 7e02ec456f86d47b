"""The arrows of a model: its flows as they are declared, and those that its equations imply.

`model/transitions.py` joins terms that are merely alike, which is enough to tell the populations.
An arrow claims more: that one compartment gains exactly what another loses. So here terms are
joined only if they balance, and in only one way. Any other term enters or leaves the model,
so that the arrows always add up to the equations.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from epiphase.base.arrays import Floats
from epiphase.figures.diagram.probe import Probe, equal, is_shifted
from epiphase.figures.diagram.products import Expander, Product, collected
from epiphase.model.description import End, Flow, Model
from epiphase.model.expr.tree import (
    ONE,
    ZERO,
    Call,
    Delayed,
    Expression,
    K,
    Number,
    Symbol,
    call,
    names,
    walk,
)
from epiphase.model.flows.equations import at_end
from epiphase.model.flows.stages import element, with_factor
from epiphase.model.terms import with_zeros
from epiphase.model.timing.series import varying_in_time

#: A loss is shared among at most this many gains, which are sought among at most that many.
MOST_BRANCHES, MOST_CANDIDATES = 4, 12


@dataclass(frozen=True)
class Arrow:
    """None is the outside. An inferred move between groups has the same end twice."""

    source: End | None
    target: End | None
    rate: Expression
    #: Whether the rate is for each individual in the source, and not the whole flow.
    per_head: bool = False
    is_infection: bool = False
    is_inferred: bool = False
    #: The source feeds the target but loses nothing by it, as when it sheds a pathogen.
    only_feeds: bool = False


@dataclass(frozen=True, eq=False)
class _Term:
    compartment: str
    product: Product
    values: Floats
    names: frozenset[str]
    #: A loss that can have a target, or a gain that can have a source.
    is_free: bool
    is_infection: bool


#: A source, a target, whether it is infection, and one product of the rate.
_Move = tuple[str | None, str | None, bool, Product]


def definitions(model: Model) -> dict[str, Expression]:
    """The model's definitions as they stand in its equations, with any time series marked."""
    resolver = model.scope.resolver()
    found = {name: resolver.resolve(own) for name, own in model.scope.definitions.items()}
    calls = (x for node in model.equations.values() for x in walk(node) if isinstance(x, Call))
    series = {name for x in calls if x.operation == "series" for name in names(x.arguments[0])}
    marked = varying_in_time(replace(model, equations=found), series & set(model.parameters))
    return dict(marked.equations)


def own_end(model: Model, name: str) -> End:
    """A compartment with the subscripts of its equation."""
    if model.indices is not None:
        return End(name, model.indices.own_letters(model.over[name]))
    return End(name, () if name in model.over else (K,))


def arrows_of(model: Model) -> list[Arrow]:
    """`model` is in the subscripts of its file."""
    inference = _Inference(model)
    arrows = [*map(inference.declared, model.flows), *inference.arrows()]
    return [_with_feeder(model, arrow) for arrow in arrows]


def _with_feeder(model: Model, arrow: Arrow) -> Arrow:
    """An inflow that needs just one other compartment, as an arrow that begins there."""
    feeders = names(arrow.rate) & set(model.compartments)
    if arrow.source or not arrow.target or len(feeders) != 1 or arrow.target.name in feeders:
        return arrow
    if with_zeros(arrow.rate, feeders) != ZERO:
        return arrow
    source = own_end(model, *feeders)
    each = with_factor(arrow.rate, element(model, source), ONE)
    return replace(
        arrow, source=source, rate=each or arrow.rate, per_head=each is not None, only_feeds=True
    )


class _Inference:
    def __init__(self, model: Model) -> None:
        self.model, self.probe = model, Probe(model)
        written, new = model.besides_flows
        inside = (part for node in new.values() for part in walk(node))
        whole = {part for part in inside if isinstance(part, Call) and part.operation == "-"}
        self.expand = Expander(model.compartments, model.infected, whole=whole)
        self.infections = {
            name: [self.probe(x, name) for x in (node, *(p.size for p in self._parts(node, name)))]
            for name, node in new.items()
        }
        self.terms = [
            self._term(name, part)
            for name, node in written.items()
            for part in self._parts(node, name)
        ]
        self.rates = {term: self._rate_per_head(term) for term in self.terms}

    def declared(self, flow: Flow) -> Arrow:
        infects = flow.is_infection
        if flow.target and (name := flow.target.name) in self.infections:
            infects = self._infects(name, self.probe(at_end(self.model, flow, flow.target), name))
        each = flow.source and with_factor(flow.rate, element(self.model, flow.source), ONE)
        return Arrow(flow.source, flow.target, each or flow.rate, each is not None, infects)

    def arrows(self) -> Iterator[Arrow]:
        merged: dict[tuple[str | None, str | None, bool], list[Product]] = {}
        for source, target, infects, part in self._moves():
            merged.setdefault((source, target, infects), []).append(part)
        known = [
            (node, parts)
            for node in definitions(self.model).values()
            for parts in (self.expand(node),)
            if parts
        ]
        known.sort(key=lambda pair: -sum(len(part.factors) for part in pair[1]))
        for (source, target, infects), parts in merged.items():
            start, end = (name and own_end(self.model, name) for name in (source, target))
            each = list(filter(None, (self._per_head(part, source) for part in parts)))
            per_head = len(each) == len(parts)
            rate = collected(each if per_head else parts, known, self.model.compartments)
            yield Arrow(start or None, end or None, rate, per_head, infects, is_inferred=True)

    def _parts(self, node: Expression, compartment: str) -> list[Product]:
        return replace(self.expand, own=compartment)(node)

    def _infects(self, compartment: str, values: Floats) -> bool:
        return any(equal(values, own) for own in self.infections.get(compartment, ()))

    def _per_head(self, part: Product, name: str | None) -> Product | None:
        return part.without([element(self.model, own_end(self.model, name))]) if name else None

    def _term(self, name: str, part: Product) -> _Term:
        values = self.probe(part.size, name)
        used = frozenset(names(part.size) - {"k", "j"})
        if part.sign > 0:
            return _Term(name, part, values, used, True, self._infects(name, values))
        # Nobody leaves an empty compartment, so the p Λ of Λ - p Λ has not been in it.
        is_free = any(isinstance(x, Delayed) for x in walk(part.size)) or (
            name in used and not self.probe(part.size, name, emptied=True).any()
        )
        return _Term(name, part, values, used, is_free, False)

    def _moves(self) -> Iterator[_Move]:
        left = list(self.terms)
        for find in (self._between_groups, self._one_to_one, self._branching, self._share):
            for loss in [term for term in left if term.product.sign < 0 and term.is_free]:
                if loss in left and (found := find(loss, left)):
                    used, moves = found
                    left = [term for term in left if term is not loss and term not in used]
                    yield from moves
        entered = {t.compartment for t in left if t.product.sign > 0 and not t.is_infection}
        for term in left:
            if term.product.sign > 0 or (not term.is_free and term.compartment in entered):
                yield None, term.compartment, term.is_infection, term.product
            else:
                yield term.compartment, None, False, replace(term.product, sign=1)

    def _between_groups(self, loss: _Term, left: Sequence[_Term]) -> _Found:
        name = loss.compartment
        for gain in left:
            alike = gain.compartment == name and gain.names == loss.names
            if not alike or gain.product.sign < 0 or equal(gain.values, loss.values):
                continue
            if _balance([gain], [loss]) or is_shifted(gain.values, loss.values):
                return [gain], [(name, name, False, replace(loss.product, sign=1))]
        return None

    def _one_to_one(self, loss: _Term, left: Sequence[_Term]) -> _Found:
        gains = [
            gain
            for gain in self._candidates(loss, left)
            if gain.names == loss.names and _balance([gain], [loss])
        ]
        # A count of cases, or a reservoir, may be fed at the very rate of a transition.
        gains = [gain for gain in gains if gain.is_infection] or gains
        gains = [gain for gain in gains if self.model.over.get(gain.compartment) != ()] or gains
        if len({gain.compartment for gain in gains}) != 1:
            return None
        gain = gains[0]
        for other in left:
            rival = other.product.sign < 0 and other.is_free and other.names == loss.names
            apart = other.compartment not in (loss.compartment, gain.compartment)
            if rival and apart and _balance([other], [loss]):
                return None
        # The gain says more where the target has further subscripts.
        part = gain.product if self._per_head(gain.product, loss.compartment) else loss.product
        return [gain], [
            (loss.compartment, gain.compartment, gain.is_infection, replace(part, sign=1))
        ]

    def _branching(self, loss: _Term, left: Sequence[_Term]) -> _Found:
        """A loss that is the sum of several gains, such as p σ E and (1 - p) σ E."""
        gains = [gain for gain in self._candidates(loss, left) if gain.names >= loss.names]
        sizes = range(2, MOST_BRANCHES + 1) if len(gains) <= MOST_CANDIDATES else ()
        choices = [own for size in sizes for own in combinations(gains, size)] or [tuple(gains)]
        found = [own for own in choices if len(own) > 1 and _balance(own, [loss])]
        if len(found) != 1:
            return None
        return found[0], [
            (loss.compartment, gain.compartment, gain.is_infection, gain.product)
            for gain in found[0]
        ]

    def _share(self, loss: _Term, left: Sequence[_Term]) -> _Found:
        """A loss of which a share arrives, as (1 - f) γ I recover. The others leave the model."""
        gains = [gain for gain in self._candidates(loss, left) if gain.names >= loss.names]
        if len(gains) != 1 or self.model.over.get(gains[0].compartment) != self.model.over.get(
            loss.compartment
        ):
            return None
        (gain,) = gains
        match (gain.product.without(loss.product.factors) or Product(1, ())).factors:
            case (Call("-", (Number(1.0), rest)),):
                pass
            case (Symbol(name) as share,) if (
                name in self.model.parameters and self.model.parameters[name].maximum == 1
            ):
                rest = call("-", ONE, share)
            case _:
                return None
        return [gain], [
            (loss.compartment, gain.compartment, gain.is_infection, gain.product),
            (loss.compartment, None, False, Product(1, (rest, *loss.product.factors))),
        ]

    def _candidates(self, loss: _Term, left: Sequence[_Term]) -> list[_Term]:
        """The gains of other compartments that depend on the same compartments."""
        state, each = set(self.model.compartments), self.rates[loss]
        alike = [term for term in self.terms if each and self.rates[term] == each]
        dying = {term.compartment for term in alike if term.product.sign < 0}
        # Births mu S + mu I into S are not the deaths mu I, although they make up for them.
        breeding = {term.compartment for term in alike if term.product.sign > 0}
        # What takes from every compartment alike is death, unless each has somewhere to go.
        if dying == state and not all(map(self._has_gain, alike)):
            return []
        return [
            gain
            for gain in left
            if gain.product.sign > 0
            and gain.compartment not in (loss.compartment, *breeding)
            and gain.names & state == loss.names & state
        ]

    def _has_gain(self, loss: _Term) -> bool:
        return any(
            gain.product.sign > 0 and gain.names == loss.names
            for gain in self.terms
            if gain.compartment != loss.compartment
        )

    def _rate_per_head(self, term: _Term) -> frozenset[Expression]:
        """The factors of a constant rate per head; none for any other term."""
        each = self._per_head(term.product, term.compartment)
        if each is None or not names(each.size).isdisjoint(self.model.compartments):
            return frozenset()
        return frozenset(each.factors) if names(each.size) else frozenset()


#: The gains that a loss becomes, and the moves that they make together.
_Found = tuple[Sequence[_Term], list[_Move]] | None


def _balance(gains: Sequence[_Term], losses: Sequence[_Term]) -> bool:
    """Whether both have the same total over all groups."""
    gained, lost = (np.sum([t.values for t in own], axis=(0, 1)) for own in (gains, losses))
    return equal(gained, lost)
