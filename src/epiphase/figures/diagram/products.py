"""An equation as a sum of products, and some of those products as one short expression again.

Unlike `model/terms.py`, which asks only how a term depends on the state, this also multiplies out
sums of parameters: (mu + gamma) I is a death and a recovery.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import reduce

from epiphase.model.expr.algebra import minus, plus, times
from epiphase.model.expr.tree import (
    ONE,
    ZERO,
    Call,
    Expression,
    Sum,
    call,
    free_indices,
    names,
    walk,
)
from epiphase.model.indices.letters import free_letters
from epiphase.model.terms import with_zeros

#: A product that would multiply out to more terms than this is left as it is.
MOST_TERMS = 64


@dataclass(frozen=True)
class Product:
    """A sign and some factors. A divisor x is the factor 1 / x."""

    sign: int
    factors: tuple[Expression, ...]

    @property
    def size(self) -> Expression:
        return reduce(times, (ONE, *self.factors))

    def without(self, factors: Iterable[Expression]) -> Product | None:
        """This product divided by some of its factors; None if it lacks one."""
        rest = list(self.factors)
        for factor in factors:
            if factor not in rest:
                return None
            rest.remove(factor)
        return Product(self.sign, tuple(rest))


@dataclass(frozen=True)
class Expander:
    """Multiplies out the equation of the compartment `own`."""

    compartments: Collection[str]
    infected: Collection[str]
    own: str = ""
    #: Differences that are one factor, as 1 - I - R is where it stands for the susceptible.
    whole: Collection[Expression] = ()

    def __call__(self, node: Expression) -> list[Product]:
        match node:
            case Call("+", (a, b)):
                return self(a) + self(b)
            case Call("-", (a, b)):
                return self(a) + _negated(self(b))
            case Call("neg", (a,)):
                return _negated(self(a))
            case Call("*", (a, b)):
                left, right = self._factor(a), self._factor(b)
                if len(left) * len(right) <= MOST_TERMS:
                    return [
                        Product(x.sign * y.sign, x.factors + y.factors) for x in left for y in right
                    ]
            case Call("/", (a, b)):
                return [Product(x.sign, (*x.factors, call("/", ONE, b))) for x in self._factor(a)]
            case Sum(of):
                inner = self(of)
                parts = [_summed(part, node) for part in inner]
                outside = (factor for part in parts for factor in part.factors[:-1])
                if any(part.sign < 0 for part in inner) or any(map(self._varies, outside)):
                    return parts
        return [] if node == ZERO else [Product(1, () if node == ONE else (node,))]

    def _factor(self, node: Expression) -> list[Product]:
        parts = self(node)
        if len({part.sign for part in parts}) > 1:
            # A share such as 1 - p is no gain and loss, and neither is 1 - exp(-I).
            varying = [part.size for part in parts if self._varies(part.size)]
            vanish = all(with_zeros(size, self.compartments) == ZERO for size in varying)
            is_whole = not varying or not vanish or node in self.whole
        else:
            is_whole = len(parts) > 1 and self._is_population(node)
        return [Product(1, (node,))] if is_whole else parts

    def _varies(self, node: Expression) -> bool:
        return not names(node).isdisjoint(self.compartments)

    def _is_population(self, node: Expression) -> bool:
        """Whether it is a total that includes this compartment, as the N of births mu N is."""
        adds = all(part.operation == "+" for part in walk(node) if isinstance(part, Call))
        members = names(node) - {"k", "j"}
        is_total = adds and members <= set(self.compartments)
        return is_total and self.own in members and not members <= set(self.infected)


def _negated(parts: Sequence[Product]) -> list[Product]:
    return [replace(part, sign=-part.sign) for part in parts]


def _summed(part: Product, like: Sum) -> Product:
    """The sum of a product, as the factors that stand before the sum and then the sum itself."""

    def runs(factor: Expression) -> bool:
        if like.over:
            return not free_letters(factor).isdisjoint(like.over)
        return "j" in free_indices(factor)

    inside = Product(1, tuple(filter(runs, part.factors)))
    outside = (factor for factor in part.factors if not runs(factor))
    return Product(part.sign, (*outside, Sum(inside.size, like.over)))


def collected(
    parts: Sequence[Product],
    known: Sequence[tuple[Expression, Sequence[Product]]],
    compartments: Collection[str],
) -> Expression:
    """The sum of some products, with their common factors taken out and parameters first.

    `known` has expressions with their own products. One that divides the sum is put back as it was
    written, so that it can be called by its name.
    """
    common, rest = _factored(parts)
    for written, own in known:
        shared, others = _factored(own)
        if (left := common.without(shared.factors)) is None:
            continue
        if len(own) > 1 and _unordered(others) == _unordered(rest):
            common, rest = Product(1, (*left.factors, written)), [Product(1, ())]
        elif len(own) == 1 and own[0].sign > 0 and len(shared.factors) > 1:
            common = Product(1, (*left.factors, written))
    total: Expression = ZERO
    for part in sorted(rest, key=lambda part: -part.sign):
        total = (plus if part.sign > 0 else minus)(total, part.size)
    before = [x for x in common.factors if names(x).isdisjoint(compartments)]
    after = [x for x in common.factors if x not in before]
    return Product(1, (*before, total, *after)).size


def _factored(parts: Sequence[Product]) -> tuple[Product, list[Product]]:
    common = list(reduce(Counter.__and__, (Counter(part.factors) for part in parts)).elements())
    return Product(1, tuple(common)), [part.without(common) or part for part in parts]


def _unordered(parts: Sequence[Product]) -> Counter[tuple[int, frozenset[object]]]:
    return Counter((part.sign, frozenset(Counter(part.factors).items())) for part in parts)
