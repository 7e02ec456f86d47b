"""A model whose new infections are multiplied by 1 + EXTRA, which is a further parameter."""

from __future__ import annotations

from dataclasses import replace

from epiphase.model.description import Model
from epiphase.model.expr.tree import Symbol, call
from epiphase.model.transitions import transitions

#: With its spaces, no user can name this parameter.
EXTRA = Symbol("the extra share of new infections")


def with_extra_infections(model: Model) -> Model:
    """Unlike a model of the new infections alone, this has the same chains as `model`."""
    equations = dict(model.equations)
    for name, new in transitions(model).new_infections.items():
        equations[name] = call("+", equations[name], call("*", EXTRA, new))
    return replace(model, equations=equations)
