"""An event's action and its condition, each written as the equations of a model of its own.

They are then lowered, evaluated, differentiated and compiled exactly as rates are. The "rates" of
the first are the state after the jump. Those of the second are the condition's *margin*, in each
row that the event sets: a number that is positive exactly where the condition holds, and passes
through zero as it changes, so that a root finder can locate the change.
"""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import replace

from epiphase.model.description import Model
from epiphase.model.events.event import Event
from epiphase.model.expr.tree import ZERO, Call, Expression, Number, Per, Symbol, T, call, names

#: The margin of a condition such as x >= 0 that only just holds, and of one that cannot change.
_BARELY, _SURELY = Number(1e-305), Number(1e300)


def event_models(model: Model) -> list[Model]:
    """The action of each event, and then the margin of each that has a condition."""
    conditional = (event for event in model.events if event.condition is not None)
    return [
        *(_action_model(model, event) for event in model.events),
        *(_margin_model(model, event) for event in conditional),
    ]


def _action_model(model: Model, event: Event) -> Model:
    same: dict[str, Expression] = {name: Symbol(name, Per.GROUP) for name in model.compartments}
    return replace(model, equations=same | dict(event.action), events=())


def _margin_model(model: Model, event: Event) -> Model:
    assert event.condition is not None
    distance = _distance(event.condition, {T.name, *model.compartments})
    margin = call(
        "where", event.condition, call("max", distance, _BARELY), call("min", distance, ZERO)
    )
    own = dict(event.action)
    equations = {name: margin if name in own else ZERO for name in model.compartments}
    return replace(model, equations=equations, events=())


def _distance(condition: Expression, changing: Collection[str]) -> Expression:
    """How far a condition is from changing, with the sign of its truth."""
    if names(condition).isdisjoint(changing):
        return call("where", condition, _SURELY, call("neg", _SURELY))
    match condition:
        case Call(">" | ">=", (a, b)) | Call("<" | "<=", (b, a)):
            return call("-", a, b)
        case Call(operation, arguments):
            joined = {"and": "min", "or": "max", "not": "neg"}[operation]
            return call(joined, *(_distance(part, changing) for part in arguments))
    raise TypeError(condition)
