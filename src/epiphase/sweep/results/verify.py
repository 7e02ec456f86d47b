"""Checking a stored cube: every chunk against its checksum, and some points against SciPy."""

from __future__ import annotations

import os
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from epiphase.base.arrays import Booleans, Floats, Integers
from epiphase.base.errors import InputError, Place
from epiphase.base.outcomes import Outcome
from epiphase.cube.chunks import DamagedChunk
from epiphase.cube.disk import read_json, write_json
from epiphase.cube.store import Cube
from epiphase.integrate.batches import trajectories
from epiphase.model.flows.stages import as_stored
from epiphase.observe.batches import observe
from epiphase.predict.sensitivity.calibrate import calibrated_batches
from epiphase.study.description import Study
from epiphase.study.load import load_study
from epiphase.sweep.context import starts_of
from epiphase.sweep.results.folder import Folder
from epiphase.sweep.results.summary import describe_point

#: Two solvers' errors grow along a run to some thousand times the error of one step. A wrong
#: value is wrong by far more than this share of its compartment's size.
LEAST_TOLERANCE = 1e-3
TOLERANCE_IN_STEP_ERRORS = 1e4


@dataclass(frozen=True)
class Findings:
    #: Paths within the cube.
    damaged: list[str]
    missing: list[str]
    #: Blocks that were never finished, which is no damage.
    pending_blocks: list[int]
    resolved_points: int
    #: A sentence on each point that SciPy does not confirm, by its flat index.
    differences: dict[int, str]

    @property
    def is_sound(self) -> bool:
        return not (self.damaged or self.missing or self.pending_blocks or self.differences)

    def describe(self, most: int) -> str:
        kinds = {
            "damaged": self.damaged,
            "missing": self.missing,
            "SciPy differs": [*self.differences.values()],
        }
        lines = [f"{kind}: {item}" for kind, items in kinds.items() for item in items[:most]]
        counts = [f"{len(self.damaged):,} damaged files", f"{len(self.missing):,} missing"]
        if self.pending_blocks:
            counts.append(f"{len(self.pending_blocks):,} blocks pending")
        confirmed = self.resolved_points - len(self.differences)
        lines.append(
            f"{', '.join(counts)}; SciPy confirms {confirmed:,} of {self.resolved_points:,} "
            "points solved again"
        )
        return "\n".join(lines)


def note_damage(cube: Cube, findings: Findings) -> None:
    """Tell the next run in the cube's folder what to compute again. The cube is left as it is."""
    folder = Folder(cube.path.parent)
    blocks = cube.blocks.boxes_of(np.array([*findings.differences], np.int64)).tolist()
    doubted = [f"outcome/{cube.arrays['outcome'].file_name(block)}" for block in blocks]
    files = {*findings.damaged, *doubted, *read_json(folder.damage_note).get("chunks", [])}
    if files and cube.path == folder.cube and os.access(folder.path, os.W_OK):
        write_json(folder.damage_note, {"chunks": sorted(files)})


def stored_study(cube: Cube) -> Study:
    try:
        return replace(load_study(cube.decoded("study")), name=cube.attributes["name"])
    except InputError as error:
        cause = f"the study stored in this cube cannot be read: {error.cause}"
        raise InputError(cause, Place(str(cube.path)), error.fix) from None


def verify(cube: Cube, sample: int, seed: int | None) -> Findings:
    # A cube with a summary was complete once, so no gap in it is mere waiting.
    finished = read_json(Folder(cube.path.parent).summary).get("content_key") == cube.key
    pending = [] if finished else cube.missing_blocks(["outcome"])
    damaged = cube.damaged_metadata()
    missing: list[str] = []
    unsound = set(pending)
    for name, chunk, exists in _unreadable_chunks(cube):
        array = cube.arrays[name]
        per_point = array.tiling.shape == cube.blocks.shape
        blocks = {cube.block_of(name, chunk)} if per_point else set(range(cube.blocks.count))
        if exists or not blocks <= set(pending):
            (damaged if exists else missing).append(f"{name}/{array.file_name(chunk)}")
        unsound |= blocks
    points = _sample(cube, unsound, sample, seed)
    differences = dict(_differences(cube, points)) if len(points) else {}
    return Findings(damaged, missing, pending, len(points), differences)


def _unreadable_chunks(cube: Cube) -> Iterator[tuple[str, int, bool]]:
    for name, array in cube.arrays.items():
        for chunk in range(array.tiling.count):
            try:
                array.read_chunk(cube.path, chunk)
            except DamagedChunk:
                yield name, chunk, array.path(cube.path, chunk).exists()


def _sample(cube: Cube, unsound: set[int], count: int, seed: int | None) -> Integers:
    """Different points of the sound blocks, each as likely as any other."""
    spans = [cube.blocks.span(block) for block in range(cube.blocks.count) if block not in unsound]
    ends = np.cumsum([len(span) for span in spans], dtype=np.int64)
    total = int(ends[-1]) if spans else 0
    drawn = np.sort(np.random.default_rng(seed).choice(total, min(count, total), replace=False))
    within = np.searchsorted(ends, drawn, side="right")
    return np.array([spans[i][at - ends[i]] for i, at in zip(within, drawn, strict=True)], np.int64)


def _differences(cube: Cube, points: Integers) -> Iterator[tuple[int, str]]:
    study = stored_study(cube)
    settings = replace(study.solver, engine="scipy")
    tolerance = max(LEAST_TOLERANCE, TOLERANCE_IN_STEP_ERRORS * settings.rtol)
    arrays = cube.trajectory_arrays
    for batch, _ in calibrated_batches(study, points):
        at, model = points[batch.positions], batch.instances.model
        for column, (label, start) in enumerate(starts_of(study, batch).items()):
            outcome = cube.read("outcome", at)[:, column]
            again = observe(batch.instances, start, settings)
            decided = (outcome < Outcome.UNDECIDED) & (again.outcome < Outcome.UNDECIDED)
            # The mean of irregular motion, and its path, depend on every rounding error.
            regular = decided & ~np.isin(outcome, [Outcome.IRREGULAR, Outcome.UNBOUNDED])
            limits = cube.read("limit", at)[:, column], as_stored(model, again.limit, axis=1)
            differs = {
                "outcome": decided & (outcome != again.outcome),
                "limit": regular & _differ(*limits, (1, 2), tolerance),
            }
            if arrays:
                stored = np.stack([cube.read(name, at)[:, column] for name in arrays], axis=2)
                path = trajectories(batch.instances, start, study.times, settings)
                path = as_stored(model, path, axis=2)
                differs["trajectory"] = regular & _differ(stored, path, (1, 3), tolerance)
            for row in np.flatnonzero(np.any([*differs.values()], axis=0)):
                what = " and ".join(name for name, where in differs.items() if where[row])
                point = int(at[row])
                yield point, f"{describe_point(cube, point)}, start {label}: another {what}"


def _differ(stored: Floats, again: Floats, scaled_over: tuple[int, ...], share: float) -> Booleans:
    """Where SciPy has a value, whether the stored one is off by a share of the largest."""
    size = np.fmax.reduce(np.abs(again), axis=scaled_over, keepdims=True)
    close = np.abs(stored - again) <= share * size + np.finfo(float).tiny
    return np.asarray((np.isfinite(again) & ~close).reshape(len(again), -1).any(axis=1))
