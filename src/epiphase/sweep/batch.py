"""Everything that is stored about some points: solve them, predict, and analyse."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from types import ModuleType
from typing import TYPE_CHECKING, cast

import numpy as np
from numpy.typing import NDArray

from epiphase.base.arrays import Booleans, Floats, Integers
from epiphase.base.errors import InputError
from epiphase.cube.layout import Layout
from epiphase.integrate.batches import checked_trajectories
from epiphase.model.flows.stages import as_stored
from epiphase.observe.batches import observe
from epiphase.predict.prediction import Prediction, predict
from epiphase.predict.sensitivity.calibrate import calibrated_batches
from epiphase.sweep.analyses import observed
from epiphase.sweep.catalogue import (
    ANALYSES,
    CUT_SHORT,
    RAISED_ERROR,
    UNRESOLVED,
    first_stage_arrays,
)
from epiphase.sweep.context import Context, starts_of
from epiphase.sweep.environment import is_of_environment

if TYPE_CHECKING:
    from epiphase.study.description import Batch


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


def compute(layout: Layout, points: Integers, results: Results, rows: Integers) -> None:
    """Fill these rows of `results`. An exception is narrowed down to the points that raise it,
    which keep whatever was computed before it."""
    recorded: set[str] = set()
    try:
        for batch, factor in calibrated_batches(layout.study, points):
            at = batch.positions
            for name, values in _arrays(layout, batch, points[at], factor):
                results.values[name][rows[at]] = values
                recorded.add(name)
    except Exception as error:
        if isinstance(error, InputError) or is_of_environment(error):
            raise
        if len(points) > 1:
            for half in np.array_split(np.arange(len(points)), 2):
                compute(layout, points[half], results, rows[half])
        elif isinstance(error, MemoryError):
            raise
        else:
            for name in results.values.keys() - recorded:
                variable = layout.stored_variables[name]
                failure = variable.on_failure
                results.values[name][rows] = variable.blank(()) if failure is None else failure
            results.errors[int(points[0])] = f"{type(error).__name__}: {error}"


def _arrays(
    layout: Layout, batch: Batch, points: Integers, factor: Floats | None
) -> Iterator[tuple[str, NDArray]]:
    """Each array of the first stage, by its stored name, as soon as it is known."""
    study, instances = layout.study, batch.instances
    starts = starts_of(study, batch)
    runs = {label: observe(instances, start, study.solver) for label, start in starts.items()}
    paths: dict[str, Floats] = {}
    # What was observed is complete before any prediction exists.
    unpredicted = cast(Prediction, None)
    context = Context(study, points, instances, starts, runs, paths, unpredicted, factor)
    yield from _analyse(layout, observed, context)
    if len(study.times):
        unresolved = np.zeros((len(points), len(starts)), np.bool_)
        for column, (label, start) in enumerate(starts.items()):
            solved = checked_trajectories(instances, start, study.times, study.solver)
            paths[label], unresolved[:, column] = solved
        if UNRESOLVED.name in layout.names.variables:
            yield layout.names.variables[UNRESOLVED.name], unresolved
        stored = [as_stored(instances.model, path, axis=2) for path in paths.values()]
        for column, name in enumerate(layout.names.compartments.values()):
            yield name, np.stack([path[:, :, column] for path in stored], axis=1)
    if CUT_SHORT.name in layout.names.variables:
        yield layout.names.variables[CUT_SHORT.name], _cut_short(context)
    first_start = next(iter(batch.starts.values()), None)
    limits = [run.limit for run in runs.values()]
    prediction = predict(instances, first_start, limits, batch.disease_free)
    context = replace(context, prediction=prediction, theory_start=batch.theory_start)
    for analysis in ANALYSES:
        yield from _analyse(layout, analysis, context)
    yield layout.names.variables[RAISED_ERROR.name], np.zeros(len(points), bool)


def _cut_short(context: Context) -> Booleans:
    """Return (point, start): whether a trajectory or an outbreak stops before the window's end."""
    found = np.zeros((len(context.points), len(context.starts)), np.bool_)
    for column, path in enumerate(context.trajectories.values()):
        found[:, column] = np.isnan(path[:, -1]).any(axis=(1, 2))
    return found | np.isnan(context.values.get("peak", 0.0))


def _analyse(layout: Layout, module: ModuleType, context: Context) -> Iterator[tuple[str, NDArray]]:
    variables = module.variables(context.study)
    if variables:
        context.values.update(module.compute(context))
    for variable in variables:
        values = context.values[variable.name]
        if "compartment" in variable.dimensions:
            axis = 1 + variable.dimensions.index("compartment")
            values = as_stored(context.instances.model, values, axis)
        yield layout.names.variables[variable.name], values
