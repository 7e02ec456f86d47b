"""What a table holds, in its own order and with its own labels: a vector or a matrix."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from itertools import product

import numpy as np

from epiphase.base.arrays import Floats
from epiphase.base.errors import InputError
from epiphase.files.headings import heads_ages, heads_labels, is_heading, is_label_heading
from epiphase.files.labels import (
    age_bands,
    as_labels,
    is_age,
    is_band,
    is_total,
    match_labels,
    row_numbers,
)
from epiphase.files.numerals import is_number, stands_for_number, whole_number
from epiphase.files.settings import some
from epiphase.files.shape import is_spoilt
from epiphase.files.table import Table
from epiphase.model.expr.tree import Per
from epiphase.study.groups import MAX_GROUPS
from epiphase.study.tables.content import Content, Naming
from epiphase.study.tables.rows import ROUNDING, repeated
from epiphase.study.tables.twins import twin_warnings

#: Rows that can be matched to groups: every postal code of a large country.
MAX_ROWS = 100_000


def from_array(array: Floats, file: str) -> Content:
    if array.ndim == 2 and 1 in array.shape:
        array = array.ravel()
    if array.ndim == 2 and len(array) != array.shape[1]:
        cause = f"'{file}' has the shape {array.shape}: neither a vector nor a square matrix"
        raise InputError(cause)
    return Content(file, array)


def from_wide(
    table: Table, column: list[str] | None, labels: str | None, per: Per | None
) -> Content:
    """`per` is what the model expects, if the table is one of its parameters."""
    if len(table.body) > MAX_ROWS:
        cause = f"'{table.file}' has {len(table.body):,} rows; the limit is {MAX_ROWS:,}"
        fix = "Choose rows with `where`; for a long matrix, add `rows`, `columns` and `values`."
        raise InputError(cause, fix=fix)
    chosen = [table.find(name) for name in column or ()]
    if len(set(chosen)) < len(chosen):
        raise InputError("`column` names the same column twice")
    taken = {*chosen, *table.filtered}
    others = [c for c in range(table.width) if c not in taken and any(table.cells(c))]
    for candidate in others[:3]:
        if sum(map(is_total, set(cells := table.cells(candidate)))) == 1 and _distinct(cells):
            table.drop_totals([candidate])
    naming = [table.find(labels)] if labels else _label_columns(table, others, bool(chosen), per)
    if chosen:
        return _vector(table, chosen, naming)
    numeric = [c for c in others if c not in naming and table.is_numeric(c)]
    if len(table.body) == 1 and len(numeric) > 1:
        return _across(table, _with_faulty(table, others, numeric, naming if labels else []))
    may_be_matrix = per in (None, Per.PAIR) and len(table.body) > 1
    if may_be_matrix and (matrix := _matrix(table, naming, numeric)):
        return matrix
    if len(numeric) == 1:
        return _vector(table, numeric, naming)
    raise _unclear(table, numeric, per)


def _distinct(cells: Sequence[str]) -> bool:
    return len(set(cells)) == len(cells)


def _label_columns(table: Table, columns: list[int], chosen: bool, per: Per | None) -> list[int]:
    """The columns that could name the rows, the likeliest first."""
    text = [c for c in columns if not table.is_numeric(c)]
    # A square of numbers is a matrix, whatever its first column looks like.
    square = not chosen and per != Per.GROUP and len(columns) == len(table.body)
    square &= not columns or not heads_labels(table.heading(columns[0]))
    numbered = [
        c
        for c in columns[: 3 if chosen else min(len(columns) - len(text) - 1, 1)]
        if c not in text and _holds_labels(table, c, square)
    ]
    whole = [c for c in text if _distinct(table.cells(c)) and all(table.cells(c))] or text[:1]
    usable = [c for c in whole if _distinct(table.cells(c))]
    if usable or numbered or len(table.body) == 1 or table.width == 1:
        return [*usable, *numbered]
    # Its labels repeat, which is refused with advice on the other columns.
    ages = [c for c in columns if is_label_heading(h := table.heading(c)) and heads_ages(h)]
    ages = [c for c in ages if not _distinct(table.cells(c))]
    return [*ages, *sorted(text, key=lambda c: -len(set(table.cells(c))))][:1]


def _holds_labels(table: Table, column: int, square: bool) -> bool:
    """Whether a column of numbers is ages, codes or row numbers."""
    cells = table.cells(column)
    if not all(map(is_number, cells)):
        return age_bands(cells) is not None
    numbers = [whole_number(cell) for cell in cells]
    if None in numbers or not _distinct(cells):
        return False
    if any(len(cell) > 1 and cell.isdigit() and cell[0] == "0" for cell in cells):
        return True
    if square:
        return False
    heading = table.heading(column)
    if table.headings and column == 0 and (not heading or heads_labels(heading)):
        return True
    headings = as_labels([table.heading(c) for c in range(column + 1, table.width)])
    if None not in match_labels(as_labels(cells), headings):
        return True
    rising = bool((np.diff(np.array(numbers)) > 0).all()) and numbers[0] in (0, 1)
    return heads_labels(heading) or rising or row_numbers(as_labels(cells)) is not None


def _row_labels(table: Table, column: int) -> list[str]:
    labels = table.labels(column)
    seen: dict[str, int] = {}
    for at, label in enumerate(labels):
        if (first := seen.setdefault(label, at)) != at:
            raise repeated(table, f"'{label}'", first, at, [column])
    return labels


def _naming(table: Table, column: int, labels: Sequence[str]) -> Naming:
    return Naming(labels, table.title(column), table.heading(column) if table.headings else None)


def _vector(table: Table, columns: list[int], naming: list[int]) -> Content:
    _refuse_long(table)
    for column in naming:
        _row_labels(table, column)
    values = table.numbers(columns).sum(axis=1)
    titles = " + ".join(f"'{table.title(column)}'" for column in columns)
    if table.width > 1:
        table.remarks.append(f"values from column {titles}")
    values = _without_total(table, values, naming)
    namings = [_naming(table, column, table.labels(column)) for column in naming]
    # The rows of a longer table cannot all be groups, and those that are not are reported.
    if namings and len(values) <= MAX_GROUPS:
        table.warnings.extend(twin_warnings(namings[0].labels))
    # Whole numbers that nothing marks as codes are the labels only if they match the groups.
    codes = [table.cells(0)] if 0 not in (*naming, *columns) else []
    others = [_naming(table, 0, as_labels(cells)) for cells in codes if _distinct(cells)]
    return replace(
        _content(table, values, namings[0] if namings else None),
        other_namings=[*namings[1:], *others],
        quantities=[table.heading(column) for column in columns],
    )


def _without_total(table: Table, values: Floats, naming: list[int]) -> Floats:
    """Return the values without a total that is coded as an impossible age, such as 999.

    The row is removed from the table too. Any other row that may be a total gets a warning.
    """
    excess = np.abs(values.sum() - 2 * values)
    sums = np.flatnonzero(excess < ROUNDING * values).tolist()
    for at, column in product(sums, naming):
        labels = table.labels(column)
        code = labels.pop(at)
        if code.isdigit() and not is_age(code) and _naming(table, column, labels).may_be_ages:
            table.remarks.append(f"the total, coded {code}, skipped on line {table.body[at].line}")
            del table.body[at]
            return np.delete(values, at)
    for at in sums if len(values) > 3 else ():
        if at in (0, len(values) - 1) and excess[at] <= 1e-12 * values[at]:
            table.warnings.append(
                f"line {table.body[at].line} was read as a group, but is the sum of the other rows"
            )
    return values


def _with_faulty(
    table: Table, columns: list[int], numeric: list[int], given: list[int]
) -> list[int]:
    """Return the columns of a single row that are groups, including any that lacks its number."""
    found, banded = set(numeric), any(is_band(table.heading(column)) for column in numeric)
    for column in sorted(set(columns) - found - set(given)):
        heading, cell = table.heading(column), table.body[0].cell(column)
        if not heading or is_heading(heading):
            continue
        faulty = stands_for_number(cell) or (is_spoilt(cell) and not banded)
        if faulty or is_band(heading) or numeric[0] < column < numeric[-1]:
            found.add(column)
        elif not banded:
            table.warnings.append(f"the column '{heading}' has no number, and was left out")
    empty = (c for c in range(table.width) if not table.body[0].cell(c) and c not in table.filtered)
    return sorted(found.union(c for c in empty if (h := table.heading(c)) and not is_heading(h)))


def _across(table: Table, columns: list[int]) -> Content:
    """One row of values, under the groups' labels."""
    columns = [c for c in columns if not is_total(table.heading(c))] or columns
    bands = [c for c in columns if is_band(table.heading(c))]
    if len(columns) > len(bands) > len(columns) / 2:
        others = [table.title(column) for column in columns if column not in bands]
        table.remarks.append(f"columns that are no age band skipped: {some(others)}")
        columns = bands
    table.remarks.append(f"values from line {table.body[0].line}")
    return _content(table, table.numbers(columns)[0], _headings(table, columns))


def _headings(table: Table, columns: list[int]) -> Naming | None:
    headings = [table.heading(column) for column in columns]
    return Naming(as_labels(headings)) if all(headings) and _distinct(headings) else None


def _content(table: Table, values: Floats, naming: Naming | None) -> Content:
    return Content(table.file, values, naming, remarks=table.remarks, warnings=table.warnings)


def _matrix(table: Table, naming: list[int], numeric: list[int]) -> Content | None:
    kept = [column for column in numeric if not is_total(table.heading(column))]
    if len(kept) < len(numeric):
        table.remarks.append("the column of totals skipped")
    if len(kept) < 2:
        return None
    _refuse_long(table)
    for column in naming:
        labels = _row_labels(table, column)
        if columns := _matching_columns(table, labels, naming, kept):
            return _content(table, table.numbers(columns), _naming(table, column, labels))
    if len(kept) != len(table.body):
        return None
    headings = _headings(table, kept)
    if not naming:
        return _content(table, table.numbers(kept), headings)
    labels = _row_labels(table, naming[0])
    own = _naming(table, naming[0], labels)
    if headings and row_numbers(labels) and not row_numbers(headings.labels):
        own = headings
    elif headings and not row_numbers(headings.labels):
        table.warnings.append(
            f"the headings ({some(headings.labels, 3)}) are not the rows' labels "
            f"({some(labels, 3)}), so the columns were taken to be in the order of the rows"
        )
    return _content(table, table.numbers(kept), own)


def _matching_columns(
    table: Table, labels: list[str], naming: list[int], numeric: list[int]
) -> list[int] | None:
    """The column for each row's label; None if the headings are of another kind."""
    for row in table.headings:
        headed = [c for c in range(table.width) if c not in naming and row.cell(c)]
        # Without the text columns, the headings may all be spelt in one way that can be matched.
        for columns in (sorted(set(headed) & set(numeric)), headed):
            headings = as_labels([row.cell(column) for column in columns])
            found = match_labels(labels, headings)
            if None not in found:
                used = [columns[at] for at in found if at is not None]
                _check_spare(table, [row.cell(c) for c in sorted(set(numeric) - set(used))])
                return used
        if found.count(None) < len(found) or (age_bands(labels) and age_bands(headings)):
            lacking = labels[found.index(None)]
            spare = [heading for at, heading in enumerate(headings) if at not in found]
            fix = f"The columns that match no row are: {some(spare)}." if spare else None
            raise InputError(f"the row '{lacking}' has no column", table.place(row), fix)
        if not _distinct(headings) and set(headings) & set(labels):
            twice = next(heading for heading in headings if headings.count(heading) > 1)
            raise InputError(f"two columns are headed '{twice}'", table.place(row))
    return None


def _check_spare(table: Table, headings: list[str]) -> None:
    if any(map(is_band, headings)):
        cause = f"the column '{next(filter(is_band, headings))}' has no row"
        raise InputError(cause, table.place(table.headings[-1]), "A matrix must be square.")
    if headings:
        table.warnings.append(f"these columns have no row, and were left out: {some(headings)}")


def _refuse_long(table: Table) -> None:
    """Which of a long file's two columns is k cannot be seen, and is never guessed."""
    seen: dict[frozenset[str], int] = {}
    for column in range(table.width if 3 <= table.width <= 20 else 0):
        cells = frozenset(table.cells(column))
        if 1 < len(cells) < len(table.body) and cells in seen and not table.is_numeric(column):
            value = max(filter(table.is_numeric, range(table.width)), default=column)
            k, j, number = (table.title(c) for c in (seen[cells], column, value))
            raise InputError(
                f"'{table.file}' is a long table, with one row for each pair of groups",
                fix=f'Say which column is which, as in `rows: "{k}", columns: "{j}", '
                f'values: "{number}"`. `rows` is group k, which makes the contacts or moves.',
            )
        seen[cells] = column


def _unclear(table: Table, numeric: list[int], per: Per | None) -> InputError:
    _refuse_long(table)
    if not numeric:
        return InputError("there is no column of numbers beside the labels", table.place())
    titles = [table.title(column) for column in numeric]
    cause = f"'{table.file}' has {len(table.body)} rows and {len(numeric)} columns of numbers"
    choose = (
        f"For one value a group, add `column:` with one of {some(titles)}, or a list to add up."
    )
    if table.separator == "," and table.width == 2:
        choose += ' If its commas are decimal signs, add `decimal: ","`.'
    if per is not None and per < Per.PAIR:
        return InputError(f"{cause}, but one value for each group is needed", fix=choose)
    long = "For a long table, add `rows`, `columns` and `values`."
    return InputError(f"{cause}, so it is not a square matrix", fix=f"{choose} {long}")
