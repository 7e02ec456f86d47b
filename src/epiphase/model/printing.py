"""A model's equations as plain text and as MathML, in the subscripts of its file."""

from __future__ import annotations

from collections.abc import Iterator

from epiphase.model.description import Model
from epiphase.model.events.event import Event
from epiphase.model.expr.tree import Call, Expression, Index, K, Symbol, map_children
from epiphase.model.expr.typeset import equation_row, jump_row, phrase, text
from epiphase.model.flows.stages import stage_counts
from epiphase.model.indices.letters import INSIDE


def equations_text(model: Model) -> list[str]:
    """One line for each compartment, and one for each event."""
    sides = [(_name_text(model, name) + "'", text(rate)) for name, _, rate in _rows(model)]
    events = [_event_text(model, event) for event in (model.subscripted or model).events]
    width = max(len(left) for left, _ in sides)
    return [*(f"{left:<{width}} = {right}" for left, right in sides), *events, *remarks(model)]


def equations_mathml(model: Model) -> str:
    """The model's equations as one MathML element, aligned at their equals signs."""
    rows = "".join(equation_row(*row) for row in _rows(model))
    for event in (model.subscripted or model).events:
        trigger = phrase(*_trigger(model, event))
        for name, value in event.action:
            rows += jump_row(name, _subscripts(model, name), as_written(model, value), trigger)
    return f'<math display="block"><mtable displaystyle="true">{rows}</mtable></math>'


def remarks(model: Model) -> list[str]:
    """What the equations alone do not say."""
    return [
        f"The wait in {name} has {text(count)} stages; its equation is shown for one."
        for name, count in stage_counts(model).items()
    ]


def bare_name(model: Model, parameter: str) -> Expression:
    """A parameter with the subscripts that it has when none are written."""
    if model.indices:
        return model.indices.element(parameter, model.over.get(parameter, ()))
    return Symbol(parameter, model.parameters[parameter].per)


def as_written(model: Model, node: Expression) -> Expression:
    """A tree without what only the solver needs: the group of a shared compartment, and bounds."""
    match node:
        case Index(Symbol(name), _) if model.over.get(name) == ():
            return Symbol(name)
        case Call(operation, (of, *_)) if operation == INSIDE:
            return as_written(model, of)
    return map_children(node, lambda child: as_written(model, child))


def _rows(model: Model) -> Iterator[tuple[str, tuple[Expression, ...], Expression]]:
    model = model.subscripted or model
    for name in model.compartments:
        yield name, _subscripts(model, name), as_written(model, model.equations[name])


def _subscripts(model: Model, name: str) -> tuple[Expression, ...]:
    if model.indices:
        return model.indices.own_letters(model.over[name])
    return () if name in model.over else (K,)


def _name_text(model: Model, name: str) -> str:
    at = _subscripts(model, name)
    return text(Index(Symbol(name), at) if model.indices and at else Symbol(name))


def _trigger(model: Model, event: Event) -> list[str | Expression]:
    if event.condition is not None:
        return ["when ", as_written(model, event.condition)]
    if event.every is not None:
        first: list[str | Expression] = [", first at ", *event.times]
        return ["every ", event.every, *(first if event.times != (event.every,) else [])]
    times: list[str | Expression] = [part for time in event.times for part in (", ", time)]
    return ["at t = ", *times[1:]]


def _event_text(model: Model, event: Event) -> str:
    trigger = (part if isinstance(part, str) else text(part) for part in _trigger(model, event))
    values = (
        f"{_name_text(model, name)} becomes {text(as_written(model, value))}"
        for name, value in event.action
    )
    return f"{''.join(trigger)}: {', '.join(values)}"
