"""Read every table that a study names, and settle the study's groups."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from epiphase.base.arrays import Floats
from epiphase.base.errors import InputError, Place
from epiphase.files.labels import age_bands, row_numbers
from epiphase.files.table import Table, read_table
from epiphase.files.text import locate
from epiphase.model.expr.tree import Per
from epiphase.study.groups import Groups, check_count, counted_groups
from epiphase.study.series.reading import check_times, columns_of
from epiphase.study.settings import FileSettings, KernelSettings, SeriesSettings, TableSettings
from epiphase.study.tables.alignment import align, ask_for_groups
from epiphase.study.tables.content import Content, Naming
from epiphase.study.tables.layouts import from_array, from_wide
from epiphase.study.tables.long import from_long
from epiphase.study.tables.rows import add_up, keep_where
from epiphase.study.values import Written


@dataclass(frozen=True)
class Request:
    """A value that may hold tables. `per` is its shape, where the model declares one."""

    name: str
    written: Written
    per: Per | None
    #: Whether the values inside it, such as the scale of a series, are read with it.
    with_parts: bool = True


@dataclass(frozen=True)
class Reading:
    """One table, in the order of the study's groups."""

    name: str
    settings: TableSettings | KernelSettings | SeriesSettings
    values: Floats
    remarks: Sequence[str]
    warnings: Sequence[str]
    #: The labels of the columns, where they are of another index set than the rows.
    columns: Sequence[str] = ()


@dataclass(frozen=True)
class Tables:
    groups: tuple[str, ...]
    #: The groups as the tables call them, which differs where the study only counts them.
    labels: tuple[str, ...]
    readings: Sequence[Reading]
    files: Sequence[Path]

    @property
    def arrays(self) -> dict[int, Floats]:
        """What each table holds, by the identity of its settings."""
        return {id(reading.settings): reading.values for reading in self.readings}


@contextmanager
def _located(place: Place) -> Iterator[None]:
    try:
        with np.errstate(all="ignore"):
            yield
    except InputError as error:
        raise error.at(place) from None


def read_tables(
    requests: Iterable[Request], groups: Groups | None, folder: Path, place: Place
) -> Tables:
    """`groups` are those that the study gives, if any; `place` is where it would give them."""
    files = _Files(folder)
    parts = [part for request in requests for part in _parts(request)]
    contents: list[tuple[Request, Content]] = []
    for part in parts:
        if isinstance(settings := part.written.settings, TableSettings):
            with _located(part.written.document.place()):
                contents.append((part, files.content(settings, part.per)))
    unmerged = [content for part, content in contents if not part.written.settings.merge_by]
    wanted = _naming(groups, unmerged, place)
    labels = tuple(wanted.labels)
    readings = []
    for part, content in contents:
        settings = part.written.settings
        with _located(part.written.document.place()):
            weights = settings.merge_by and files.content(settings.merge_by, Per.GROUP)
            values = np.ascontiguousarray(align(content, wanted, weights, part.name))
        readings.append(Reading(part.name, settings, values, content.remarks, content.warnings))
    for part in parts:
        if isinstance(own := part.written.settings, KernelSettings | SeriesSettings) and own.file:
            with _located(part.written.document.place()):
                readings.append(files.curve(part.name, own, labels))
    return Tables(groups.labels if groups else labels, labels, readings, files.paths)


def _parts(request: Request) -> Iterator[Request]:
    yield request
    kernel = isinstance(request.written.settings, KernelSettings)
    for part in request.written.parts().values() if request.with_parts else ():
        yield from _parts(Request(request.name, part, Per.GROUP if kernel else request.per))


def _naming(groups: Groups | None, contents: list[Content], place: Place) -> Naming:
    """The labels by which tables are matched: the study's, or else a matrix's or a vector's."""
    if groups and not groups.counted:
        return Naming(groups.labels, declared=True)
    if not groups and not contents:
        fix = "Write a count, as in `groups: 1`, or labels, as in `groups: [0-19, 20-64, 65+]`."
        raise InputError("the study has no `groups`, and no table gives them", place, fix)
    matrices = [content for content in contents if content.values.ndim == 2]
    sizes = [len(content.values) for content in matrices[:1] or contents]
    count = len(groups.labels) if groups else min(sizes)
    check_count(count, place)
    fitting = [c.naming for c in (*matrices, *contents) if c.naming and len(c.values) == count]
    if not fitting:
        if groups and (other := next((c for c in contents if c.naming), None)):
            cause = f"`groups` is {count}, but '{other.file}' has {len(other.values)}"
            raise InputError(cause, place, ask_for_groups(other))
        return Naming(counted_groups(count, place).labels)
    naming = next((own for own in fitting if not row_numbers(own.labels)), fitting[0])
    labels = naming.labels
    # Models step from k - 1 to k, so ages must be in order even if the file sorts them as text.
    order = age_bands(labels) or row_numbers(labels) or range(count)
    return replace(
        naming, labels=[labels[at] for at in sorted(range(count), key=order.__getitem__)]
    )


class _Files:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.paths: list[Path] = []

    def _locate(self, reference: str) -> Path:
        self.paths.append(locate(reference, self.folder))
        return self.paths[-1]

    def content(self, settings: FileSettings, per: Per | None) -> Content:
        long = [getattr(settings, key, None) for key in ("rows", "columns", "values")]
        named = [*filter(None, [*long, settings.labels]), *(settings.column or ()), *settings.where]
        named += settings.sum_over or ()
        path = self._locate(settings.file)
        table = read_table(path, settings.sheet, settings.decimal, settings.encoding, named)
        if isinstance(table, Table):
            keep_where(table, settings.where)
            add_up(table, settings)
        if not isinstance(table, Table):
            if named:
                cause = f"'{path}' is an array, so it has no column '{named[0]}'"
                raise InputError(cause, fix="Of a table's keys, only `transpose` applies to it.")
            content = from_array(table, str(path))
        elif any(long):
            if settings.column or settings.labels:
                fix = "Use `rows`, `columns` and `values` for a long matrix, `column` for a vector."
                raise InputError("this table has the keys of both a vector and a matrix", fix=fix)
            content = from_long(table, *long)
        else:
            content = from_wide(table, settings.column, settings.labels, per)
        if settings.labels and content.naming:
            content = replace(content, naming=replace(content.naming, declared=True))
        if getattr(settings, "transpose", False) and content.values.ndim == 2:
            content.remarks.append("transposed")
            return replace(content, values=content.values.T)
        return content

    def curve(
        self, name: str, settings: KernelSettings | SeriesSettings, groups: tuple[str, ...]
    ) -> Reading:
        """A column of a kernel's ages or a series' times, then one of values, or one a group."""
        series = settings if isinstance(settings, SeriesSettings) else None
        named = [*filter(None, [series.time]), *(series.column or ())] if series else []
        path = self._locate(str(settings.file))
        table = read_table(path, settings.sheet, settings.decimal, settings.encoding, named)
        content = Content(str(path), np.zeros(0))
        if isinstance(table, Table):
            columns = [column for column in range(table.width) if table.is_numeric(column)]
            columns = columns_of(table, series, groups) if series else columns
            values = table.numbers(columns)
            if series:
                check_times(values[:, 0], [table.place(row) for row in table.body].__getitem__)
            headings = [table.heading(column) for column in columns[1:]]
            naming = Naming(headings) if all(headings) and headings else None
            content = Content(
                table.file, values[0], naming, (), False, table.remarks, table.warnings
            )
        else:
            if named:
                raise InputError(f"'{path}' is an array, so it has no column '{named[0]}'")
            values = table.reshape(len(table), -1)
            if series:
                check_times(values[:, 0], lambda _: Place(str(path)))
        count = values.shape[1] - 1
        if count not in (1, len(groups)):
            raise InputError(
                f"'{content.file}' has {count + 1} columns of numbers",
                fix="A series has times, then one column of values, or one for each group. "
                "Choose them with `time` and `column`."
                if series
                else "A kernel's table has ages, then one density, or one for each group.",
            )
        if count > 1:
            counted = bool(row_numbers(groups)) and not row_numbers(content.labels or ())
            positions = replace(content, values=np.arange(1.0, count + 1))
            positions = replace(positions, naming=None) if counted else positions
            order = align(positions, Naming(groups, declared=True))
            values = values[:, [0, *order.astype(int)]]
        return Reading(name, settings, values, content.remarks, content.warnings)
