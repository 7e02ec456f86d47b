"""Choose a table's rows with `where`, and add them up with `sum_over`."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence

import numpy as np

from epiphase.base.errors import InputError, suggest
from epiphase.files.headings import heads_labels, heads_rates, is_label_heading
from epiphase.files.labels import as_labels, is_band, plain, unpadded
from epiphase.files.settings import some
from epiphase.files.table import Table
from epiphase.study.settings import Exclusion, FileSettings

#: Published totals are rounded on their own, so they miss the sum of their parts by this share.
ROUNDING = 0.01
_EVERYONE = re.compile(r"all( \w+)?|both( sexes)?|total \w+")
_TIMES = re.compile(r"\b(year|date|time|period)\b")


def keep_where(table: Table, conditions: Mapping[str, Sequence[str] | Exclusion]) -> None:
    """Keep the rows that meet every condition. A value that no row has is refused as a slip."""
    kept = np.ones(len(table.body), dtype=bool)
    for name, condition in conditions.items():
        column = table.find(name)
        excluded = isinstance(condition, Exclusion)
        values = condition.not_ if isinstance(condition, Exclusion) else condition
        cells = as_labels(table.cells(column))
        distinct = list(dict.fromkeys(cells))
        named = {cell for value in values for cell in _spellings(table, name, value, distinct)}
        kept &= np.array([cell in named for cell in cells]) != excluded
        if not kept.any():
            raise InputError(f"no row of '{table.file}' is left by `where`, once '{name}' is met")
        if len(values) == 1 and not excluded:
            table.filtered.add(column)
    table.body = [row for row, keep in zip(table.body, kept, strict=True) if keep]


def _spellings(table: Table, name: str, value: str, cells: list[str]) -> list[str]:
    for spell in (str, plain, unpadded):
        if same := [cell for cell in cells if spell(cell) == spell(value)]:
            return same
    fix = suggest(value, cells[:1000]) or f"It has: {some(cells)}."
    raise InputError(f"no row of '{table.file}' has '{value}' under '{name}'", fix=fix)


def add_up(table: Table, settings: FileSettings) -> None:
    """Make one row of those that have the same labels and differ in the columns of `sum_over`."""
    summed = [table.find(name) for name in settings.sum_over or ()]
    if not summed:
        return
    naming, values = _roles(table, settings, summed)
    listed = {table.find(name) for name, c in settings.where.items() if isinstance(c, list)}
    for column in summed:
        if column not in listed:
            table.drop_totals([column])
            _refuse_total(table, column, naming, values)
    sums: dict[tuple[str, ...], dict[tuple[str, ...], int]] = {}
    keys, kinds = _keys(table, naming), _keys(table, summed)
    for at, (key, kind) in enumerate(zip(keys, kinds, strict=True)):
        if (before := sums.setdefault(key, {}).setdefault(kind, at)) != at:
            what = f"'{', '.join(table.body[at].cell(column) for column in (*naming, *summed))}'"
            raise repeated(table, what, before, at, [*naming, *summed])
    count, titles = len(set(kinds)), " and ".join(f"'{table.title(c)}'" for c in summed)
    table.remarks.append(f"added up over {titles} ({count} kind{'s' * (count > 1)} of row)")
    parts = [[table.body[at] for at in rows.values()] for rows in sums.values()]
    # A long table may leave out any pair, so only in others is a lacking row remarkable.
    short = [rows[0] for rows in parts if len(rows) < count and not getattr(settings, "rows", None)]
    if short and naming:
        labels = some([row.cell(naming[0]) for row in short])
        table.warnings.append(f"these lack a row for some {titles}, taken as 0: {labels}")
    if rates := [table.heading(c) for c in values if heads_rates(table.heading(c))]:
        table.warnings.append(f"'{rates[0]}' was added up over {titles}, which may not suit it")
    table.body = [rows[0] for rows in parts]
    table.addends = {rows[0].line: rows[1:] for rows in parts}
    table.filtered.update(summed)


def _roles(table: Table, settings: FileSettings, summed: list[int]) -> tuple[list[int], list[int]]:
    """Return the columns that label the rows, and those that hold their numbers."""
    long = [getattr(settings, key, None) for key in ("rows", "columns", "values")]
    naming = [table.find(name) for name in (settings.labels, *long[:2]) if name]
    values = [table.find(name) for name in (*(settings.column or ()), long[2]) if name]
    if twice := set(summed) & {*naming, *values}:
        raise InputError(
            f"`sum_over` names the column '{table.title(twice.pop())}' of labels or of values",
            fix="Name the column, such as sex, that tells apart the rows of one group.",
        )
    taken = {*summed, *naming, *values, *table.filtered}
    rest = [c for c in range(table.width) if c not in taken and any(table.cells(c))]
    if not naming and len(set(_keys(table, summed))) < len(table.body):
        text = [c for c in rest if not table.is_numeric(c) or is_label_heading(table.heading(c))]
        naming = [c for c in text if all(table.cells(c))] or rest[:1]
    return naming, values or [c for c in rest if c not in naming and table.is_numeric(c)]


def _keys(table: Table, columns: list[int]) -> list[tuple[str, ...]]:
    """Return each row's cells in these columns, without their letter case."""
    spelt = []
    for column in columns:
        cells = table.labels(column)
        usual = {cell: plain(cell) for cell in set(cells)}
        spelt.append([usual[cell] for cell in cells])
    return list(zip(*spelt, strict=True)) or [()] * len(table.body)


def _refuse_total(table: Table, column: int, naming: list[int], values: list[int]) -> None:
    """Refuse a kind of row that is the sum of the others, as sex 0 is in the US census."""
    kinds: dict[str, list[int]] = {}
    for at, kind in enumerate(table.labels(column)):
        kinds.setdefault(kind, []).append(at)
    total = next(
        (kind for kind in kinds if len(kinds) > 1 and _EVERYONE.fullmatch(plain(kind))), ""
    )
    if len(kinds) > 2 and values and not total:
        numbers = table.numbers(values[-1:])[:, 0]
        position: dict[tuple[str, ...], int] = {}
        group = np.array([position.setdefault(key, len(position)) for key in _keys(table, naming)])
        largest = max(kinds, key=lambda kind: numbers[kinds[kind]].sum())
        own = np.bincount(group[kinds[largest]], numbers[kinds[largest]], len(position))
        if np.abs(np.bincount(group, numbers) - 2 * own).sum() < ROUNDING * own.sum():
            total = largest
    if total:
        raise InputError(
            f"'{total}' under '{table.title(column)}' seems to be the total of the other rows, "
            "which `sum_over` would count twice",
            table.place(table.body[kinds[total][0]]),
            f"Add {table.exclusion(column, total)}, or list under `where` all that are to count.",
        )


def repeated(table: Table, what: str, first: int, second: int, used: list[int]) -> InputError:
    """Return the refusal of two rows for the same thing, with the keys that would resolve it."""
    one, other = table.body[first], table.body[second]
    differing = [c for c in range(table.width) if c not in used and one.cell(c) != other.cell(c)]
    telling = [c for c in differing if _is_category(table, c)]
    fix = "Keep one of the rows."
    if telling:
        column, value = table.title(telling[0]), one.cell(telling[0])
        fix = f'Choose rows, as in `where: {{"{column}": "{value}"}}`'
        if not _TIMES.search(plain(column)):
            fix += f', or add them up with `sum_over: "{column}"`'
        fix += "."
    if len(used) == 1 and table.width > 2:
        fix += " If this is a long matrix, name its `rows`, `columns` and `values`."
    cause = f"{what} has a second row; the first is on line {one.line}"
    return InputError(cause, table.place(other), fix)


def _is_category(table: Table, column: int) -> bool:
    heading = table.heading(column)
    return not table.is_numeric(column) or (heads_labels(heading) and not is_band(heading))
