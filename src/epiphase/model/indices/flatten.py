"""Rewrite subscripted trees as trees in the groups k and j, which is all that later stages read.

Each free letter of an equation becomes a fixed `Vector` over k: the member of its set that each
group has. The letters of a sum become such vectors over j, and a mask keeps one j for each of their
combinations. A subscripted name is read in the group that its subscripts give. So the form of the
result, and with it the compiled code, does not depend on the sizes of the sets.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import ArrayLike

from epiphase.base.arrays import Booleans
from epiphase.base.errors import InputError, suggest
from epiphase.model.description import Model
from epiphase.model.expr.evaluate import evaluate
from epiphase.model.expr.tree import (
    ONE,
    ZERO,
    Call,
    Delayed,
    Expression,
    Index,
    J,
    K,
    Letter,
    Member,
    Number,
    Per,
    Sum,
    Symbol,
    Vector,
    call,
    free_indices,
    map_children,
)
from epiphase.model.indices.letters import INSIDE, free_letters
from epiphase.model.indices.sets import Grouping, Sets


def flattened(model: Model, grouping: Grouping) -> Model:
    """The model over the groups that its index sets make."""
    indices = grouping.indices

    def change(node: Expression, compartment: str | None) -> Expression:
        if compartment is None and (letters := free_letters(node)):
            # An event's condition is read by compartments of several shapes, so in every group.
            return _Context(grouping, model.over, dict.fromkeys(letters, K)).flatten(node)
        sets = model.over[compartment] if compartment else ()
        context = _Context(grouping, model.over, dict.fromkeys(indices.own_letters(sets), K))
        return replace(context, live=context.kept(sets)).flatten(node)

    every = dict.fromkeys(indices.every_letter.values(), K)
    for end in (
        end for flow in model.flows for end in (flow.source, flow.target) if end and end.at
    ):
        # This refuses a member that the set does not have.
        _Context(grouping, model.over, every).flatten(Index(Symbol(end.name), end.at))
    return replace(model.rewritten(change), grouping=grouping, subscripted=model)


def flattened_value(
    node: Expression, letters: Sequence[Letter], grouping: Grouping, over: Mapping[str, Sets]
) -> Expression:
    """A value with these subscripts, which every group or pair of groups has, kept there or not."""
    parts = grouping.indices.split(tuple(letter.set for letter in letters))
    first = len(parts[0]) if parts else 0
    sides = {letter: K if place < first else J for place, letter in enumerate(letters)}
    return _Context(grouping, over, sides).flatten(node)


def _vector(values: ArrayLike, side: Symbol = K) -> Expression:
    own = Vector(tuple(np.asarray(values, np.float64).ravel().tolist()))
    return own if side == K else Index(own, (J,))


@dataclass(frozen=True)
class _Context:
    grouping: Grouping
    over: Mapping[str, Sets]
    #: Whether each letter is read from k or from j.
    sides: Mapping[Letter, Symbol]
    #: The groups k in which the value is wanted.
    live: Booleans | slice = field(default_factory=lambda: slice(None))

    def kept(self, sets: Sets) -> Booleans:
        return self.grouping.representatives(sets) == np.arange(self.grouping.count)

    def flatten(self, node: Expression) -> Expression:
        match node:
            case Letter(_, name):
                return _vector(self.grouping.positions[name] + 1, self.sides[node])
            case Member():
                return Number(self._number(node))
            case Symbol(name) if name in self.over:
                return self._element(name, ())
            case Index(Symbol(name), at):
                return self._element(name, at)
            case Call(operation, (of, subscript, size)) if operation == INSIDE:
                number, last = self.flatten(subscript), self.flatten(size)
                inside = call("and", call("<=", ONE, number), call("<=", number, last))
                return call("where", inside, self.flatten(of), ZERO)
            case Sum() | Delayed():
                letters = self.grouping.indices.in_order(free_letters(node))
                own = replace(self, sides=dict.fromkeys(letters, K))
                sets = tuple(letter.set for letter in letters)
                return self._read(own._in_own_groups(node, sets), [self._group(sets, letters)])
        return map_children(node, self.flatten)

    def _in_own_groups(self, node: Sum | Delayed, sets: Sets) -> Expression:
        if isinstance(node, Delayed):
            # Every group has a chain, and each must be fed a number.
            return Delayed(replace(self, live=slice(None)).flatten(node.of), node.kernel)
        sides = {**self.sides, **dict.fromkeys(node.over, J)}
        terms = replace(self, sides=sides, live=self.kept(sets)).flatten(node.of)
        mask = self.kept(tuple(letter.set for letter in node.over))
        return Sum(terms if mask.all() else call("*", _vector(mask, J), terms))

    def _number(self, member: Member) -> float:
        labels = self.grouping.members[member.set]
        if member.label is not None and member.label not in labels:
            cause = f"{member.set} has no member '{member.label}'"
            raise InputError(
                cause, fix=suggest(member.label, labels) or f"It has: {', '.join(labels)}."
            )
        return float(len(labels) if member.label is None else labels.index(member.label) + 1)

    def _element(self, name: str, at: Sequence[Expression]) -> Expression:
        parts = self.grouping.indices.split(self.over[name])
        if not parts:
            return self._read(Symbol(name, Per.GROUP), [self._group((), ())])
        subscripts = (at[: len(parts[0])], at[len(parts[0]) :])
        groups = [self._group(sets, own) for sets, own in zip(parts, subscripts, strict=False)]
        return self._read(Symbol(name, Per(len(parts))), groups)

    def _read(self, of: Expression, groups: list[Expression]) -> Expression:
        return of if groups == [K] or not free_indices(of) else Index(of, tuple(groups))

    def _group(self, sets: Sets, subscripts: Sequence[Expression]) -> Expression:
        """The number of the group with these members; below 1 if one lies outside its set."""
        cells, n = self.grouping.groups_of(sets), self.grouping.count
        first = int(cells.flat[0])
        by_side = {K: np.full(n, first + 1.0), J: np.zeros(n)}
        used = set()
        for axis, (name, subscript) in enumerate(zip(sets, subscripts, strict=True)):
            letters = free_letters(subscript)
            side = self.sides[next(iter(letters))] if letters else K
            used |= {side} if letters else set()
            numbers = evaluate(self.flatten(subscript), {}, self.grouping.labels).ravel()
            inside = (numbers >= 1) & (numbers <= cells.shape[axis])
            if (numbers % 1).any() or not (letters or inside.all()):
                raise InputError(f"{name} has no member number {numbers[np.argmax(numbers % 1)]:g}")
            steps = np.moveaxis(cells, axis, 0).reshape(cells.shape[axis], -1)[:, 0] - first
            by_side[side] += np.where(
                inside, steps[np.where(inside, numbers - 1, 0).astype(int)], -2 * n
            )
        if used == {J}:
            return _vector(by_side[J] + by_side[K][0], J)
        if J in used:
            return call("+", _vector(by_side[K]), _vector(by_side[J], J))
        is_own = (by_side[K] == np.arange(1, n + 1))[self.live].all()
        return K if is_own else _vector(by_side[K])
