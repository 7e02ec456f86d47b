"""What a model's equations mean: who turns into whom, and which of that is infection.

Flows say so. Equations do not, so for them it is inferred here, once for each model: a term that is
subtracted in one equation and a like term that is added in another are one *transition*. The rest
of the package reads the result, and never looks at terms.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import lru_cache, partial

from epiphase.model.description import End, Hosts, Model
from epiphase.model.expr.tree import ZERO, Expression, names, walk
from epiphase.model.terms import Term, terms_of, with_terms, with_zeros


@dataclass(frozen=True)
class Transition:
    """Individuals leave `source` and enter `target` at this total rate. None is the outside."""

    source: str | None
    target: str | None
    rate: Expression
    is_infection: bool = False


@dataclass(frozen=True)
class Transitions:
    """A model's transitions, and what the theory of R0 needs to know of them."""

    each: tuple[Transition, ...]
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
    #: Whether compartments count overlapping things, as individuals and their pairs or edges do.
    #: The sign of it is a loss such as S' = -tau SI, which does not vanish with S.
    overlaps: bool
    #: The uninfected compartments, the likeliest to be fully susceptible first.
    susceptible: tuple[str, ...]


def transitions(model: Model) -> Transitions:
    equations = tuple((name, model.equations[name]) for name in model.compartments)
    declared = tuple(
        Transition(_name(f.source), _name(f.target), f.rate, f.is_infection) for f in model.flows
    )
    undeclared = tuple(model.besides_flows[0].items()) if declared else None
    new = tuple(model.new_infections.items())
    return _infer(equations, model.infected, new, declared, undeclared)


def _name(end: End | None) -> str | None:
    return None if end is None else end.name


def host_populations(model: Model) -> tuple[Hosts, ...]:
    """The populations that have a susceptible compartment."""
    found = transitions(model)
    return tuple(
        Hosts(members, (home, *(name for name, own in found.homes.items() if own == home)))
        for home in dict.fromkeys(found.homes.values())
        for members in found.populations
        if home in members
    )


def has_echoes(model: Model) -> bool:
    """Whether some equation subtracts a delayed copy of the new infections."""
    return transitions(model).new_infections != model.new_infections


def transmission_model(model: Model) -> Model:
    """The model of the transmission terms alone. Its Jacobian among the infected is F."""
    return replace(model, equations=transitions(model).transmission)


def disease_free_model(model: Model) -> Model:
    """The model of the uninfected compartments, with the infected held at zero."""
    equations = transitions(model).without_infection
    stages = {name: own for name, own in model.stages.items() if own[0] in equations}
    return replace(
        model, compartments=tuple(equations), infected=(), equations=equations, stages=stages
    )


@lru_cache(maxsize=256)
def _infer(
    written: tuple[tuple[str, Expression], ...],
    infected: tuple[str, ...],
    new_infections: tuple[tuple[str, Expression], ...],
    declared: tuple[Transition, ...],
    undeclared: tuple[tuple[str, Expression], ...] | None,
) -> Transitions:
    """`undeclared` has the terms that no flow gives, or is None if that is all of them."""
    equations, new = dict(written), dict(new_infections)
    terms = {name: terms_of(node, equations, infected) for name, node in written}
    infecting = [term for node in new.values() for term in terms_of(node, equations, infected)]
    infecting = [term for term in infecting if not names(term.size).isdisjoint(infected)]
    rest = terms
    if undeclared is not None:
        rest = {
            name: terms_of(dict(undeclared).get(name, ZERO), equations, infected) for name in terms
        }
    each = declared + _matched(rest, infecting, new)
    counted, transmission = _transmission(terms, infecting, infected, new)
    populations = _populations(list(equations), each)
    homes = _homes(each, populations, terms, infected)
    without = {name: with_zeros(node, infected) for name, node in written if name not in infected}
    depleted = _depleted(terms, infected)
    sources = {move.source for move in each if move.target in infected}
    when_empty = [flag for name, flag in depleted.items() if name in sources]
    overlaps = len(when_empty) > 1 and any(when_empty)
    ranked = tuple(sorted(without, key=partial(_susceptibility_rank, each, infected)))
    overlaps |= not homes and any(depleted.values())
    return Transitions(each, counted, transmission, populations, homes, without, overlaps, ranked)


def _matched(
    terms: Mapping[str, list[Term]], infecting: list[Term], new: Mapping[str, Expression]
) -> tuple[Transition, ...]:
    """Each gain with every like loss as its source; then the losses that no gain is like."""
    losses = [(name, term) for name, own in terms.items() for term in own if term.sign < 0]
    gains = [(name, term) for name, own in terms.items() for term in own if term.sign > 0]
    gains = [(name, term) for name, term in gains if term.size != ZERO]

    def moved(source: str | None, target: str, gain: Term) -> Transition:
        infects = target in new and any(gain.is_like(term, terms) for term in infecting)
        return Transition(source, target, gain.size, infects)

    found = [
        moved(a, b, gain) for a, loss in losses for b, gain in gains if loss.is_like(gain, terms)
    ]
    found += [
        moved(None, target, gain)
        for target, gain in gains
        if not any(loss.is_like(gain, terms) for _, loss in losses)
    ]
    found += [
        Transition(source, None, loss.size)
        for source, loss in losses
        if not any(loss.is_like(gain, terms) for _, gain in gains)
    ]
    return tuple(dict.fromkeys(found))


def _transmission(
    terms: Mapping[str, list[Term]],
    infecting: list[Term],
    infected: tuple[str, ...],
    new: Mapping[str, Expression],
) -> tuple[dict[str, Expression], dict[str, Expression]]:
    """The fields `new_infections` and `transmission` of `Transitions`."""
    uninfected = [name for name in terms if name not in infected]
    # Only then is reinfection of second order, so that it cannot change R0.
    vanishing = [term for term in infecting if with_zeros(term.size, infected) == ZERO]
    counted, transmission = {}, {}
    for name in uninfected:
        own = [t for t in terms[name] if any(t.is_like(o, terms) for o in infecting)]
        transmission[name] = with_terms(ZERO, own)
    for name in infected:
        given = new.get(name, ZERO)
        listed = {(term.factors, term.delays) for term in terms_of(given, terms, infected)}
        rest = [term for term in terms[name] if (term.factors, term.delays) not in listed]
        echoes = [t for t in rest if any(t.echoes(o, terms) for o in infecting)]
        again = [t for t in rest if any(t.reinfects(o, infected, uninfected) for o in vanishing)]
        if name in new or echoes:
            counted[name] = with_terms(given, echoes)
        transmission[name] = with_terms(given, echoes + again)
    return counted, transmission


def _populations(
    compartments: list[str], each: tuple[Transition, ...]
) -> tuple[tuple[str, ...], ...]:
    """The connected components of the graph of transitions."""
    label = {name: name for name in compartments}
    for move in each:
        if move.source and move.target:
            joined, into = label[move.target], label[move.source]
            label = {name: into if own == joined else own for name, own in label.items()}
    return tuple(
        tuple(name for name in compartments if label[name] == own)
        for own in dict.fromkeys(label.values())
    )


def _homes(
    each: tuple[Transition, ...],
    populations: tuple[tuple[str, ...], ...],
    terms: Mapping[str, list[Term]],
    infected: tuple[str, ...],
) -> dict[str, str]:
    """Each population's susceptible compartment, whatever the order in which they are listed."""
    homes: dict[str, str] = {}
    uninfected = [name for name in terms if name not in infected]
    rank = partial(_susceptibility_rank, each, infected)
    sources = {move.source for move in each if move.target in infected}
    for members in populations:
        if own := [name for name in members if name in sources and name in uninfected]:
            homes |= {name: min(own, key=rank) for name in members if name in infected}
    # Where no terms match, the susceptible are those whom infection removes in proportion.
    pools = [name for name, when_empty in _depleted(terms, infected).items() if not when_empty]
    # That loss may also lie inside a factor which is not multiplied out.
    pools = pools or [
        name
        for name in uninfected
        for term in terms[name]
        if name in names(term.size) and with_zeros(term.size, infected) not in (ZERO, term.size)
    ]
    if not (homes or pools):
        return homes
    first = min(homes.values() or pools, key=rank)
    gained = {term.factors for name in uninfected for term in terms[name] if term.sign > 0}
    for name in infected:
        # Such a compartment is left by recovery, although at a rate that is named differently.
        leaving = {term.factors for term in terms[name] if term.sign < 0}
        if leaving & gained or not homes:
            homes.setdefault(name, first)
    return homes


def _depleted(terms: Mapping[str, list[Term]], infected: tuple[str, ...]) -> dict[str, bool]:
    """The uninfected compartments that infection depletes, and whether it does so when empty."""
    found: dict[str, bool] = {}
    for name in [name for name in terms if name not in infected]:
        for term in terms[name]:
            if term.sign < 0 and with_zeros(term.size, infected) == ZERO != term.size:
                when_empty = with_zeros(term.size, [name]) != ZERO
                found[name] = found.get(name, True) and when_empty
    return found


def _susceptibility_rank(
    each: tuple[Transition, ...], infected: tuple[str, ...], name: str
) -> tuple[bool, bool, int, bool, bool, str]:
    """Least for the fully susceptible, among the compartments whose members can be infected.

    The equations alone cannot always tell the vaccinated from the susceptible. So the custom of
    calling the latter just S comes first. Then they are those who receive the births, whose
    infection has no further factor for protection, whose name begins with S, and who have not just
    recovered.
    """
    infection = [len([*walk(m.rate)]) for m in each if m.source == name and m.target in infected]
    feeders = {move.source for move in each if move.target == name}
    return (
        name.casefold() != "s",
        None not in feeders,
        min(infection, default=0),
        not name.casefold().startswith("s"),
        not feeders.isdisjoint(infected),
        name,
    )
