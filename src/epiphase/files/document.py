"""Plain data that remembers on which line each part was written."""

from __future__ import annotations

import os
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from epiphase.base.errors import InputError, Place
from epiphase.files.text import tidy

#: The deepest part of a study is eight levels down; this also keeps recursion far from its limit.
MAX_NESTING = 20

Key = str | int


@dataclass(frozen=True)
class Lines:
    """The line of one part of a document, and of the parts inside it."""

    line: int | None = None
    parts: Mapping[Key, Lines] = field(default_factory=dict)


@dataclass(frozen=True)
class Document:
    """Dicts, lists and text. From a file every scalar is text as typed, or None if left empty."""

    data: Any
    file: str
    lines: Lines = Lines()

    def part(self, *keys: Key) -> Document:
        """The part under `keys`. One that is absent has no data, and its parent's line."""
        data, lines = self.data, self.lines
        for key in keys:
            found = find_key(data, key)
            data = None if found is None else data[found]
            lines = (
                Lines(lines.line) if found is None else lines.parts.get(found, Lines(lines.line))
            )
        return Document(data, self.file, lines)

    def place(self, *keys: Key) -> Place:
        return Place(self.file, self.part(*keys).lines.line)


def fold(key: str) -> str:
    """The form in which fixed keys and words are compared: `Max-Steps` is `max_steps`."""
    plain = unicodedata.normalize("NFKC", key).strip().casefold()
    return plain.replace("-", "_").replace(" ", "_")


def find_key(data: Any, key: Key) -> Key | None:
    """`key` as `data` spells it, or None if `data` has no such part."""
    if isinstance(data, list):
        return key if isinstance(key, int) and key < len(data) else None
    if not isinstance(data, dict) or not isinstance(key, str):
        return None
    return key if key in data else next((own for own in data if fold(own) == fold(key)), None)


def from_python(data: Any, file: str) -> Document:
    """A document from Python values; tuples, ranges, arrays and paths are welcome."""
    return Document(_plain(data, Place(file), 0), file)


def _plain(value: Any, place: Place, depth: int) -> Any:
    if depth > MAX_NESTING:
        raise InputError(f"values are nested more than {MAX_NESTING} deep", place)
    if value is None or type(value) in (bool, int, float):
        return value
    if isinstance(value, str | os.PathLike):
        return tidy(str(value))
    if isinstance(value, Mapping):
        return {tidy(str(key)): _plain(part, place, depth + 1) for key, part in value.items()}
    if isinstance(value, list | tuple | range):
        return [_plain(part, place, depth + 1) for part in value]
    if isinstance(value, np.ndarray | np.generic):
        return _plain(value.tolist(), place, depth + 1)
    if getattr(value, "ndim", None) == 0:
        return _plain(np.asarray(value), place, depth + 1)
    fix = "Use numbers, text, lists, dicts and NumPy arrays."
    if hasattr(value, "to_numpy"):
        fix = "Its labels would be ignored: put it in the order of `groups`, and add .to_numpy()."
    raise InputError(f"a {type(value).__name__} cannot be used as a value", place, fix)
