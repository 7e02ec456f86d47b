"""Tell a sheet's rows of data from its titles, headings and footnotes.

A row of data with a fault in it must never pass for one of the others, since it would vanish
without a word. So a row in doubt counts as data, and its fault is reported when it is read.
"""

from __future__ import annotations

from collections.abc import Collection, Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from epiphase.base.errors import InputError, Place
from epiphase.files.headings import heads_labels, is_heading, is_label_heading
from epiphase.files.labels import as_labels, is_band, is_total, match_labels, plain, row_numbers
from epiphase.files.numerals import is_missing, is_number, whole_number
from epiphase.files.shape import SAMPLE, Shape, count_words, first_cell, is_spoilt, is_year
from epiphase.files.sheet import Row, Sheet

#: A table has a row of headings, and perhaps one of wider headings and one of units.
_MOST_HEADINGS = 3


@dataclass(frozen=True)
class Structure:
    #: Rows of headings, from the top down; there may be a row of units, for example.
    headings: list[Row]
    body: list[Row]
    skipped: list[Row]
    warnings: tuple[str, ...] = ()


def find_structure(sheet: Sheet, named: Collection[str] = ()) -> Structure:
    """`named` are headings that the study mentions."""
    shape, rows = Shape(sheet), sheet.rows
    first = _first_row(rows, shape)
    last = _last_row(rows, shape, first)
    above = rows[first - 1] if first else None
    headed = above is not None and shape.names_values(above)
    if above and shape.spaced:  # where any title splits into cells
        headed &= above.extent <= shape.width and above.line + 1 == rows[first].line
    numeric_headings = last > first and _is_heading(rows[first : last + 1], shape, named, headed)
    first += numeric_headings
    if not numeric_headings:
        first = _first_faulty_row(rows[: last + 1], first, shape, named)
    top = first - numeric_headings
    if top == first > 1 and not shape.is_wide(rows[top - 1]) and shape.names_values(rows[top - 2]):
        top -= rows[top - 2].line + 1 == rows[top - 1].line and not any(shape.values(rows[top - 1]))
    while top and (shape.is_wide(rows[top - 1]) or shape.lacks_only_corner(rows[top - 1])):
        if top < first and (
            rows[top - 1].line + 1 < rows[top].line or first - top == _MOST_HEADINGS
        ):
            break
        top -= 1
    body = [
        row for row in rows[first : last + 1] if shape.may_be_data(row) or not shape.is_note(row)
    ]
    used = {row.line for row in (*rows[top:first], *body)}
    headings = [_over_columns(row, body, shape, sheet) for row in rows[top:first]]
    warnings = list(_doubts(rows, first, last, shape, bool(headings)))
    return Structure(headings, body, [r for r in rows if r.line not in used], tuple(warnings))


def _doubts(rows: list[Row], first: int, last: int, shape: Shape, headed: bool) -> Iterator[str]:
    """Yield a warning for each row at the table's edges that could have been read otherwise."""
    for row in rows[last + 1 :][:_MOST_HEADINGS]:
        if shape.may_lack_value(row, rows[last]) or shape.may_be_data(row):
            yield f"line {row.line} ('{first_cell(row)}') was taken for a note, and skipped"
    if not headed and last > first and shape.only_years(rows[first]):
        line, year = rows[first].line, next(filter(is_year, rows[first].cells))
        yield f"line {line} was read as data; if it holds headings, add `column: {year}`"


def _first_row(rows: list[Row], shape: Shape) -> int:
    """Details of an export, above the headings, may have numbers in them too."""
    fitting = [at for at, row in enumerate(rows[: 6 * SAMPLE]) if shape.fits(row)]
    if not fitting:
        return rows.index(shape.rows[0])
    for count in range(min(6, (len(fitting) - 1) // 2 + 1), 0, -1):
        if count >= len(fitting):
            continue
        at = fitting[count]
        earlier = [rows[before] for before in fitting[:count]]
        details = all(row.extent < shape.width or shape.only_years(row) for row in earlier)
        if at - 1 > fitting[count - 1] and len(rows[at - 1].cells) >= shape.width - 1:
            apart = rows[at - 1].line > rows[at - 2].line + 1
            if details or (apart and count <= 2 and shape.names_values(rows[at - 1])):
                return at
        elif all(shape.only_years(row) and row.extent < shape.width for row in earlier):
            return at
    return fitting[0]


def _last_row(rows: list[Row], shape: Shape, first: int) -> int:
    last = next((at for at in range(len(rows) - 1, first, -1) if shape.fits(rows[at])), first)
    apart = last > first + 1 and rows[last].line > rows[last - 1].line + 1
    if apart and shape.only_years(rows[last]) and count_words(first_cell(rows[last])) > 2:
        return last - 1
    # In a file with an empty line after each row, one more does not end the table.
    step = min((b.line - a.line for a, b in pairwise(rows[first : last + 1])), default=1)
    for at, row in enumerate(rows[last + 1 :], last + 1):
        if shape.is_note(row):
            continue
        follows = at == last + 1 and row.line <= rows[last].line + step
        if (follows and not shape.is_sentence(row)) or (
            _is_faulty(row, shape) and not shape.is_legend(row)
        ):
            last = at
    return last


def _is_faulty(row: Row, shape: Shape) -> bool:
    """Return whether a row's own cells show that it is data, although it lacks its numbers."""
    return shape.has_label_of_data(row) or shape.has_marks(row)


def _first_faulty_row(rows: list[Row], first: int, shape: Shape, named: Collection[str]) -> int:
    """Return where the data begin, given that the rows above `first` may lack their numbers.

    Going up, each row is data until one is recognised as headings. If none is, the headings are
    the uppermost of the full rows that follow each other directly above the data.
    """
    below = [row for row in rows[first : first + shape.width + SAMPLE] if not shape.is_note(row)]
    labels = [label for row in below if not is_total(label := row.cell(shape.first))]
    passed: list[int] = []
    for at in range(first - 1, -1, -1):
        row = rows[at]
        if row.comment or (shape.is_note(row) and not shape.may_be_data(row)):
            continue
        if _holds_headings(row, rows[at - 1] if at else None, labels, shape, named):
            if _may_head(row, shape):
                return min(passed, default=first)
        elif not _names_the_rows(row, rows[at - 1], len(labels), shape):
            passed.append(at)
    data, top = [at for at in passed if _is_faulty(rows[at], shape)], first
    # A single column has no full rows, and a title between spaces looks like one.
    for at in passed if shape.width > 1 else ():
        row = rows[at]
        if at + 1 < top or (top < first and row.line + 1 < rows[top].line):
            break
        full = shape.names_values(row) and row.extent <= shape.width
        if full and count_words(first_cell(row)) < 5 and not shape.is_note(row):
            data.append(top)
        top = at
    return min(data, default=first)


def _holds_headings(
    row: Row, upper: Row | None, labels: list[str], shape: Shape, named: Collection[str]
) -> bool:
    """Return whether a row's cells show that it holds headings or units."""
    label = row.cell(shape.naming)
    if not label or _is_named(row, named) or _repeats_labels(row, labels, shape):
        return True
    if shape.has_label_of_data(row):
        return False
    # Under a row of headings, `City,x` is data; at the top, it is R's heading for a sum.
    if shape.has_marks(row) and upper and is_heading(upper.cell(shape.naming)):
        return False
    if is_label_heading(label) or shape.heads_numbers(row):
        return True
    worded = any(map(is_heading, shape.values(row))) or sum(map(is_heading, row.cells)) > 1
    return worded and not shape.has_marks(row)


def _may_head(row: Row, shape: Shape) -> bool:
    """Return whether headings span the table, and so are not a title with the same words."""
    if shape.spaced and row.extent > shape.width:
        return False
    if shape.is_wide(row) or shape.lacks_only_corner(row):
        return True
    return len(row.cells) >= shape.width and is_label_heading(row.cells[0])


def _names_the_rows(row: Row, upper: Row, count: int, shape: Shape) -> bool:
    """Return whether a row is a lone word above a matrix of `count` rows, and heads no column."""
    square = 1 < count <= len(shape.numeric) <= count + 2
    lone = not any(row.cells[shape.first + 1 :]) and first_cell(row) not in upper.cells[1:]
    return square and lone and not shape.has_label_of_data(row)


def _is_named(row: Row, named: Collection[str]) -> bool:
    cells = {plain(cell) for cell in row.cells}
    return any(plain(name) in cells for name in named if not name.isdigit() or is_year(name))


def _is_heading(rows: list[Row], shape: Shape, named: Collection[str], headed: bool) -> bool:
    """Whether the first row with numbers holds headings, such as years or ages."""
    row, corner = rows[0], rows[0].cell(shape.first)
    below = rows[1 : shape.width + SAMPLE]
    below = [r for r in below if not is_total(r.cell(shape.first)) and not shape.is_note(r)]
    others = [other.cell(shape.first) for other in below]
    if not below:
        return False
    if headed:
        units = not corner and not any(map(is_number, row.cells))
        years = is_label_heading(corner) and shape.only_years(row)
        return units or years or (not is_band(corner) and _repeats_labels(row, others, shape))
    if _is_named(row, named) or _repeats_labels(row, others, shape):
        return True
    numbers = [whole_number(cell) for cell in row.cells if is_number(cell)]
    if None in numbers or len(set(numbers)) < len(numbers) or not numbers:
        return False
    if len(below) == shape.width == len(numbers) > 1:
        ages = numbers[0] == 0 and len(numbers) > 2 and (np.diff(np.array(numbers)) > 0).all()
        return bool(ages) or row_numbers(row.cells[: shape.width]) == list(range(shape.width))
    if is_number(corner) or is_band(corner) or is_missing(corner) or is_spoilt(corner):
        return False
    if not corner or all(is_number(cell) or is_band(cell) for cell in others[:SAMPLE]):
        return True
    return shape.only_years(row) and _stands_apart(row, below[:SAMPLE])


def _stands_apart(row: Row, below: list[Row]) -> bool:
    """Whether a row's text is unlike that below it, so that its 2018 is a year and not a count."""
    for at, cell in enumerate(row.cells):
        if cell and not is_number(cell):
            found, word = {other.cell(at) for other in below}, cell.split()[0]
            if len(below) > 2 and len(found) == 1 and cell not in found:
                return True
            if heads_labels(word) and not any(other.startswith(word) for other in found):
                return True
    return below[0].line > row.line + 1


def _repeats_labels(row: Row, labels: list[str], shape: Shape) -> bool:
    """Whether a row lists the first column's labels, beside a corner that is not a number."""
    if row.extent == shape.width and is_number(row.cell(shape.first)):
        return False
    cells = [cell for cell in row.cells[shape.first : row.extent] if not is_total(cell)]
    if not labels or not 0 <= len(cells) - len(labels) <= 1:
        return False
    return None not in match_labels(as_labels(labels), as_labels(cells[-len(labels) :]))


def _over_columns(row: Row, body: list[Row], shape: Shape, sheet: Sheet) -> Row:
    """Headings moved over their columns, where R or a typist has left out the corner."""
    if len(row.cells) >= shape.width or row.comment or sheet.separator is None:
        return row
    labels = [other.cell(0) for other in body]
    cornerless = sheet.separator == " " or len(body) == len(row.cells) or row_numbers(labels)
    if len(row.cells) == shape.width - 1 and cornerless:
        return row._replace(cells=["", *row.cells])
    if sheet.separator == "," and row.line + 1 == body[0].line and shape.first not in shape.numeric:
        raise InputError(
            f"this row has {shape.width} cells, but there are {len(row.cells)} headings",
            Place(sheet.file, body[0].line),
            "Put quotes round any number or label that has a comma in it.",
        )
    return row
