"""A file's rows of cells, before it is known which of them are a table."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

from epiphase.base.errors import InputError, Place

#: Room for a matrix between the 3,143 counties of the USA; larger ones belong in .npy files.
MAX_CELLS = 10_000_000
#: As in a spreadsheet.
MAX_COLUMNS = 16_384


class Row(NamedTuple):
    line: int
    cells: list[str]
    #: It began with #, so it may be a heading but is never data.
    comment: bool = False

    @property
    def extent(self) -> int:
        """The number of cells up to the last that is filled."""
        if self.cells and self.cells[-1]:
            return len(self.cells)
        return next((at for at in range(len(self.cells), 0, -1) if self.cells[at - 1]), 0)

    def cell(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""


@dataclass(frozen=True)
class Sheet:
    #: The file, and for a workbook the sheet, as messages name them.
    file: str
    #: Without those that are empty.
    rows: list[Row]
    #: The separator of a text file.
    separator: str | None = None
    #: How it was read, for the notes.
    remarks: tuple[str, ...] = ()


def check_cells(count: int, file: str) -> None:
    if count > MAX_CELLS:
        fix = "Keep only the part that the study needs, or save a large matrix as .npy."
        raise InputError(f"the table has more than {MAX_CELLS:,} cells", Place(file), fix)
