"""Checking stored results: every chunk against its checksum, the summary and the table against
the cube, and some points against SciPy."""

from __future__ import annotations

import os
import textwrap
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from epiphase.base.arrays import Booleans, Floats, Integers
from epiphase.base.outcomes import OPEN, Outcome
from epiphase.cube.disk import read_json, write_json
from epiphase.cube.store import CUBE_NAME, Cube
from epiphase.integrate.batches import trajectories
from epiphase.model.flows.stages import as_stored
from epiphase.observe.batches import observe
from epiphase.observe.degenerate_starts import disturbed
from epiphase.predict.sensitivity.calibrate import calibrated_batches
from epiphase.sweep.catalogue import CUT_SHORT
from epiphase.sweep.context import starts_of
from epiphase.sweep.results.folder import SUMMARIES, Folder
from epiphase.sweep.results.summary import describe_point, results_of, stored_study
from epiphase.sweep.stages import describes

#: Two solvers' errors grow along a run to some thousand times the error of one step. A wrong
#: value is wrong by far more than this share of its compartment's size.
LEAST_TOLERANCE = 1e-3
TOLERANCE_IN_STEP_ERRORS = 1e4
#: The outcomes whose limits and paths are compared. Those of motion that never repeats are samples,
#: which depend on every rounding error.
_REPRODUCIBLE = (Outcome.DISEASE_FREE, Outcome.ENDEMIC, Outcome.PERIODIC)


@dataclass(frozen=True)
class Findings:
    cube: Cube
    #: Paths within the cube, and the names of the summary and the table.
    damaged: list[str]
    missing: list[str]
    #: Blocks that were never finished, which is no damage.
    pending_blocks: list[int]
    resolved_points: int
    #: A sentence on each point that SciPy does not confirm, by its flat index.
    differences: dict[int, str]
    #: The findings on each unfinished cube of an edited study in the same folder.
    replacements: list[Findings] = field(default_factory=list)

    @property
    def is_damaged(self) -> bool:
        return bool(self.damaged or self.missing or self.differences)

    @property
    def needs_work(self) -> bool:
        """Whether the cube is damaged or unfinished, whatever its replacements are."""
        return self.is_damaged or not self.cube.is_complete()

    @property
    def is_sound(self) -> bool:
        return not (self.needs_work or any(each.is_damaged for each in self.replacements))

    @property
    def doubted_files(self) -> set[str]:
        """The cube's files that must be made again. A chunk of `outcome` stands for its block."""
        blocks = self.cube.blocks.boxes_of(np.array([*self.differences], np.int64)).tolist()
        doubted = (self.cube.file_of("outcome", block) for block in blocks)
        return {*self.damaged, *self.missing, *doubted} - set(SUMMARIES)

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
        elif self.needs_work and not self.is_damaged:
            counts.append("boundaries or Sobol indices pending")
        confirmed = self.resolved_points - len(self.differences)
        lines.append(
            f"{', '.join(counts)}; SciPy confirms {confirmed:,} of {self.resolved_points:,} "
            "points solved again"
        )
        for each in self.replacements:
            lines.append(f"The unfinished cube of an edited study, in {each.cube.path}:")
            lines.append(textwrap.indent(each.describe(most), "  "))
        return "\n".join(lines)


def note_damage(findings: Findings) -> None:
    """Tell the next run in the cube's folder what to compute again. No cube is changed."""
    folder = Folder(findings.cube.path.parent)
    if findings.cube.path == folder.cube and os.access(folder.path, os.W_OK):
        for each in (findings, *findings.replacements):
            note = folder.damage_note(each.cube.path)
            if files := each.doubted_files | set(read_json(note).get("chunks", [])):
                write_json(note, {"chunks": sorted(files)})


def verify(cube: Cube, sample: int, seed: int | None) -> Findings:
    """Return the findings on a cube, and on all else in its folder of results."""
    findings = _verify_cube(cube, sample, seed)
    if cube.path.name != CUBE_NAME:
        return findings
    folder = Folder(cube.path.parent)
    present = {name for name in SUMMARIES if (folder.path / name).exists()}
    # A cube may have been copied alone, and an unsound one is no standard for its summary.
    expected = (present or folder.written.hashes().keys() & SUMMARIES) and not findings.needs_work
    wrong = [name for name in SUMMARIES if expected and not describes(cube, folder, name)]
    return replace(
        findings,
        damaged=findings.damaged + [name for name in wrong if name in present],
        missing=findings.missing + [name for name in wrong if name not in present],
        replacements=[_verify_cube(each, sample, seed) for each in folder.replacements()],
    )


def _verify_cube(cube: Cube, sample: int, seed: int | None) -> Findings:
    pending = [] if cube.was_finished() else cube.missing_blocks(["outcome"])
    damaged, lost = list(cube.damaged_chunks()), list(cube.lost_chunks())
    unsound = set(pending)
    for name, chunk in (*damaged, *lost):
        per_point = name not in cube.coordinate_arrays
        unsound |= {cube.block_of(name, chunk)} if per_point else set(range(cube.blocks.count))
    points = _sample(cube, unsound, sample, seed)
    return Findings(
        cube,
        damaged=cube.damaged_metadata() + [cube.file_of(*chunk) for chunk in damaged],
        missing=[cube.file_of(*chunk) for chunk in lost],
        pending_blocks=pending,
        resolved_points=len(points),
        differences=dict(_differences(cube, points)) if len(points) else {},
    )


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
            if "start_disturbance" in results_of(cube):
                moves = cube.read("start_disturbance", at)[:, column]
                start = disturbed(batch.instances, start, moves)
            again = observe(batch.instances, start, settings)
            decided = ~np.isin(outcome, OPEN) & ~np.isin(again.outcome, OPEN)
            regular = np.isin(outcome, _REPRODUCIBLE)
            limits = cube.read("limit", at)[:, column], as_stored(model, again.limit, axis=1)
            differs = {
                "outcome": decided & (outcome != again.outcome),
                "limit": decided & regular & _differ(*limits, (1, 2), tolerance),
            }
            if arrays:
                stored = np.stack([cube.read(name, at)[:, column] for name in arrays], axis=2)
                path = trajectories(batch.instances, start, study.times, settings)
                path = as_stored(model, path, axis=2)
                if CUT_SHORT.name in cube.arrays:
                    # SciPy may get further on the same number of steps.
                    cut_short = cube.read(CUT_SHORT.name, at)[:, column, None, None, None]
                    path[cut_short & np.isnan(stored)] = np.nan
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
