"""Solve an example by the same steps as any study, keeping the results in memory."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from epiphase.app.papers import STUDIES
from epiphase.app.workflow import packaged
from epiphase.base.arrays import Floats
from epiphase.study.description import Study
from epiphase.study.load import load_study
from epiphase.sweep.batch import Results, compute
from epiphase.sweep.catalogue import layout_of
from epiphase.sweep.execution import RunError

#: The two points of each published example.
BELOW, ABOVE = 0, 1
#: The published examples in `config/studies`, each with the window and the finer stored times
#: that its figures need.
WINDOWS = {
    "sis_two_sex": {"end": 300, "points": 3001},
    "sis_geographic": {"end": 400, "points": 801},
    "sis_age": {"end": 200, "points": 801},
    "seir_nonmonotone": {"end": 50, "points": 1001},
    "seir_quadratic": {"end": 30, "points": 1501},
    "movement_two_cities": {"end": 3000, "points": 1001},
    "movement_geographic": {"end": 800, "points": 801},
}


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


def _published(name: str) -> Study:
    """Return the shipped study of this name, with the stored times of its figures."""
    settings = load_study(packaged(f"config/studies/{name}.yaml")).resolved()
    return load_study(settings | {"time": settings.get("time", {}) | WINDOWS[name]}, name=name)


def solve_all() -> dict[str, Example]:
    """Return the published examples and our own, solved, by name."""
    studies = [*map(_published, WINDOWS), *map(load_study, sorted(STUDIES.glob("*.yaml")))]
    return {study.name: solved(study) for study in studies}
