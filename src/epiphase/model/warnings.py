"""Mistakes that leave a model valid, but would silently give the R0 of some other model."""

from __future__ import annotations

import itertools
import random
from collections.abc import Iterator, Mapping
from contextlib import suppress

import numpy as np

from epiphase.base.arrays import Floats
from epiphase.base.errors import InputError
from epiphase.files.document import Document
from epiphase.model.description import Model
from epiphase.model.expr import tree
from epiphase.model.expr.evaluate import evaluate
from epiphase.model.expr.tree import Call, Delayed, Expression, Index, Label, Sum, call

#: Expressions are compared at arbitrary values in this many groups, so that each has a neighbour.
_GROUPS = ("1", "2", "3")
#: Two ways of writing one term differ by rounding, and two different terms by far more.
_ROUNDING = 1e-9
#: Every subset of an equation's terms is tried, so one with more than this is passed over.
_MOST_TERMS = 14


def model_warnings(model: Model, document: Document) -> Iterator[str]:
    """A sentence on each, beginning with its place in the model's `document`."""
    groups = model.grouping.labels if model.grouping else _GROUPS
    values, infected = _arbitrary_values(model, len(groups)), set(model.infected)
    new = model.new_infections
    if new and all(infected.isdisjoint(tree.names(node)) for node in new.values()):
        yield (
            f"{document.place('infected')}: the new infections depend on no infected compartment, "
            "so R0 is 0. List under `infected` all that carry infection, latent or infectious."
        )
    # An index such as n / 2 may not be whole for our number of groups.
    with suppress(InputError):
        for name, node in new.items():
            place = document.place("new_infections", name)
            if not model.indices and any(_sums_its_own_group(x, model) for x in tree.walk(node)):
                yield (
                    f"{place}: in the new infections of {name}, a sum over j uses only this "
                    "group's infected. For those of the other group write [j], as in I[j]."
                )
            if name in model.besides_flows[1] and not _is_part_of(
                node, model.equations[name], values
            ):
                yield (
                    f"{place}: the new infections of {name} are not among the terms of its "
                    "equation. R0 is computed from them, so check that the two agree."
                )
        healthy = values | dict.fromkeys(infected, np.zeros((len(groups), 1, 1)))
        for name in model.infected:
            if (_value(model.equations[name], healthy) > _ROUNDING).any():
                yield (
                    f"{document.place('equations', name)}: {name} is listed as infected, but can "
                    "grow while nobody is infected. Where it does, R0 is no threshold."
                )


def _arbitrary_values(model: Model, n: int) -> dict[str, Floats]:
    """Between 0 and 1, and small enough in compartments for 1 - S - I to be positive."""
    numbers = random.Random(0)

    def array(per: int, greatest: float) -> Floats:
        drawn = [numbers.uniform(0.2, 1) * greatest for _ in range(min(n**per, 1009))]
        return np.resize(drawn, (n,) * per + (1,) * (3 - per))

    return {
        "t": array(0, 1),
        "k": np.zeros((n, 1, 1)),
        **{name: array(parameter.per, 1) for name, parameter in model.parameters.items()},
        **{name: array(1, 1 / len(model.compartments)) for name in model.compartments},
    }


def _value(node: Expression, values: Mapping[str, Floats]) -> Floats:
    n = len(values["k"])
    return np.broadcast_to(evaluate(_plain(node), values, [""] * n)[:, 0, 0], n)


def _plain(node: Expression) -> Expression:
    """Without what only a study can give a meaning: labels and delays."""
    if isinstance(node, Delayed):
        return _plain(node.of)
    return tree.ONE if isinstance(node, Label) else tree.map_children(node, _plain)


def _sums_its_own_group(node: Expression, model: Model) -> bool:
    if not isinstance(node, Sum) or tree.names(node).isdisjoint(model.infected):
        return False
    indexed = [part.of for part in tree.walk(node) if isinstance(part, Index)]
    return all(tree.names(part).isdisjoint(model.compartments) for part in indexed)


def _is_part_of(part: Expression, whole: Expression, values: Mapping[str, Floats]) -> bool:
    """False only if no choice among the terms of `whole` adds up to `part`."""
    terms = list(itertools.islice(_terms(_plain(whole)), _MOST_TERMS + 1))
    if len(terms) > _MOST_TERMS:
        return True
    wanted, totals = _value(part, values), np.zeros((1, len(values["k"])))
    with np.errstate(all="ignore"):
        for term in terms:
            totals = np.concatenate([totals, totals + _value(term, values)])
        differs = np.abs(totals - wanted) > _ROUNDING * (1e-3 + np.abs(wanted))
    return not differs.any(axis=1).all()


def _terms(node: Expression) -> Iterator[Expression]:
    """`node` multiplied out."""
    match node:
        case Call("+", (a, b)):
            yield from itertools.chain(_terms(a), _terms(b))
        case Call("-", (a, b)):
            yield from itertools.chain(_terms(a), _terms(call("neg", b)))
        case Call("neg", (a,)):
            yield from (call("neg", term) for term in _terms(a))
        case Call("*", (a, b)):
            yield from (call("*", x, y) for x in _terms(a) for y in _terms(b))
        case Call("/", (a, b)):
            yield from (call("/", term, b) for term in _terms(a))
        case Call("where", (condition, a, b)):
            yield from (call("where", condition, term, tree.ZERO) for term in _terms(a))
            yield from (call("where", condition, tree.ZERO, term) for term in _terms(b))
        case Sum(of):
            yield from map(Sum, _terms(of))
        case Index(of, at):
            yield from (Index(term, at) for term in _terms(of))
        case _:
            yield node
