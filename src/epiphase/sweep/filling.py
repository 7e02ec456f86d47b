"""Computing what a cube lacks: first the points, then whatever is derived from all of them."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from types import ModuleType
from typing import Any

from epiphase.cube.layout import Layout
from epiphase.cube.store import SUMMARY_NAME, Cube
from epiphase.sweep import catalogue, tasks
from epiphase.sweep.dask.workers import Workers
from epiphase.sweep.execution import Execution
from epiphase.sweep.progress import progress, tell
from epiphase.sweep.results.folder import Folder
from epiphase.sweep.results.summary import describe_point
from epiphase.sweep.reuse import find_donors

#: One fault usually shows at many points; a few different messages are enough to find it.
REPORTED_ERRORS = 5


def fill(
    layout: Layout, cube: Cube, folder: Folder, execution: Execution, erring: Sequence[int]
) -> None:
    """Complete the cube. Of the `erring` blocks, those whose errors have gone are solved again."""
    job = tasks.Job(layout, cube, find_donors(cube, folder), folder.table_parts.absolute())
    with Workers(job, execution, folder) as workers:
        arrays = catalogue.first_stage_arrays(layout)
        if erring:
            tell(f"{layout.study.name}: trying again the points that raised an error")
            workers.start(len(erring) + len(cube.missing_blocks(arrays)))
            tried = workers.each(tasks.recovers, erring)
            cube.discard([("outcome", erring[index]) for index, recovers in tried if recovers])
        if cube.path == folder.cube.absolute() and not cube.is_complete():
            folder.retire(SUMMARY_NAME)
            folder.outdate_drawings()
        _fill_blocks(layout.study.name, cube, arrays, workers, tasks.solve_block)
        for stage in catalogue.SECOND_STAGES:
            _fill_second_stage(layout, cube, stage, workers)


def _fill_blocks(
    label: str,
    cube: Cube,
    arrays: Sequence[str],
    workers: Workers,
    task: Callable[[tasks.Job, int], tasks.Done],
) -> None:
    blocks = cube.missing_blocks(arrays)
    if not blocks:
        return
    sizes = [len(cube.blocks.span(block)) for block in blocks]
    if len(blocks) < cube.blocks.count:
        tell(f"{label}: resuming, with {len(blocks):,} of {cube.blocks.count:,} blocks to do")
    workers.start(len(blocks))
    reused = 0
    errors: dict[str, int] = {}
    with progress(label, sum(sizes)) as advance:
        for index, done in workers.each(task, blocks, waiting=partial(advance, 0)):
            advance(sizes[index])
            reused += done.reused
            for point, message in done.errors.items():
                if len(errors) < REPORTED_ERRORS:
                    errors.setdefault(message, point)
    if reused:
        tell(f"{label}: {reused:,} points kept from before, {sum(sizes) - reused:,} computed")
    for message, point in errors.items():
        tell(f"{label}: error at {describe_point(cube, point)}: {message}")


def _fill_second_stage(layout: Layout, cube: Cube, stage: ModuleType, workers: Workers) -> None:
    arrays = catalogue.arrays_of(layout, stage)
    if hasattr(stage, "compute"):
        label = f"{layout.study.name} ({stage.__name__.rpartition('.')[2]})"
        _fill_blocks(label, cube, arrays, workers, partial(tasks.extend_block, stage.__name__))
    elif any(cube.arrays[name].missing_chunks(cube.path) for name in arrays):

        def map_tasks(function: Callable[[Any, Any], Any], items: Sequence[Any]) -> list[Any]:
            results = dict(workers.each(partial(tasks.call_with_study, function), list(items)))
            return [results[index] for index in sorted(results)]

        for name, values in stage.compute_whole(layout.study, cube, map_tasks).items():
            cube.write_whole(layout.names.variables[name], values)
