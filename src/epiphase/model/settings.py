"""The keys of a model file. Its JSON Schema is generated from these classes."""

from __future__ import annotations

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from epiphase.files.settings import ANY_CASE, Settings, describe, refusal
from epiphase.model.fields import Bound, Names, Text
from epiphase.model.theorem_settings import TheoremSettings

_KINDS = ("scalar", "group", "pair", "kernel")
Kind = Annotated[Literal["scalar", "group", "pair", "kernel"], ANY_CASE]


class ParameterSettings(Settings):
    """What a parameter is, and which values it may take."""

    per: Kind = "group"
    """One number, one for each group, one for each pair of groups, or a delay kernel."""
    default: Text | None = None
    """Its value where a study gives none; may use the other parameters."""
    min: Bound = 0.0
    """The least value allowed; -inf for none."""
    max: Bound | None = None
    """The greatest value allowed."""
    about: str = ""
    """Its meaning, for labels and listings."""


def _spell_out(value: Any) -> Any:
    if isinstance(value, dict):
        return value
    if not isinstance(value, str) or not value.isalpha():
        raise refusal(
            f"a parameter is declared as {', '.join(_KINDS[:-1])} or kernel, "
            f"but this is {describe(value)}",
            "Values belong in the study; or write {per: group, default: VALUE}.",
        )
    return {"per": value}


Declaration = Annotated[
    ParameterSettings, BeforeValidator(_spell_out, json_schema_input_type=Kind | ParameterSettings)
]


class ModelSettings(Settings):
    """An epiphase model file."""

    name: str = ""
    """Default: the file's stem."""
    about: str = ""
    """A title."""
    reference: str = ""
    """Where the model was published."""
    compartments: Names
    """Their names. Each exists in every group."""
    infected: Names
    """The compartments that carry infection."""
    parameters: dict[str, Declaration] = Field(default_factory=dict)
    """Name: scalar, group, pair or kernel; or {per, default, min, max, about}."""
    functions: dict[str, Text] = Field(default_factory=dict)
    """Functions that a study may replace, as in `f(S, I): S * I`."""
    definitions: dict[str, Text] = Field(default_factory=dict)
    """Named sub-expressions."""
    equations: dict[str, Text]
    """Compartment: its time derivative."""
    new_infections: dict[str, Text] = Field(default_factory=dict)
    """Infected compartment: the part of its equation that is new infection."""
    next_generation: Text | None = None
    """Entry (k, j) of a matrix whose spectral radius is R0."""
    period: Text | None = None
    """The period of rates that use t."""
    theorem: TheoremSettings | None = None
    """Hypotheses and Lyapunov functions."""
