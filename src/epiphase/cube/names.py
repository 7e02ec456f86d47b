"""The names under which a study's axes, compartments and variables are stored.

Arrays are folders, and most file systems of macOS and Windows take `R` and `r` for one folder.
A name that is already taken gets a trailing underscore.
"""

from __future__ import annotations

import sys
import unicodedata
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

DIMENSIONS = ("start", "time", "compartment", "group", "other_group", "sample")


@dataclass(frozen=True)
class StoredNames:
    variables: Mapping[str, str]
    compartments: Mapping[str, str]
    axes: Mapping[str, str]

    def case_clashes(self) -> list[tuple[str, str]]:
        """Each axis that differs from another array only by case, with that array."""
        names = [*self.variables.values(), *self.compartments.values(), *self.axes.values()]
        first: dict[str, str] = {}
        for name in names:
            first.setdefault(_folded(name), name)
        pairs = ((axis, first[_folded(axis)]) for axis in self.axes.values())
        return [(axis, other) for axis, other in pairs if axis != other]


def _folded(name: str) -> str:
    return unicodedata.normalize("NFD", name).casefold()


def stored_names(
    dimensions: Iterable[str],
    variables: Iterable[str],
    compartments: Iterable[str],
    axes: Iterable[str],
) -> StoredNames:
    taken = {*DIMENSIONS, *dimensions}

    def claim(name: str, ignore_case: bool = True) -> str:
        while name in taken or (ignore_case and _folded(name) in set(map(_folded, taken))):
            name += "_"
        taken.add(name)
        return name

    return StoredNames(
        {name: claim(name) for name in variables},
        {name: claim(name) for name in compartments},
        # A rate `r` beside a compartment `R` is common, and `sel(r=...)` should work where it can.
        {name: claim(name, ignore_case=sys.platform != "linux") for name in axes},
    )
