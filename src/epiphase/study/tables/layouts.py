"""What a table holds, in its own order and with its own labels: a vector or a matrix."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from epiphase.base.arrays import Floats
from epiphase.base.errors import InputError
from epiphase.files.labels import (
    age_bands,
    as_labels,
    is_band,
    is_total,
    match_labels,
    row_numbers,
)
from epiphase.files.numerals import is_number, whole_number
from epiphase.files.settings import some
from epiphase.files.structure import heads_labels
from epiphase.files.table import Table
from epiphase.model.expr.tree import Per

#: Rows that can be matched to groups: every postal code of a large country.
MAX_ROWS = 100_000


@dataclass(frozen=True)
class Content:
    """A vector, or a square matrix whose rows and columns are in the same order."""

    file: str
    values: Floats
    labels: Sequence[str] | None = None
    #: Further columns that could be the labels, such as codes beside names.
    other_labels: Sequence[Sequence[str]] = ()
    #: From a long file, which may leave a group out altogether.
    sparse: bool = False
    remarks: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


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
        return _across(table, numeric)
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
    text = [c for c in text if _distinct(table.cells(c)) and all(table.cells(c))] or text[:1]
    usable = [c for c in text if _distinct(table.cells(c))]
    return [*usable, *numbered] or [c for c in text if len(table.body) > 1]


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


def repeated(table: Table, what: str, first: int, second: int, used: list[int]) -> InputError:
    """The refusal of two rows for the same thing, with what would tell them apart."""
    one, other = table.body[first], table.body[second]
    differing = [c for c in range(table.width) if c not in used and one.cell(c) != other.cell(c)]
    telling = [c for c in differing if not table.is_numeric(c) or heads_labels(table.heading(c))]
    fix = "Keep one of the rows."
    if telling:
        column, value = table.title(telling[0]), one.cell(telling[0])
        fix = f'Choose rows, as in `where: {{"{column}": "{value}"}}`.'
    if len(used) == 1 and table.width > 2:
        fix += " If this is a long matrix, name its `rows`, `columns` and `values`."
    cause = f"{what} has a second row; the first is on line {one.line}"
    return InputError(cause, table.place(other), fix)


def _vector(table: Table, columns: list[int], naming: list[int]) -> Content:
    _refuse_long(table)
    labels = [_row_labels(table, column) for column in naming]
    values = table.numbers(columns).sum(axis=1)
    titles = " + ".join(f"'{table.title(column)}'" for column in columns)
    if table.width > 1:
        table.remarks.append(f"values from column {titles}")
    if len(values) > 3 and values[-1] > 0 and np.isclose(values[-1], values[:-1].sum(), 1e-12, 0):
        table.warnings.append(
            f"line {table.body[-1].line} was read as a group, but is the sum of the other rows"
        )
    # Whole numbers that nothing marks as codes are the labels only if they match the groups.
    codes = [table.cells(0)] if 0 not in (*naming, *columns) else []
    others = [*labels[1:], *(as_labels(cells) for cells in codes if _distinct(cells))]
    return replace(_content(table, values, labels[0] if labels else None), other_labels=others)


def _across(table: Table, columns: list[int]) -> Content:
    """One row of values, under the groups' labels."""
    columns = [c for c in columns if not is_total(table.heading(c))] or columns
    bands = [c for c in columns if is_band(table.heading(c))]
    columns = bands if 2 * len(bands) > len(columns) else columns
    table.remarks.append(f"values from line {table.body[0].line}")
    return _content(table, table.numbers(columns)[0], _headings(table, columns))


def _headings(table: Table, columns: list[int]) -> list[str] | None:
    headings = [table.heading(column) for column in columns]
    return as_labels(headings) if all(headings) and _distinct(headings) else None


def _content(table: Table, values: Floats, labels: Sequence[str] | None) -> Content:
    return Content(table.file, values, labels, remarks=table.remarks, warnings=table.warnings)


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
            return _content(table, table.numbers(columns), labels)
    if len(kept) != len(table.body):
        return None
    headings = _headings(table, kept)
    if not naming:
        return _content(table, table.numbers(kept), headings)
    labels = _row_labels(table, naming[0])
    if headings and row_numbers(labels) and not row_numbers(headings):
        labels = headings
    elif headings and not row_numbers(headings):
        table.warnings.append(
            f"the headings ({some(headings, 3)}) are not the rows' labels ({some(labels, 3)}), "
            "so the columns were taken to be in the order of the rows"
        )
    return _content(table, table.numbers(kept), labels)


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
