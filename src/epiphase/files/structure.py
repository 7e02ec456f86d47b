"""Tell a sheet's rows of data from its titles, headings and footnotes.

A row of data with a fault in it must never pass for one of the others, since it would vanish
without a word. So a row in doubt counts as data, and its fault is reported when it is read.
"""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from epiphase.base.errors import InputError, Place
from epiphase.files.labels import (
    as_labels,
    bare,
    is_band,
    is_total,
    match_labels,
    plain,
    row_numbers,
)
from epiphase.files.numerals import is_missing, is_number, whole_number
from epiphase.files.sheet import Row, Sheet

#: Rows, and columns, that are looked at to learn the table's shape.
_SAMPLE = 200
#: Words that head a column of labels.
_LABEL_HEADING = re.compile(
    r"\b(age|ages|agegrp|age ?group|group|band|region|county|country|state|area|district|city|"
    r"place|location|patch|name|label|code|id|index|fips|geoid|zip|sex|year)\b"
)
_NOTE = re.compile(r".*:( .*)?|[*©†].+|((data )?sources?|notes?|footnotes?)\W+\w.*", re.I | re.S)
#: A number with words or signs round it, such as `about 12` or `12*`.
_SPOILT = re.compile(r"(?:[^\W\d_]+\.? |[~≈])?(\d[\d.,]*)(?: ?[*†]+| [^\W\d_]+)?")


@dataclass(frozen=True)
class Structure:
    #: Rows of headings, from the top down; there may be a row of units, for example.
    headings: list[Row]
    body: list[Row]
    skipped: list[Row]
    warnings: tuple[str, ...] = ()


def heads_labels(heading: str) -> bool:
    return bool(_LABEL_HEADING.search(bare(heading)))


def _is_year(cell: str) -> bool:
    return bool(re.fullmatch(r"(19|20)\d\d", cell))


def _is_spoilt(cell: str) -> bool:
    match = _SPOILT.fullmatch(cell)
    return match is not None and not _is_year(match[1]) and not is_band(cell)


def _first_cell(row: Row) -> str:
    return row.cells[0] or next(filter(None, row.cells))


def _words(text: str) -> int:
    return text.count(" ") + 1


class _Shape:
    """What most rows with numbers look like."""

    def __init__(self, sheet: Sheet) -> None:
        rows = [row for row in sheet.rows[: 5 * _SAMPLE] if not row.comment]
        rows = [row for row in rows if any(map(is_number, row.cells[:_SAMPLE]))][:_SAMPLE]
        if not rows:
            cause = "there are no numbers in this table" if sheet.rows else "the file is empty"
            raise InputError(cause, Place(sheet.file))
        ordinary = [row for row in rows if not _NOTE.fullmatch(_first_cell(row))]
        #: Labels may have colons too, as in `SE11: Stockholm`.
        self.notes_stand_out = 3 * len(ordinary) > len(rows)
        rows = ordinary if self.notes_stand_out else rows
        self.spaced = sheet.separator == " "
        extents = Counter(row.extent for row in rows)
        self.width = max(extents, key=lambda extent: (extents[extent], extent))
        self.rows = [row for row in rows if row.extent == self.width]
        self.numeric = [
            column
            for column in range(min(self.width, _SAMPLE))
            if 2 * sum(is_number(row.cells[column]) for row in self.rows) >= len(self.rows)
        ]
        self.first = min(row.cells.index(_first_cell(row)) for row in self.rows)

    def values(self, row: Row) -> list[str]:
        return [row.cell(column) for column in self.numeric]

    def is_note(self, row: Row) -> bool:
        first = _first_cell(row)
        prose = _words(first) > 5 and sum(map(bool, row.cells)) == 1
        if row.comment or prose or (self.spaced and first in ("Table", "Figure")):
            return True
        if not self.notes_stand_out or not _NOTE.fullmatch(first):
            return False
        # A label may have an asterisk or a colon, but a note does not fill the row with numbers.
        full = row.extent >= self.width and all(map(is_number, self.values(row)))
        return not full or first.endswith(":") or self.only_years(row)

    def is_sentence(self, row: Row) -> bool:
        """Whether a row without numbers is running text, and not a label that lacks its value."""
        cells = [cell for cell in row.cells if cell]
        if is_band(cells[0]) or is_number(cells[0]) or (len(cells) > 1 and not self.spaced):
            return False
        return _words(" ".join(cells)) > (1 if len(row.cells) < self.width else 2)

    def may_lack_value(self, row: Row, last: Row) -> bool:
        """Whether a skipped row could be a place with a long name, such as Isle of Wight."""
        label = last.cell(self.first)
        named = self.width == 2 and not is_number(label) and not is_band(label)
        return named and not is_total(label) and row.line == last.line + 1 and not self.is_note(row)

    def fits(self, row: Row) -> bool:
        cells = self.values(row)
        numbers = sum(is_number(cell) or is_missing(cell) for cell in cells)
        # Blanks are not counted against it, if it has numbers where the table has.
        return numbers > 0 and 2 * numbers >= sum(map(bool, cells)) and not self.is_note(row)

    def only_years(self, row: Row) -> bool:
        numbers = [cell for cell in row.cells if is_number(cell)]
        return bool(numbers) and all(map(_is_year, numbers))

    def is_wide(self, row: Row) -> bool:
        """Whether a row has enough cells to be headings; the corner may be left out."""
        if self.is_note(row) and not row.comment:
            return False
        columns = self.width - self.first
        return sum(map(bool, row.cells)) >= max(min(columns, 2), (columns + 1) // 2)

    def names_values(self, row: Row) -> bool:
        return self.is_wide(row) and all(self.values(row)[1:] or self.values(row))


def find_structure(sheet: Sheet, named: Collection[str] = ()) -> Structure:
    """`named` are headings that the study mentions."""
    shape, rows = _Shape(sheet), sheet.rows
    first = _first_row(rows, shape)
    last = _last_row(rows, shape, first)
    above = rows[first - 1] if first else None
    headed = above is not None and shape.names_values(above)
    if above and shape.spaced:  # where any title splits into cells
        headed &= above.extent <= shape.width and above.line + 1 == rows[first].line
    numeric_headings = last > first and _is_heading(rows[first : last + 1], shape, named, headed)
    first += numeric_headings
    if first > 1 and not numeric_headings and _is_faulty(rows[first - 2], rows[first - 1], shape):
        first -= 1
    top = first - numeric_headings
    if top == first > 1 and not shape.is_wide(rows[top - 1]) and shape.names_values(rows[top - 2]):
        top -= rows[top - 2].line + 1 == rows[top - 1].line and not any(shape.values(rows[top - 1]))
    while top and shape.is_wide(rows[top - 1]):
        if top < first and (rows[top - 1].line + 1 < rows[top].line or first - top == 3):
            break
        top -= 1
    body = [row for row in rows[first : last + 1] if not shape.is_note(row)]
    used = {row.line for row in (*rows[top:first], *body)}
    headings = [_over_columns(row, body, shape, sheet) for row in rows[top:first]]
    warnings = []
    if last + 1 < len(rows) and shape.may_lack_value(rows[last + 1], rows[last]):
        after = rows[last + 1]
        warnings.append(
            f"line {after.line} ('{_first_cell(after)}') has no number, and was skipped"
        )
    if not headings and len(body) > 1 and shape.only_years(body[0]):
        year = next(filter(_is_year, body[0].cells))
        warnings.append(
            f"line {body[0].line} was read as data; if it holds headings, add `column: {year}`"
        )
    return Structure(headings, body, [r for r in rows if r.line not in used], tuple(warnings))


def _first_row(rows: list[Row], shape: _Shape) -> int:
    """Details of an export, above the headings, may have numbers in them too."""
    fitting = [at for at, row in enumerate(rows[: 6 * _SAMPLE]) if shape.fits(row)]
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


def _last_row(rows: list[Row], shape: _Shape, first: int) -> int:
    last = next((at for at in range(len(rows) - 1, first, -1) if shape.fits(rows[at])), first)
    apart = last > first + 1 and rows[last].line > rows[last - 1].line + 1
    if apart and shape.only_years(rows[last]) and _words(_first_cell(rows[last])) > 2:
        return last - 1
    for row in rows[last + 1 :]:
        if shape.is_note(row) or row.line > rows[last].line + 1 or shape.is_sentence(row):
            break
        last += 1
    return last


def _is_faulty(upper: Row, lower: Row, shape: _Shape) -> bool:
    """Whether the row under the headings is the first of the data, with its numbers spoilt."""
    label, values = lower.cell(shape.first), shape.values(lower)
    if shape.is_note(lower) or not shape.names_values(upper) or upper.line + 1 < lower.line:
        return False
    if not label or heads_labels(label):
        return False
    # Above a matrix, a lone word that heads no column names the rows.
    blank = not any(values) and (len(shape.numeric) < 2 or label in upper.cells[1:])
    return is_band(label) or blank or any(map(_is_spoilt, values))


def _is_heading(rows: list[Row], shape: _Shape, named: Collection[str], headed: bool) -> bool:
    """Whether the first row with numbers holds headings, such as years or ages."""
    row, corner = rows[0], rows[0].cell(shape.first)
    below = rows[1 : shape.width + _SAMPLE]
    below = [r for r in below if not is_total(r.cell(shape.first)) and not shape.is_note(r)]
    others = [other.cell(shape.first) for other in below]
    if not below:
        return False
    if headed:
        units = not corner and not any(map(is_number, row.cells))
        return units or (not is_band(corner) and _repeats_labels(row, others, shape))
    cells = {plain(cell) for cell in row.cells}
    if any(plain(name) in cells for name in named if not name.isdigit() or _is_year(name)):
        return True
    if _repeats_labels(row, others, shape):
        return True
    numbers = [whole_number(cell) for cell in row.cells if is_number(cell)]
    if None in numbers or len(set(numbers)) < len(numbers) or not numbers:
        return False
    if len(below) == shape.width == len(numbers) > 1:
        ages = numbers[0] == 0 and len(numbers) > 2 and (np.diff(np.array(numbers)) > 0).all()
        return bool(ages) or row_numbers(row.cells[: shape.width]) == list(range(shape.width))
    if is_number(corner) or is_band(corner) or is_missing(corner) or _is_spoilt(corner):
        return False
    if not corner or all(is_number(cell) or is_band(cell) for cell in others[:_SAMPLE]):
        return True
    return shape.only_years(row) and _stands_apart(row, below[:_SAMPLE])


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


def _repeats_labels(row: Row, labels: list[str], shape: _Shape) -> bool:
    """Whether a row lists the first column's labels, beside a corner that is not a number."""
    if row.extent == shape.width and is_number(row.cell(shape.first)):
        return False
    cells = [cell for cell in row.cells[shape.first : row.extent] if not is_total(cell)]
    if not 0 <= len(cells) - len(labels) <= 1:
        return False
    return None not in match_labels(as_labels(labels), as_labels(cells[-len(labels) :]))


def _over_columns(row: Row, body: list[Row], shape: _Shape, sheet: Sheet) -> Row:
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
