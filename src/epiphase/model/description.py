"""A model as its file describes it, checked and with every name resolved."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

from epiphase.model.expr.resolve import Scope
from epiphase.model.expr.tree import Expression, Per
from epiphase.model.theorem import Theorem


@dataclass(frozen=True)
class Parameter:
    per: Per
    default: Expression | None = None
    minimum: float | None = None
    maximum: float | None = None
    about: str = ""


@dataclass(frozen=True)
class Model:
    """Each compartment is a `Symbol(name, Per.GROUP)`; `equations` has one entry for each."""

    name: str
    compartments: tuple[str, ...]
    infected: tuple[str, ...]
    parameters: Mapping[str, Parameter]
    equations: Mapping[str, Expression]
    new_infections: Mapping[str, Expression] = field(default_factory=dict)
    kernels: tuple[str, ...] = ()
    next_generation: Expression | None = None
    period: Expression | None = None
    about: str = ""
    reference: str = ""
    #: What names mean in this model, with the text of its definitions and functions.
    scope: Scope = field(default_factory=Scope)
    #: The text of each equation.
    written: Mapping[str, str] = field(default_factory=dict)
    #: Kernels that one group applies to another's past, so that they cannot differ by group.
    shared_kernels: frozenset[str] = frozenset()
    theorem: Theorem | None = None
