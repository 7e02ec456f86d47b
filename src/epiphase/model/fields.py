"""Types for settings whose numbers may be written as expressions."""

from __future__ import annotations

import math
import re
from typing import Annotated, Any

from pydantic import BeforeValidator, WithJsonSchema

from epiphase.base.errors import InputError
from epiphase.files.settings import describe, refusal
from epiphase.model.expr import tree
from epiphase.model.expr.evaluate import evaluate
from epiphase.model.expr.resolve import Scope

_PLAIN_NUMBER = re.compile(r"-?(?:[0-9]{1,30}\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]{1,2})?")
_NUMBER_OR_TEXT = WithJsonSchema({"type": ["number", "string"]})


def as_text(value: Any) -> str:
    """A number or an expression, as the text that the parser reads."""
    if isinstance(value, bool) or not isinstance(value, str | int | float):
        cause = f"a number or an expression is expected, but this is {describe(value)}"
        minus = (
            "A line that starts with a minus and a space is an item of a list; write -x for - x."
        )
        raise refusal(cause, minus if isinstance(value, list) else None)
    if isinstance(value, float) and not math.isfinite(value):
        raise refusal(f"{value} is not a finite number")
    return str(value)


def plain_number(entry: Any) -> float | None:
    """The value of an entry that needs no parsing."""
    if isinstance(entry, str):
        return float(entry) if _PLAIN_NUMBER.fullmatch(entry) else None
    return float(entry) if type(entry) in (int, float) and abs(entry) < 1e308 else None


def constant(value: Any) -> float:
    """The value of an expression that has no names in it."""
    text = as_text(value)
    try:
        node = Scope().resolve(text)
        if tree.names(node) or any(isinstance(part, tree.Sum) for part in tree.walk(node)):
            raise InputError("it depends on the groups")
        number = evaluate(node, {}, ()).item()
    except InputError as error:
        fix = "Write a number, or arithmetic on numbers such as 1/80."
        raise refusal(f"{describe(text)} is not a number: {error.cause}", fix) from None
    if not math.isfinite(number):
        raise refusal(f"{describe(text)} is not a finite number")
    return number


def _whole(value: Any) -> int:
    if isinstance(value, str) and value.isascii() and value.isdigit() and len(value) < 40:
        return int(value)  # a long seed would lose digits as a float
    number = value if type(value) is int else constant(value)
    if number % 1:
        raise refusal(f"{describe(value)} is not a whole number")
    return int(number)


def _bound(value: Any) -> float:
    word = str(value).casefold().replace(".", "").replace("−", "-")
    return float(word) if word.lstrip("+-") in ("inf", "infinity") else constant(value)


def _listed(value: Any) -> Any:
    return value if isinstance(value, list | tuple | dict) else [value]


#: Kept as text, to be resolved where its names are known.
Text = Annotated[str, BeforeValidator(as_text), _NUMBER_OR_TEXT]
Real = Annotated[float, BeforeValidator(constant), _NUMBER_OR_TEXT]
Whole = Annotated[int, BeforeValidator(_whole), _NUMBER_OR_TEXT]
#: A number, `inf` or `-inf`.
Bound = Annotated[float, BeforeValidator(_bound), _NUMBER_OR_TEXT]
#: A list of names or labels; a single one needs no brackets.
Names = Annotated[
    list[str],
    BeforeValidator(_listed),
    WithJsonSchema(
        {"type": ["array", "string", "number"], "items": {"type": ["string", "number"]}}
    ),
]
