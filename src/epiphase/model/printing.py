"""A model's equations as plain text and as MathML, in the subscripts of its file."""

from __future__ import annotations

from collections.abc import Iterator

from epiphase.model.description import Model
from epiphase.model.expr.tree import Call, Expression, Index, K, Symbol, map_children
from epiphase.model.expr.typeset import equation_row, text
from epiphase.model.flows.stages import stage_counts
from epiphase.model.indices.letters import INSIDE


def equations_text(model: Model) -> list[str]:
    """One line for each compartment."""
    sides = [
        (text(Index(Symbol(name), at) if model.indices and at else Symbol(name)) + "'", text(rate))
        for name, at, rate in _rows(model)
    ]
    width = max(len(left) for left, _ in sides)
    return [*(f"{left:<{width}} = {right}" for left, right in sides), *remarks(model)]


def equations_mathml(model: Model) -> str:
    """The model's equations as one MathML element, aligned at their equals signs."""
    rows = "".join(equation_row(*row) for row in _rows(model))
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
        at: tuple[Expression, ...] = () if name in model.over else (K,)
        if model.indices:
            at = model.indices.own_letters(model.over[name])
        yield name, at, as_written(model, model.equations[name])
