"""Where the observed outcome changes between neighbouring points, found by simulation alone."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from epiphase.base.arrays import Booleans, Floats, Integers
from epiphase.base.outcomes import Outcome
from epiphase.cube.store import Cube
from epiphase.cube.variables import Variable

if TYPE_CHECKING:
    from epiphase.study.description import Axis, Study

#: A grid value that lies on the boundary is often undecided, so this many are looked past.
_MOST_UNDECIDED = 3
#: An undecided stretch is narrowed until the decided parts beside it are this share of it.
_MARGIN = 0.25
#: The tightest tolerance takes 47 halvings, and an undecided stretch has two sides.
_MOST_ROUNDS = 100
#: A boundary at zero has no relative width, and is found to this share of the grid's step instead.
_FLOOR = 0.1


def _axes(study: Study) -> list[Axis]:
    return [axis for axis in study.axes if study.refine and axis.name in study.refine.along]


def variables(study: Study) -> list[Variable]:
    return [
        Variable(f"{prefix}_{axis.name}", ("start",), about.format(axis.name))
        for axis in _axes(study)
        for prefix, about in (
            ("boundary", "{} at which the outcome changes, before the next grid value"),
            ("boundary_width", "width of the interval of {} that holds the boundary"),
            ("boundary_R0", "R0 on the observed boundary along {}"),
        )
    ]


def compute(study: Study, cube: Cube, points: Integers) -> dict[str, NDArray]:
    outcome = cube.read("outcome", points)
    values = {variable.name: variable.blank(outcome.shape) for variable in variables(study)}
    for axis in _axes(study):
        position = study.indices(points)[axis.name]
        ahead = _steps_to_a_change(study, cube, axis, points, outcome)
        for column, label in enumerate(study.start_labels):
            rows = np.flatnonzero(ahead[:, column])
            if not len(rows):
                continue
            line = Line(study, axis, label, points[rows])
            ends = axis.values[position[rows]], axis.values[position[rows] + ahead[rows, column]]
            near, far = line.bisect(*ends, outcome[rows, column])
            middle = (near + far) / 2
            values[f"boundary_{axis.name}"][rows, column] = middle
            values[f"boundary_width_{axis.name}"][rows, column] = np.abs(far - near)
            values[f"boundary_R0_{axis.name}"][rows, column] = line.reproduction_number(middle)
    return values


def _is_decided(outcome: NDArray) -> Booleans:
    return ~np.isin(outcome, (Outcome.PENDING, Outcome.UNDECIDED, Outcome.FAILED))


def _steps_to_a_change(
    study: Study, cube: Cube, axis: Axis, points: Integers, outcome: NDArray
) -> Integers:
    """(point, start): how far the next decided outcome is if it differs, and otherwise 0."""
    stride = int(np.prod(study.shape[study.dimensions.index(axis.name) + 1 :]))
    room = len(axis.values) - 1 - study.indices(points)[axis.name]
    ahead, looking = np.zeros(outcome.shape, np.int64), _is_decided(outcome)
    for steps in range(1, _MOST_UNDECIDED + 2):
        rows = np.flatnonzero(looking.any(axis=1) & (room >= steps))
        if not len(rows):
            break
        other = cube.read("outcome", points[rows] + steps * stride)
        ahead[rows] += steps * (looking[rows] & _is_decided(other) & (other != outcome[rows]))
        looking[rows] &= ~_is_decided(other)
    return ahead


@dataclass(frozen=True)
class Line:
    """Points of a study that move along one axis, each run from one start."""

    study: Study
    axis: Axis
    start: str
    points: Integers

    def bisect(self, near: Floats, far: Floats, outcome: NDArray) -> tuple[Floats, Floats]:
        """Close in on a change from `outcome`, which holds at `near` and not at `far`.

        Both ends always have decided outcomes. Undecided runs mark a stretch between them, whose
        two sides are then narrowed in turn.
        """
        assert self.study.refine is not None
        near, far, floor = (
            near.copy(),
            far.copy(),
            _FLOOR * np.abs(far - near) * (not self.axis.log),
        )
        first, last = np.full((2, len(near)), np.nan)
        for _ in range(_MOST_ROUNDS):
            size = np.maximum(np.maximum(np.abs(near), np.abs(far)), floor)
            before, after = np.abs(first - near), np.abs(far - last)
            going = np.abs(far - near) > self.study.refine.tolerance * size
            at = np.flatnonzero(
                going & ~(np.maximum(before, after) <= _MARGIN * np.abs(last - first))
            )
            if not len(at):
                break
            beyond, short = after[at] > before[at], after[at] <= before[at]
            a, b = np.where(beyond, last[at], near[at]), np.where(short, first[at], far[at])
            trial = np.sqrt(a) * np.sqrt(b) if self.axis.log else (a + b) / 2
            seen = self.observe(trial, at)
            same, unknown = seen == outcome[at], ~_is_decided(seen)
            other = ~same & ~unknown
            near[at[same]], far[at[other]] = trial[same], trial[other]
            first[at[unknown & ~beyond]] = trial[unknown & ~beyond]
            last[at[unknown & ~short]] = trial[unknown & ~short]
            passed = at[(same & beyond) | (other & short)]
            first[passed] = last[passed] = np.nan
        return near, far

    def observe(self, values: Floats, at: Integers) -> NDArray[np.int8]:
        from epiphase.observe.batches import observe
        from epiphase.predict.sensitivity.calibrate import calibrated_batches
        from epiphase.predict.starts import default_starts

        seen = np.empty(len(at), np.int8)
        for batch, _ in calibrated_batches(self.study, self.points[at], {self.axis.name: values}):
            start = (batch.starts or default_starts(batch.instances, strict=False))[self.start]
            seen[batch.positions] = observe(batch.instances, start, self.study.solver).outcome
        return seen

    def reproduction_number(self, values: Floats) -> Floats:
        from epiphase.predict.sensitivity.calibrate import calibrated_batches
        from epiphase.predict.threshold.reproduction import reproduction_number

        found = np.empty(len(values))
        for batch, _ in calibrated_batches(self.study, self.points, {self.axis.name: values}):
            found[batch.positions] = reproduction_number(batch.instances, batch.theory_start)
        return found
