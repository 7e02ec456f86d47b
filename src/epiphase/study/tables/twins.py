"""Find the labels of one table that are so alike that they may be one group, mistyped."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterator, Sequence

from epiphase.files.labels import age_bands, bare, unpadded
from epiphase.files.settings import some

#: Words that are long enough for one wrong letter to be a slip, and not another code.
_LONG_WORD = re.compile(r"[^\W\d]{4,30}")


def essence(label: str) -> str:
    """Return a label without letter case, padding zeros, spaces and punctuation.

    Signs that carry meaning stay, as in `<5`, `A+`, `Rh-` and `1.1`.
    """
    if bands := age_bands([label]):
        return str(bands[0])
    tokens = re.findall(r"\d+(?:\W+\d+)*|\w|[<>≤≥+]|^-|-$", unpadded(label))
    return "".join(tokens) or label


def twin_warnings(labels: Sequence[str], suspects: Collection[str] = ()) -> list[str]:
    """Return a warning that names the labels which differ only in their spelling, if any do.

    One of the `suspects` is also paired with a label that differs from it by one letter.
    """
    pairs: dict[tuple[str, str], None] = {}
    seen: dict[str, str] = {}
    for label in labels:
        key = "".join(bare(sign) or sign for sign in essence(label))
        if (first := seen.setdefault(key, label)) != label:
            pairs[first, label] = None
    seen = {}
    for label in labels if suspects else ():
        for key in _with_a_letter_less(bare(label)):
            first = seen.setdefault(key, label)
            if first != label and (first in suspects or label in suspects):
                pairs[first, label] = None
    twins = some([f"'{one}' and '{other}'" for one, other in pairs])
    return [f"labels that are nearly alike were read as different groups: {twins}"] * bool(pairs)


def _with_a_letter_less(text: str) -> Iterator[str]:
    """Two texts share one of these if one letter is added, lost, changed or out of order."""
    for word in _LONG_WORD.finditer(text[:100]):
        yield text
        yield from (text[:at] + text[at + 1 :] for at in range(*word.span()))
