"""The keys of a model file. Its JSON Schema is generated from these classes."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, Literal

from pydantic import BeforeValidator, Discriminator, Field, Tag

from epiphase.base.errors import suggest
from epiphase.files.document import fold
from epiphase.files.settings import ANY_CASE, Settings, describe, refusal
from epiphase.model.events.settings import EventList
from epiphase.model.fields import Bound, Names, Text
from epiphase.model.theorem_settings import TheoremSettings

_KINDS = ("scalar", "group", "pair", "kernel")
Kind = Annotated[Literal["scalar", "group", "pair", "kernel"], ANY_CASE]


def _no_sets(value: Any) -> Any:
    return [] if value is None else value


_Sets = Annotated[Names, BeforeValidator(_no_sets)]
_Per = Annotated[
    Annotated[Kind, Tag("<word>")] | Annotated[list[str], Tag("<sets>")],
    Discriminator(lambda value: "<sets>" if isinstance(value, list) else "<word>"),
]
_Compartments = Annotated[
    Annotated[Names, Tag("<sets>")] | Annotated[dict[str, _Sets], Tag("<keys>")],
    Discriminator(lambda value: "<keys>" if isinstance(value, dict) else "<sets>"),
]


def _check_kind(value: Any) -> Any:
    if isinstance(value, str) and fold(value) not in _KINDS:
        fix = suggest(value, _KINDS) or f"Write [{value}] if it is an index set."
        raise refusal(f"'{value}' is not {', '.join(_KINDS[:-1])} or {_KINDS[-1]}", fix)
    return value


class ParameterSettings(Settings):
    """What a parameter is, and which values it may take."""

    per: Annotated[_Per, BeforeValidator(_check_kind)] = "group"
    """One number, one for each group or pair of groups, a delay kernel; or a list of index sets."""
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
    words = value if isinstance(value, list) else [value]
    if not all(isinstance(word, str) and word.isidentifier() for word in words):
        raise refusal(
            f"a parameter is declared as {', '.join(_KINDS[:-1])} or kernel, "
            f"but this is {describe(value)}",
            "Values belong in the study; or write {per: group, default: VALUE}.",
        )
    return {"per": value}


Declaration = Annotated[
    ParameterSettings,
    BeforeValidator(_spell_out, json_schema_input_type=Kind | list[str] | ParameterSettings),
]


class FlowSettings(Settings):
    """Individuals who move from one compartment to another."""

    ADVICE: ClassVar[Mapping[str, str]] = {
        **dict.fromkeys(("source", "origin"), "Write `from`."),
        **dict.fromkeys(("target", "dest", "destination", "into"), "Write `to`."),
        **dict.fromkeys(("shape", "erlang"), "Write `stages`."),
    }

    from_: str | None = Field(None, alias="from")
    """The compartment that they leave; none for births."""
    to: str | None = None
    """The compartment that they enter; none for deaths."""
    rate: Text
    """The whole flow, and not the rate per head."""
    infection: bool = False
    """Whether these are new infections."""
    stages: Text | None = None
    """The number of stages of an Erlang wait in the compartment that they leave."""


class ModelSettings(Settings):
    """An epiphase model file."""

    ADVICE: ClassVar[Mapping[str, str]] = {
        **dict.fromkeys(
            ("pulses", "pulse", "impulses", "jumps", "interventions"),
            "Write `events`, as in `- {every: T, set: {S: (1 - p) * S}}`.",
        ),
        **dict.fromkeys(
            ("transitions", "reactions", "transfers"),
            "Write `flows`, as in `- {from: I, to: R, rate: gamma * I}`.",
        ),
        **dict.fromkeys(
            ("index_sets", "sets", "strata", "dimensions", "subscripts"),
            "Write `indices`, with each set's letters, as in `age: [a, b]`.",
        ),
        **dict.fromkeys(("stages", "erlang"), "Write `stages: m` in the flow that ends the wait."),
        **dict.fromkeys(("global", "reservoirs", "environment"), "List them under `shared`."),
        **dict.fromkeys(("odes", "derivatives"), "Write `equations`."),
        "groups": "The study gives the groups.",
    }

    name: str = ""
    """Default: the file's stem."""
    about: str = ""
    """A title."""
    reference: str = ""
    """Where the model was published."""
    indices: dict[str, Names] = Field(default_factory=dict)
    """Index set: the letters that run over it. The study gives its members."""
    compartments: _Compartments
    """Their names, if each exists in every group; or for each, its index sets."""
    shared: Names = Field(default_factory=list)
    """The compartments that have one value for all groups."""
    infected: Names
    """The compartments that carry infection."""
    parameters: dict[str, Declaration] = Field(default_factory=dict)
    """Name: scalar, group, pair or kernel; or {per, default, min, max, about}."""
    functions: dict[str, Text] = Field(default_factory=dict)
    """Functions that a study may replace, as in `f(S, I): S * I`."""
    definitions: dict[str, Text] = Field(default_factory=dict)
    """Named sub-expressions."""
    flows: list[FlowSettings] = Field(default_factory=list)
    """Each with {from, to, rate}, and perhaps `infection` and `stages`."""
    equations: dict[str, Text] = Field(default_factory=dict)
    """Compartment: its time derivative, to which any flows are added."""
    new_infections: dict[str, Text] = Field(default_factory=dict)
    """Infected compartment: the part of its equation that is new infection."""
    next_generation: Text | None = None
    """Entry (k, j) of a matrix whose spectral radius is R0."""
    disease_free: dict[str, Text] = Field(default_factory=dict)
    """Uninfected compartment: its value without infection, where the equations do not tell."""
    period: Text | None = None
    """The period of rates that use t."""
    events: EventList = Field(default_factory=list)
    """Jumps of the state: {every, set}, {at, set} or {when, set}."""
    theorem: TheoremSettings | None = None
    """Hypotheses and Lyapunov functions."""
