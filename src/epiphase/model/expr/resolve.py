"""Give names their meaning: from syntax to a tree with definitions and functions written out."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from epiphase.base.errors import InputError, Place, suggest
from epiphase.files.settings import some
from epiphase.model.expr import syntax, tree
from epiphase.model.expr.operators import OPERATORS
from epiphase.model.expr.syntax import Apply, Name, Operator, Subscript, Syntax
from epiphase.model.expr.tree import (
    Call,
    Delayed,
    Expression,
    Index,
    J,
    K,
    Label,
    Number,
    Sum,
    Symbol,
)

#: Nodes of one written-out expression. Definitions that use each other twice over double the
#: size at each step; the largest published equation has about 100.
MAX_SIZE = 20_000

_CONSTANTS: dict[str, Expression] = {"k": K, "j": J, "n": tree.N, "pi": Number(math.pi)}
_MEANINGS = {"k": "this group", "j": "the other group", "n": "the number of groups", "t": "time"}
#: No name is ever added here, since users' files may have it. Theirs hides a built-in function's.
RESERVED = frozenset(
    {"exp", "log", "sqrt", "sin", "cos", "tanh", "abs", "min", "max", "where", "sum", "delayed"}
    | {*_CONSTANTS, *syntax.KEYWORDS, "t"}
)

#: What to write for functions that papers and other languages have.
_OTHER_FUNCTIONS = {
    "ln": "Write log.",
    "pow": "Write x^y.",
    "log2": "Write log(x) / log(2); log is the natural logarithm.",
    "log1p": "Write log(1 + x).",
    "expm1": "Write exp(x) - 1.",
    "sinh": "Write (exp(x) - exp(-x)) / 2.",
    "cosh": "Write (exp(x) + exp(-x)) / 2.",
    "atanh": "Write log((1 + x) / (1 - x)) / 2.",
    **dict.fromkeys(("ifelse", "if", "heaviside"), "Write where(condition, a, b)."),
    **dict.fromkeys(
        ("linspace", "logspace", "arange", "range", "seq"),
        "An axis of a sweep is written {from: 0, to: 1, points: 21}.",
    ),
}
#: What to write for names that papers use without defining them.
_OTHER_NAMES = {
    "i": "This group is k, and the other is j.",
    "e": "Declare it under `parameters`; for the exponential, write exp(x).",
    "N": "A population's size is not built in. Give it under `parameters`, or in a model "
    "under `definitions`, as the sum of the compartments.",
}


@dataclass(frozen=True)
class Formula:
    """An expression as it was written; a function's also has the names of its arguments."""

    text: str
    place: Place | None = field(default=None, compare=False)
    arguments: tuple[str, ...] = ()


@dataclass(frozen=True)
class Scope:
    """What names mean, beyond `k`, `j`, `n`, `pi` and the built-in functions."""

    #: The tree that each name stands for: usually its own `Symbol`.
    names: Mapping[str, Expression] = field(default_factory=dict)
    definitions: Mapping[str, Formula] = field(default_factory=dict)
    functions: Mapping[str, Formula] = field(default_factory=dict)
    kernels: tuple[str, ...] = ()
    #: Functions that build a tree from their resolved arguments, with how many they take.
    special: Mapping[str, tuple[int, Callable[..., Expression]]] = field(default_factory=dict)
    #: Advice for names that are unknown here but have a meaning elsewhere.
    advice: Mapping[str, str] = field(default_factory=dict)
    #: A model's structure must not change with its numbers, so its indices cannot use them.
    fixed_indices: bool = True
    #: Makes the resolver, where subscripts are those of index sets and not `k` and `j`.
    dialect: Callable[[Scope], Resolver] | None = None

    def extended(self, **more: Mapping[str, Any]) -> Scope:
        """This scope with further `names`, `definitions`, `functions`, `special` or `advice`."""
        changes: dict[str, Any] = {key: {**getattr(self, key), **new} for key, new in more.items()}
        return replace(self, **changes)

    def resolver(self) -> Resolver:
        return (self.dialect or Resolver)(self)

    def resolve(self, text: str, place: Place | None = None) -> Expression:
        return self.resolver().resolve(Formula(text, place))


def check_name(name: str, place: Place | None) -> None:
    """Refuse what cannot be the name of a compartment, parameter, definition or function."""
    if not syntax.NAME.fullmatch(name):
        fix = "A name has letters, digits and _, and does not start with a digit."
        raise InputError(
            f"'{syntax.shorten(name)}' cannot be a name",
            place,
            "Put a space after the colon." if ":" in name else fix,
        )
    if name in RESERVED:
        meaning = _MEANINGS.get(name, "built in")
        raise InputError(f"the name '{name}' is taken: it is {meaning}", place, "Choose another.")


def _arities() -> dict[str, int]:
    """The built-in functions, and how many arguments each takes."""
    functions = {name: record.arity for name, record in OPERATORS.items() if record.is_function}
    return functions | {"sum": 1, "delayed": 2}


def per_of(node: Expression) -> tree.Per:
    free = tree.free_indices(node)
    return tree.Per.PAIR if "j" in free else tree.Per(len(free))


class Resolver:
    """Resolves expressions in one scope, writing each definition out only once."""

    def __init__(self, scope: Scope) -> None:
        self.scope = scope
        #: Kernels applied to another group's past, which must be the same for every group.
        self.shared_kernels: set[str] = set()
        self._definitions: dict[str, Expression] = {}
        self._open: list[str] = []
        # Keyed by identity, because hashing a tree takes as long as the tree is large.
        self._measures: dict[int, tuple[Expression, int, int]] = {}
        self._steps = 0
        self._depth = 0

    def resolve(self, formula: Formula) -> Expression:
        """The tree of a formula. A function's arguments stand for plain numbers."""
        self._steps = self._depth = 0
        self._open.clear()
        return self._formula(formula, dict.fromkeys(formula.arguments, tree.ONE))

    def _formula(self, formula: Formula, bound: Mapping[str, Expression]) -> Expression:
        try:
            return self._resolve(syntax.parse(formula.text), bound)
        except InputError as error:
            raise error.at(formula.place) from None

    def _resolve(self, node: Syntax, bound: Mapping[str, Expression]) -> Expression:
        self._steps += 1
        self._depth += 1
        if self._depth > syntax.MAX_DEPTH:
            raise syntax.too_deep()
        result: Expression
        match node:
            case Number() | Label():
                result = node
            case Name(text):
                result = bound[text] if text in bound else self._name(text)
            case Operator(sign, arguments):
                result = Call(sign, tuple([self._resolve(part, bound) for part in arguments]))
            case Subscript():
                result = self._subscript(node, bound)
            case Apply():
                result = self._apply(node, bound)
        self._depth -= 1
        size, height = self._measure(result)
        if max(size, self._steps) > MAX_SIZE:
            raise InputError(
                f"written out, this expression has more than {MAX_SIZE:,} terms",
                fix="Simplify the definitions and functions that it uses.",
            )
        if height > syntax.MAX_DEPTH:
            raise syntax.too_deep()
        return result

    def _measure(self, node: Expression) -> tuple[int, int]:
        if id(node) not in self._measures:
            below = [self._measure(child) for child in tree.children(node)]
            size = 1 + sum(size for size, _ in below)
            self._measures[id(node)] = (node, size, 1 + max((h for _, h in below), default=0))
        return self._measures[id(node)][1:]

    def _name(self, name: str) -> Expression:
        scope = self.scope
        if name in scope.names:
            return scope.names[name]
        if name in _CONSTANTS:
            return _CONSTANTS[name]
        if name in scope.definitions:
            if name not in self._definitions:
                self._definitions[name] = self._expand(name, scope.definitions[name], {})
            return self._definitions[name]
        if name in scope.kernels:
            raise InputError(
                f"'{name}' is a kernel, not a number",
                fix=f"A model uses it as delayed(X[j], {name}[j]).",
            )
        if name in scope.functions or name in scope.special or name in _arities():
            raise InputError(f"'{name}' is a function", fix=f"Give its arguments: {name}(...).")
        known = [*scope.names, *scope.definitions]
        fix = scope.advice.get(name) or _advise_on_name(name, known)
        raise InputError(f"unknown name '{name}'", fix=fix)

    def _expand(self, name: str, formula: Formula, bound: Mapping[str, Expression]) -> Expression:
        if name in self._open:
            raise circular([*self._open[self._open.index(name) :], name], formula.place)
        self._open.append(name)
        result = self._formula(formula, bound)
        self._open.pop()
        return result

    def _subscript(self, node: Subscript, bound: Mapping[str, Expression]) -> Expression:
        of = self._resolve(node.of, bound)
        at = tuple([self._index(index, bound) for index in node.at])
        free, per = tree.free_indices(of), per_of(of)
        if free == {"j"} and at == (J,):
            return of
        if len(at) > 2 or (per and len(at) != per):
            name = node.of.text if isinstance(node.of, Name) else "(...)"
            has = "one value for each group" if per < 2 else "a value for each pair of groups"
            raise InputError(
                f"'{name}' has {has}, but is given {len(at)} {'indices' if at[1:] else 'index'}",
                fix=f"Write {name}[k] or {name}[j]." if per < 2 else f"Write {name}[k, j].",
            )
        return of if at in ((K,), (K, J)) else Index(of, at)

    def _index(self, node: Syntax, bound: Mapping[str, Expression]) -> Expression:
        index = self._resolve(node, bound)
        if isinstance(index, Number) and (index.value < 1 or index.value % 1):
            raise InputError(
                f"there is no group number {index.value:g}", fix="Groups are counted from 1."
            )
        others = sorted(tree.names(index) - set(_CONSTANTS))
        if others and self.scope.fixed_indices:
            raise InputError(
                f"an index in a model cannot depend on '{others[0]}'",
                fix=f"Use k, j, n, numbers and labels; or write sum((j == {others[0]}) * x[j]).",
            )
        return index

    def _apply(self, node: Apply, bound: Mapping[str, Expression]) -> Expression:
        name, scope = node.function, self.scope
        self._check_arity(name, len(node.arguments), bound)
        if name == "delayed":
            return self._delayed(node, bound)
        arguments = [self._resolve(part, bound) for part in node.arguments]
        if name in scope.special:
            return scope.special[name][1](*arguments)
        if name in scope.functions:
            function = scope.functions[name]
            values = dict(zip(function.arguments, arguments, strict=True))
            return self._expand(name, function, values)
        if name == "sum":
            return self._sum(node, arguments[0], bound)
        if name in ("min", "max"):
            return _pairwise(name, arguments)
        return Call(name, tuple(arguments))

    def _sum(self, node: Apply, terms: Expression, bound: Mapping[str, Expression]) -> Expression:
        if node.over not in ((), (Name("j"),)):
            fix = "Write sum(...); or declare index sets and their letters under `indices`."
            raise InputError("in this model a sum runs over j", fix=fix)
        return _sum(node.arguments[0], terms, bound)

    def _check_arity(self, name: str, given: int, bound: Mapping[str, Expression]) -> None:
        scope = self.scope
        arities = _arities() | {key: len(f.arguments) for key, f in scope.functions.items()}
        arities |= {key: count for key, (count, _) in scope.special.items()}
        if name not in arities:
            if name in {*scope.names, *scope.definitions, *_CONSTANTS, *bound}:
                fix = f"Write {name} * (...) to multiply, or {name}[...] for a group's value."
                if "t" in scope.names:
                    fix += f" {name}(t) is just {name}, and a delay is delayed({name}, kernel)."
                raise InputError(f"'{name}' is not a function", fix=fix)
            near = _OTHER_FUNCTIONS.get(name) or suggest(name, arities)
            listing = f"The functions are: {', '.join(sorted(arities))}."
            raise InputError(f"unknown function '{name}'", fix=near or listing)
        open_ended = name in ("min", "max")
        if given < arities[name] or (given > arities[name] and not open_ended):
            wanted = (
                f"{arities[name]}{' or more' * open_ended} argument{'s' * (arities[name] != 1)}"
            )
            raise InputError(f"{name}(...) takes {wanted}, not {given}")

    def _delayed(self, node: Apply, bound: Mapping[str, Expression]) -> Expression:
        kernel, group = self._kernel(node.arguments[1], bound)
        of = self._resolve(node.arguments[0], bound)
        free = tree.free_indices(of)
        if any(isinstance(part, Delayed) for part in tree.walk(of)):
            raise InputError(
                "one delayed(...) is inside another",
                fix="Use one kernel for both delays together, or add a compartment between them.",
            )
        if isinstance(of, Index) and of.at == (group,):
            return Index(Delayed(of.of, kernel), of.at)
        if free == {"k", "j"}:
            raise InputError(
                "the quantity in delayed(...) depends on both k and j",
                fix="Delay one group's quantity, as in beta[k, j] * delayed(I[j], f[j]), "
                "or a whole sum, as in delayed(S * sum(beta[k, j] * I[j]), f).",
            )
        own = J if free == {"j"} or (not free and group == J) else K
        if group != own:
            self.shared_kernels.add(kernel)
        return Delayed(of, kernel) if own == K else Index(Delayed(as_own(of), kernel), (J,))

    def _kernel(self, node: Syntax, bound: Mapping[str, Expression]) -> tuple[str, Expression]:
        name, at = (node.of, node.at) if isinstance(node, Subscript) else (node, (Name("k"),))
        if not isinstance(name, Name) or name.text not in self.scope.kernels or len(at) != 1:
            raise InputError(
                "the second argument of delayed(...) must be a kernel, such as f or f[j]",
                fix="Declare `f: kernel` under the model's `parameters`. For a fixed delay, "
                "the study then gives `f: {kernel: fixed, mean: 3}`.",
            )
        return name.text, self._index(at[0], bound)


def circular(chain: list[str], place: Place | None) -> InputError:
    return InputError(
        f"'{chain[0]}' is circular: {' -> '.join(chain)}",
        place,
        "Give one of these a value that does not use the others.",
    )


def _sum(written: Syntax, terms: Expression, bound: Mapping[str, Expression]) -> Expression:
    # `N / sum(N)` would be 1/n whatever N is, and nobody who writes it means that.
    names = [name for name in syntax.mentioned(written) if name not in ("k", "n", "pi")]
    if names and "j" not in names and not bound and tree.free_indices(terms) == {"k"}:
        groupwise = any(isinstance(part, Symbol) and part.per for part in tree.walk(terms))
        if groupwise:
            raise InputError(
                "sum(...) runs over j, but nothing in this one depends on j",
                fix="A bare name means this group's value. For a total, write sum(x[j]).",
            )
    return Sum(terms)


def _pairwise(operation: str, arguments: list[Expression]) -> Expression:
    if len(arguments) == 1:
        return arguments[0]
    half = (len(arguments) + 1) // 2
    halves = (_pairwise(operation, arguments[:half]), _pairwise(operation, arguments[half:]))
    return Call(operation, halves)


def as_own(node: Expression) -> Expression:
    """A quantity of the other group `j` alone, rewritten as the same quantity of `k`."""
    match node:
        case Symbol("j"):
            return K
        case Index(of, at):
            own = tuple(as_own(index) for index in at)
            return of if own == (K,) else Index(of, own)
        case Call():
            return tree.map_children(node, as_own)
    return node


def _advise_on_name(name: str, known: list[str]) -> str:
    if power := syntax.advise_on_power(name):
        return power
    if near := suggest(name, [*known, "pi"]):
        return near
    own = [other for other in known if other not in RESERVED]
    listing = f"The names here are: {some(own, 20)}." if own else ""
    return f"{_OTHER_NAMES.get(name, 'Declare it under `parameters`.')} {listing}".strip()
