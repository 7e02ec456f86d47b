"""What a sheet's rows of data look like, and how another row compares with them."""

from __future__ import annotations

import re
from collections import Counter

from epiphase.base.errors import InputError, Place
from epiphase.files.labels import age_bands, is_band, is_total, plain
from epiphase.files.numerals import is_missing, is_number, stands_for_number
from epiphase.files.sheet import Row, Sheet

#: Rows, and columns, that are looked at to learn the table's shape.
SAMPLE = 200
_CREDIT = r"(data )?sources?|notes?|footnotes?"
_NOTE = re.compile(rf".*:( .*)?|[*©†].+|({_CREDIT})\W+\w.*", re.I | re.S)
#: A number with words or signs round it, such as `about 12` or `12*`.
_SPOILT = re.compile(r"(?:[^\W\d_]+\.? |[~≈])?(\d[\d.,]*)(?: ?[*†]+| [^\W\d_]+)?")


def is_year(cell: str) -> bool:
    return bool(re.fullmatch(r"(19|20)\d\d", cell))


def is_spoilt(cell: str) -> bool:
    match = _SPOILT.fullmatch(cell)
    return match is not None and not is_year(match[1]) and not is_band(cell)


def first_cell(row: Row) -> str:
    return row.cells[0] or next(filter(None, row.cells))


def count_words(text: str) -> int:
    return text.count(" ") + 1


def _pattern(label: str) -> str:
    """Return what labels of one series share, such as E06000001 and E06000002."""
    return "band" if is_band(label) and not is_number(label) else re.sub(r"\d+", "0", plain(label))


class Shape:
    """What most rows with numbers look like."""

    def __init__(self, sheet: Sheet) -> None:
        rows = [row for row in sheet.rows[: 5 * SAMPLE] if not row.comment]
        rows = [row for row in rows if any(map(is_number, row.cells[:SAMPLE]))][:SAMPLE]
        if not rows:
            cause = "there are no numbers in this table" if sheet.rows else "the file is empty"
            raise InputError(cause, Place(sheet.file))
        ordinary = [row for row in rows if not _NOTE.fullmatch(first_cell(row))]
        #: Labels may have colons too, as in `SE11: Stockholm`.
        self.notes_stand_out = 3 * len(ordinary) > len(rows)
        rows = ordinary if self.notes_stand_out else rows
        self.spaced = sheet.separator == " "
        extents = Counter(row.extent for row in rows)
        self.width = max(extents, key=lambda extent: (extents[extent], extent))
        self.rows = [row for row in rows if row.extent == self.width]
        self.numeric = [
            column
            for column in range(min(self.width, SAMPLE))
            if 2 * sum(is_number(row.cells[column]) for row in self.rows) >= len(self.rows)
        ]
        self.first = min(row.cells.index(first_cell(row)) for row in self.rows)
        text = [c for c in range(self.first, min(self.width, SAMPLE)) if c not in self.numeric]
        #: The column that names the rows, if any does.
        self.naming = text[0] if text else self.first
        self._text = text or [self.first]
        # The first of the rows may be the headings.
        self._patterns = {_pattern(row.cell(self.naming)) for row in self.rows[1:]} - {""}

    def values(self, row: Row) -> list[str]:
        return [row.cell(column) for column in self.numeric]

    def is_note(self, row: Row) -> bool:
        first = first_cell(row)
        prose = count_words(first) > 5 and sum(map(bool, row.cells)) == 1
        if row.comment or prose or (self.spaced and first in ("Table", "Figure")):
            return True
        if not self.notes_stand_out or not _NOTE.fullmatch(first):
            return False
        # A label may have an asterisk or a colon, but a note does not fill the row with numbers.
        numbers = (is_number(cell) or stands_for_number(cell) for cell in self.values(row))
        full = row.extent >= self.width and all(numbers)
        return not full or first.endswith(":") or self.only_years(row)

    def is_sentence(self, row: Row) -> bool:
        """Whether a row without numbers is running text, and not a label that lacks its value."""
        cells = [cell for cell in row.cells if cell]
        if is_band(cells[0]) or is_number(cells[0]) or (len(cells) > 1 and not self.spaced):
            return False
        return count_words(" ".join(cells)) > (1 if len(row.cells) < self.width else 2)

    def may_be_data(self, row: Row) -> bool:
        """Return whether a row has the cells of a row of data, and none of them is prose."""
        first = first_cell(row)
        if row.comment or first.endswith(":") or re.match(rf"({_CREDIT})\b", first, re.I):
            return False
        short = count_words(first) < 4 and all(count_words(cell) < 3 for cell in self.values(row))
        return row.extent == self.width > 1 and short and not self.spaced

    def may_lack_value(self, row: Row, last: Row) -> bool:
        """Whether a skipped row could be a place with a long name, such as Isle of Wight."""
        label = last.cell(self.first)
        named = self.width == 2 and not (is_number(label) or is_band(label) or is_total(label))
        return named and row.line == last.line + 1 and not self.is_note(row)

    def has_label_of_data(self, row: Row) -> bool:
        """Return whether a row's label is one of the table's, or continues their series."""
        label = row.cell(self.naming)
        return len(row.cells) >= self.width > 1 and _pattern(label) in self._patterns

    def heads_numbers(self, row: Row) -> bool:
        """Return whether a row has different words above a table whose very labels are numbers."""
        label, cells = row.cell(self.naming), row.cells[self.first : row.extent]
        if self.width == 1:
            return label == "x"  # as R heads a vector
        numbered = set() < self._patterns <= {"0", "0.0", "band"}
        valued = is_band(label) or is_spoilt(label) or stands_for_number(label)
        return numbered and not valued and len(set(cells)) == len(cells) > 1

    def is_legend(self, row: Row) -> bool:
        """Return whether a row below the table explains a mark or a label."""
        prose = any(count_words(cell) > 2 for cell in self.values(row))
        return prose or stands_for_number(first_cell(row))

    def has_marks(self, row: Row) -> bool:
        """Return whether a row has only marks, such as `<10` or `(D)`, in the place of numbers."""
        cells = [row.cell(c) for c in self.numeric if c not in self._text or self.width == 1]
        if self.spaced and 0 < row.extent - self.width < 3:  # a label of several words
            cells = row.cells[-len(cells) :]
        marks = [cell for cell in cells if cell and not is_number(cell)]
        bands = [cell for cell in row.cells if is_band(cell)]
        if len(bands) > 1 and age_bands(bands):  # headings such as <65 and >=65
            return False
        return bool(marks) and all(map(stands_for_number, marks))

    def fits(self, row: Row) -> bool:
        cells = self.values(row)
        numbers = sum(is_number(cell) or is_missing(cell) for cell in cells)
        # Blanks are not counted against it, if it has numbers where the table has.
        return numbers > 0 and 2 * numbers >= sum(map(bool, cells)) and not self.is_note(row)

    def only_years(self, row: Row) -> bool:
        numbers = [cell for cell in row.cells if is_number(cell)]
        return bool(numbers) and all(map(is_year, numbers))

    def is_wide(self, row: Row) -> bool:
        """Whether a row has enough cells to be headings; the corner may be left out."""
        if self.is_note(row) and not row.comment:
            return False
        columns = self.width - self.first
        return sum(map(bool, row.cells)) >= max(min(columns, 2), (columns + 1) // 2)

    def lacks_only_corner(self, row: Row) -> bool:
        """Return whether a row heads the values of a vector alone, as pandas saves a Series."""
        return row.extent == self.width == 2 and not row.cells[self.first] and not self.is_note(row)

    def names_values(self, row: Row) -> bool:
        return self.is_wide(row) and all(self.values(row)[1:] or self.values(row))
