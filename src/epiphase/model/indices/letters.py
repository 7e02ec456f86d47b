"""The free letters of a subscripted tree, and putting other subscripts in their place."""

from __future__ import annotations

from collections.abc import Iterable, Mapping

from epiphase.base.errors import InputError, Place
from epiphase.model.expr.tree import (
    Call,
    Delayed,
    Expression,
    Index,
    Letter,
    Member,
    Sum,
    Symbol,
    children,
    map_children,
    walk,
)
from epiphase.model.indices.sets import IndexSets

#: The call inside(x, subscript, size) is x where 1 <= subscript <= size, and 0 elsewhere.
INSIDE = "inside"


def free_letters(node: Expression) -> frozenset[Letter]:
    """The letters that no sum within the tree runs over."""
    if isinstance(node, Letter):
        return frozenset({node})
    found = frozenset().union(*map(free_letters, children(node)))
    return found - set(node.over) if isinstance(node, Sum) else found


def at_subscripts(node: Expression, subscripts: Mapping[Letter, Expression]) -> Expression:
    """`node` with these subscripts for its letters; 0 where one falls outside its set."""
    result = _replaced(node, subscripts)
    if isinstance(node, Index) and isinstance(node.of, Symbol) and set(subscripts) <= set(node.at):
        return result
    for letter, subscript in subscripts.items():
        if not isinstance(subscript, Letter | Member):
            result = Call(INSIDE, (result, subscript, Member(letter.set)))
    return result


def _replaced(node: Expression, subscripts: Mapping[Letter, Expression]) -> Expression:
    """A sum's letter gets a prime if it would capture one that is put in."""
    if isinstance(node, Letter):
        return subscripts.get(node, node)
    if not isinstance(node, Sum):
        return map_children(node, lambda child: _replaced(child, subscripts))
    inside = {letter: subscripts.get(letter, letter) for letter in free_letters(node)}
    taken, over = set().union(*map(free_letters, inside.values())), []
    for letter in node.over:
        fresh = letter
        while fresh in taken:
            fresh = Letter(fresh.name + "′", fresh.set)
        taken.add(fresh)
        over.append(fresh)
        inside[letter] = fresh
    return Sum(_replaced(node.of, inside), tuple(over))


def summed(node: Expression, letters: Iterable[Letter], indices: IndexSets) -> Expression:
    """The sum over some letters, as one sum inside another if their sets do not fit in a block."""
    remaining = indices.in_order(letters)
    while remaining:
        fitting = (
            i
            for i in range(len(remaining))
            if indices.block_of([x.set for x in remaining[i:]]) is not None
        )
        cut = next(fitting)
        node, remaining = Sum(node, remaining[cut:]), remaining[:cut]
    return node


def check_fit(node: Expression, indices: IndexSets) -> None:
    """Refuse a sum or a delayed quantity that has more values than there are groups to hold."""
    for part in walk(node):
        if isinstance(part, Sum | Delayed):
            free = indices.in_order(free_letters(part))
            if indices.block_of([letter.set for letter in free]) is None:
                kind = "a sum" if isinstance(part, Sum) else "a delayed quantity"
                raise InputError(
                    f"{kind} varies with {listing(free)}, but no compartment has those sets",
                    fix="Take factors out of it, or join it to the sum around it: sum[b, q](...).",
                )


def listing(letters: Iterable[Letter]) -> str:
    return ", ".join(letter.name for letter in letters)


def check_letters(
    subject: str, node: Expression, allowed: Iterable[Letter], place: Place | None
) -> None:
    """Refuse a tree that depends on a letter which is neither `allowed` nor summed over."""
    if loose := sorted(free_letters(node) - set(allowed), key=lambda letter: letter.name):
        letter = loose[0]
        raise InputError(
            f"{subject} depends on {letter.name}, which runs over {letter.set}, outside any sum",
            place,
            f"Add it up with sum[{letter.name}](...), or use one of its own subscripts: "
            f"{listing(allowed) or 'it has none'}.",
        )
