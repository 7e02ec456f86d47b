"""Erlang waiting times, by the linear chain trick (Hurtado and Kirosingh 2019).

A flow out of X at the rate sigma X, in m stages, divides X into X_1, ..., X_m. Whatever enters X
enters X_1, each stage passes on at the rate m sigma X_i, and the last one feeds the flow's target.
Every other flow out of X acts on each stage, at the same rate per head. Everywhere else, X is the
sum of its stages.

When an event sets X, the terms of the new value that are proportional to X act on each stage.
Whatever else it adds enters X_1, and whatever else it takes is taken in proportion.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from epiphase.base.arrays import Floats, ordered_sum
from epiphase.model.description import STAGE, End, Flow, Model
from epiphase.model.expr.tree import (
    ONE,
    ZERO,
    Call,
    Expression,
    Index,
    K,
    Per,
    Symbol,
    call,
    substituted,
    walk,
)
from epiphase.model.flows.equations import with_flows
from epiphase.model.indices.flatten import flattened
from epiphase.model.indices.letters import INSIDE

#: The wait is then fixed to within 7%, and a kernel serves better.
MOST_STAGES = 200


def stage_counts(model: Model) -> dict[str, Expression]:
    """The number of stages of each compartment that has some."""
    return {flow.source.name: flow.stages for flow in model.flows if flow.source and flow.stages}


def in_stages(model: Model, counts: Mapping[str, int]) -> Model:
    """The model with these compartments divided. Later stages follow all other compartments."""
    stages = {
        name: tuple(f"{name}{STAGE}{i + 1}" for i in range(count))
        for name, count in counts.items()
        if count > 1
    }
    if not stages:
        return model
    source, first = model.subscripted or model, {name: own[0] for name, own in stages.items()}

    def divided(names: Sequence[str]) -> tuple[str, ...]:
        later = (stage for name in names for stage in stages.get(name, ())[1:])
        return (*(first.get(name, name) for name in names), *later)

    equations, new = source.besides_flows
    over = {
        stage: source.over[name] for name in stages if name in source.over for stage in stages[name]
    }
    staged = replace(
        source,
        compartments=divided(source.compartments),
        infected=divided(source.infected),
        flows=tuple(part for flow in source.flows for part in _divided(source, flow, stages)),
        besides_flows=(equations, {first.get(name, name): node for name, node in new.items()}),
        over={**source.over, **over},
        stages=stages,
        hosts=model.hosts,
        events=tuple(
            replace(
                event,
                action=tuple(part for pair in event.action for part in _set(source, *pair, stages)),
            )
            for event in source.events
        ),
    )
    staged = with_flows(staged)
    if model.grouping is not None:
        staged = flattened(staged, model.grouping)
    totals: dict[Expression, Expression] = {
        Symbol(name, Per.GROUP): total_of(own) for name, own in stages.items()
    }
    return staged.rewritten(lambda node, _: substituted(node, totals))


def total_of(stages: Sequence[str]) -> Expression:
    """The sum of some compartments, in pairs so that the tree is shallow."""
    if len(stages) == 1:
        return Symbol(stages[0], Per.GROUP)
    half = len(stages) // 2
    return call("+", total_of(stages[:half]), total_of(stages[half:]))


def _divided(model: Model, flow: Flow, stages: Mapping[str, tuple[str, ...]]) -> Iterator[Flow]:
    source, target = flow.source, flow.target
    entry = target and replace(target, name=stages.get(target.name, (target.name,))[0])
    if source is None or source.name not in stages:
        yield replace(flow, target=entry, stages=None)
        return
    whole, own = element(model, source), stages[source.name]
    for number, name in enumerate(own):
        stage = replace(source, name=name)
        part = element(model, stage)
        if flow.stages is None:
            rate = with_factor(flow.rate, whole, part) or call(
                "*", flow.rate, call("/", part, whole)
            )
            # Who moves to another group stays in the same stage, unless newly infected.
            stays = not flow.is_infection and target and target.name == source.name
            moved = replace(target, name=name) if target and stays else None
            yield Flow(stage, moved or entry, rate, flow.is_infection)
            continue
        faster = with_factor(flow.rate, whole, call("*", flow.stages, part))
        assert faster is not None
        if number + 1 < len(own):
            # A flow to several groups empties the stage once for each of them.
            onward = replace(source, name=own[number + 1])
            yield Flow(stage, onward, faster, repeats=target.at if target else ())
        else:
            yield Flow(stage, entry, faster, flow.is_infection)


def _set(
    model: Model, name: str, value: Expression, stages: Mapping[str, tuple[str, ...]]
) -> Iterator[tuple[str, Expression]]:
    """The new value of each stage, when an event sets the compartment to `value`."""
    if name not in stages:
        yield name, value
        return
    at: tuple[Expression, ...] = () if name in model.over else (K,)
    if model.indices is not None:
        at = model.indices.own_letters(model.over[name])
    whole = element(model, End(name, at))

    def share(node: Expression, part: Expression, first: Expression, adds: bool) -> Expression:
        match node:
            case Call("+" | "-" as sign, (a, b)):
                other = share(b, part, first, adds == (sign == "+"))
                return call(sign, share(a, part, first, adds), other)
            case Call("where", (condition, a, b)):
                return call("where", condition, *(share(x, part, first, adds) for x in (a, b)))
            case _ if scaled := with_factor(node, whole, part):
                return scaled
            case _ if adds and whole not in walk(node):
                return node if first == ONE else ZERO
        return call("*", node, call("where", whole, call("/", part, whole), first))

    for number, stage in enumerate(stages[name]):
        yield stage, share(value, element(model, End(stage, at)), ZERO if number else ONE, True)


def element(model: Model, end: End) -> Expression:
    """The tree that reads the compartment at an end of a flow."""
    if model.indices is not None:
        return Index(Symbol(end.name), end.at) if end.at else Symbol(end.name)
    symbol = Symbol(end.name, Per.GROUP)
    return symbol if end.at == (K,) else Index(symbol, end.at or (ONE,))


def with_factor(node: Expression, factor: Expression, new: Expression) -> Expression | None:
    """`node` with `new` for one `factor` in each term; None if a term has no such factor."""
    if node in (factor, ZERO):
        return new if node == factor else ZERO
    if not isinstance(node, Call):
        return None
    every = {"+": (0, 1), "-": (0, 1), "neg": (0,), "/": (0,), "where": (1, 2), INSIDE: (0,)}
    choices = [(1,), (0,)] if node.operation == "*" else [every.get(node.operation, ())]
    for places in filter(None, choices):
        parts = [
            with_factor(x, factor, new) if i in places else x for i, x in enumerate(node.arguments)
        ]
        if all(parts):
            return Call(node.operation, tuple(filter(None, parts)))
    return None


def _places(model: Model) -> list[list[int]]:
    """For each compartment of the file, the places of its stages."""
    later = {name for own in model.stages.values() for name in own[1:]}
    by_first = {own[0]: own for own in model.stages.values()}
    written = [name for name in model.compartments if name not in later]
    return [[model.compartments.index(x) for x in by_first.get(name, (name,))] for name in written]


def sum_of_stages(model: Model, values: Floats, axis: int = 0) -> Floats:
    """Values for the compartments of the file, from those for their stages along an axis."""
    if not model.stages:
        return values
    totals = [ordered_sum(values.take(places, axis), axis) for places in _places(model)]
    return np.stack(totals, axis)


def mean_of_stages(model: Model, values: Floats) -> Floats:
    """The same for the first axis, with the mean in the place of the sum."""
    return np.stack([ordered_sum(values[places]) / len(places) for places in _places(model)])


def over_stages(model: Model, values: Floats) -> Floats:
    """The inverse of `sum_of_stages` that gives each stage an equal share."""
    if not model.stages:
        return values
    shared = np.empty((len(model.compartments), *values.shape[1:]))
    for places, total in zip(_places(model), values, strict=True):
        shared[places] = total / len(places)
    return shared


def as_stored(model: Model, values: Floats, axis: int) -> Floats:
    """Results as users see them, given the axis of compartments, which that of groups follows.

    A compartment is the sum of its stages, and NaN in the groups where it has no value of its own.
    """
    if model.over:
        present = model.presence(values.shape[axis + 1])
        values = np.where(
            present.reshape(*present.shape, *[1] * (values.ndim - axis - 2)), values, np.nan
        )
    return sum_of_stages(model, values, axis)
