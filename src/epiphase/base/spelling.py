"""Tell a slip in typing a name from a different name.

Similar names usually mean different things in a model: mu_S and mu_R, beta and theta, lambda and
Lambda, log and log10. A user who follows a hint from one to the other gets a model that runs and
is wrong, so nearness alone is never enough.
"""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable

SUPERSCRIPTS = "⁰¹²³⁴⁵⁶⁷⁸⁹⁺⁻"
_GREEK = {
    letter: unicodedata.name(letter).split()[-1].lower().replace("lamda", "lambda")
    for letter in "αβγδεζηθικλμνξοπρστυφχψω"
}
_SPELT_OUT = str.maketrans(_GREEK | {a.upper(): name.title() for a, name in _GREEK.items()})
#: Greek letters whose capital is a symbol of its own.
_TWO_SYMBOLS = re.compile("gamma|delta|theta|lambda|xi|pi|sigma|phi|psi|omega")
#: A word, a number or a sign. A letter after a Greek name is a subscript, as in betah.
_WORD = re.compile(
    rf"(?:{'|'.join(_GREEK.values())})(?=[b-z]\b)|[A-Z]?[^\W\d_A-Z]+|[A-Z]+|\d+|[^\s_-]"
)
#: In a shorter word, a letter more or less makes another word: sin and sinh, sir and seir.
_SHORTEST = 4


def as_seen(name: str) -> str:
    """Return the name with one code for letters that look alike, such as micro and mu."""
    return "".join(c if c in SUPERSCRIPTS else unicodedata.normalize("NFKC", c) for c in name)


def intended(typed: str, known: Iterable[str]) -> str | None:
    """Return the one known name of which `typed` is another spelling or a slip, if there is one."""
    words = {name: _words(name) for name in known if name != typed}
    own = _words(typed)
    for alike in (list.__eq__, _differ_in_case, _differ_by_a_slip):
        if found := [name for name, other in words.items() if alike(own, other)]:
            return found[0] if len(found) == 1 else None
    return None


def _words(name: str) -> list[str]:
    return _WORD.findall(as_seen(name).translate(_SPELT_OUT))


def _differ_in_case(one: list[str], other: list[str]) -> bool:
    a, b = "".join(one), "".join(other)
    if a.casefold() != b.casefold() or [*filter(str.isdigit, one)] != [*filter(str.isdigit, other)]:
        return False
    symbol = sum(map(str.isalpha, a)) < 2 or max(map(len, one + other)) < 2
    greek = (
        _TWO_SYMBOLS.fullmatch(one[0].lower()) and one[0] == other[0][0].swapcase() + other[0][1:]
    )
    return a == b or not (symbol or greek)


def _differ_by_a_slip(one: list[str], other: list[str]) -> bool:
    if len(one) != len(other):
        return False
    pairs = zip(map(str.casefold, one), map(str.casefold, other), strict=True)
    differing = [(a, b) for a, b in pairs if a != b]
    return len(differing) == 1 and is_slip(*differing[0])


def is_slip(typed: str, word: str) -> bool:
    """Return whether `typed` is `word` with one letter added, lost, changed or out of order."""
    if not (typed + word).isalpha() or typed in _GREEK.values() or min(len(typed), len(word)) < 3:
        return False
    short, long = sorted((typed, word), key=len)
    at = next((at for at, letter in enumerate(short) if letter != long[at]), len(short))
    if len(short) == len(long):
        swapped = short[:at] + short[at : at + 2][::-1] + short[at + 2 :] == long
        changed = at > 0 and len(short) > _SHORTEST and short[at + 1 :] == long[at + 1 :]
        return swapped or changed
    if short[at:] == long[at + 1 :]:
        return len(short) >= _SHORTEST or (at > 0 and long[at] == long[at - 1])
    return long == short.removesuffix("y") + "ies"
