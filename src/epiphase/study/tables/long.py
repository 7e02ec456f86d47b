"""A matrix from a long table, which has one row for each pair of groups."""

from __future__ import annotations

import numpy as np

from epiphase.base.errors import InputError
from epiphase.files.labels import match_labels, plain
from epiphase.files.settings import some
from epiphase.files.table import Table
from epiphase.study.groups import check_count
from epiphase.study.tables.content import Content, Naming
from epiphase.study.tables.rows import repeated
from epiphase.study.tables.twins import essence, twin_warnings


def from_long(table: Table, rows: str | None, columns: str | None, values: str | None) -> Content:
    if rows is None or columns is None:
        fix = "For one value a group, use `column` and `labels` instead."
        raise InputError("a long table needs both `rows` and `columns`", fix=fix)
    k, j = table.find(rows), table.find(columns)
    table.drop_totals([k, j])
    value = _only_numbers(table, [k, j, *table.filtered]) if values is None else table.find(values)
    if len({k, j, value}) < 3:
        raise InputError("`rows`, `columns` and `values` must be three different columns")
    own, other = _one_spelling(table.labels(k), table.labels(j), table.warnings)
    labels, across = list(dict.fromkeys(own)), list(dict.fromkeys(other))
    check_count(max(len(labels), len(across)), table.place())
    position = {label: at for at, label in enumerate(labels)}
    across_position = {}
    for label, at in zip(across, match_labels(across, labels), strict=True):
        across_position[label] = len(labels) if at is None else at
        labels += [label] * (at is None)
    if len(labels) == len(position) + len(across) > 2:
        table.warnings.append(f"no label under '{columns}' is also under '{rows}'")
    both = {at for at in across_position.values() if at < len(position)}
    one_sided = {label for at, label in enumerate(labels) if at not in both}
    table.warnings.extend(twin_warnings(labels, one_sided))
    n = len(labels)
    seen: dict[int, int] = {}
    for at, (first, second) in enumerate(zip(own, other, strict=True)):
        if (before := seen.setdefault(position[first] * n + across_position[second], at)) != at:
            raise repeated(table, f"the pair ({first}, {second})", before, at, [k, j, value])
    matrix, given = np.zeros(n * n), np.zeros(n * n, dtype=bool)
    matrix[list(seen)], given[list(seen)] = table.numbers([value])[:, 0], True
    table.remarks.append(f"long, with k under '{table.title(k)}' and j under '{table.title(j)}'")
    if absent := n * n - len(seen):
        row, column = divmod(int(np.argmin(given)), n)
        table.remarks.append(
            f"{absent:,} of {n * n:,} pairs {'is' if absent == 1 else 'are'} absent and taken as "
            f"0, such as ({labels[row]}, {labels[column]})"
        )
    naming = Naming(labels, heading=table.heading(k) or None, pairs=True)
    return Content(
        table.file, matrix.reshape(n, n), naming, (), True, table.remarks, table.warnings
    )


def _only_numbers(table: Table, used: list[int]) -> int:
    numeric = [c for c in range(table.width) if c not in used and table.is_numeric(c)]
    if len(numeric) != 1:
        fix = f"Add `values:` with one of {some([table.title(c) for c in numeric])}."
        cause = f"'{table.file}' has {len(numeric)} columns of numbers beside its labels"
        raise InputError(cause, fix=fix if numeric else None)
    return numeric[0]


def _one_spelling(
    own: list[str], other: list[str], warnings: list[str]
) -> tuple[list[str], list[str]]:
    """Return both columns with each group spelt in one way, unless that would repeat a pair.

    A column that itself spells a group in two ways, beyond their letter case, gets a warning.
    """
    # Of two spellings, that of the rows is kept, and of those the one with less stuck to it.
    names = [*sorted(dict.fromkeys(own), key=len), *dict.fromkeys(other)]
    pairs, sides = len(set(zip(own, other, strict=True))), (set(own), set(other))
    for spell in (essence, plain):
        first: dict[str, str] = {}
        usual = {name: first.setdefault(spell(name), name) for name in names}
        merged = [usual[label] for label in own], [usual[label] for label in other]
        if len(set(zip(*merged, strict=True))) < pairs:
            continue
        strays = [
            f"'{name}' as '{kept}'"
            for name, kept in usual.items()
            if plain(name) != plain(kept) and any({name, kept} <= side for side in sides)
        ]
        if strays:
            warnings.append(f"labels that are nearly alike were read as one: {some(strays)}")
        return merged
    return own, other
