"""What a study may say about its figures. None of it changes what is solved."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterator, Mapping, Sequence

from pydantic import Field

from epiphase.base.errors import InputError, suggest
from epiphase.files.settings import Settings
from epiphase.model.fields import Names

#: The keys that lead from `figures` to a setting, and what is wrong with it.
Problem = tuple[tuple[str, ...], InputError]


class FigureSettings(Settings):
    """Choices for the figures. Each has a sensible default."""

    x: str | None = None
    """The swept name that runs across the diagrams."""
    y: str | None = None
    """The swept name that runs up the phase diagram."""
    at: dict[str, str] = Field(default_factory=dict)
    """Swept name: the case, or a number near the grid value, at which figures hold it."""
    starts: Names = Field(default_factory=list)
    """The starts to draw. Default: the first four."""
    compartments: Names = Field(default_factory=list)
    """The compartments whose trajectories are drawn. Default: the infected."""
    labels: dict[str, str] = Field(default_factory=dict)
    """Swept name or compartment: words to print before its symbol."""
    units: dict[str, str] = Field(default_factory=dict)
    """Swept name or compartment: the unit to print after its symbol."""

    def problems(
        self,
        axes: Mapping[str, Sequence[str] | None],
        starts: Collection[str],
        compartments: Collection[str],
    ) -> Iterator[Problem]:
        """Every setting that does not fit a study.

        `axes` has each swept or sampled name, with its case labels, or None if it is numeric.
        """
        for key, name in (("x", self.x), ("y", self.y)):
            if name is not None and name not in axes:
                yield (key,), _unknown(name, "swept name", axes)
        if self.x is not None and self.x == self.y:
            yield ("y",), InputError(f"'{self.x}' is both x and y", fix="Leave one of them out.")
        for name, value in self.at.items():
            if error := _bad_slice(name, value, axes):
                yield ("at", name), error
        for name in self.starts:
            if name not in starts:
                yield ("starts",), _unknown(name, "start", starts)
        for name in self.compartments:
            if name not in compartments:
                yield ("compartments",), _unknown(name, "compartment", compartments)
        named = [*axes, *compartments]
        for key, texts in (("labels", self.labels), ("units", self.units)):
            for name in texts:
                if name not in named:
                    yield (key, name), _unknown(name, "swept name or compartment", named)


def _unknown(name: str, kind: str, known: Collection[str]) -> InputError:
    listed = f"There are: {', '.join(known)}." if known else "This study has none."
    return InputError(f"there is no {kind} '{name}'", fix=suggest(name, known) or listed)


def _bad_slice(
    name: str, value: str, axes: Mapping[str, Sequence[str] | None]
) -> InputError | None:
    if name not in axes:
        return _unknown(name, "swept name", axes)
    if (cases := axes[name]) is not None:
        return None if value in cases else _unknown(value, f"case of {name} called", cases)
    try:
        if math.isfinite(float(value)):
            return None
    except ValueError:
        pass
    return InputError(
        f"'{value}' is not a number", fix=f"Write a plain number; the nearest {name} is drawn."
    )
