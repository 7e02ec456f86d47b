"""A hash of what values mean, whatever their spelling and wherever they were written."""

from __future__ import annotations

import dataclasses
import hashlib
from collections.abc import Iterator, Mapping, Set
from typing import Any

import numpy as np
from pydantic import BaseModel

from epiphase.errors import Place

#: Fields that hold words for people.
_PROSE = ("about", "reference")


def digest(value: Any) -> str:
    hasher = hashlib.sha256()
    for piece in _pieces(value):
        hasher.update(b"%d:" % len(piece))
        hasher.update(piece)
    return hasher.hexdigest()


def _pieces(value: Any) -> Iterator[bytes]:
    if isinstance(value, Place):
        return
    if isinstance(value, BaseModel):
        yield from _pieces(value.model_dump())
    elif dataclasses.is_dataclass(value):
        kept = [f.name for f in dataclasses.fields(value) if f.compare and f.name not in _PROSE]
        yield type(value).__name__.encode()
        yield from _pieces([getattr(value, name) for name in kept])
    elif isinstance(value, Mapping):
        yield from _pieces([(key, value[key]) for key in sorted(value)])
    elif isinstance(value, Set):
        yield from _pieces(sorted(value))
    elif isinstance(value, list | tuple):
        yield b"[%d]" % len(value)
        for part in value:
            yield from _pieces(part)
    elif isinstance(value, np.ndarray):
        yield repr(value.shape).encode()
        yield value.astype("<f8").tobytes()
    else:
        yield repr(value).encode()
