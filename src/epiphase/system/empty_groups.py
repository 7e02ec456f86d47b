"""Make a group with nobody in it harmless.

There a share such as I / N is 0 / 0, and a rate per head such as beta / N is infinite. Yet nobody
moves. So a term is left out where one of its divisors is zero and the hosts of the divisor's group
number zero too. It is the whole term that goes: in (1 - I / N) * force, no value of I / N would do.
Any other division by zero stays an error.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial, reduce

from epiphase.model.description import Hosts
from epiphase.model.expr.tree import (
    ZERO,
    Call,
    Delayed,
    Expression,
    Index,
    Number,
    Sum,
    call,
    children,
    free_indices,
    map_children,
    names,
)
from epiphase.model.flows.stages import total_of


@dataclass(frozen=True)
class EmptyGroups:
    """Rewrites the equations of a model with these compartments, stages and populations."""

    compartments: tuple[str, ...]
    stages: tuple[tuple[str, ...], ...]
    hosts: tuple[Hosts, ...]

    def allowed_in(self, node: Expression, is_rate: bool = True) -> Expression:
        """`node` with each term that may divide by zero in an empty group wrapped in `unless`.

        A rate of change is split at every sign, so that births can fill an empty group. What is
        summed is split only between terms that both depend on the state: 1 - S / N is one share.
        """
        again = partial(self.allowed_in, is_rate=is_rate)
        match node:
            case _ if not self.hosts or not self._reads_state(node):
                return node
            case Call("+" | "-" | "neg", parts) if is_rate or all(map(self._reads_state, parts)):
                return map_children(node, again)
            case Call("*" | "/", parts) if is_rate and self._scales_a_sum(node, parts):
                return map_children(node, again)
            case Index(of, at):
                return Index(again(of), at)
        conditions = dict.fromkeys(self._conditions(node, self._totals(node)))
        return reduce(partial(call, "unless"), conditions, self._within_sums(node))

    def _reads_state(self, node: Expression) -> bool:
        return not names(node).isdisjoint(self.compartments)

    def _scales_a_sum(self, node: Call, parts: tuple[Expression, ...]) -> bool:
        """Whether this is (a + b) times or over one number, as where time is rescaled."""
        inner, factor = (
            parts if node.operation == "/" or self._reads_state(parts[0]) else parts[::-1]
        )
        is_sum = isinstance(inner, Call) and inner.operation in ("+", "-")
        return is_sum and not self._reads_state(factor) and not free_indices(factor)

    def _within_sums(self, node: Expression) -> Expression:
        if isinstance(node, Sum | Delayed):
            return map_children(node, partial(self.allowed_in, is_rate=False))
        return map_children(node, self._within_sums)

    def _totals(self, term: Expression) -> list[Expression]:
        """The number of hosts in each population that a term reads."""
        read = names(term)
        stages = {stage: own for own in self.stages for stage in own}
        totals = []
        for hosts in self.hosts:
            counted = [name for name in self.compartments if hosts.counts(name)]
            if counted and any(map(hosts.includes, read)):
                parts = dict.fromkeys(stages.get(name, (name,)) for name in counted)
                totals.append(reduce(partial(call, "+"), map(total_of, parts)))
        return totals

    def _conditions(self, node: Expression, totals: list[Expression]) -> Iterator[Expression]:
        """For each divisor outside any sum: it is zero, and so is a total in its group."""
        match node:
            case Sum() | Delayed():
                return
            case Index(of, at):
                if len(at) == 1:
                    yield from (Index(own, at) for own in self._conditions(of, totals))
                return
            case Call("/", (_, divisor)):
                yield from self._is_empty(divisor, totals)
            case Call("**", (divisor, exponent)) if _is_negative(exponent):
                yield from self._is_empty(divisor, totals)
        for child in children(node):
            yield from self._conditions(child, totals)

    def _is_empty(self, divisor: Expression, totals: list[Expression]) -> Iterator[Expression]:
        if totals and free_indices(divisor) and not _is_above_zero(divisor):
            at = next(_groups_read(divisor), None)
            there = [total if at is None else Index(total, at) for total in totals]
            nobody = reduce(partial(call, "or"), (call("==", total, ZERO) for total in there))
            yield call("and", call("==", divisor, ZERO), nobody)


def _is_negative(node: Expression) -> bool:
    return isinstance(node, Call) and node.operation == "neg"


def _is_above_zero(node: Expression) -> bool:
    """True of 1 + a I, the usual saturation."""
    if isinstance(node, Call) and node.operation == "+":
        return any(map(_is_above_zero, node.arguments))
    return isinstance(node, Number) and node.value > 0


def _groups_read(node: Expression) -> Iterator[tuple[Expression, ...]]:
    if isinstance(node, Index) and len(node.at) == 1:
        yield node.at
    elif isinstance(node, Call):
        for part in node.arguments:
            yield from _groups_read(part)
