"""The description of one array of a cube."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import IntEnum
from typing import Literal

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True)
class Variable:
    name: str
    #: The dimensions that follow the sweep's: start, time, compartment, group, other_group, or
    #: one of this variable's `labels`.
    dimensions: tuple[str, ...]
    long_name: str
    dtype: Literal["float64", "int8", "int16", "int32", "bool"] = "float64"
    #: The meanings of the integers 0, 1, ..., each one word.
    flags: tuple[str, ...] = ()
    units: str | None = None
    #: The labels of any dimension that this variable brings to the cube.
    labels: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    #: What a point holds when computing it raised an error; by default NaN, 0 or False.
    on_failure: int | None = None
    #: False for a property of the whole study, which lacks the sweep's dimensions.
    per_point: bool = True
    #: Only this many of the flags enter a cube's key, so that appending one leaves cubes current.
    keyed_flags: int | None = None

    def blank(self, shape: tuple[int, ...]) -> NDArray:
        """An array in which nothing has been computed."""
        return np.full(shape, np.nan if self.dtype == "float64" else 0, self.dtype)


def flags_of(labels: type[IntEnum]) -> tuple[str, ...]:
    """The `flags` of an enumeration that counts from 0."""
    return tuple(label.name.lower() for label in sorted(labels))
