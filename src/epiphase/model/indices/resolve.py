"""Resolve expressions whose subscripts are the letters of index sets."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

from epiphase.base.errors import InputError, suggest
from epiphase.model.expr import tree
from epiphase.model.expr.resolve import Formula, Resolver, Scope
from epiphase.model.expr.syntax import Apply, Name, Operator, Subscript, Syntax
from epiphase.model.expr.tree import (
    Call,
    Delayed,
    Expression,
    Index,
    Label,
    Letter,
    Member,
    Number,
    Symbol,
)
from epiphase.model.indices.letters import at_subscripts, check_fit, free_letters, listing, summed
from epiphase.model.indices.sets import IndexSets

Bound = Mapping[str, Expression]


@dataclass(frozen=True)
class Subscripts:
    """The `dialect` of a scope with index sets."""

    indices: IndexSets
    #: The letters in the heading of each definition that has some, as in `force[a, r]`.
    headings: Mapping[str, tuple[Letter, ...]] = field(default_factory=dict)

    def __call__(self, scope: Scope) -> Resolver:
        return _SubscriptResolver(scope, self)


class _SubscriptResolver(Resolver):
    def __init__(self, scope: Scope, dialect: Subscripts) -> None:
        super().__init__(scope)
        self.indices, self.headings = dialect.indices, dialect.headings

    def resolve(self, formula: Formula) -> Expression:
        node = super().resolve(formula)
        try:
            check_fit(node, self.indices)
            if label := next((part for part in tree.walk(node) if isinstance(part, Label)), None):
                fix = f'Use it as a subscript, or compare it with a letter: a == "{label.text}".'
                raise InputError(f"it is not clear which index set has '{label.text}'", fix=fix)
        except InputError as error:
            raise error.at(formula.place) from None
        return node

    def _resolve(self, node: Syntax, bound: Bound) -> Expression:
        if (
            isinstance(node, Apply)
            and node.function == "size"
            and "size" not in self.scope.functions
        ):
            return self._size(node)
        found = super()._resolve(node, bound)
        if isinstance(node, Operator) and isinstance(found, Call):
            sets = [part.set for part in found.arguments if isinstance(part, Letter)]
            if sets:
                return Call(found.operation, tuple(_member(x, sets[0]) for x in found.arguments))
        return found

    def _size(self, node: Apply) -> Expression:
        match node.arguments:
            case (Name(name),) if name in self.indices.names:
                return Member(name)
        fix = f"The sets are: {', '.join(self.indices.names)}."
        raise InputError("size(...) takes the name of one index set", fix=fix)

    def _name(self, name: str) -> Expression:
        letters = self.indices.every_letter
        if name in letters:
            return letters[name]
        if name in ("k", "j", "n") or name in self.indices.names:
            fix = f"The letters are: {', '.join(letters)}. A set's size is size(NAME)."
            raise InputError(f"'{name}' has no value in a model with `indices`", fix=fix)
        return super()._name(name)

    def _subscript(self, node: Subscript, bound: Bound) -> Expression:
        of = self._resolve(node.of, bound)
        name = node.of.text if isinstance(node.of, Name) else "(...)"
        letters = self.indices.in_order(free_letters(of))
        if name in self.headings and name not in bound:
            letters = self.headings[name]
        elif name in self.scope.names and name not in bound and isinstance(of, Index):
            letters = tuple(letter for letter in of.at if isinstance(letter, Letter))
        if len(node.at) != len(letters):
            sets = " x ".join(letter.set for letter in letters) or "no index set"
            raise InputError(
                f"'{name}' is over {sets}, but has {len(node.at)} in its [ ]",
                fix=f"Write {name}[{listing(letters)}]." if letters else f"Write just {name}.",
            )
        given = (self._resolve(index, bound) for index in node.at)
        pairs = zip(letters, given, strict=True)
        return at_subscripts(of, {own: _checked(name, own, index) for own, index in pairs})

    def _sum(self, node: Apply, terms: Expression, bound: Bound) -> Expression:
        letters = self.indices.every_letter
        given = [part.text if isinstance(part, Name) else "" for part in node.over]
        if not given or not set(given) <= set(letters) or len(set(given)) < len(given):
            example = listing(self.indices.in_order(free_letters(terms))[-1:]) or next(
                iter(letters)
            )
            raise InputError(
                "a sum must name the letters that it runs over, each once",
                fix=f"Write sum[{example}](...). The letters are: {', '.join(letters)}.",
            )
        for name in given:
            own = [x for x in free_letters(terms) if x.set == letters[name].set]
            if own and letters[name] not in own:
                fix = (
                    f"A bare name has its set's first letter. Write the subscript, as in x[{name}]."
                )
                raise InputError(
                    f"a sum runs over {name}, but nothing in it depends on {name}", fix=fix
                )
        return summed(terms, (letters[name] for name in given), self.indices)

    def _delayed(self, node: Apply, bound: Bound) -> Expression:
        kernel = node.arguments[1]
        if not isinstance(kernel, Name) or kernel.text not in self.scope.kernels:
            fix = suggest(getattr(kernel, "text", ""), self.scope.kernels)
            raise InputError(
                "the second argument of delayed(...) must be a kernel, without subscripts",
                fix=fix or "Declare `f: kernel` under the model's `parameters`.",
            )
        of = self._resolve(node.arguments[0], bound)
        if any(isinstance(part, Delayed) for part in tree.walk(of)):
            raise InputError("one delayed(...) is inside another")
        self.shared_kernels.add(kernel.text)
        return Delayed(of, kernel.text)


def _member(node: Expression, name: str) -> Expression:
    return Member(name, node.text) if isinstance(node, Label) else node


def _checked(name: str, own: Letter, subscript: Expression) -> Expression:
    if isinstance(subscript, Number) and (subscript.value < 1 or subscript.value % 1):
        cause = f"{own.set} has no member number {subscript.value:g}"
        raise InputError(cause, fix="Members are counted from 1.")
    if symbol := next((part for part in tree.walk(subscript) if isinstance(part, Symbol)), None):
        fix = "Use letters, numbers and labels, so that no value changes the model's structure."
        raise InputError(f"a subscript cannot depend on '{symbol.name}'", fix=fix)
    letters = free_letters(subscript)
    if len(letters) > 1:
        raise InputError(f"a subscript of '{name}' has more than one letter")
    for letter in letters:
        if letter.set != own.set:
            raise InputError(
                f"'{name}' needs {own.set} here, but {letter.name} runs over {letter.set}",
                fix="Check the order of the subscripts.",
            )
    return _member(subscript, own.set)
