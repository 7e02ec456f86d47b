"""The one exception that bad input raises."""

from __future__ import annotations

import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass

from epiphase.base.spelling import as_seen, intended


@dataclass(frozen=True)
class Place:
    """Where something was written."""

    file: str
    line: int | None = None

    def __str__(self) -> str:
        return self.file if self.line is None else f"{self.file}, line {self.line}"


class InputError(ValueError):
    """Input that cannot be used. Commands print it, without a traceback, and exit with 2."""

    def __init__(self, cause: str, place: Place | None = None, fix: str | None = None) -> None:
        super().__init__(cause, place, fix)
        self.cause = cause
        self.place = place
        self.fix = fix

    def at(self, place: Place | None) -> InputError:
        """This error, located at `place` unless it already knows better."""
        return InputError(self.cause, self.place or place, self.fix)

    def __str__(self) -> str:
        text = self.cause if self.place is None else f"{self.place}: {self.cause}"
        return text if self.fix is None else f"{text}\n  {self.fix}"


def suggest(name: str, known: Iterable[str]) -> str | None:
    """Return a sentence that offers the known name of which `name` is a misspelling, if any."""
    meant = intended(name, known)
    if meant is None:
        return None
    hint = f"Did you mean '{meant}'?"
    if as_seen(name) != as_seen(meant):
        return hint
    letters = next((pair for pair in zip(name, meant, strict=False) if len(set(pair)) > 1), "??")
    ours, theirs = (f"{unicodedata.name(c, '').lower()} (U+{ord(c):04X})" for c in letters)
    return f"{hint} They look alike, but this has the {ours}, and that the {theirs}."
