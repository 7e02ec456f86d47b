"""From `sweep`, `sample` and `time` to axes and stored times, within the stated limits."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from epiphase.base.arrays import Floats
from epiphase.base.errors import InputError, Place
from epiphase.files.document import Document
from epiphase.model.expr import tree
from epiphase.model.expr.evaluate import evaluate
from epiphase.model.fields import plain_number
from epiphase.study import axes
from epiphase.study.description import Axis
from epiphase.study.digest import digest
from epiphase.study.graph import Graph
from epiphase.study.quantities import Alternatives, Setting, is_series
from epiphase.study.settings import Cases, Interval, Range, Sample, StudySettings, Time
from epiphase.study.values import Written, entry_text, mentioned

#: At a few microseconds and 200 bytes a point, this is hours on a workstation and 20 GB.
MAX_POINTS = 100_000_000
#: Every process holds each axis, and the whole of a sample.
MAX_AXIS_VALUES = 10_000_000
MAX_AXES = 20
MAX_TIMES = 1_000_000


def names_used(settings: StudySettings, document: Document) -> Iterator[str]:
    """The names in the bounds of axes and in the end of time."""
    yield from mentioned(settings.time.end, document.place("time", "end"))
    ranges = settings.sample.ranges if settings.sample else settings.sweep
    section = document.part("sample", "ranges") if settings.sample else document.part("sweep")
    for name, axis in ranges.items():
        if not isinstance(axis, Cases):
            texts = [axis.from_, axis.to] if isinstance(axis, Interval) else axis
            yield from Written(texts, section.part(name)).mentioned()


def check_size(settings: StudySettings, document: Document) -> None:
    """Refuse a grid that is too large, before anything has been built."""
    sample = settings.sample
    if sample and settings.sweep:
        raise InputError("a study has `sweep` or `sample`, not both", document.place("sample"))
    place = document.place("sample" if sample else "sweep")
    if sample and not sample.ranges:
        raise InputError("`sample` has no ranges", place, "Add `name: {from: 0, to: 1}` to them.")
    lengths = [_length(axis) for axis in settings.sweep.values()]
    if sample:
        names = len(sample.ranges)
        lengths = [names * sample.points * (names + 2 if settings.analyses.sobol else 1)]
    for what, count, limit in (
        ("axes", len(lengths), MAX_AXES),
        ("sampled names", len(sample.ranges) if sample else 0, 1000),
        ("points", 0 if sample else math.prod(lengths), MAX_POINTS),
        ("values to draw" if sample else "values on its axes", sum(lengths), MAX_AXIS_VALUES),
    ):
        if count > limit:
            shown = f"{count:,}" if count < 10**18 else "far too many"
            fix = "Use fewer points; `refine: true` finds a boundary sharply on a coarse grid."
            raise InputError(f"the study has {shown} {what}; the limit is {limit:,}", place, fix)


def _length(axis: object) -> int:
    if isinstance(axis, Range):
        return axis.points
    return (
        len(axis.cases) if isinstance(axis, Cases) else len(axis) if isinstance(axis, list) else 1
    )


class Grid:
    """Its numbers may use any parameter or helper that no axis reaches."""

    def __init__(self, graph: Graph, document: Document) -> None:
        self.graph = graph
        self.quantities = graph.quantities
        self.document = document

    def axes(self, settings: StudySettings) -> tuple[Axis, ...]:
        if settings.sample:
            return self._sampled(settings.sample, settings.analyses.sobol)
        return tuple(self._axis(name, axis) for name, axis in settings.sweep.items())

    def times(self, time: Time) -> tuple[Floats, float]:
        place = self.document.place
        end = self._number(time.end, place("time", "end"))
        if end <= 0:
            raise InputError(f"time must end after 0, not at {end:g}", place("time", "end"))
        if time.points == 1 or time.points > MAX_TIMES:
            raise InputError(
                f"between 2 and {MAX_TIMES:,} times can be stored, from 0 to `end`",
                place("time", "points"),
                "Write `points: 0` to store no trajectories.",
            )
        return axes.linear_values(0.0, end, time.points), end

    def _about(self, name: str) -> str:
        declared = self.graph.model.settings.parameters
        return declared[name].about if name in declared else ""

    def _axis(self, name: str, axis: object) -> Axis:
        written, value = self.document.part("sweep", name), self.graph.named[name].value
        if isinstance(axis, Cases) and isinstance(value, Alternatives):
            labels = np.array(list(axis.cases), dtype=object)
            return Axis(name, labels, False, tuple(map(digest, value.options)), self._about(name))
        if isinstance(axis, Range):
            spacing = axes.log_values if axis.scale == "log" else axes.linear_values
            values = spacing(*self._ends(axis, written), axis.points)
        else:
            values = self._listed(axis if isinstance(axis, list) else [axis], written)
        distinct, counts = np.unique(values, return_counts=True)
        if len(distinct) < len(values) or not len(values):
            cause = f"has {distinct[counts > 1][0]:g} more than once" if len(values) else "is empty"
            raise InputError(f"the axis '{name}' {cause}", written.place(), "Give distinct values.")
        log = isinstance(axis, Range) and axis.scale == "log"
        return Axis(name, values + 0.0, log, about=self._about(name))

    def _listed(self, entries: list[object], written: Document) -> Floats:
        values = np.empty(len(entries))
        for position, entry in enumerate(entries):
            number = plain_number(entry)
            if number is None:
                place = written.place(position)
                if isinstance(entry, list | dict):
                    fix = "To sweep lists, tables or kernels, write {cases: {label: value}}."
                    raise InputError("an axis in [ ] holds single numbers", place, fix)
                number = self._number(entry_text(entry, place), place)
            values[position] = number
        return values

    def _sampled(self, sample: Sample, for_indices: bool) -> tuple[Axis, ...]:
        ranges = self.document.part("sample", "ranges")
        ends = [self._ends(interval, ranges.part(name)) for name, interval in sample.ranges.items()]
        design, found = axes.unit_design(sample, for_indices), []
        for (name, interval), unit, (low, high) in zip(
            sample.ranges.items(), design.T, ends, strict=True
        ):
            log = interval.scale == "log"
            found.append(Axis(name, axes.stretch(unit, low, high, log), log, (), self._about(name)))
        return tuple(found)

    def _ends(self, interval: Interval, written: Document) -> tuple[float, float]:
        low = self._number(interval.from_, written.place("from"))
        high = self._number(interval.to, written.place("to"))
        if interval.scale == "log" and min(low, high) <= 0:
            fix = "Start it at a small positive value, such as 1e-3."
            raise InputError("a logarithmic range must be above 0", written.place(), fix)
        return low, high

    def _number(self, text: str, place: Place) -> float:
        expression = self.graph.resolve(text, place)
        names = [name for name in sorted(tree.names(expression)) if name in self.graph.named]
        for name in names:
            if is_series(self.graph.named[name].value):
                raise InputError(f"'{text}' must be fixed, but '{name}' changes with time", place)
            if swept := self.graph.named[name].axes:
                fix = "Sweep a factor instead, and multiply by it under `parameters`."
                raise InputError(
                    f"'{text}' must be fixed, but varies with '{min(swept)}'", place, fix
                )
        try:
            values = self.quantities.evaluate(names, Setting())
            number = evaluate(expression, values, self.quantities.groups)
        except InputError as error:
            raise error.at(place) from None
        if number.size > 1:
            raise InputError(f"'{text}' differs by group, but one number is needed here", place)
        if not math.isfinite(number.item()):
            raise InputError(f"'{text}' is not a finite number", place)
        return number.item()
