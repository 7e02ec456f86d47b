"""The keys of an entry under `events` in a model file."""

from __future__ import annotations

from typing import Annotated, Any, Self

from pydantic import BeforeValidator, model_validator

from epiphase.files.settings import Settings, refusal
from epiphase.model.fields import Text

_EXAMPLE = "as in {every: 1, set: {S: 0.5 * S}}"


def _listed(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [value]


class EventSettings(Settings):
    """A jump of the state. It has one of `every`, `at` and `when`."""

    every: Text | None = None
    """The time from one firing to the next."""
    first: Text | None = None
    """The time at which `every` first fires. Default: after one interval."""
    at: (
        Annotated[list[Text], BeforeValidator(_listed, json_schema_input_type=Text | list[Text])]
        | None
    ) = None
    """A time, or a list of times."""
    when: Text | None = None
    """A condition. The event fires in a group as this becomes true there."""
    set: dict[str, Text]
    """Compartment: its new value, in terms of the state before."""

    @model_validator(mode="after")
    def _check_trigger(self) -> Self:
        given = [key for key in ("every", "at", "when") if getattr(self, key) is not None]
        if not given:
            raise refusal("an event needs `every`, `at` or `when`", f"Add one, {_EXAMPLE}.")
        if len(given) > 1:
            fix = {
                ("every", "at"): "Write `first:` for the time of the first of a series.",
            }.get((given[0], given[1]), "Write where(condition, new, old) under `set` instead.")
            raise refusal(f"an event cannot have both `{given[0]}` and `{given[1]}`", fix, given[1])
        if self.first is not None and self.every is None:
            raise refusal("`first` goes only with `every`", "Remove it, or write `every`.", "first")
        if self.at == []:
            raise refusal("`at` lists no time", "Give one, as in `at: 30`.", "at")
        if not self.set:
            raise refusal("the event sets nothing", f"Name a compartment, {_EXAMPLE}.", "set")
        return self


#: A lone event needs no brackets.
EventList = Annotated[
    list[EventSettings],
    BeforeValidator(_listed, json_schema_input_type=EventSettings | list[EventSettings]),
]
