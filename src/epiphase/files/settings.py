"""Typed settings: check a document against them, and report the first fault with its line."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, TypeVar

from pydantic import BaseModel, BeforeValidator, ConfigDict, ValidationError, model_validator
from pydantic_core import ErrorDetails, PydanticCustomError

from epiphase.base.errors import InputError, suggest
from epiphase.files.document import Document, Key, find_key, fold

#: Annotate a `Literal` of lower-case words with this, and `Log` is read as `log`.
ANY_CASE = BeforeValidator(lambda word: fold(word) if isinstance(word, str) else word)

_EXPECTED = {
    "dict_type": "`name: value` pairs",
    "model_type": "`key: value` pairs",
    "list_type": "a list, such as [a, b]",
    "tuple_type": "a list, such as [a, b]",
    "string_type": "text",
    "bool_parsing": "true or false",
    "bool_type": "true or false",
}


def refusal(cause: str, fix: str | None = None, key: str | None = None) -> PydanticCustomError:
    """What a validator raises. `key` moves the reported line to that key of the value."""
    return PydanticCustomError("refused", "refused", {"cause": cause, "fix": fix, "key": key})


class Settings(BaseModel):
    """Fixed keys, in any letter case. An unknown key is refused; an empty one is left out."""

    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        defer_build=True,
        coerce_numbers_to_str=True,
        use_attribute_docstrings=True,
    )

    #: What to say of keys that papers and other programs have, and that are spelt otherwise here.
    ADVICE: ClassVar[Mapping[str, str]] = {}

    @model_validator(mode="before")
    @classmethod
    def _match_keys(cls, data: Any) -> Any:
        known = [field.alias or name for name, field in cls.model_fields.items()]
        if isinstance(data, cls):
            return data
        if not isinstance(data, dict):
            cause = f"`key: value` pairs are expected, but this is {describe(data)}"
            raise refusal(cause, _advise(str(data) if isinstance(data, str) else "", known))
        spelling = {fold(key): key for key in known}
        matched: dict[str, Any] = {}
        for key, value in data.items():
            if fold(key) not in spelling:
                fix = cls.ADVICE.get(fold(key)) or _advise(key, known)
                raise refusal(f"unknown key '{key}'", fix, key)
            if spelling[fold(key)] in matched:
                raise refusal(f"'{key}' is given twice", "Keep one of them.", key)
            matched[spelling[fold(key)]] = value
        return {key: value for key, value in matched.items() if value is not None}


def _advise(key: str, known: list[str]) -> str:
    if ":" in key:
        return "Put a space after the colon."
    return f"{suggest(key, known) or ''} The keys here are: {', '.join(known)}.".strip()


Kind = TypeVar("Kind", bound=BaseModel)


def validate(kind: type[Kind], document: Document) -> Kind:
    try:
        return kind.model_validate(document.data)
    except ValidationError as error:
        raise _explain(error.errors()[0], document) from None


def _explain(error: ErrorDetails, document: Document) -> InputError:
    keys = _keys_in(document, error["loc"])
    names = [key for key in keys if isinstance(key, str)]
    subject = f"'{'.'.join(names)}'" if names else "the file"
    place, context = document.place(*keys), error.get("ctx", {})
    if error["type"] == "refused":
        place = document.place(*keys, context["key"]) if context["key"] else place
        cause = f"in {subject}: {context['cause']}" if names else context["cause"]
        return InputError(cause, place, context["fix"])
    if error["type"] == "missing":
        if keys and fold(str(keys[-1])) == fold(str(error["loc"][-1])):
            return InputError(f"{subject} is empty", place, "Give it a value.")
        return InputError(f"{subject} lacks the key '{error['loc'][-1]}'", place)
    found = describe(error["input"])
    if error["type"] == "literal_error":
        fix = suggest(str(error["input"]), context["expected"].split("'")[1::2])
        return InputError(f"{subject} must be {context['expected']}, not {found}", place, fix)
    if error["type"] in _EXPECTED:
        cause = f"{subject} must be {_EXPECTED[error['type']]}, not {found}"
        return InputError(cause, place, "Put a space after each colon." if ":" in found else None)
    message = error["msg"].removeprefix("Value error, ").replace("Input should", "it should")
    message = re.sub(r"0\.0000\d+", lambda small: f"{float(small.group()):g}", message)
    return InputError(f"{subject} is {found}, but {message[:1].lower()}{message[1:]}", place)


def _keys_in(document: Document, location: tuple[Key, ...]) -> list[Key]:
    """The steps of an error's location that are in the document; others name union members."""
    keys = []
    for step in location:
        if (key := find_key(document.data, step)) is not None:
            keys.append(key)
            document = document.part(key)
    return keys


def describe(value: Any) -> str:
    """A value in a few words, for a message."""
    if value is None:
        return "empty"
    if isinstance(value, list | dict):
        return "a list" if isinstance(value, list) else "a mapping"
    text = str(value)
    return f"'{text}'" if len(text) <= 60 else f"'{text[:57]}...'"


def some(items: Sequence[str], most: int = 6) -> str:
    """The first of a list, for a message."""
    shown = ", ".join(item if len(item) <= 40 else f"{item[:37]}..." for item in items[:most])
    return shown if len(items) <= most else f"{shown} and {len(items) - most:,} more"
