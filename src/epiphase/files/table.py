"""A table of any supported format: its columns by heading, and its cells as numbers."""

from __future__ import annotations

import io
from collections.abc import Collection, Sequence
from pathlib import Path

import numpy as np

from epiphase.base.arrays import Floats
from epiphase.base.errors import InputError, Place, suggest
from epiphase.files import numerals
from epiphase.files.delimited import split_text
from epiphase.files.labels import as_labels, bare, is_total, plain
from epiphase.files.settings import describe, some
from epiphase.files.sheet import Row, Sheet
from epiphase.files.structure import find_structure
from epiphase.files.text import decode, read_bytes
from epiphase.files.workbook import read_workbook

#: The largest matrix that a study can use takes 200 MB as .npy.
MAX_BYTES = 250_000_000
#: Rows that are looked at to tell a column of numbers from one of text.
_SAMPLE = 200
_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old or password-protected Excel workbook",
    b"\x1f\x8b": "compressed (.gz, .rds or .rdata)",
    b"%PDF": "a PDF",
    b"PAR1": "a Parquet file",
    b"MATLAB ": "a MATLAB file",
    b"version https://git-lfs": "a Git LFS pointer, and not the table itself",
}


def read_table(
    path: Path,
    sheet: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    named: Collection[str] = (),
) -> Table | Floats:
    """The table in a file, or the array in an .npy file. Its content decides, not its name."""
    data, file = read_bytes(path, MAX_BYTES), str(path)
    if data.startswith(b"PK\x03\x04"):
        return Table(read_workbook(data, file, sheet), decimal, named)
    for mark, kind in _OTHER_FORMATS.items():
        if data.startswith(mark):
            raise InputError(f"this is {kind}", Place(file), "Supply it as .csv, .xlsx or .npy.")
    if sheet is not None:
        raise InputError(f"'{file}' is not a workbook, so it has no sheets", fix="Remove `sheet`.")
    if data.startswith(b"\x93NUMPY"):
        return _read_array(data, file)
    decoded = decode(data, file, encoding)
    table = Table(split_text(decoded.text, file, decimal), decimal, named)
    if decoded.guessed:
        cells = (cell for row in (*table.headings, *table.body) for cell in row.cells)
        if example := next((cell for cell in cells if not cell.isascii()), None):
            table.remarks.append(f"taken to be in {decoded.encoding}, which gives '{example}'")
    return table


def _read_array(data: bytes, file: str) -> Floats:
    try:
        array = np.load(io.BytesIO(data), allow_pickle=False)
    except Exception as error:  # a damaged header surfaces as almost any exception
        raise InputError(f"this is not an array of numbers: {error}", Place(file)) from None
    if array.dtype.kind not in "biuf" or array.ndim not in (1, 2) or not array.size:
        cause = f"this array has the shape {array.shape} and the type {array.dtype}"
        raise InputError(cause, Place(file), "Save a vector or a matrix of real numbers.")
    if not np.isfinite(array).all():
        at = np.argwhere(~np.isfinite(array))[0].tolist()
        raise InputError(f"the entry at {at} is {array[tuple(at)]}", Place(file))
    return array.astype(np.float64)


class Table:
    """Rows of data under their headings. What is decided while reading is added to `remarks`."""

    def __init__(self, sheet: Sheet, decimal: str | None, named: Collection[str]) -> None:
        structure = find_structure(sheet, named)
        self.file, self.separator, self.decimal = sheet.file, sheet.separator, decimal
        self.headings, self.body = structure.headings, structure.body
        self.remarks, self.warnings = list(sheet.remarks), list(structure.warnings)
        if structure.skipped:
            lines = some([str(row.line) for row in structure.skipped])
            self.remarks.append(f"titles or notes skipped on line {lines}")
        if not self.body:
            raise InputError("there are no rows of numbers in this table", Place(self.file))
        self.width = max(row.extent for row in (*self.headings, *self.body))
        #: Columns by which rows were chosen or added up, so that they hold no labels or values.
        self.filtered: set[int] = set()
        #: By a row's line, the further rows whose numbers are added to its own.
        self.addends: dict[int, list[Row]] = {}
        self._check_strays()

    def place(self, row: Row | None = None) -> Place:
        return Place(self.file, row.line if row else None)

    def cells(self, column: int) -> list[str]:
        return [row.cell(column) for row in self.body]

    def heading(self, column: int) -> str:
        """That of the fullest row of headings."""
        rows = sorted(self.headings, key=lambda row: row.cells.count("") - len(row.cells))
        return " ".join(rows[0].cell(column).split()) if rows else ""

    def title(self, column: int) -> str:
        """How a message, or a study, names a column."""
        return self.heading(column) or str(column + 1)

    def is_numeric(self, column: int) -> bool:
        cells = [cell for row in self.body[:_SAMPLE] if (cell := row.cell(column))]
        numbers = sum(map(numerals.is_number, cells))
        lacking = sum(map(numerals.stands_for_number, cells)) if numbers else 0
        return bool(cells) and (2 * numbers >= len(cells) or numbers + lacking == len(cells))

    def find(self, name: str) -> int:
        """The column with this heading, or with this number."""
        for spell in (str, plain, bare):
            found = {
                column
                for row in self.headings
                for column, cell in enumerate(row.cells)
                if cell and spell(cell) == spell(name)
            }
            if len(found) > 1:
                fix = f"Give its number: {some([str(column + 1) for column in sorted(found)])}."
                raise InputError(f"'{self.file}' has {len(found)} columns '{name}'", fix=fix)
            if found:
                return found.pop()
        if name in map(str, range(1, self.width + 1)):
            return int(name) - 1
        titles = [self.title(column) for column in range(min(self.width, _SAMPLE))]
        listing = f"Its columns, by heading or counted from 1, are: {some(titles, 12)}."
        fix = f"{suggest(name, titles) or ''} {listing}".strip()
        raise InputError(f"'{self.file}' has no column '{name}'", fix=fix)

    def exclusion(self, column: int, value: str) -> str:
        """Return the key with which a study leaves out the rows that have this value."""
        return f'`where: {{"{self.title(column)}": {{not: "{value}"}}}}`'

    def drop_totals(self, columns: Sequence[int]) -> None:
        """Leave out the rows that have a word such as Total in one of these columns."""
        words = {cell for column in columns for cell in set(self.cells(column)) if is_total(cell)}
        rows = self.body if words else ()
        totals = {row.line for row in rows if words & {row.cell(c) for c in columns}}
        if 0 < len(totals) < len(self.body):
            self.body = [row for row in self.body if row.line not in totals]
            self.remarks.append(f"totals skipped on line {some(list(map(str, sorted(totals))))}")

    def labels(self, column: int) -> list[str]:
        cells = self.cells(column)
        if "" in cells:
            cause = f"this row has no label in column {column + 1}"
            raise InputError(cause, self.place(self.body[cells.index("")]))
        return as_labels(cells)

    def numbers(self, columns: Sequence[int]) -> Floats:
        """These columns, with the axes (row, column)."""
        if not self.addends:
            return self.numbers_in(self.body, columns)
        sums = [[row, *self.addends.get(row.line, ())] for row in self.body]
        values = self.numbers_in([row for rows in sums for row in rows], columns)
        return np.add.reduceat(values, np.cumsum([0, *map(len, sums[:-1])]))

    def numbers_in(self, rows: Sequence[Row], columns: Sequence[int]) -> Floats:
        """Return the numbers in these rows alone, with the axes (row, column)."""
        cells = [row.cell(column) for row in rows for column in columns]
        decimal = self.decimal or self._find_decimal(cells, rows)
        values = numerals.plain_values(cells) if decimal == "." else None
        if values is None:
            values = np.array([numerals.value_of(cell, decimal) for cell in cells], dtype=float)
        if not np.isfinite(values).all():
            at, column = divmod(int(np.argmin(np.isfinite(values))), len(columns))
            raise self._not_a_number(rows[at], columns[column], decimal)
        if decimal == "," and "with decimal commas" not in self.remarks:
            self.remarks.append("with decimal commas")
        return values.reshape(len(rows), len(columns))

    def _find_decimal(self, cells: list[str], rows: Sequence[Row]) -> str:
        if shown := next(filter(None, map(numerals.decimal_shown, cells)), None):
            return shown
        at = next((at for at, cell in enumerate(cells) if numerals.is_ambiguous(cell)), None)
        if at is None:
            return "."
        others = (cell for row in self.body[:_SAMPLE] for cell in row.cells[1:])
        if len(signs := set(map(numerals.decimal_shown, others)) - {None}) == 1:
            return str(signs.pop())
        cell, row = cells[at], rows[at * len(rows) // len(cells)]
        point, comma = (f"{numerals.value_of(cell, sign):.10g}" for sign in ".,")
        if self.separator == "," or (self.separator != ";" and "." in cell):
            if "," in cell or self.separator != ",":
                self.warnings.append(
                    f"'{cell}' on line {row.line} was read as {point}; "
                    f'if it means {comma}, add `decimal: ","`'
                )
            return "."
        raise InputError(
            f"'{cell}' could be {point} or {comma}",
            self.place(row),
            f'In the study, add `decimal: "."` for {point}, or `decimal: ","` for {comma}.',
        )

    def _not_a_number(self, row: Row, column: int, decimal: str) -> InputError:
        cell, where = row.cell(column), f"in column {describe(self.title(column))}"
        if not cell:
            cause, fix = f"there is no value {where}", "Fill it in; write 0 if that is meant."
        elif numerals.is_missing(cell):
            cause = f"the value {where} is missing: it is {describe(cell)}"
            fix = "Fill it in, or use a complete table; nothing is imputed."
        elif numerals.is_number(cell) and numerals.value_of(cell, decimal) is None:
            cause = f"{describe(cell)} {where} does not have the table's decimal sign, '{decimal}'"
            fix = "Write all numbers in the same way."
        else:
            cause = f"{describe(cell)} {where} is not a number"
            fix = "Write a plain number, and keep one table to a file."
        if row in (self.body[0], self.body[-1]) and not any(map(numerals.is_number, row.cells)):
            naming = next(at for at, cell in enumerate(row.cells) if cell)
            key = self.exclusion(naming, row.cells[naming])
            fix += f" If the row is not data, such as a second row of headings, add {key}."
        return InputError(cause, self.place(row), fix)

    def _check_strays(self) -> None:
        """A number beyond the end of most rows means that its own row has slipped."""
        extents = [row.extent for row in self.body]
        usual = max([sorted(extents)[(len(extents) - 1) // 2], *(r.extent for r in self.headings)])
        for row, extent in zip(self.body, extents, strict=True):
            if extent > usual and any(map(numerals.is_number, row.cells[usual:])):
                raise InputError(
                    f"this row has {extent} cells, but others have {usual}",
                    self.place(row),
                    "Look for a missing cell, or a comma in a number or label without quotes.",
                )
