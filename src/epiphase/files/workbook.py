"""The cells of one sheet of an xlsx workbook."""

from __future__ import annotations

import datetime
import io
import warnings
import zipfile
from typing import Any

from epiphase.base.errors import InputError, Place, suggest
from epiphase.files.labels import match_labels
from epiphase.files.numerals import Exact, is_number
from epiphase.files.sheet import Row, Sheet, check_cells
from epiphase.files.text import tidy

#: A workbook is compressed, so its size on disk says little. This holds two million numbers.
MAX_UNPACKED_BYTES = 100_000_000
_RESAVE = "Save it again as .xlsx or .csv."


def read_workbook(data: bytes, file: str, name: str | None) -> Sheet:
    import openpyxl

    try:
        _check_archive(data, file)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which are not read
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            sheets = {tidy(sheet.title).strip(): sheet for sheet in book.worksheets}
            title = _only_table(sheets, file) if name is None else _named(list(sheets), name, file)
            return Sheet(f"{file}, sheet {title}", _rows(sheets[title], file))
    except InputError:
        raise
    except Exception as error:  # a damaged archive surfaces as almost any exception
        raise InputError(f"the workbook is damaged: {error}", Place(file), _RESAVE) from None


def _check_archive(data: bytes, file: str) -> None:
    parts = zipfile.ZipFile(io.BytesIO(data)).infolist()
    if not any(part.filename.startswith("xl/") for part in parts):
        cause = "this is an archive (such as .ods, .npz or .zip), but not an xlsx workbook"
        raise InputError(cause, Place(file), "Save the table as .csv, .xlsx or .npy.")
    if (size := sum(part.file_size for part in parts)) > MAX_UNPACKED_BYTES:
        raise InputError(
            f"unpacked, the workbook has {size / 1e6:,.0f} MB; "
            f"the limit is {MAX_UNPACKED_BYTES / 1e6:.0f} MB",
            Place(file),
            "Save the sheet that is needed as .csv.",
        )


def _named(titles: list[str], name: str, file: str) -> str:
    (position,) = match_labels([name], titles)
    if position is None and name in map(str, range(1, len(titles) + 1)):
        position = int(name) - 1
    if position is None:
        fix = f"{suggest(name, titles) or ''} Its sheets are: {', '.join(titles)}.".strip()
        raise InputError(f"'{file}' has no sheet '{name}'", fix=fix)
    return titles[position]


def _only_table(sheets: dict[str, Any], file: str) -> str:
    """The one visible sheet with numbers; a sheet of notes may have a stray one."""
    counts = {
        title: sum(is_number(cell) for row in _rows(sheet, file, 100) for cell in row.cells)
        for title, sheet in sheets.items()
        if sheet.sheet_state == "visible"
    }
    tables = [title for title, count in counts.items() if count > 1] or list(counts)
    if len(tables) > 1:
        raise InputError(
            f"'{file}' has tables on {len(tables)} sheets",
            fix=f"Add `sheet:` with one of: {', '.join(tables)}.",
        )
    return tables[0]


def _rows(sheet: Any, file: str, most: int | None = None) -> list[Row]:
    sheet.reset_dimensions()  # some programs record them wrongly
    rows: list[Row] = []
    count = 0
    for line, values in enumerate(sheet.iter_rows(values_only=True), 1):
        check_cells(count := count + max(len(values), 1), file)
        if any(cells := [_cell(value) for value in values]):
            rows.append(Row(line, cells))
        if len(rows) == most:
            break
    return rows


def _cell(value: Any) -> str:
    if type(value) in (int, float):
        return Exact(repr(value).removesuffix(".0"))
    if isinstance(value, datetime.datetime):
        return value.date().isoformat()
    return "" if value is None else tidy(str(value)).strip()
