"""Settle a study's groups and read its tables, so that its values can be read."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from epiphase.base.errors import InputError
from epiphase.files.document import Document
from epiphase.model.expr.tree import Per
from epiphase.model.file import ModelFile
from epiphase.model.indices.declared import heading_letters
from epiphase.model.indices.sets import Grouping
from epiphase.study.description import start_key
from epiphase.study.groups import check_count, read_groups, read_sets
from epiphase.study.indexed import IndexedReader
from epiphase.study.tables.by_set import read_tables_by_set
from epiphase.study.tables.reading import Request, Tables, read_tables
from epiphase.study.values import ValueReader, Written


@dataclass(frozen=True)
class Sources:
    reader: ValueReader
    #: Those of each index set apart.
    tables: Sequence[Tables]

    @property
    def files(self) -> list[Path]:
        return [path for own in self.tables for path in own.files]


def read_sources(
    model: ModelFile,
    values: Mapping[str, Written],
    starts: Mapping[str, Mapping[str, Written]],
    groups: Any,
    document: Document,
    folder: Path,
) -> Sources:
    """`groups` is what the study has under that key."""
    place, over = document.place("groups"), dict(model.over)
    requests = [Request(name, value, model.shapes.get(name)) for name, value in values.items()]
    for label, start in starts.items():
        for name, value in start.items():
            requests.append(Request(start_key(label, name), value, Per.GROUP))
            over[start_key(label, name)] = model.over.get(name, ())
    if model.indices is None:
        if isinstance(groups, dict):
            fix = "Write a count or a list of labels; or declare `indices` in the model."
            raise InputError("`groups` names index sets, but the model has none", place, fix)
        tables = read_tables(requests, read_groups(groups, document.part("groups")), folder, place)
        return Sources(ValueReader(tables.groups, tables.arrays), [tables])

    for name, value in values.items():
        letters = heading_letters(value.key, model.indices, value.document.place()) or ()
        over.setdefault(name, tuple(letter.set for letter in letters))
    given = read_sets(groups, document.part("groups"), model.indices.names)
    by_set, others = read_tables_by_set(requests, over, given, folder, place)
    grouping = Grouping(model.indices, {name: own.groups for name, own in by_set.items()})
    check_count(grouping.count, place)
    every = [*by_set.values(), *others]
    arrays = {key: array for own in every for key, array in own.arrays.items()}
    return Sources(IndexedReader(grouping.labels, arrays, grouping=grouping, over={}), every)
