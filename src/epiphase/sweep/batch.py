"""Everything that is stored about some points: solve them, predict, and analyse."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from epiphase.arrays import Integers
from epiphase.cube.layout import Layout
from epiphase.errors import InputError
from epiphase.model.instances import Start
from epiphase.solve import observe, trajectories
from epiphase.sweep.catalogue import ANALYSES, first_stage_arrays
from epiphase.sweep.context import Context
from epiphase.theory.calibrate import calibrated_batches
from epiphase.theory.predict import predict
from epiphase.theory.starts import default_starts

if TYPE_CHECKING:
    from epiphase.study.description import Batch, Study


@dataclass(frozen=True)
class Results:
    """The first stage's arrays for a run of points, filled in as the points are computed."""

    values: dict[str, NDArray]
    #: For each point that raised an exception, its flat index and the message.
    errors: dict[int, str]

    @classmethod
    def blank(cls, layout: Layout, count: int) -> Results:
        variables = {name: layout.stored_variables[name] for name in first_stage_arrays(layout)}
        values = {name: v.blank((count, *layout.point_shape(v))) for name, v in variables.items()}
        return cls(values, {})


def starts_of(study: Study, batch: Batch) -> Mapping[str, Start]:
    try:
        return batch.starts or default_starts(batch.instances)
    except InputError as error:
        raise error.at(study.place) from None


def compute(layout: Layout, points: Integers, results: Results, rows: Integers) -> None:
    """Fill these rows of `results`. An exception is narrowed down to the points that raise it."""
    try:
        for positions, context in _contexts(layout.study, points):
            _record(layout, context, results.values, rows[positions])
    except (InputError, OSError, ImportError):
        # These say nothing about a point, and a stored `failed` would outlive their cause.
        raise
    except Exception as error:
        if len(points) > 1:
            for half in np.array_split(np.arange(len(points)), 2):
                compute(layout, points[half], results, rows[half])
        elif isinstance(error, MemoryError):
            raise
        else:
            _record_failure(layout, results.values, rows)
            results.errors[int(points[0])] = f"{type(error).__name__}: {error}"


def _contexts(study: Study, points: Integers) -> Iterator[tuple[Integers, Context]]:
    for batch, factor in calibrated_batches(study, points):
        instances, starts = batch.instances, starts_of(study, batch)
        observations = {
            label: observe(instances, start, study.solver) for label, start in starts.items()
        }
        paths = {
            label: trajectories(instances, start, study.times, study.solver)
            for label, start in starts.items()
            if len(study.times)
        }
        first_start = next(iter(batch.starts.values()), None)
        prediction = predict(instances, first_start, [run.limit for run in observations.values()])
        yield (
            batch.positions,
            Context(
                study,
                points[batch.positions],
                instances,
                starts,
                observations,
                paths,
                prediction,
                factor,
            ),
        )


def _record(layout: Layout, context: Context, values: dict[str, NDArray], rows: Integers) -> None:
    for analysis in ANALYSES:
        if analysis.variables(context.study):
            context.values.update(analysis.compute(context))
    for name, stored in layout.names.variables.items():
        if stored in values:
            values[stored][rows] = context.values[name]
    for compartment, stored in enumerate(layout.names.compartments.values()):
        for start, path in enumerate(context.trajectories.values()):
            values[stored][rows, start] = path[:, :, compartment]


def _record_failure(layout: Layout, values: dict[str, NDArray], rows: Integers) -> None:
    for name, array in values.items():
        variable = layout.stored_variables[name]
        array[rows] = variable.blank(()) if variable.on_failure is None else variable.on_failure
