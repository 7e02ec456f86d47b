"""What events mean for the disease-free state, and where they leave R0 without a meaning.

Timed events act on the disease-free state and on a little infection as rates do. An event with a
condition has no part in either, so R0 is given only where such events do not fire near that state.
"""

from __future__ import annotations

from collections.abc import Collection, Iterator
from dataclasses import replace

import numpy as np

from epiphase.base.arrays import Booleans, Floats
from epiphase.model.events.event import Event
from epiphase.model.expr.algebra import plus
from epiphase.model.expr.evaluate import evaluate
from epiphase.model.expr.tree import (
    ONE,
    ZERO,
    Call,
    Expression,
    Index,
    J,
    K,
    Per,
    Sum,
    Symbol,
    T,
    Vector,
    call,
    names,
)
from epiphase.model.instances import Instances
from epiphase.model.terms import with_zeros
from epiphase.model.transitions import transitions
from epiphase.system.events.jumps import conditional_events, margins, triggers
from epiphase.system.system import System

#: A state this near to a threshold, as a share of its size, is on it.
_ON_THE_THRESHOLD = 1e-8
#: A margin below this is zero, as that of `I > 0` is without infection.
_NO_MARGIN = 1e-250
#: Infection below any threshold that is meant, whose square is still a float.
_TRACE = 1e-120


def events_without_infection(instances: Instances) -> tuple[Event, ...]:
    """The timed events as they act on the uninfected while the infected are held at zero.

    Those whom a single event infects are counted among the uninfected, as those of a start are.
    """
    model, found = instances.model, []
    homes = transitions(model).homes
    for event in model.events:
        values = {name: with_zeros(value, model.infected) for name, value in event.action}
        action = {name: value for name, value in values.items() if name not in model.infected}
        for name, value in values.items():
            if name in homes and not event.recurs:
                home = homes[name]
                added = _gathered(instances, value, name, home)
                action[home] = plus(action.get(home, Symbol(home, Per.GROUP)), added)
        changes = tuple(pair for pair in action.items() if pair[1] != Symbol(pair[0], Per.GROUP))
        if changes and event.condition is None:
            found.append(replace(event, action=changes))
    return tuple(found)


def _gathered(instances: Instances, value: Expression, name: str, home: str) -> Expression:
    """A compartment's `value`, added up over any index sets that its `home` lacks."""
    model, n = instances.model, len(instances.groups)
    if value == ZERO or model.over.get(name) == model.over.get(home):
        return value
    targets = (model.kept_in(home, n) + 1.0) * (model.kept_in(name, n) == np.arange(n))
    is_home = call("==", Index(Vector(tuple(targets.tolist())), (J,)), K)
    return Sum(call("where", is_home, Index(value, (J,)), ZERO))


def with_events(instances: Instances, events: Iterator[Event]) -> Instances:
    """The same points of a model that has only these events."""
    return replace(instances, model=replace(instances.model, events=tuple(events)))


def depends_on_course(instances: Instances) -> Booleans:
    """(event, point): whether a condition's truth can vary at all while nobody is infected."""
    model = instances.model
    found = np.zeros((len(model.events), instances.count), np.bool_)
    for row, event in zip(found, model.events, strict=True):
        if event.condition is not None:
            healthy = with_zeros(event.condition, model.infected)
            may, must = (
                evaluate(
                    _bound(healthy, {T.name, *model.compartments}, upper),
                    instances.values,
                    instances.groups,
                )
                for upper in (True, False)
            )
            row[:] = ((may != 0) != (must != 0)).any(axis=(0, 1))
    return found


def _bound(condition: Expression, changing: Collection[str], upper: bool) -> Expression:
    """The truth if every comparison of changing things is in favour, or else if each is against."""
    match condition:
        case _ if names(condition).isdisjoint(changing):
            return condition
        case Call("not", (inner,)):
            return call("not", _bound(inner, changing, not upper))
        case Call("and" | "or" as operation, arguments):
            return call(operation, *(_bound(part, changing, upper) for part in arguments))
    return ONE if upper else ZERO


def stays_quiet(system: System, states: Floats, times: Floats) -> Booleans:
    """Whether no condition fires near the disease-free `states`, which are (row, sample, point).

    Each must be clear of its threshold. It must also be false, unless only infection can make it
    so: one such as S > 0.5, that is true here, has fired on the way and may fire for ever.
    """
    if not conditional_events(system):
        return np.ones(system.count, np.bool_)
    samples = states.shape[1]
    tiled = system.take(np.tile(np.arange(system.count), samples))
    flat = states.reshape(len(states), -1)
    scaled = [flat * (1 + sign * _ON_THE_THRESHOLD) for sign in (0, 1, -1)]
    # A ratio such as I / (E + I) has no limit, so each kind of infection is tried alone too.
    kinds = system.states.variable[system.infected]
    scaled += [
        flat + _TRACE * (system.states.variable == kind)[:, None] for kind in np.unique(kinds)
    ]
    values = np.stack([margins(tiled, state, times.ravel()) for state in scaled], axis=1)
    values = values.reshape(len(values), -1, system.count)
    false, true = (values < -_NO_MARGIN).all(axis=1), (values > _NO_MARGIN).all(axis=1)
    varies = depends_on_course(system.instances)[triggers(system)[0]]
    return np.asarray((false | (true & ~varies)).all(axis=0))
