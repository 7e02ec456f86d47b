"""Parse an expression into its syntax, before any name has a meaning.

The grammar is the project's own and the text is never executed. Precedence is that of
mathematics: `-x^2` is `-(x^2)`, powers group to the right, and `1 < k < 5` is two comparisons.
"""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache

from epiphase.base.errors import InputError
from epiphase.base.spelling import SUPERSCRIPTS
from epiphase.model.expr.tree import Label, Number

#: Later stages recurse over trees and their derivatives, which are up to three times as deep.
MAX_DEPTH = 100
#: Twenty times the longest expression in the published models.
MAX_LENGTH = 10_000


@dataclass(frozen=True)
class Name:
    text: str


@dataclass(frozen=True)
class Operator:
    """`sign` is a key of `operators.OPERATORS`; unary minus is `neg`, and `^` is `**`."""

    sign: str
    arguments: tuple[Syntax, ...]


@dataclass(frozen=True)
class Apply:
    function: str
    arguments: tuple[Syntax, ...]
    #: The subscripts of sum[a, r](...).
    over: tuple[Syntax, ...] = ()


@dataclass(frozen=True)
class Subscript:
    of: Syntax
    at: tuple[Syntax, ...]


Syntax = Number | Label | Name | Operator | Apply | Subscript

NAME = re.compile(r"[^\W\d][\w\u0300-\u036f]*")
KEYWORDS = ("and", "or", "not")
_TOKEN = re.compile(
    r"(?P<number>(?:[0-9]+(?:_[0-9]+)*\.?[0-9]*|\.[0-9]+)(?:[eE][-+−–]?[0-9]+)?)"
    rf"|(?P<name>{NAME.pattern})"
    r"""|(?P<label>"[^"]*"|'[^']*')"""
    r"|(?P<sign>\*\*|[<>=!]=|[-+*/^<>()\[\],])"
    r"|(?P<other>\S)"
)
#: What a paper or a word processor prints for our signs.
_TYPOGRAPHY = {"−": "-", "–": "-", "×": "*", "·": "*", "⋅": "*", "≤": "<=", "≥": ">=", "≠": "!="}
_QUOTES = str.maketrans("“”‘’", "\"\"''")
_COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")
_NOT, _COMPARE, _NEGATE, _POWER = 3, 4, 7, 8
_BINDING = {"or": 1, "and": 2, "+": 5, "-": 5, "*": 6, "/": 6, "**": _POWER}
_BINDING |= dict.fromkeys(_COMPARISONS, _COMPARE)
#: What follows the first digits in 10 000, 1.000.000, 1e - 3, 1d0 or 10k.
_REST_OF_NUMBER = re.compile(r"[0-9.].*|[eEdD][0-9]*|[kKM]")
_NOT_PYTHON = "An expression is arithmetic on names and numbers, not Python code."
_ADVICE = {
    "=": "Write == to compare.",
    ",": "Write decimals with a point (0.5), and numbers without separators (1000000).",
    "%": "Write a share as a fraction: 0.05 for 5%.",
    "@": "Write a matrix times a vector as sum(beta[k, j] * I[j]).",
    "'": "Write only the right-hand side of an equation; a label needs both its quotes.",
    "&": "Write `and`.",
    "|": "Write `or`, or abs(x).",
    "[": "A list cannot stand inside an expression; give it a name under `parameters`.",
    "if": "Write where(condition, a, b).",
    "for": "sum(...) runs over j by itself: write sum(beta[k, j] * I[j]).",
}


@dataclass(frozen=True)
class _Token:
    kind: str
    text: str


@lru_cache(maxsize=4096)
def parse(text: str) -> Syntax:
    """The syntax of `text`. Errors have no place: the caller knows where the text was written."""
    if len(text) > MAX_LENGTH:
        raise InputError(f"an expression may have at most {MAX_LENGTH:,} characters")
    if not text.strip():
        raise InputError("an expression is empty", fix="Write a number or a formula.")
    parser = _Parser(text)
    syntax = parser.expression(0)
    if parser.next.kind != "end":
        raise parser.unexpected()
    _check_height(syntax)
    return syntax


def parts(node: Syntax) -> tuple[Syntax, ...]:
    match node:
        case Operator(_, arguments) | Apply(_, arguments):
            return arguments
        case Subscript(of, at):
            return (of, *at)
    return ()


def mentioned(node: Syntax) -> list[str]:
    """The names in an expression, other than those of functions, in order of appearance."""
    found: dict[str, None] = {}
    seen, waiting = set(), [node]
    while waiting:
        part = waiting.pop()
        if isinstance(part, Name):
            found[part.text] = None
        elif id(part) not in seen:
            seen.add(id(part))
            waiting.extend(reversed(parts(part)))
    return list(found)


def shorten(text: str) -> str:
    """An expression on one short line, for a message."""
    line = " ".join(text.split())
    return line if len(line) <= 70 else f"{line[:67]}..."


def advise_on_power(text: str) -> str | None:
    """Return how to write the first power that `text` has in raised digits, if it has one."""
    found = re.search(f"[{SUPERSCRIPTS}]+", text)
    if found is None:
        return None
    power = found.group().translate(str.maketrans(SUPERSCRIPTS, "0123456789+-"))
    return f"Write a power with ^: ^{power} for {found.group()}."


def too_deep() -> InputError:
    return InputError(
        f"an expression is more than {MAX_DEPTH} operations deep",
        fix="Use sum(...), a list or a table, or group a long sum's terms in brackets.",
    )


def _check_height(node: Syntax) -> None:
    level = [node]
    for _ in range(MAX_DEPTH):
        level = list({id(part): part for parent in level for part in parts(parent)}.values())
    if level:
        raise too_deep()


def _tokens(text: str) -> Iterator[_Token]:
    for match in _TOKEN.finditer(text.translate(_QUOTES)):
        kind, word = str(match.lastgroup), match.group()
        if word in _TYPOGRAPHY or word in KEYWORDS or word == "^":
            kind, word = "sign", "**" if word == "^" else _TYPOGRAPHY.get(word, word)
        yield _Token(kind, word)
    yield _Token("end", "")


class _Parser:
    """Precedence climbing."""

    def __init__(self, text: str) -> None:
        self.text = text
        self.tokens = _tokens(text)
        self.next = next(self.tokens)
        self.last = _Token("start", "")
        self.depth = 0

    def advance(self) -> _Token:
        self.last, self.next = self.next, next(self.tokens)
        return self.last

    def accept(self, sign: str) -> bool:
        found = self.next == _Token("sign", sign)
        if found:
            self.advance()
        return found

    def unexpected(self, wanted: str | None = None) -> InputError:
        token, shown = self.next, shorten(self.text)
        if token.kind == "end":
            return InputError(f"'{shown}' ends where {wanted or 'more'} is expected")
        fix = _ADVICE.get(token.text)
        if token.text[0] in SUPERSCRIPTS:
            fix = advise_on_power(self.text)
        elif self.last.kind == "number" and _REST_OF_NUMBER.fullmatch(token.text):
            fix = "Write a number in one piece, as in 10000, 1e4 or 1e-3; a product needs a *."
        if re.search(r"\.(csv|tsv|txt|xlsx|npy)$", self.text, re.I):
            fix = f"To read a table, write {{file: {shown}}}."
        if fix is None and token.kind == "other":
            fix = "Close the quotes." if token.text in "\"'" else _NOT_PYTHON
        elif fix is None and wanted != "a value" and (token.kind != "sign" or token.text == "("):
            fix = "An operator is missing before it; write * to multiply."
        return InputError(f"unexpected '{shorten(token.text)}' in '{shown}'", fix=fix)

    def expression(self, weakest: int) -> Syntax:
        self.depth += 1
        if self.depth > MAX_DEPTH:
            raise too_deep()
        left = self.operand()
        compared: Syntax | None = None
        while self.next.kind == "sign" and _BINDING.get(self.next.text, -1) >= weakest:
            sign = self.advance().text
            right = self.expression(_NEGATE if sign == "**" else _BINDING[sign] + 1)
            if sign in _COMPARISONS and compared is not None:
                left = Operator("and", (left, Operator(sign, (compared, right))))
            else:
                left = Operator(sign, (left, right))
            compared = right if sign in _COMPARISONS else None
        self.depth -= 1
        return left

    def operand(self) -> Syntax:
        if self.accept("not"):
            return Operator("not", (self.expression(_NOT),))
        if self.accept("-"):
            return Operator("neg", (self.expression(_NEGATE),))
        if self.accept("+"):
            return self.expression(_NEGATE)
        value = self.atom()
        if not self.accept("["):
            return value
        at = self.listed("]")
        if value == Name("sum") and self.accept("("):
            return Apply("sum", self.listed(")"), at)
        if self.next.text == "[":
            raise InputError(
                f"two pairs of [ ] follow each other in '{shorten(self.text)}'",
                fix="Write both indices in one pair: m[k, j].",
            )
        return Subscript(value, at)

    def atom(self) -> Syntax:
        if self.accept("("):
            inner = self.expression(0)
            if not self.accept(")"):
                raise self.unexpected("')'")
            return inner
        if self.next.kind == "number":
            text = self.advance().text
            if not math.isfinite(value := float(re.sub("[−–]", "-", text))):
                raise InputError(f"the number {shorten(text)} is too large")
            return Number(value)
        if self.next.kind == "label":
            return Label(self.advance().text[1:-1])
        if self.next.kind == "name":
            name = self.advance().text
            return Apply(name, self.listed(")")) if self.accept("(") else Name(name)
        raise self.unexpected("a value")

    def listed(self, closing: str) -> tuple[Syntax, ...]:
        if closing == ")" and self.accept(closing):
            return ()
        items = [self.expression(0)]
        while self.accept(","):
            items.append(self.expression(0))
        if not self.accept(closing):
            raise self.unexpected(f"'{closing}'")
        return tuple(items)
