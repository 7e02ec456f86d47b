"""The values of terms at random numbers, which tell whether two are equal however they are written.

This is polynomial identity testing (Schwartz 1980), in a few groups that stand for the study's own.
"""

from __future__ import annotations

import zlib
from dataclasses import replace

import numpy as np

from epiphase.base.arrays import Floats
from epiphase.model.description import Model
from epiphase.model.expr.evaluate import evaluate
from epiphase.model.expr.tree import (
    Delayed,
    Expression,
    Index,
    Label,
    Member,
    Number,
    Symbol,
    walk,
)
from epiphase.model.indices.flatten import flattened
from epiphase.model.indices.sets import Grouping

POINTS = 6
FEWEST_MEMBERS = 3
TOLERANCE = 1e-10


class Probe:
    def __init__(self, model: Model) -> None:
        """`model` is in the subscripts of its file."""
        self.model = replace(model, new_infections={}, next_generation=None, period=None)
        nodes = [part for node in model.equations.values() for part in walk(node)]
        subscripts = [index for node in nodes if isinstance(node, Index) for index in node.at]
        count = max([FEWEST_MEMBERS, *(int(x.value) for x in subscripts if isinstance(x, Number))])

        def members(labels: list[str]) -> tuple[str, ...]:
            return (*dict.fromkeys(labels), *(f"\0{number}" for number in range(count)))

        self.grouping = None
        self.groups = members([node.text for node in nodes if isinstance(node, Label)])
        if model.indices is not None:
            named = [(x.set, x.label) for x in nodes if isinstance(x, Member) and x.label]
            sets = {s: members([x for own, x in named if own == s]) for s in model.indices.names}
            self.grouping = Grouping(model.indices, sets)
            self.groups = self.grouping.labels

    def __call__(self, node: Expression, compartment: str, emptied: bool = False) -> Floats:
        """(group, point): a term of a compartment's equation, with that `emptied` or not."""
        model = replace(self.model, equations={compartment: node})
        if self.grouping is not None:
            model = flattened(model, self.grouping)
        node, count = model.equations[compartment], len(self.groups)
        values = {}
        for part in walk(node):
            if isinstance(part, Symbol):
                values[part.name] = _random(part.name, count, part.per)
            elif isinstance(part, Delayed):
                values[part.kernel] = _random(part.kernel, count, 0)
        if emptied:
            values[compartment] = np.zeros((count, 1, POINTS))
        found = np.broadcast_to(evaluate(node, values, self.groups)[:, 0], (count, POINTS))
        kept = model.kept_in(compartment, count) == np.arange(count)
        return np.where(kept[:, None] & np.isfinite(found), found, 0)


def _random(name: str, groups: int, per: int) -> Floats:
    shape = (groups if per else 1, groups if per > 1 else 1, POINTS)
    return np.random.default_rng(zlib.crc32(name.encode())).uniform(0.1, 0.9, shape)


def equal(one: Floats, other: Floats) -> bool:
    """Whether both are the same, and not merely by being zero."""
    return bool(one.any() and (np.abs(one - other) <= TOLERANCE * np.abs(one)).all())


def is_shifted(gain: Floats, loss: Floats) -> bool:
    """Whether each group gains just what one other loses, as in ageing."""
    gains = gain[np.abs(gain).max(axis=1) > 0]
    same = (np.abs(gains[:, None] - loss) - TOLERANCE * np.abs(loss)).max(axis=2) <= 0
    return bool(len(gains) and same.any(axis=1).all() and (same.sum(axis=0) <= 1).all())
