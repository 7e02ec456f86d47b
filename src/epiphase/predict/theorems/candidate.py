"""A candidate Lyapunov function: its weights, and its course along trajectories."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from epiphase.base.arrays import Floats, Integers, ordered_sum, take_points
from epiphase.base.solver_settings import SolverSettings
from epiphase.model.expr.tree import ONE, Call, Expression, Per, Symbol, T, map_children, names
from epiphase.model.instances import Start
from epiphase.predict.theorems.differentiate import rate_of_change
from epiphase.predict.theorems.memory import remembered
from epiphase.predict.theorems.points import TheoremPoints
from epiphase.predict.theorems.region import Region
from epiphase.predict.theorems.values import (
    WORKING_ENTRIES,
    Frame,
    columns_at_once,
    value,
    value_and_size,
)

#: A stored state has gathered the errors of many steps, and is trusted to this many times `rtol`.
STEPS_OF_ERROR = 100
#: Rounding in the function, as a share of the sizes of its terms; quadrature is included.
FUNCTION_ROUNDING = 1e-14
#: Values as small as this have lost digits to underflow.
UNDERFLOW = 1e-290


@dataclass(frozen=True)
class Course:
    """A candidate along one run from each point."""

    #: (point, time)
    values: Floats
    #: The largest change between stored times inside the region; NaN if there are no two.
    increase: Floats
    #: When the largest rise beyond the solver's error began; NaN if there is none.
    rise_time: Floats


def weights_of(setting: TheoremPoints) -> Floats:
    """Each group's weight, (k, 1, point), with the sum 1. They are equal unless stated."""
    written = setting.claim.weights
    found = setting.constant(ONE if written is None else written)
    found = np.broadcast_to(found, (len(setting.instances.groups), 1, found.shape[2]))
    return found / ordered_sum(abs(found))


def weighted(terms: Floats, weights: Floats) -> Floats:
    """The weighted sum over the groups, for each column."""
    return ordered_sum(terms * weights)[0]


def follow(
    setting: TheoremPoints, start: Start, paths: Floats, times: Floats, solver: SolverSettings
) -> Course:
    """`paths` has the axes (point, time, compartment, group)."""
    candidate = _Candidate(setting, solver.rtol)
    memories = {
        symbol.name: remembered(node, setting, start, times, solver)
        for node, symbol in candidate.memories.items()
    }
    step = max(1, WORKING_ENTRIES // (paths.shape[1] * paths.shape[3]))
    parts = [
        candidate.along(np.arange(first, min(first + step, len(paths))), paths, times, memories)
        for first in range(0, len(paths), step)
    ]
    return Course(*(np.concatenate(part) for part in zip(*parts, strict=True)))


class _Candidate:
    def __init__(self, setting: TheoremPoints, rtol: float) -> None:
        written = setting.claim.lyapunov
        assert written is not None
        self.setting, self.rtol = setting, rtol
        self.region = Region(setting)
        self.weights = weights_of(setting)
        self.memories: dict[Call, Symbol] = {}
        self.term = self._name_memories(setting.prepare(written))
        self.constants = setting.frame(self.term, *self.region.trees)
        self.step = columns_at_once(len(setting.instances.groups), written)
        used = names(self.term)
        #: How the term moves with each input, were that to change by its own magnitude or error.
        self.derivatives = [
            rate_of_change(self.term, {name: Symbol(name, Per.GROUP)})
            for name in setting.compartments
            if name in used
        ]
        self.memory_derivatives = [
            rate_of_change(self.term, {symbol.name: Symbol(_error_of(symbol.name), Per.GROUP)})
            for symbol in self.memories.values()
        ]

    def _name_memories(self, node: Expression) -> Expression:
        if isinstance(node, Call) and node.operation == "memory":
            return self.memories.setdefault(node, Symbol(f"memory {len(self.memories)}", Per.GROUP))
        return map_children(node, self._name_memories)

    def along(
        self,
        points: Integers,
        paths: Floats,
        times: Floats,
        memories: Mapping[str, tuple[Floats, Floats]],
    ) -> tuple[Floats, Floats, Floats]:
        """The fields of a `Course`, for some of the points."""
        shape, owner = (len(points), len(times)), np.repeat(points, len(times))
        state = np.ascontiguousarray(paths[points].transpose(2, 3, 0, 1))
        state = state.reshape(*state.shape[:2], -1)
        moving = {T.name: np.tile(times, len(points))[None, None], **self.setting.named(state)}
        for name, (found, error) in memories.items():
            moving[name] = found[:, points].reshape(len(found), 1, -1)
            moving[_error_of(name)] = error[:, points].reshape(len(found), 1, -1)
        values, inside = np.empty(len(owner)), np.empty(len(owner), bool)
        for first in range(0, len(owner), self.step):
            part = slice(first, first + self.step)
            frame, weights = self._at(part, owner, moving)
            values[part] = weighted(value(self.term, frame), weights)
            inside[part] = self.region.contains(state[..., part], frame, self.rtol)
        values = values.reshape(shape)
        inside = inside.reshape(shape) & np.isfinite(values)
        changes = np.where(inside[:, 1:] & inside[:, :-1], np.diff(values), np.nan)
        rising = np.argwhere(changes > 0)
        beyond = np.zeros(shape)
        for first in range(0, len(rising), self.step):
            rows, steps = rising[first : first + self.step].T
            begins = rows * len(times) + steps
            error = self._error(*self._at(begins, owner, moving))
            error += self._error(*self._at(begins + 1, owner, moving))
            beyond[rows, steps] = np.where(changes[rows, steps] > error, changes[rows, steps], 0.0)
        rise_time = np.where(beyond.any(axis=1), times[beyond.argmax(axis=1)], np.nan)
        return values, np.fmax.reduce(changes, axis=1, initial=np.nan), rise_time

    def _at(
        self, columns: Integers | slice, owner: Integers, moving: Mapping[str, Floats]
    ) -> tuple[Frame, Floats]:
        current = {name: array[..., columns] for name, array in moving.items()}
        points = owner[columns]
        return self.constants.take(points).plus(current), take_points(self.weights, points)

    def _error(self, frame: Frame, weights: Floats) -> Floats:
        """How far the solver's error could move the function.

        The first-order term vanishes at an equilibrium, which leaves the second and rounding.
        """
        error = STEPS_OF_ERROR * self.rtol
        total = (error**2 + FUNCTION_ROUNDING) * value_and_size(self.term, frame)[1]
        for derivative in self.derivatives:
            total = total + error * abs(value(derivative, frame))
        for derivative in self.memory_derivatives:
            total = total + abs(value(derivative, frame))
        return weighted(total, abs(weights)) + UNDERFLOW


def _error_of(name: str) -> str:
    return f"error of {name}"
