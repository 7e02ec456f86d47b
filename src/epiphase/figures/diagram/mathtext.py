"""An expression on one line of matplotlib's mathtext. No character of a user's is a command."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from epiphase.figures import wording
from epiphase.model.expr.tree import (
    ONE,
    Call,
    Delayed,
    Expression,
    Index,
    J,
    K,
    Label,
    Letter,
    Member,
    Number,
    Sum,
    Symbol,
    walk,
)
from epiphase.model.expr.typeset import symbol_mathtext

_TEST, _ADDITION, _PRODUCT, _ATOM = range(4)
_TESTS = {"<": "<", ">": ">", "<=": r"\leq", ">=": r"\geq", "==": "=", "!=": r"\neq"}
_TESTS |= {"and": r"\wedge", "or": r"\vee"}
_ESCAPES = {" ": r"\ ", "\\": r"\backslash{}", **{sign: "\\" + sign for sign in "$%#_{}"}}
_PUNCTUATION = ".,+-<>=()[]/:;!?*&@|…"


def upright(text: str) -> str:
    """A user's word. A sign that mathtext cannot print is a dot."""
    short = wording.literal(text).replace(r"\$", "$")
    signs = (
        x if x.isalnum() else f"{{{x}}}" if x in _PUNCTUATION else _ESCAPES.get(x, "·")
        for x in short
    )
    return rf"\mathrm{{{''.join(signs) or '·'}}}"


@dataclass(frozen=True)
class Writer:
    #: Without this, `k`, `j` and the sums over `j` are left out, as suits a single group.
    subscripts: bool = True
    #: What `k` and `j` stand for inside an indexed expression.
    at: tuple[Expression, ...] = (K, J)

    def __call__(self, node: Expression, floor: int = _TEST) -> str:
        """The mathtext, without dollars, in brackets if it binds more weakly than `floor`."""
        text, binding = self._written(node)
        return f"({text})" if binding < floor else text

    def name(self, name: str, at: Sequence[Expression] = ()) -> str:
        head, _, below = (symbol_mathtext(name) or "").strip("$").partition("_")
        indices = [Writer()(index) for index in at] if self.subscripts else []
        joined = ("" if all(len(index) == 1 for index in indices) else "{,}").join(indices)
        lowered = "{,}".join(filter(None, (below, joined)))
        return f"{{{head or upright(name)}}}" + (f"_{{{lowered}}}" if lowered else "")

    def _written(self, node: Expression) -> tuple[str, int]:
        match node:
            case Number(value):
                text = wording.number(value, 6).strip("$").replace("−", "-")
                binding = _ADDITION if value < 0 else _PRODUCT if "^" in text else _ATOM
                return (r"\pi " if value == math.pi else text), binding
            case Label(text) | Member(_, str(text)):
                return upright(text), _ATOM
            case Member(name):
                return f"|{upright(name)}|", _ATOM
            case Letter(name):
                bare = name.rstrip("′")
                text = bare if len(bare) == 1 and bare.isascii() else self.name(bare)
                return text + "'" * (len(name) - len(bare)), _ATOM
            case Symbol("k" | "j" as name):
                index = self.at[name == "j"]
                return (name, _ATOM) if index == node else Writer()._written(index)
            case Symbol(name, per):
                return self.name(name, self.at[:per]), _ATOM
            case Index(of, at):
                return self._indexed(of, at)
            case Sum(of, over):
                if not self.subscripts:
                    return self._written(of)
                below = "{,}".join(map(self, over)) or "j"
                inside = replace(self, at=(self.at[0], J))(of, _PRODUCT)
                return rf"\Sigma_{{{below}}}\,{inside}", _PRODUCT
            case Delayed(of, kernel):
                return rf"({self.name(kernel)}\ast {self(of, _ATOM)})", _ATOM
            case Call(operation, arguments):
                return self._call(node, operation, arguments)
        raise TypeError(node)

    def _indexed(self, of: Expression, at: Sequence[Expression]) -> tuple[str, int]:
        own = tuple(self.at[index == J] if index in (K, J) else index for index in at)
        if isinstance(of, Symbol):
            return self.name(of.name, own), _ATOM
        # A sum's own j would capture the subscript, and past the last group the whole is 0.
        if set(own) <= {K, J} and not any(isinstance(part, Sum) for part in walk(of)):
            return replace(self, at=(*own, J)[:2])._written(of)
        inside = replace(self, at=(K, J))(of)
        below = "{,}".join(map(Writer(), own))
        return f"({inside})" + f"_{{{below}}}" * self.subscripts, _ATOM

    def _call(self, node: Call, operation: str, parts: Sequence[Expression]) -> tuple[str, int]:
        match operation, parts:
            case "*" | "/", _:
                return self._product(node)
            case "+" | "-", (a, b):
                negative = operation == "-" or self(b).startswith("-")
                return self(a, _ADDITION) + operation + self(b, _ADDITION + negative), _ADDITION
            case "neg", (a,):
                return "{-}" + self(a, _PRODUCT), _ADDITION
            case "**", (a, b):
                return f"{{{self(a, _ATOM)}}}^{{{self(b)}}}", _PRODUCT
            case "abs", (a,):
                return f"|{self(a)}|", _ATOM
            case "series", (a, _):
                return f"{self(a)}(t)", _ATOM
            case _, (a, b) if operation in _TESTS:
                return f"{self(a, _ADDITION)} {_TESTS[operation]} {self(b, _ADDITION)}", _TEST
        return f"{upright(operation)}({', '.join(map(self, parts))})", _ATOM

    def _product(self, node: Call) -> tuple[str, int]:
        factors = [(x, power) for x, power in _factors(node, 1) if x != ONE]
        above, below = ([x for x, power in factors if power == own] for own in (1, -1))
        if len(above) == 1 and not below:
            return self._written(above[0])
        # A sum reaches to the end of its product, so sums come last, and after any divisor.
        sums = [x for x in above if isinstance(x, Sum) and self.subscripts]
        text = self._side([x for x in above if x not in sums])
        if below:
            divisor = self(below[0], _ATOM) if len(below) == 1 else f"({self._side(below)})"
            if not text and len(sums) == 1:
                return f"{self(sums[0], _ATOM)}/{divisor}", _PRODUCT
            text = f"({text or 1}/{divisor})" if sums else f"{text or 1}/{divisor}"
        written = [self(x, _PRODUCT if x is sums[-1] else _ATOM) for x in sums]
        return r"\,".join(filter(None, [text, *written])) or "1", _PRODUCT

    def _side(self, factors: Sequence[Expression]) -> str:
        text = ""
        for factor in sorted(factors, key=lambda x: not isinstance(x, Number)):
            own, binding = self._written(factor)
            reaches = binding == _PRODUCT and ("/" in own or own.startswith(r"\Sigma"))
            if binding < _PRODUCT or (reaches and len(factors) > 1):
                own = f"({own})"
            # Side by side, words would run together and digits would make another number.
            words = own.startswith(r"{\mathrm") or text.startswith(r"{\mathrm")
            gap = r"{\cdot}" if own[0].isdigit() or (words and text[-1:] != ")") else r"\,"
            text += gap * bool(text) + own
        return text


def _factors(node: Expression, power: int) -> Iterator[tuple[Expression, int]]:
    match node:
        case Call("*" | "/" as operation, (a, b)):
            yield from _factors(a, power)
            yield from _factors(b, power if operation == "*" else -power)
        case _:
            yield node, power
