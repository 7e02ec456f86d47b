"""The one exception that bad input raises."""

from __future__ import annotations

import difflib
from collections.abc import Iterable
from dataclasses import dataclass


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
    """A sentence that offers the known name nearest to a misspelt one, if any is near."""
    names = list(known)
    same_letters = [other for other in names if other.casefold() == name.casefold()]
    near = same_letters or difflib.get_close_matches(name, names, n=1)
    return f"Did you mean '{near[0]}'?" if near else None
