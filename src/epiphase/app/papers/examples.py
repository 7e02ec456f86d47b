"""Solve an example by the same steps as any study, keeping the results in memory."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from epiphase.app.papers import STUDIES
from epiphase.base.arrays import Floats
from epiphase.study.description import Study
from epiphase.study.load import load_study
from epiphase.sweep.batch import Results, compute
from epiphase.sweep.catalogue import layout_of
from epiphase.sweep.execution import RunError

#: The two points of each published example.
BELOW, ABOVE = 0, 1


@dataclass(frozen=True)
class Example:
    study: Study
    #: The cube's variables, with the point first.
    values: Mapping[str, NDArray]

    def path(self, compartment: str, point: int) -> Floats:
        """(time, group), from the only start."""
        return self.values[compartment][point, 0]

    def flag(self, name: str, point: int) -> str:
        meanings = layout_of(self.study).stored_variables[name].flags
        return meanings[self.values[name][point, 0]]


def solved(study: Study) -> Example:
    layout, points = layout_of(study), np.arange(study.size)
    results = Results.blank(layout, study.size)
    compute(layout, points, results, points)
    if results.errors:
        raise RunError(f"{study.name} could not be solved: {next(iter(results.errors.values()))}")
    return Example(study, results.values)


def solve_all() -> dict[str, Example]:
    return {path.stem: solved(load_study(path)) for path in sorted(STUDIES.glob("*.yaml"))}
