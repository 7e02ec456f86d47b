"""Read the tables of a study whose model has index sets, each aligned to its own sets."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from epiphase.base.errors import InputError, Place
from epiphase.model.expr.tree import Per
from epiphase.model.indices.sets import Sets
from epiphase.study.groups import Groups
from epiphase.study.settings import KernelSettings, SeriesSettings, TableSettings
from epiphase.study.tables.reading import Reading, Request, Tables, read_tables
from epiphase.study.values import Written


def read_tables_by_set(
    requests: Sequence[Request],
    over: Mapping[str, Sets],
    given: Mapping[str, Groups | None],
    folder: Path,
    place: Place,
) -> tuple[dict[str, Tables], list[Tables]]:
    """The tables over each one set, which settle its members; and all the others."""
    tables = [own for request in requests for own in _tables(request, over.get(request.name, ()))]
    by_set = {}
    for name, groups in given.items():
        own = [replace(r, per=Per(len(sets))) for r, sets in tables if set(sets) == {name}]
        if groups is None and not own:
            fix = f"Write a count or labels, as in `groups: {{{name}: [first, second]}}`."
            raise InputError(
                f"the members of {name} are not given, and no table gives them", place, fix
            )
        by_set[name] = read_tables(own, groups, folder, place)
    others = [
        _rectangle(
            request, given[sets[0]] or Groups(by_set[sets[0]].labels), by_set[sets[1]], folder
        )
        for request, sets in tables
        if len(set(sets)) == 2
    ]
    others += [
        read_tables([request], Groups(("1",)), folder, place)
        for request, sets in tables
        if not sets
    ]
    return by_set, others


def _tables(request: Request, sets: Sets) -> Iterator[tuple[Request, Sets]]:
    settings, place = request.written.settings, request.written.document.place()
    if isinstance(settings, KernelSettings):
        yield request, ()
    elif isinstance(settings, TableSettings):
        if len(sets) not in (1, 2):
            raise InputError(
                f"a table has one or two index sets, but '{request.name}' is over {len(sets)}",
                place,
                "A helper names its sets by their letters, as in `contacts[a, b]: {file: ...}`.",
            )
        yield request, sets
    else:
        if isinstance(settings, SeriesSettings) and settings.file:
            yield replace(request, with_parts=False), sets[:1]
        for part in request.written.parts().values():
            yield from _tables(replace(request, written=part), sets)


def _rectangle(request: Request, rows: Groups, columns: Tables, folder: Path) -> Tables:
    """A table over two different sets is read as one vector for each member of the second."""
    settings, document = request.written.settings, request.written.document
    if settings.transpose or settings.column or settings.merge_by:
        raise InputError(
            f"the table of '{request.name}' is over two different sets, and takes no `transpose`, "
            "`column` or `merge_by`",
            document.place(),
            "Its rows are the members of the first set, and its columns those of the second.",
        )
    parts = []
    for label in columns.labels:
        chosen: dict[str, Any] = {"column": [label]}
        if settings.columns:
            where = {**settings.where, settings.columns: [label]}
            chosen = {
                "column": settings.values and [settings.values],
                "labels": settings.rows,
                "where": where,
            }
        own = settings.model_copy(update=dict.fromkeys(("rows", "columns", "values")) | chosen)
        vector = Request(request.name, Written(own, document), Per.GROUP)
        parts.append(read_tables([vector], rows, folder, document.place()))
    values = np.stack([part.readings[0].values for part in parts], axis=1)
    warnings = dict.fromkeys(text for part in parts for text in part.readings[0].warnings)
    return replace(
        parts[0],
        readings=[Reading(request.name, settings, values, (), list(warnings), columns.labels)],
    )
