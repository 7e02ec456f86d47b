"""An event as a model holds it, and what follows from the form of its expressions."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace

from epiphase.base.errors import Place
from epiphase.model.expr.algebra import choose, minus, plus, times
from epiphase.model.expr.tree import ONE, ZERO, Call, Expression, call


@dataclass(frozen=True)
class Event:
    """A trigger and an action.

    It fires at each of its `times`; or at its one time and `every` so often after that; or, in each
    group by itself, as its `condition` goes from false to true.
    """

    #: Each compartment that it sets, with its new value in terms of the state before.
    action: tuple[tuple[str, Expression], ...]
    times: tuple[Expression, ...] = ()
    every: Expression | None = None
    condition: Expression | None = None
    place: Place | None = field(default=None, compare=False)

    @property
    def recurs(self) -> bool:
        """Whether it may go on firing for ever."""
        return self.every is not None or self.condition is not None

    def expressions(self) -> Iterator[Expression]:
        """Those that may read the state or the time: the new values and the condition."""
        yield from (value for _, value in self.action)
        yield from () if self.condition is None else (self.condition,)

    def rewritten(self, change: Callable[[Expression, str | None], Expression]) -> Event:
        """The event with `change(tree, the compartment set or None)` in the place of each tree."""
        return replace(
            self,
            action=tuple((name, change(value, name)) for name, value in self.action),
            times=tuple(change(time, None) for time in self.times),
            every=self.every and change(self.every, None),
            condition=self.condition and change(self.condition, None),
        )


def increment(old: Expression, value: Expression) -> Expression:
    """What is added to the compartment that `old` reads by setting it to `value`.

    The compartment cancels where the form shows that it does, so R + p S gives p S.
    """
    return _added(old, value) or call("-", value, old)


def _added(old: Expression, value: Expression) -> Expression | None:
    match value:
        case _ if value == old:
            return ZERO
        case Call("+", (a, b)) if rest := _added(old, a):
            return plus(rest, b)
        case Call("+", (a, b)) if rest := _added(old, b):
            return plus(a, rest)
        case Call("-", (a, b)) if rest := _added(old, a):
            return minus(rest, b)
        case Call("*", (a, b)) if old in (a, b) and (share := _added(ONE, b if a == old else a)):
            return times(share, old)
        case Call("where", (condition, a, b)):
            first, second = _added(old, a), _added(old, b)
            return first and second and choose(condition, first, second)
    return None
