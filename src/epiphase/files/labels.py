"""Groups' labels: which spellings mean the same group, and which ages a band covers."""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Callable, Hashable, Sequence
from itertools import pairwise
from typing import NamedTuple

from epiphase.files.numerals import whole_number

_AGE = r"(\d{1,3})"
_AGE_WORDS = re.compile(
    r"(?<![a-z])(of age|age ?groups?|aged?s?|years?|yrs?|old|y|from|ans|años|jahre|år)(?![a-z])"
)
_ONWARDS = r"(?:\+|-|p|plus|(?:and|or|&) ?(?:over|older|above|more|up)|(?:-|to) ?(?:inf|∞))"
_TOTAL = re.compile(r"(grand |row |column )?(totale?s?|totalt|sum|summa|summe)|all ages|insgesamt")
#: Nobody is older, so larger numbers are codes.
_OLDEST = 150


class Band(NamedTuple):
    """The ages from `low` up to but not including `high`."""

    low: float
    high: float

    def __str__(self) -> str:
        if math.isinf(self.high):
            return f"{self.low:g}+"
        return f"{self.low:g}" if self.high == self.low + 1 else f"{self.low:g}-{self.high - 1:g}"


def is_total(label: str) -> bool:
    return bool(_TOTAL.fullmatch(plain(label)))


def plain(label: str) -> str:
    """A label without letter case and stray spaces."""
    return " ".join(unicodedata.normalize("NFKC", label).casefold().replace("_", " ").split())


def bare(label: str) -> str:
    """A label's words, without accents and punctuation."""
    letters = (
        c for c in unicodedata.normalize("NFD", plain(label)) if not unicodedata.combining(c)
    )
    return " ".join(re.findall(r"\w+", "".join(letters)))


def unpadded(label: str) -> str:
    """Return a label without the zeros that pad its numbers: `R001` is `r1`."""
    return re.sub(r"(?<![\d.,])0+(?=\d)", "", plain(label))


def as_labels(cells: Sequence[str]) -> list[str]:
    """Cells as typed, except that whole numbers saved as floats (4.000) lose their decimals."""
    labels = {cell: " ".join(cell.split()) for cell in set(cells)}
    if all(whole_number(cell) is not None for cell in labels):
        labels |= {cell: str(whole_number(cell)) for cell in labels if not cell.isdigit()}
    return [labels[cell] for cell in cells]


def row_numbers(labels: Sequence[str]) -> list[int] | None:
    """Each label's position, if they only count: 0, 1, 2 or 1, 2, 3 or V1, V2, V3."""
    counter = re.compile(r"(?:v|x|var|col|column|unnamed:)? ?(\d{1,9})|\[,?(\d{1,9}),?\]")
    found = [counter.fullmatch(plain(label)) for label in labels]
    numbers = [int(match[1] or match[2]) for match in found if match]
    first = min(numbers, default=2)
    if first > 1 or sorted(numbers) != list(range(first, first + len(labels))):
        return None
    return [number - first for number in numbers]


def _age_text(label: str) -> str:
    text = re.sub("[‐‑‒–—−]", "-", plain(label)).replace("≥", ">=").replace("≤", "<=")
    return " ".join(_AGE_WORDS.sub(" ", text).split())


def _band(text: str) -> tuple[Band, str] | None:
    """A band, and its form where the other bands decide what its edge means."""
    if match := re.fullmatch(rf"([\[(]) ?{_AGE} ?[,;-] ?(\d{{1,3}}|inf|∞|) ?([)\]\[])", text):
        high = float(match[3]) if match[3].isdigit() else math.inf
        return Band(int(match[2]) + (match[1] == "("), high + (match[4] == "]")), ""
    if match := re.fullmatch(rf"{_AGE} ?(?:-|to|bis|à|a|\.\.| ) ?{_AGE}", text):
        return Band(int(match[1]), int(match[2]) + 1), "range"
    if match := re.fullmatch(rf"{_AGE} ?(?:- ?<|to under|bis unter) ?{_AGE}", text):
        return Band(int(match[1]), int(match[2])), ""
    if match := re.fullmatch(rf"{_AGE} ?{_ONWARDS}|(?:>=|ge|\+) ?{_AGE}", text):
        return Band(int(match[1] or match[2]), math.inf), ""
    if match := re.fullmatch(rf"(?:>|over|above|older than|more than) ?{_AGE}", text):
        return Band(int(match[1]) + 1, math.inf), "over"
    if match := re.fullmatch(rf"(?:<|lt|under|unter|below|less than|younger than) ?{_AGE}", text):
        return Band(0, int(match[1])), ""
    if match := re.fullmatch(rf"<= ?{_AGE}|{_AGE} (?:and|or) (?:under|younger|less)", text):
        return Band(0, int(match[1] or match[2]) + 1), ""
    if match := re.fullmatch(_AGE, text):
        return Band(int(match[1]), int(match[1]) + 1), "single"
    return None


def is_band(label: str) -> bool:
    return _band(_age_text(label)) is not None


def is_age(label: str) -> bool:
    """Return whether a label is an age or a band of ages, and not a code such as 999."""
    found = _band(_age_text(label))
    return found is not None and found[0].low <= _OLDEST


def age_bands(labels: Sequence[str], lower_limits: bool = False) -> list[Band] | None:
    """Each label's band, if all are age bands and none overlap.

    With `lower_limits`, labels that are all plain numbers are bands that each run to the next.
    """
    texts = [_age_text(label) for label in labels]
    prefixes = {re.split(r"[\d\[(<>]", text, maxsplit=1)[0] for text in texts}
    if len(texts) > 1 and len(prefixes) == 1:
        texts = [text.removeprefix(*prefixes) for text in texts]
    read = [found for text in texts if (found := _band(text))]
    if not read or len(read) < len(texts):
        return None
    lows = sorted(band.low for band, _ in read)
    if all(form == "single" for _, form in read):
        if not lower_limits or prefixes != {""}:
            return None
        following = dict(zip(lows, [*lows[1:], math.inf], strict=True))
        bands = [Band(band.low, following[band.low]) for band, _ in read]
    else:
        bands = _settle_edges(read)
    ordered = sorted(bands)
    apart = all(a.high <= b.low for a, b in pairwise(ordered))
    return bands if apart and lows[-1] <= _OLDEST and all(a < b for a, b in bands) else None


def _settle_edges(read: list[tuple[Band, str]]) -> list[Band]:
    """In 0-5, 5-10 the second number is not included; after 55-59, >60 means 60 and over."""
    lows = {band.low for band, _ in read}
    ranges = [band for band, form in read if form == "range" and band.high > band.low + 1]
    shared = any(band.high - 1 in lows for band in ranges)
    shared &= not any(
        band.high in lows - {b.low for b, f in read if f == "over"} for band in ranges
    )
    bands = [Band(b.low, b.high - (shared and form == "range")) for b, form in read]
    highs = {band.high for band in bands}
    return [
        Band(band.low - (form == "over" and band.low - 1 in highs), band.high)
        for band, (_, form) in zip(bands, read, strict=True)
    ]


def _core(labels: Sequence[str]) -> list[str]:
    """Without what all labels have in common: `01 Stockholm county` is `stockholm`."""
    words = [bare(label).split() for label in labels]
    if all(len(own) > 1 and own[0].isdigit() and not own[1].isdigit() for own in words):
        words = [own[1:] for own in words]
    for end in (0, -1):
        while len(words) > 1 and all(len(w) > 1 and w[end] == words[0][end] for w in words):
            words = [own[:-1] if end else own[1:] for own in words]
    # R puts an X before a heading that does not start with a letter.
    return [re.sub(r"^x ?(?=\d)", "", " ".join(own)) for own in words]


_Spelling = Callable[[Sequence[str]], Sequence[Hashable]]


def _each(spell: Callable[[str], str]) -> _Spelling:
    return lambda labels: [spell(label) for label in labels]


def match_labels(wanted: Sequence[str], offered: Sequence[str]) -> list[int | None]:
    """For each wanted label, the position of the offered one that means the same, if any.

    A looser comparison is used only if it matches more, and keeps each side's labels distinct.
    """
    spellings: list[_Spelling] = [list, _each(plain), _each(unpadded)]
    if age_bands(wanted) and age_bands(offered):
        spellings.append(lambda labels: age_bands(labels) or [])
    else:
        spellings += [_each(bare), _core]
    best: list[int | None] = [None] * len(wanted)
    for spell in spellings:
        ours, theirs = spell(wanted), {key: at for at, key in enumerate(spell(offered))}
        if len(set(ours)) == len(wanted) and len(theirs) == len(offered):
            found = [theirs.get(key) for key in ours]
            best = min(best, found, key=lambda positions: positions.count(None))
        if None not in best:
            break
    return best
