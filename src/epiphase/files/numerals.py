"""Numbers as tables print them: with a decimal point or comma, and perhaps grouped thousands."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np

from epiphase.base.arrays import Floats


class Exact(str):
    """A number that a workbook stores as a number, so that its decimal sign is not in doubt."""


def _pattern(point: str, group: str) -> re.Pattern[str]:
    between = f"[{group} '’]"
    whole = rf"[1-9][0-9]{{0,2}}(?:{between}[0-9]{{2,3}})*{between}[0-9]{{3}}|[0-9]+"
    number = rf"(?:{whole})(?:[{point}][0-9]*)?|[{point}][0-9]+"
    return re.compile(rf"[-+−]?(?:{number})(?:[eE][-+−]?[0-9]+)?(?: ?%)?")


_STYLES = {".": _pattern(".", ","), ",": _pattern(",", ".")}
_AS_PYTHON = {
    ".": str.maketrans("−", "-", ", '’%"),
    ",": str.maketrans("−,", "-.", ". '’%"),
}
_MISSING = re.compile(
    r"[-–—.:?*]+|n[./]?a\.?|[-+]?(nan|inf|infinity|∞)|null|none|missing|#[a-z/0]+[!?]?", re.I
)
#: What statistical offices print for a count that they do not publish: <10, x, (D) or [c].
_WITHHELD = re.compile(
    r"[<>≤≥]=? ?\d[\d.,]*|x+|[(\[][a-z]{1,2}[)\]]|…|n\.?[dr]\.?|unknown|suppressed|withheld|"
    r"confidential|masked|redacted|no data|not (available|known|stated|applicable|reported)",
    re.I,
)


def is_number(cell: str) -> bool:
    return bool(_STYLES["."].fullmatch(cell) or _STYLES[","].fullmatch(cell))


def is_missing(cell: str) -> bool:
    """Whether a cell is one of the marks that stand where a number is lacking."""
    return bool(_MISSING.fullmatch(cell))


def stands_for_number(cell: str) -> bool:
    """Return whether a cell is a mark for a number that is missing or withheld."""
    return is_missing(cell) or bool(_WITHHELD.fullmatch(cell))


def value_of(cell: str, decimal: str) -> float | None:
    """The number in a cell if `decimal` is the decimal sign; None if it then is no number."""
    if isinstance(cell, Exact):
        return float(cell)
    if not _STYLES[decimal].fullmatch(cell):
        return None
    value = float(cell.translate(_AS_PYTHON[decimal]))
    return value / 100 if cell.endswith("%") else value


def decimal_shown(cell: str) -> str | None:
    """The decimal sign, if the cell is a number with only one of the two."""
    if isinstance(cell, Exact):
        return None
    fitting = [sign for sign, style in _STYLES.items() if style.fullmatch(cell)]
    return fitting[0] if len(fitting) == 1 else None


def is_ambiguous(cell: str) -> bool:
    """Whether a cell, like 1,234, is one number with a decimal point and another without."""
    return len({value_of(cell, "."), value_of(cell, ",")} - {None}) == 2


def plain_values(cells: Sequence[str]) -> Floats | None:
    """All cells at once, if each is a number as programs write it."""
    if re.search(r"[^0-9.eE+\-]", "".join(cells)):
        return None
    try:
        return np.array([float(cell) for cell in cells])
    except ValueError:
        return None


def whole_number(cell: str) -> int | None:
    """The value of 12, 12.0 or 1.2e+01."""
    if not re.fullmatch(r"[0-9]{1,15}([.,]0*|\.[0-9]*[eE]\+?[0-9]{1,2})?", cell):
        return None
    value = float(cell.replace(",", "."))
    return int(value) if value.is_integer() else None
