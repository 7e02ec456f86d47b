"""Which infected compartments hold hosts, and from which susceptible compartment those came.

The form of the equations often settles this. Where it does not, the sizes of the rates do, point
by point: a cell's burst into B virions looks like any other transition until B is known.
"""

from __future__ import annotations

import numpy as np

from epiphase.base.arrays import Booleans, Floats, ordered_sum
from epiphase.model.description import Model
from epiphase.model.expr.evaluate import evaluate
from epiphase.model.expr.tree import Expression, Per, Symbol
from epiphase.model.instances import Instances
from epiphase.model.terms import terms_of
from epiphase.model.transitions import transitions

#: A compartment gives more than it loses only beyond this factor, which allows for rounding.
_MORE = 1 + 1e-9
#: Rates that change with time are compared at this arbitrary moment.
_TIME = 0.618


def susceptible_sources(model: Model, name: str) -> list[str]:
    """The uninfected compartments from which the members of an infected one were last infected.

    The likeliest comes first. Where all of them hold those who recovered from another infection,
    as before a second strain, the population's susceptible compartment is given instead.
    """
    found = transitions(model)
    moves = [move for move in found.each if move.source and move.target in model.infected]
    lineage = {name}
    while (
        more := {m.source for m in moves if m.target in lineage and m.source in model.infected}
        - lineage
    ):
        lineage |= {str(own) for own in more}
    sources = {m.source for m in moves if m.target in lineage} - lineage
    recovered = {
        move.target
        for move in found.each
        if move.source in model.infected and move.source not in _offspring(model, lineage)
    }
    own = [source for source in found.susceptible if source in sources - recovered]
    return own if own and found.homes[name] not in sources - set(own) else [found.homes[name]]


def _offspring(model: Model, lineage: set[str]) -> set[str | None]:
    """These infected compartments, and the infected ones to which their members go on."""
    found: set[str | None] = set(lineage)
    moves = [move for move in transitions(model).each if move.target in model.infected]
    while more := {move.target for move in moves if move.source in found} - found:
        found |= more
    return found


def most_susceptible(instances: Instances, sources: list[str]) -> Booleans:
    """(source, point): the one of these whose members are infected fastest. One named S wins."""
    model, chosen = instances.model, np.zeros(instances.count, np.int64)
    if len(sources) > 1 and sources[0].casefold() != "s" and model.indices is None:
        moves = [move for move in transitions(model).each if move.target in model.infected]
        rates = [_total(instances, [m.rate for m in moves if m.source == own]) for own in sources]
        chosen = np.argmax(np.nan_to_num(rates), axis=0)
    return np.arange(len(sources))[:, None] == chosen


def pathogens(instances: Instances) -> dict[str, Booleans]:
    """The infected compartments that may hold a free pathogen, and the points at which they do.

    Nobody is infected into such a one. It is fed by a compartment that gives more to others than
    it loses, and would not without this one; or it is fed by pathogens alone.
    """
    model = instances.model
    found: dict[str, Booleans] = {}
    each = transitions(instances.model).each
    later = [name for name in transitions(model).homes if name not in model.new_infections]
    for source in model.infected if later and not model.flows and model.indices is None else ():
        targets = sorted(
            {str(m.target) for m in each if m.source == source and m.target} - {source}
        )
        if not (fed := [name for name in later if name in targets]):
            continue
        lost = _per_head(instances, source, source, -1)
        gained = {name: _per_head(instances, name, source, 1) for name in targets}
        for name in set(targets).difference(model.infected):
            # What its own members add to it too is births, which take nobody from the source.
            gained[name] = np.maximum(gained[name] - _per_head(instances, name, name, 1), 0.0)
        total = sum(gained.values())
        for name in fed:
            produced = (total > _MORE * lost) & (total - gained[name] <= _MORE * lost)
            found[name] = found.get(name, False) | produced
    for name in later * len(later):
        feeders = {move.source for move in each if move.target == name and move.source != name}
        if feeders and feeders <= found.keys():
            found[name] = np.all([found[str(feeder)] for feeder in feeders], axis=0)
    return found


def _per_head(instances: Instances, name: str, source: str, sign: int) -> Floats:
    """(point,): the gains or the losses of a compartment that are proportional to `source`."""
    model, factors = instances.model, frozenset({(Symbol(source, Per.GROUP), 1)})
    terms = terms_of(model.equations[name], model.compartments, model.infected)
    return _total(instances, [t.size for t in terms if (t.sign, t.factors) == (sign, factors)])


def _total(instances: Instances, rates: list[Expression]) -> Floats:
    """(point,): the sum of some rates over the groups, with 1 in every compartment and kernel."""
    model, total = instances.model, np.zeros(instances.count)
    values = dict.fromkeys((*model.compartments, *model.kernels), np.ones((1, 1, 1)))
    values |= {**instances.values, "t": np.full((1, 1, 1), _TIME)}
    for rate in rates:
        value = ordered_sum(evaluate(rate, values, instances.groups), axis=1)
        total += ordered_sum(np.broadcast_to(value, (len(instances.groups), instances.count)))
    return total
