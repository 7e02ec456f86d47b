"""A model's equations as plain text and as MathML."""

from __future__ import annotations

from epiphase.model.description import Model
from epiphase.model.expr.typeset import equation_row, text


def equations_text(model: Model) -> list[str]:
    """One line for each compartment."""
    width = max(map(len, model.compartments)) + 1
    return [
        f"{name + chr(39):<{width}} = {text(model.equations[name])}" for name in model.compartments
    ]


def equations_mathml(model: Model) -> str:
    """The model's equations as one MathML element, aligned at their equals signs."""
    rows = "".join(equation_row(name, model.equations[name]) for name in model.compartments)
    return f'<math display="block"><mtable displaystyle="true">{rows}</mtable></math>'
