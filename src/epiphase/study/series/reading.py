"""A time series as a study gives it: written out, or in a file with a column of times."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from pydantic_core import PydanticCustomError

from epiphase.base.arrays import Floats
from epiphase.base.errors import InputError, Place
from epiphase.files.document import Document, fold
from epiphase.files.settings import describe
from epiphase.files.table import Table
from epiphase.model.fields import constant, plain_number
from epiphase.model.timing.series import Series
from epiphase.study.settings import SeriesSettings

_OF_FILES = ("time", "column", "sheet", "decimal", "encoding")
_TIME_HEADINGS = ("t", "time", "day", "week", "month", "year")
#: A table that is this much longer than its `repeat` is so by rounding alone.
_ROUNDING = 1e-12


def check_keys(settings: SeriesSettings, document: Document) -> None:
    given = {key for key in settings.model_fields_set if getattr(settings, key) is not None}
    fix = "Give `times` and `values` as lists, or a `file` with a column of times."
    for key in ("times", "values") if "file" in given else _OF_FILES:
        if key in given:
            cause = f"a series {'with' if 'file' in given else 'without'} a `file` has no '{key}'"
            named = "Name a file's columns with `time` and `column`."
            raise InputError(cause, document.place(key), named if "file" in given else fix)
    for key in () if "file" in given else ("times", "values"):
        if key not in given:
            raise InputError(f"this series needs '{key}'", document.place(), fix)


def series_of(
    settings: SeriesSettings, table: Floats | None, groups: int, document: Document
) -> Series:
    """Return the checked series. `table` holds its file's times and values, if it has a file."""
    check_keys(settings, document)
    if table is None:
        table = _written(settings, groups, document)
        check_times(table[:, 0], lambda row: document.place("times", row))
    times, repeat = table[:, 0].copy(), settings.repeat
    if repeat is not None and times[-1] - times[0] > repeat * (1 + _ROUNDING):
        raise InputError(
            f"the times run from {times[0]:g} to {times[-1]:g}, "
            f"which is longer than the `repeat` of {repeat:g}",
            document.place("repeat"),
            "`repeat` is the length of one turn, such as 365. Give the values of one turn.",
        )
    return Series(settings.series, times, table[:, 1:].copy(), repeat)


def _written(settings: SeriesSettings, groups: int, document: Document) -> Floats:
    times, values, place = settings.times or [], settings.values or [], document.place
    if len(times) != len(values) or not times:
        raise InputError(
            f"this series has {len(times)} `times` and {len(values)} `values`",
            place("values"),
            "For each time give one value, or a list with one for each group.",
        )
    by_group = any(isinstance(row, list) and len(row) > 1 for row in values)
    table = np.empty((len(times), 1 + (groups if by_group else 1)))
    for at, (time, row) in enumerate(zip(times, values, strict=True)):
        entries = row if isinstance(row, list) else [row]
        if len(entries) not in (1, groups):
            raise InputError(
                f"this time has {len(entries)} values, "
                f"but there {'is 1 group' if groups == 1 else f'are {groups} groups'}",
                place("values", at),
                "For each time give one value, or a list with one for each group.",
            )
        table[at, 0] = _number(time, document, "times", at)
        table[at, 1:] = [_number(entry, document, "values", at) for entry in entries]
    return table


def _number(entry: Any, document: Document, key: str, at: int) -> float:
    try:
        return constant(entry) if (number := plain_number(entry)) is None else number
    except PydanticCustomError as error:
        fix = "Write plain numbers. To vary a series, give it a `scale`, or sweep it as `cases`."
        cause = f"in the {key} of a series: {(error.context or {})['cause']}"
        raise InputError(cause, document.place(key, at), fix) from None


def check_times(times: Floats, place: Callable[[int], Place]) -> None:
    for row in np.flatnonzero(np.diff(times) <= 0)[:1].tolist():
        before, time = times[row : row + 2]
        if time == before:
            cause = f"the time {time:.12g} is given twice"
            fix = "Give each time once. For values that jump, write `series: step`."
        else:
            cause = f"the times must increase, but {time:.12g} follows {before:.12g}"
            fix = "Put them in order."
        raise InputError(cause, place(row + 1), fix)


def columns_of(table: Table, settings: SeriesSettings, groups: Sequence[str]) -> list[int]:
    """Return the column of times, and then those of values."""
    chosen = [table.find(name) for name in settings.column or ()]
    free = [c for c in range(table.width) if c not in chosen and any(table.cells(c))]
    timed = [c for c in free if fold(table.heading(c)).removesuffix("s") in _TIME_HEADINGS]
    if len(timed) > 1 and not settings.time:
        cause = f"the times could be in '{table.title(timed[0])}' or '{table.title(timed[1])}'"
        raise InputError(cause, table.place(), "Name their column with `time`.")
    time = table.find(settings.time) if settings.time else next(iter([*timed, *free]), 0)
    # R and pandas write the numbers of the rows first, under an empty heading.
    free = [c for c in free if c != time and (c or table.heading(0) or not table.heading(time))]
    if not table.is_numeric(time):
        raise InputError(
            f"the times must be numbers, but the first is {describe(table.cells(time)[0])}",
            table.place(table.body[0]),
            "Count them from the start of the run, in the model's unit, and name that column "
            "with `time`.",
        )
    values = chosen or [column for column in free if table.is_numeric(column)]
    if not chosen and len(values) == 1 < len(groups):
        heading = table.heading(values[0])
        if fold(heading) in map(fold, groups):
            fix = f"Add a column for each group, or write `column: {heading}` to use it for all."
            raise InputError(f"only the group '{heading}' has values", table.place(), fix)
    return [time, *values]
