"""The words and numbers on figures. Text that a user wrote is never read as mathtext."""

from __future__ import annotations

import math
import re

from epiphase.base.outcomes import Outcome
from epiphase.model.expr.typeset import symbol_mathtext, symbol_text

R0 = "$R_0$"
#: Longer labels of groups, cases and starts would run into their neighbours.
LONGEST_LABEL = 24


def literal(text: object, longest: int = LONGEST_LABEL) -> str:
    """A user's text on one line, shortened in the middle, as matplotlib will print it verbatim."""
    line = " ".join(str(text).split())
    if len(line) > longest:
        line = f"{line[: longest // 2]}…{line[-(longest // 2 - 1) :]}"
    return line.replace("$", r"\$")


def group(label: str, *, plain: bool = False) -> str:
    return f"group {label}" if label.isdigit() else label if plain else literal(label)


def symbol(name: str) -> str:
    return symbol_mathtext(name) or literal(name)


def quantity(name: str, words: str = "", unit: str = "", *, plain: bool = False) -> str:
    """A label such as 'recovery rate, γ (per year)': as mathtext, or `plain` for the report."""
    sign = symbol_text(name) if plain else symbol(name)
    if words and symbol_mathtext(name) is None:
        sign = ""  # a name that is itself a word adds nothing to the words
    if not plain:
        words, unit = literal(words, 48), literal(unit)
    return ", ".join(filter(None, (words, sign))) + (f" ({unit})" if unit else "")


def number(value: float, digits: int = 3, *, plain: bool = False) -> str:
    """With a power of ten if the value is very large or small."""
    if not math.isfinite(value):
        return "undefined" if math.isnan(value) else "∞" if value > 0 else "−∞"
    rounded = float(f"{value:.{digits}g}")
    if rounded == 0 or 1e-3 <= abs(rounded) < 1e5:
        return f"{rounded:.15g}".replace("-", "−")
    mantissa, exponent = f"{rounded:.{digits - 1}e}".split("e")
    mantissa = mantissa.rstrip("0").rstrip(".")
    if plain:
        return f"{mantissa}e{int(exponent)}".replace("-", "−")
    factor = {"1": "", "-1": "-"}.get(mantissa, mantissa + r"{\times}")
    return f"${factor}10^{{{int(exponent)}}}$"


def reproduction_number(value: float, *, plain: bool = False) -> str:
    """R0 with enough digits to show on which side of 1 it lies."""
    gap = abs(value - 1)
    digits = 2 - math.floor(math.log10(gap)) if 0 < gap < 1 else 3
    return number(value, min(max(digits, 3), 10), plain=plain)


def R0_equals(value: float, suspect: bool = False) -> str:
    return f"{R0} = {reproduction_number(value)}{' (suspect)' * suspect}"


def flag_words(flag: str) -> str:
    for compound in ("disease_free", "quasi_periodic"):
        flag = flag.replace(compound, compound.replace("_", "-"))
    return flag.replace("_", " ")


def hypothesis(name: str) -> str:
    """A name such as `mu_S_at_most_mu_I` in words, with its Greek letters typeset."""
    words = re.findall(r"[^_]+(?:_[A-Z0-9](?![^_]))?", name)[:8]
    return " ".join(literal(w) if symbol_text(w)[0].isascii() else symbol(w) for w in words)


def outcome_words(code: int) -> str:
    return flag_words(Outcome(code).name.lower())


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
