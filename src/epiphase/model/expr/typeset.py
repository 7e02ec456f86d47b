"""Names and equations as a reader expects them: plain text, MathML and matplotlib's mathtext."""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from html import escape

from epiphase.model.expr import tree
from epiphase.model.expr.operators import OPERATORS
from epiphase.model.expr.tree import (
    Call,
    Delayed,
    Expression,
    Index,
    Label,
    Letter,
    Member,
    Number,
    Sum,
    Symbol,
)

_GREEK_NAMES = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau "
    "upsilon phi chi psi omega Gamma Delta Theta Lambda Xi Pi Sigma Phi Psi Omega"
)
_GREEK = {
    name: unicodedata.lookup(
        f"GREEK {'SMALL' if name.islower() else 'CAPITAL'} LETTER "
        + name.upper().replace("LAMBDA", "LAMDA")
    )
    for name in _GREEK_NAMES.split()
}
_GREEK_BY_LETTER = {letter: name for name, letter in _GREEK.items()}
_SYMBOL = re.compile(r"([A-Za-z]+|[Α-Ωα-ω])([0-9]*)(?:_([A-Za-z0-9]+))?")
_LOWERED_DIGITS = str.maketrans("0123456789", "₀₁₂₃₄₅₆₇₈₉")

# How tightly each operator binds. Names, numbers and function calls bind tightest.
_COMPARISON, _ADDITION, _PRODUCT, _SIGN, _POWER, _ATOM = range(3, 9)
_BINDING = {
    "or": 0,
    "and": 1,
    "not": 2,
    **dict.fromkeys(("<", "<=", ">", ">=", "==", "!="), _COMPARISON),
    **dict.fromkeys("+-", _ADDITION),
    **dict.fromkeys("*/", _PRODUCT),
    "neg": _SIGN,
    "**": _POWER,
}
_THIN = '<mspace width="0.17em"></mspace>'
_SIGNS = {"-": "−", "<=": "≤", ">=": "≥", "==": "=", "!=": "≠", "and": "∧", "or": "∨"}


def _split(name: str) -> tuple[str, str] | None:
    """The letter and subscript of a name such as `mu_S` or `R0`; None for a word."""
    match = _SYMBOL.fullmatch(name)
    if match is None:
        return None
    letter = _GREEK.get(match[1], match[1])
    return (letter, ",".join(filter(None, match.groups()[1:]))) if len(letter) == 1 else None


def symbol_text(name: str) -> str:
    """A name with Greek letters and lowered digits: `beta1` is β₁, and `mu_S` is μ_S."""
    if (parts := _split(name)) is None:
        return name
    letter, below = parts
    if not below or below.isdigit():
        return letter + below.translate(_LOWERED_DIGITS)
    return f"{letter}_{below}"


def symbol_mathtext(name: str) -> str | None:
    """A name as matplotlib's mathtext, with its dollars; None for a word, which stays text."""
    if (parts := _split(name)) is None:
        return None
    letter, below = parts
    head = "\\" + _GREEK_BY_LETTER[letter] if letter in _GREEK_BY_LETTER else letter
    if len(below) > 1:
        below = rf"\mathrm{{{below}}}"
    return f"${head}_{{{below}}}$" if below else f"${head}$"


def equation_row(compartment: str, at: Sequence[Expression], rate: Expression) -> str:
    """A compartment's differential equation as one row of a MathML table."""
    return (
        f"<mtr><mtd><mfrac><mrow>{_upright('d')}{_symbol(compartment, at)}</mrow>"
        f"<mrow>{_upright('d')}<mi>t</mi></mrow></mfrac></mtd>"
        f"<mtd><mo>=</mo>{_mathml(_lower_indices(rate))}</mtd></mtr>"
    )


def jump_row(compartment: str, at: Sequence[Expression], value: Expression, trigger: str) -> str:
    """What an event makes of a compartment as such a row, followed by the MathML of its trigger."""
    return (
        f"<mtr><mtd>{_symbol(compartment, at)}</mtd>"
        f"<mtd><mo>←</mo>{_mathml(_lower_indices(value))}{trigger}</mtd></mtr>"
    )


def phrase(*parts: str | Expression) -> str:
    """Words and expressions in a line, as MathML that stands apart from what is before it."""
    pieces = (
        f"<mtext>{escape(part).replace(' ', '&#160;')}</mtext>"
        if isinstance(part, str)
        else _mathml(_lower_indices(part))
        for part in parts
    )
    return _row('<mspace width="2em"></mspace>', *pieces)


def text(node: Expression) -> str:
    """An expression in the grammar of model files."""
    return _text(_lower_indices(node))


def mathml(node: Expression) -> str:
    """An expression as a MathML element."""
    return f'<math displaystyle="true">{_mathml(_lower_indices(node))}</math>'


@dataclass(frozen=True)
class _Groups:
    """What `k` and `j` stand for inside an indexed expression."""

    k: Expression = tree.K
    j: Expression = tree.J


_OWN_GROUPS = _Groups()


def _lower_indices(node: Expression, groups: _Groups = _OWN_GROUPS) -> Expression:
    """Move indices onto the names, so that (S + I)[j] reads S[j] + I[j].

    An index such as k - 1 stays outside a compound expression, because the whole of it is 0
    past the last group. So does one outside a sum, whose own `j` would capture it.
    """
    match node:
        case Symbol("k"):
            return groups.k
        case Symbol("j"):
            return groups.j
        case Symbol(_, per) if per and (at := (groups.k, groups.j)[:per]) != (tree.K, tree.J)[:per]:
            return Index(node, at)
        case Index(Symbol(_, tree.Per.SCALAR), _) if any(
            isinstance(p, Letter | Member) for p in tree.walk(node)
        ):
            return node
        case Index(of, at):
            at = tuple(_lower_indices(index, groups) for index in at)
            always_inside = all(
                isinstance(index, Label) or index in (tree.K, tree.J) for index in at
            )
            if always_inside and not any(isinstance(part, Sum) for part in tree.walk(of)):
                return _lower_indices(of, _Groups(*at))
            return Index(_lower_indices(of), at)
        case Delayed(of, kernel):
            subscripted = any(isinstance(part, Letter) for part in tree.walk(of))
            return _DelayedAt(_lower_indices(of, groups), kernel, None if subscripted else groups.k)
    return tree.map_children(node, lambda child: _lower_indices(child, groups))


@dataclass(frozen=True)
class _DelayedAt(Delayed):
    """A delayed quantity with the group that its kernel belongs to."""

    group: Expression | None = tree.K


def _binding(node: Expression) -> int:
    match node:
        case Call(operation):
            return _BINDING.get(operation, _ATOM)
        case Number(value) if value < 0:
            return _SIGN
    return _ATOM


def _operand_floors(operation: str, right: Expression) -> tuple[int, int]:
    """The weakest binding that each side of an operator may have without brackets."""
    binding = _BINDING[operation]
    if operation == "**":
        return _ATOM, _POWER
    if binding == _COMPARISON:
        return binding + 1, binding + 1
    if _binding(right) == _SIGN:
        return binding, _POWER
    return binding, binding + (operation in ("-", "/"))


def _number(value: float) -> str:
    return "pi" if value == math.pi else f"{value:.12g}"


def _text(node: Expression, floor: int = 0) -> str:
    if _binding(node) < floor:
        return f"({_text(node)})"
    match node:
        case Number(value):
            return _number(value)
        case Label(label):
            return f'"{label}"'
        case Symbol(name, per):
            return f"{name}[k, j]" if per == tree.Per.PAIR else name
        case Index(of, at):
            head = of.name if isinstance(of, Symbol) else f"({_text(of)})"
            return f"{head}[{', '.join(map(_text, at))}]"
        case Letter(name):
            return name
        case Member(name, member):
            return f"size({name})" if member is None else f'"{member}"'
        case Sum(of, over):
            letters = f"[{', '.join(map(_text, over))}]" if over else ""
            return f"sum{letters}({_text(of)})"
        case _DelayedAt(of, kernel, None):
            return f"delayed({_text(of)}, {kernel})"
        case _DelayedAt(of, kernel, group):
            return f"delayed({_text(of)}, {kernel}[{_text(group or tree.K)}])"
        case Call("series", (of, _)):
            return f"{_text(of)}(t)"
        case Call("neg", (of,)):
            return "-" + _text(of, _POWER)
        case Call("not", (of,)):
            return "not " + _text(of, _BINDING["not"])
        case Call(operation, (left, right)) if operation in _BINDING:
            floors = _operand_floors(operation, right)
            sign = "^" if operation == "**" else f" {operation} "
            return _text(left, floors[0]) + sign + _text(right, floors[1])
        case Call(operation, arguments):
            return f"{operation}({', '.join(map(_text, arguments))})"
    raise TypeError(node)


def _upright(word: str) -> str:
    return f'<mi mathvariant="normal">{escape(word)}</mi>'


def _row(*parts: str) -> str:
    return f"<mrow>{''.join(parts)}</mrow>"


def _bracket(inside: str, left: str = "(", right: str = ")") -> str:
    # Browsers without a mathematics font stretch brackets badly, even around one line.
    stretchy = str("<mfrac" in inside or "<munder" in inside).lower()
    sign = f'<mo stretchy="{stretchy}" lspace="0" rspace="0">{{}}</mo>'
    return _row(sign.format(left), inside, sign.format(right))


def _listed(parts: Sequence[str], space: str = "0.2em") -> str:
    return _row(f'<mo rspace="{space}">,</mo>'.join(parts))


def _symbol(name: str, at: Sequence[Expression]) -> str:
    letter, below = _split(name) or (name, "")
    head = f"<mi>{escape(letter)}</mi>"
    indices = [_mathml(index) for index in at]
    side_by_side = all(index in (tree.K, tree.J) or _is_one_letter(index) for index in at)
    lowered = [_upright(below)] if below else []
    if indices:
        lowered.append(_row(*indices) if side_by_side else _listed(indices, "0"))
    return f"<msub>{head}{_listed(lowered, '0')}</msub>" if lowered else head


def _is_one_letter(node: Expression) -> bool:
    return isinstance(node, Letter) and len(node.name) == 1


def _mathml_binding(node: Expression) -> int:
    # A sum or an integral reaches to the end of the product that it stands in.
    return _PRODUCT if isinstance(node, Sum | Delayed) else _binding(node)


def _ends_in_sum(node: Expression) -> bool:
    match node:
        case Call("*" | "neg", arguments):
            return _ends_in_sum(arguments[-1])
    return isinstance(node, Sum)


def _mathml(node: Expression, floor: int = 0) -> str:
    if _mathml_binding(node) < floor:
        return _bracket(_mathml(node))
    match node:
        case Number(value):
            return "<mi>π</mi>" if value == math.pi else f"<mn>{_number(value)}</mn>"
        case Label(label):
            return f"<mtext>{escape(label)}</mtext>"
        case Symbol(name, per):
            return _symbol(name, (tree.K, tree.J)[:per])
        case Index(Symbol(name), at):
            return _symbol(name, at)
        case Index(of, at):
            indices = _listed([_mathml(index) for index in at])
            return f"<msub>{_bracket(_mathml(of), '[', ']')}{indices}</msub>"
        case Letter(name):
            return _symbol(name, ())
        case Member(name, member):
            return _bracket(_upright(name), "|", "|") if member is None else _mathml(Label(member))
        case Sum(of, over):
            below = _listed([_mathml(letter) for letter in over], "0") if over else "<mi>j</mi>"
            return _row(f"<munder><mo>∑</mo>{below}</munder>", _mathml(of, _PRODUCT))
        case _DelayedAt():
            return _convolution(node)
        case Call(operation, arguments):
            return _call(operation, arguments)
    raise TypeError(node)


def _convolution(node: _DelayedAt) -> str:
    return _row(
        "<msubsup><mo>∫</mo><mn>0</mn><mi>∞</mi></msubsup>",
        _symbol(node.kernel, [node.group] if node.group else []) + _bracket("<mi>r</mi>") + _THIN,
        _mathml(node.of, _ATOM) + _bracket("<mi>t</mi><mo>−</mo><mi>r</mi>") + _THIN,
        _upright("d") + "<mi>r</mi>",
    )


def _call(operation: str, arguments: Sequence[Expression]) -> str:
    match operation, arguments:
        case "neg", (of,):
            return _row('<mo form="prefix">−</mo>', _mathml(of, _PRODUCT))
        case "not", (of,):
            return _row("<mo>¬</mo>", _mathml(of, _ATOM))
        case "/", (above, below):
            return f"<mfrac>{_mathml(above)}{_mathml(below)}</mfrac>"
        case "**", (base, exponent):
            return f"<msup>{_mathml(base, _ATOM)}{_mathml(exponent)}</msup>"
        case "series", (of, _):
            return _row(_mathml(of), _bracket("<mi>t</mi>"))
        case "log10", (of,):
            return _row(f"<msub>{_upright('log')}<mn>10</mn></msub>", _bracket(_mathml(of)))
        case "sqrt", (of,):
            return f"<msqrt>{_mathml(of)}</msqrt>"
        case _, (of,) if operation in OPERATORS and (brackets := OPERATORS[operation].brackets):
            return _bracket(_mathml(of), *brackets)
        case "*", (left, right):
            first = _mathml(left, _ATOM if _ends_in_sum(left) else _PRODUCT)
            second = _mathml(right, _operand_floors("*", right)[1])
            # Side by side, words would run together and digits would make another number.
            needs_dot = re.match(r"(<[^>]*>)*\d", second) or re.search(r"\w\w</mi>", first + second)
            return _row(first, "<mo>·</mo>" if needs_dot else _THIN, second)
        case _, (left, right) if operation in _BINDING:
            floors = _operand_floors(operation, right)
            sign = f"<mo>{escape(_SIGNS.get(operation, operation))}</mo>"
            return _row(_mathml(left, floors[0]), sign, _mathml(right, floors[1]))
    return _row(_upright(operation), _bracket(_listed([_mathml(a) for a in arguments])))
