"""What a study will cost, how it is cut into blocks, and the limits beyond which it is refused."""

from __future__ import annotations

import math
import shutil
from dataclasses import dataclass
from pathlib import Path

from epiphase.base.errors import InputError
from epiphase.cube.layout import Layout
from epiphase.cube.tiling import Tiling
from epiphase.model.timing.jumps import has_stairs

#: A worker holds at least one point, and a copy of it while compressing.
MAX_POINT_BYTES = 2 * 10**9

#: The solver advances this many points at once, so a smaller block leaves it partly idle.
SOLVER_LANES = 16
#: NumPy's overhead for each call is negligible at this many points, and the arrays still fit
#: the processor's cache.
MAX_BLOCK_POINTS = 8192
#: Below this many quick points, a block's files and calls cost more than its solving.
SMALL_BLOCK_POINTS = 256
#: Points differ in cost by orders of magnitude, and several blocks even out the workers' load.
WANTED_BLOCKS = 8
#: The work that an interruption may lose on each worker.
BLOCK_SECONDS = 4.0
#: With the imports and copies, this keeps a worker under 1 GB.
BLOCK_BYTES = 200 * 10**6

#: Copying, compressing and writing.
SECONDS_A_BYTE = 10e-9

_TABLE_ROW_BYTES = 130


@dataclass(frozen=True)
class Estimate:
    #: On one core, for runs that settle; cycles take far longer.
    seconds: float
    #: Before compression.
    disk_bytes: int


def _states(layout: Layout) -> int:
    study = layout.study
    # A delay is carried by about this many further states in each group.
    further = study.most_stages + 12 * len(study.model.kernels)
    return (len(study.model.compartments) + further) * len(study.groups)


def _seconds_a_point(layout: Layout) -> float:
    """A rough fit to the built-in models, from 1 to 1,000 groups."""
    study = layout.study
    run = 20e-6 * (_states(layout) / 4) ** 1.6
    if study.solver.engine == "scipy":
        run = max(30 * run, 0.05)
    if (
        study.model.period is not None
        or study.series
        or any(event.recurs for event in study.model.events)
        or any(map(has_stairs, study.model.equations.values()))
    ):
        run *= 200
    if study.model.kernels:
        # Each point is solved again on finer delay lines until two of them agree.
        run *= 10
    runs = len(study.start_labels) + (study.random_starts.count if study.random_starts else 0)
    stored = layout.point_bytes * SECONDS_A_BYTE
    return runs * run * (2 if len(study.times) else 1) + stored


def estimate(layout: Layout) -> Estimate:
    study = layout.study
    point_bytes = layout.point_bytes + _TABLE_ROW_BYTES * len(study.start_labels)
    return Estimate(study.size * _seconds_a_point(layout), study.size * point_bytes)


def choose_blocks(layout: Layout, points: int | None = None) -> Tiling:
    """The number of workers plays no part, so that a run can be resumed anywhere."""
    study = layout.study
    if points is None:
        # The results and their copies, a few dense Jacobians, and a few contact matrices.
        matrices = 4 * min(_states(layout), 400) ** 2 + 4 * len(study.groups) ** 2
        fitting = BLOCK_BYTES // (3 * layout.point_bytes + 8 * matrices)
        timely = max(SOLVER_LANES, int(BLOCK_SECONDS / _seconds_a_point(layout)))
        shared_out = max(SMALL_BLOCK_POINTS, math.ceil(study.size / WANTED_BLOCKS))
        points = max(1, min(fitting, timely, shared_out, MAX_BLOCK_POINTS))
    return Tiling.of(tuple(study.shape), points)


def size_in_words(count: float) -> str:
    for unit in ("bytes", "kB", "MB", "GB", "TB"):
        if count < 999.5 or unit == "TB":
            break
        count /= 1000
    return f"{count:.3g} {unit}" if count < 999.5 else f"{count:,.0f} {unit}"


def require_within_limits(layout: Layout, destination: Path) -> None:
    """Refuse a study whose results may not fit in a worker, or on the disk."""
    study = layout.study
    fix = "Use fewer points or fewer starts."
    if len(study.times):
        fix = "Store no trajectories with `time: {points: 0}`, or use fewer times or points."
    if layout.point_bytes > MAX_POINT_BYTES:
        raise InputError(
            f"one point takes {size_in_words(layout.point_bytes)}, "
            f"and the limit is {size_in_words(MAX_POINT_BYTES)}",
            study.place,
            fix,
        )
    folder = destination.absolute()
    existing = next(path for path in (folder, *folder.parents) if path.exists())
    needed, free = estimate(layout).disk_bytes, shutil.disk_usage(existing).free
    if needed > free:
        raise InputError(
            f"the results need up to {size_in_words(needed)}, "
            f"and the disk of {destination} has {size_in_words(free)} free",
            study.place,
            fix,
        )
