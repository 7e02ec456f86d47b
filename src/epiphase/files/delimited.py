"""Split text into cells, finding out what separates them."""

from __future__ import annotations

import csv
import re
from collections.abc import Iterable, Iterator

from epiphase.base.errors import InputError, Place
from epiphase.files.numerals import is_missing, is_number
from epiphase.files.sheet import MAX_COLUMNS, Row, Sheet, check_cells

_NAMES = {",": "commas", ";": "semicolons", "\t": "tabs", "|": "bars", " ": "spaces"}
#: Enough of a file to get past its title, and to see its separator.
_SAMPLE_LINES, _SAMPLE_WIDTH = 200, 2000
#: Stands in for the comma of a band such as [0,5), which separates nothing even without quotes.
_BAND_COMMA = "\x00"
_BAND = re.compile(r"([\[(] ?\d{1,3} ?),( ?(?:\d{1,3}|Inf|inf) ?[)\]\[])")
_WORD = re.compile(r'"([^"]*)"|(\d+ (?:to|-|–) \d+(?!\S)|\S+)')


def split_text(text: str, file: str, decimal: str | None = None) -> Sheet:
    check_cells(max(map(text.count, ",;\t|\n")), file)
    lines = _BAND.sub(rf"\1{_BAND_COMMA}\2", text).split("\n")
    declared = re.fullmatch(r'"?sep=([,;\t| ])"?[,; ]*', lines[0], re.I)
    if declared:
        lines[0] = ""
    comments = set()
    for at, line in enumerate(lines):
        if re.fullmatch(r"[-=_:|+ ]{3,}", line):
            lines[at] = ""  # a ruled line
        elif re.match(r"\s*#+(?![\d,;\t#])", line) and not is_missing(re.split("[,;\t ]", line)[0]):
            lines[at] = line.lstrip("# \t").replace('"', "")
            comments.add(at + 1)
    data = (line for at, line in enumerate(lines, 1) if at not in comments and line.strip())
    sample = [line[:_SAMPLE_WIDTH] for line, _ in zip(data, range(_SAMPLE_LINES), strict=False)]
    if not declared and decimal is None:
        _refuse_lone_commas(sample, file)
    separator = declared[1] if declared else _find_separator(sample, decimal)
    rows, count, has_bands = [], 0, _BAND.search(text)
    for line_number, cells in _split(lines, separator, file):
        check_cells(count := count + len(cells), file)
        if len(cells) > MAX_COLUMNS:
            raise InputError(f"this row has over {MAX_COLUMNS:,} cells", Place(file, line_number))
        if has_bands:
            cells = [cell.replace(_BAND_COMMA, ",") for cell in cells]
        if any(cells):
            rows.append(Row(line_number, cells, line_number in comments))
    if separator in " \t":
        rows = _realign(rows, separator)
    several = any(row.extent > 1 for row in rows)
    return Sheet(file, rows, separator, (f"separated by {_NAMES[separator]}",) * several)


def _split(lines: Iterable[str], separator: str, file: str) -> Iterator[tuple[int, list[str]]]:
    if separator == " ":
        for number, line in enumerate(lines, 1):
            simple = not re.search(r'"| (to|-|–) ', line)
            words = (
                line.split(None, MAX_COLUMNS)
                if simple
                else [a.strip() or b for a, b in _WORD.findall(line)]
            )
            yield number, words
        return
    reader = csv.reader((f"{line}\n" for line in lines), delimiter=separator, skipinitialspace=True)
    first = 1
    try:
        for cells in reader:
            # A heading may be wrapped in its cell; rows of numbers inside one were swallowed.
            if reader.line_num > first and any(
                re.search(rf"\n.*{re.escape(separator)} *-?\d", cell) for cell in cells
            ):
                raise csv.Error
            yield first, [cell.strip() for cell in cells]
            first = reader.line_num + 1
    except csv.Error:
        cause = "a quotation mark is not closed, or a cell is far too long"
        raise InputError(cause, Place(file, first), "Close or remove the quotes.") from None


def _cells(line: str, separator: str) -> list[str]:
    try:
        return [cell for _, cells in _split([line], separator, "") for cell in cells if cell]
    except InputError:
        return []


def _refuse_lone_commas(sample: list[str], file: str) -> None:
    """Under one short heading, 1,5 may be one number or two; a list of ages leaves no doubt."""
    rows = [line.strip() for line in sample[1:]]
    if not rows or not re.fullmatch(r"[^\W\d]\w*( \w+)?", sample[0].strip()):
        return
    pairs = [row for row in rows if "," in row]
    ages = len(rows) > 3 and all(row.startswith(f"{age},") for age, row in enumerate(rows))
    if pairs and not ages and all(re.fullmatch(r"-?\d+(,\d+)?", row) for row in rows):
        raise InputError(
            f"'{pairs[0]}' could be one number with a decimal comma, or two numbers",
            Place(file),
            'In the study, add `decimal: ","` for one, or `decimal: "."` for two.',
        )


def _find_separator(sample: list[str], decimal: str | None) -> str:
    def score(separator: str) -> int:
        """The lines that it splits into clean cells, of which one is a number."""
        split = (_cells(line, separator) for line in sample)
        return sum(
            len(cells) > 1 and any(map(is_number, cells)) and cells[0][-1] not in ",;"
            for cells in split
        )

    scores = {separator: score(separator) for separator in _NAMES}
    if decimal == "," and not any('"' in line for line in sample):
        scores[","] = 0
    # Commas and spaces also occur inside cells, so the other separators win even when behind.
    rare = max("\t;|", key=scores.__getitem__)
    if scores[rare] and 2 * scores[rare] >= max(scores[","], scores[" "]):
        return rare
    if 2 * scores[","] < scores[" "] or 2 * sum(map(_is_spaced, sample)) > scores[","]:
        return " "
    return "," if scores[","] or decimal != "," else ";"


def _is_spaced(line: str) -> bool:
    """Whether a line is like `1,5 2,5`: numbers between spaces, but not between its commas."""
    words, cells = _cells(line, " "), _cells(line, ",")
    numbers = len(words) > 1 and all(map(is_number, words[1:])) and "," in "".join(words[1:])
    return numbers and not all(map(is_number, cells[1:]))


def _realign(rows: list[Row], separator: str) -> list[Row]:
    """Undo what typing a table by eye does: labels of several words, and runs of tabs."""
    data = [row for row in rows if not row.comment and is_number(row.cell(row.extent - 1))]
    if len({row.extent for row in data}) < 2:
        return rows
    if separator == "\t":
        filled = {sum(map(bool, row.cells)) for row in data}
        closed_up = [row._replace(cells=[cell for cell in row.cells if cell]) for row in rows]
        return closed_up if len(filled) == 1 else rows
    return [row._replace(cells=_join_label(row.cells)) for row in rows]


def _join_label(cells: list[str]) -> list[str]:
    numbers = (at for at, cell in enumerate(cells) if is_number(cell) or is_missing(cell))
    words = next(numbers, 0)
    return [" ".join(cells[:words]), *cells[words:]] if words > 1 else cells
