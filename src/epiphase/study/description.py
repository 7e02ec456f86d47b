"""A checked study: its grid, and the model's numbers at any points of it."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from epiphase.base.arrays import Floats, Integers
from epiphase.base.errors import Place
from epiphase.base.solver_settings import SolverSettings
from epiphase.model.description import Model
from epiphase.model.expr import tree
from epiphase.model.expr.evaluate import evaluate
from epiphase.model.expr.resolve import Scope
from epiphase.model.expr.tree import Expression
from epiphase.model.flows.stages import in_stages, over_stages, stage_counts
from epiphase.model.instances import Instances, Start
from epiphase.model.timing.series import Series, with_series
from epiphase.study.digest import digest
from epiphase.study.quantities import (
    Alternatives,
    Quantities,
    SeriesValue,
    Setting,
    Swept,
    is_series,
    scope_of,
)

if TYPE_CHECKING:
    from epiphase.study.figure_settings import FigureSettings
    from epiphase.study.settings import Analyses, Calibrate, RandomStarts, Refine, Sample

#: The quantity that holds the target of `calibrate`. With its spaces, no user can name it.
TARGET = "the target R0"


#: The state under `disease_free` is read as a start with this label, which no file can hold.
DISEASE_FREE = "\0"


def start_key(label: str, compartment: str) -> str:
    """The quantity that holds a starting value."""
    if label == DISEASE_FREE:
        return f"{compartment} in `disease_free`"
    return f"{compartment} in the start '{label}'"


@dataclass(frozen=True, eq=False)
class Axis:
    """A dimension of the sweep, or one coordinate of a sample."""

    name: str
    #: Numbers, or the labels of cases.
    values: NDArray[Any]
    log: bool = False
    #: For each case, a hash of its content; empty on a numeric axis.
    case_digests: tuple[str, ...] = ()
    #: What the model says that the parameter means.
    about: str = ""

    @property
    def is_cases(self) -> bool:
        return bool(self.case_digests)

    @property
    def keys(self) -> list[float] | list[str]:
        """For each value, something that changes exactly when its content does."""
        return list(self.case_digests) or self.values.tolist()


@dataclass(frozen=True)
class Batch:
    #: Where these points are among those that were asked for.
    positions: Integers
    instances: Instances
    #: Empty if the study leaves the starts to their default.
    starts: Mapping[str, Start]
    target_R0: Floats | None = None
    #: The series that the model has in it. Their parameters' values are their scales.
    series: Mapping[str, Series] = field(default_factory=dict)
    disease_free: Start | None = None

    @property
    def theory_start(self) -> Start | None:
        """The state from which the uninfected are followed: `disease_free`, or the first start."""
        return self.disease_free or next(iter(self.starts.values()), None)


@dataclass(frozen=True, eq=False)
class Study:
    name: str
    about: str
    model: Model
    groups: tuple[str, ...]
    axes: tuple[Axis, ...]
    sample: Sample | None
    quantities: Quantities
    #: For each start that the study gives, in order: its history by compartment.
    histories: Mapping[str, Mapping[str, Expression]]
    #: The stored times; empty if no trajectories are stored.
    times: Floats
    time_end: float
    time_unit: str
    solver: SolverSettings
    refine: Refine | None
    random_starts: RandomStarts | None
    calibrate: Calibrate | None
    analyses: Analyses
    figures: FigureSettings
    #: How the tables were read, and what looks wrong without being certain to be.
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    #: The SHA-256 of each file that was read, by path.
    input_files: Mapping[str, str]
    place: Place
    #: The settings with the model written out, and with arrays in the place of tables.
    inlined: Mapping[str, Any]
    #: The index sets of each quantity that has some.
    over: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    #: Whether the model or the study gives `disease_free`.
    has_disease_free: bool = False
    _staged: dict[tuple[int, ...], Model] = field(default_factory=dict, init=False, repr=False)

    @property
    def given_states(self) -> list[str]:
        """The label of `disease_free` if it is given, and then those of the study's own starts."""
        return [DISEASE_FREE] * self.has_disease_free + list(self.histories)

    @property
    def dimensions(self) -> tuple[str, ...]:
        return ("sample",) if self.sample else tuple(axis.name for axis in self.axes)

    @property
    def shape(self) -> tuple[int, ...]:
        lengths = tuple(len(axis.values) for axis in self.axes)
        return lengths[:1] if self.sample else lengths

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def start_labels(self) -> tuple[str, ...]:
        return tuple(self.histories) or ("small", "large")

    def indices(self, points: Integers) -> dict[str, Integers]:
        """Each point's position along each axis. Points are numbered in C order."""
        if self.sample or not self.axes:
            return {axis.name: points for axis in self.axes}
        return dict(zip(self.dimensions, np.unravel_index(points, self.shape), strict=True))

    def coordinates(self, points: Integers) -> dict[str, NDArray[Any]]:
        indices = self.indices(np.asarray(points, dtype=np.int64))
        return {axis.name: axis.values[indices[axis.name]] for axis in self.axes}

    def batches(
        self,
        points: Integers,
        overrides: Mapping[str, Floats] | None = None,
        factors: Mapping[str, Floats] | None = None,
    ) -> Iterator[Batch]:
        """The model's numbers at `points`: one batch for each case of a kernel, a series or stages.

        `overrides` replaces, and `factors` then multiplies, any numeric parameter or helper,
        point by point, before whatever depends on it is evaluated. Ranges are not checked here.
        """
        points = np.asarray(points, dtype=np.int64)
        for positions, setting in self.settings(points, overrides or {}, factors or {}):
            yield self._batch(positions, setting)

    def settings(
        self, points: Integers, overrides: Mapping[str, Floats], factors: Mapping[str, Floats]
    ) -> Iterator[tuple[Integers, Setting]]:
        """The points, split so that each part has one case of each kernel, series and stages."""
        if unknown := {*overrides, *factors} - set(self.quantities.named):
            raise KeyError(f"the study has no parameter or helper {sorted(unknown)}")
        indices = self.indices(points)
        cases = {axis.name: indices[axis.name] for axis in self.axes if axis.is_cases}
        numbers = {a.name: a.values[indices[a.name]] for a in self.axes if not a.is_cases}
        kinds = np.zeros(len(points), dtype=np.int64)
        for axis in self.axes:
            if axis.name in self.model.kernels or axis.name in self.series:
                kinds = kinds * len(axis.values) + cases[axis.name]
        if stage_counts(self.model):
            whole = Setting({**numbers, **overrides}, cases, factors)
            every = np.vstack([kinds, self.stages(whole, len(points))])
            kinds = np.unique(every, axis=1, return_inverse=True)[1].ravel()
        for kind in np.unique(kinds):
            positions = np.flatnonzero(kinds == kind)
            parts = [
                {name: np.broadcast_to(a, points.shape)[positions] for name, a in arrays.items()}
                for arrays in ({**numbers, **overrides}, cases, factors)
            ]
            yield positions, Setting(*parts)

    def stages(self, setting: Setting, count: int) -> Floats:
        """(compartment, point): the number of stages of each compartment that has some."""
        counts = stage_counts(self.model).values()
        values = self.quantities.evaluate({n for node in counts for n in tree.names(node)}, setting)
        found = [np.broadcast_to(evaluate(node, values, ())[0, 0], count) for node in counts]
        return np.array(found).reshape(-1, count)

    @cached_property
    def most_stages(self) -> int:
        """How many compartments the stages add, at whichever end of the grid has more."""
        ends = np.array([0, self.size - 1])
        batches = self.batches(ends) if stage_counts(self.model) else ()
        most = max((len(batch.instances.model.compartments) for batch in batches), default=0)
        return max(most - len(self.model.compartments), 0)

    def _model_of(self, setting: Setting, count: int) -> Model:
        if not (names := stage_counts(self.model)):
            return self.model
        counts = tuple(round(x) for x in self.stages(setting, count)[:, 0])
        if counts not in self._staged:
            self._staged[counts] = in_stages(self.model, dict(zip(names, counts, strict=True)))
        return self._staged[counts]

    def _batch(self, positions: Integers, setting: Setting) -> Batch:
        model, count = self._model_of(setting, len(positions)), len(positions)
        series = self.series_at(setting)
        model = with_series(model, series) if self.series else model
        values = self.quantities.evaluate(self._wanted(), setting)
        numbers = {name: values[name] for name in model.parameters}
        kernels = {name: values[name] for name in model.kernels}
        starts = {label: self._start(model, label, values, count) for label in self.given_states}
        disease_free = starts.pop(DISEASE_FREE, None)
        target = np.broadcast_to(values[TARGET][0, 0], count).copy() if self.calibrate else None
        instances = Instances(model, self.groups, count, numbers, kernels)
        return Batch(positions, instances, starts, target, series, disease_free)

    @property
    def series(self) -> list[str]:
        """The parameters that change with time, at some points or at all."""
        return [name for name, own in self.quantities.named.items() if is_series(own.value)]

    def series_at(self, setting: Setting) -> dict[str, Series]:
        """Return the series of one part of `settings`, by parameter."""
        found = {}
        for name in self.series:
            value = self.quantities.named[name].value
            if isinstance(value, Alternatives):
                value = value.options[setting.cases[name][0]]
            if isinstance(value, SeriesValue):
                found[name] = value.series
        return found

    def _wanted(self) -> list[str]:
        wanted = [*self.model.parameters, *self.model.kernels, TARGET]
        for label in self.given_states:
            wanted += [start_key(label, compartment) for compartment in self.model.compartments]
        for history in self.histories.values():
            wanted += [name for past in history.values() for name in tree.names(past)]
        return wanted

    def _start(self, model: Model, label: str, values: Mapping[str, Floats], count: int) -> Start:
        state = np.empty((len(self.model.compartments), len(self.groups), count))
        for row, compartment in zip(state, self.model.compartments, strict=True):
            row[...] = values[start_key(label, compartment)][:, 0]
        if model.over:
            state[~self.model.presence(len(self.groups))] = 0.0
        history = dict(self.histories.get(label, {}))
        for name in history.keys() & model.stages.keys():
            each = tree.call("/", history.pop(name), tree.Number(float(len(model.stages[name]))))
            history |= dict.fromkeys(model.stages[name], each)
        return Start(
            over_stages(model, state), history, scope_of(history.values(), values, but="t")
        )

    def content_hash(self, axis_values: bool = True) -> str:
        """A hash of all that decides the results; comments, titles and figures do not count.

        Without `axis_values` it stays the same when a sweep or a sample gets other values.
        """
        values = {
            name: Swept() if isinstance(quantity.value, Alternatives) else quantity.value
            for name, quantity in self.quantities.named.items()
        }
        axes: list[Any] = [(axis.name, axis.is_cases) for axis in self.axes]
        if axis_values:
            axes += [
                (list(a.values) if a.is_cases else a.values, a.case_digests, a.log)
                for a in self.axes
            ]
        model = replace(self.model, name="", scope=Scope(), written={})
        return digest(
            [
                (
                    model,
                    self.groups,
                    values,
                    axes,
                    self.sample is None,
                    list(self.histories.items()),
                ),
                (self.times, self.time_end, self.time_unit, self.solver),
                (self.refine, self.random_starts, self.analyses),
                self.calibrate and self.calibrate.parameter,
            ]
        )

    def resolved(self) -> dict[str, Any]:
        """The study as JSON values that need no other file; `load_study` accepts them again."""
        return _as_json(self.inlined)


def _as_json(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: _as_json(part) for key, part in value.items()}
    if isinstance(value, list | tuple):
        return [_as_json(part) for part in value]
    if isinstance(value, float) and not math.isfinite(value):
        return str(value)
    return value.tolist() if isinstance(value, np.ndarray) else value
