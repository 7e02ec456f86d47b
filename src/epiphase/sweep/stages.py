"""The stages of a run. Each does only what is missing, and needs the folder's lock to be held."""

from __future__ import annotations

import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np

from epiphase.cube.chunks import DamagedChunk
from epiphase.cube.disk import read_json, write_json
from epiphase.cube.layout import Layout
from epiphase.cube.store import SUMMARY_NAME, Cube
from epiphase.study.check import check_study
from epiphase.sweep import memory, sizing
from epiphase.sweep.catalogue import RAISED_ERROR
from epiphase.sweep.context import starts_of
from epiphase.sweep.execution import Execution, RunError
from epiphase.sweep.progress import tell
from epiphase.sweep.results import replacing, summary, table
from epiphase.sweep.results.folder import SUMMARIES, TABLE_NAME, Folder


def describes(cube: Cube, folder: Folder, name: str) -> bool:
    """Return whether the summary or the table is there, and true to the folder's cube.

    Its recorded hash settles that quickly. Otherwise the file is compared with the cube.
    """
    if folder.written.is_intact(name):
        return True
    try:
        if name == SUMMARY_NAME:
            return folder.summary.exists() and summary.is_summary_of(
                cube, read_json(folder.summary)
            )
        return folder.table.exists() and table.is_table_of(cube, folder.table)
    except DamagedChunk:
        return False


def is_summarised(cube: Cube, folder: Folder) -> bool:
    is_headed = summary.heading(cube).items() <= read_json(folder.summary).items()
    return is_headed and all(describes(cube, folder, name) for name in SUMMARIES)


def blocks_with_errors(cube: Cube) -> list[int]:
    """Return the solved blocks in which a point raised an error, or whose record of that is lost.

    No such result is final, since its cause may have been the machine's.
    """

    def has_errors(block: int) -> bool:
        try:
            return bool(cube.read_block(RAISED_ERROR.name, block).any())
        except DamagedChunk:
            return True

    solved = set(range(cube.blocks.count)) - set(cube.missing_blocks(["outcome"]))
    return list(filter(has_errors, sorted(solved)))


def is_current(layout: Layout, folder: Folder) -> bool:
    """Whether the folder holds this study's finished cube, summary and table."""
    cube = folder.published()
    return (
        cube is not None
        and cube.key == layout.key
        and layout.presentation.items() <= cube.attributes.items()
        and layout.stored_variables.keys() <= cube.arrays.keys()
        and not folder.damage_note(cube.path).exists()
        and cube.is_complete()
        and not blocks_with_errors(cube)
        and is_summarised(cube, folder)
    )


def require_runnable(layout: Layout, destination: Path, execution: Execution | None = None) -> None:
    """Refuse all that can be refused before solving, the quickest checks first."""
    study = layout.study
    sizing.require_within_limits(layout, destination)
    check_study(study)
    memory.require_enough(layout, execution or Execution())
    for batch in study.batches(np.unique([0, study.size - 1])):
        starts_of(study, batch, strict=True)
    if study.calibrate:
        from epiphase.predict.sensitivity.calibrate import require_calibration

        require_calibration(study)


def warnings(layout: Layout) -> list[str]:
    names = layout.names
    renamed = [*names.axes.items(), *names.compartments.items(), *names.variables.items()]
    return [
        *layout.study.warnings,
        *(
            f"{name} is stored as {stored}, since the cube has another array of that name"
            for name, stored in renamed
            if name != stored
        ),
        *(
            f"the axis {axis} and the variable {other} differ only by case, so the cube cannot "
            "be copied to a file system that ignores case, as on macOS and Windows"
            for axis, other in names.case_clashes()
        ),
    ]


def check(
    layout: Layout, folder: Folder, execution: Execution | None = None, quietly: bool = False
) -> None:
    """Check the folder, and the study unless it was begun there. This needs no lock."""
    folder.require_ours()
    if folder.working_cube(layout.key) is None:
        require_runnable(layout, folder.path, execution)
        for text in [] if quietly else warnings(layout):
            tell(f"{layout.study.name}: warning: {text}")


def plan(layout: Layout, folder: Folder, block_points: int | None = None) -> Cube:
    """The cube to compute the study in: the one begun earlier, or a new one, all pending."""
    begun = folder.working_cube(layout.key)
    if begun is None:
        path = folder.replacement(layout.key)
        blocks = sizing.choose_blocks(layout, block_points)
        cube = layout.cube(folder.fresh_scratch("new"), blocks)
        cube.write_skeleton(layout.coordinates)
        path.parent.mkdir(exist_ok=True)
        cube.path.rename(path)
    else:
        folder.discard_damage(begun)
        path = begun.path
        cube = layout.cube(path, begun.blocks)
        # The versions and the files' hashes go on describing what the numbers came from.
        cube = replace(cube, attributes={**begun.attributes, **layout.presentation})
        cube.write_skeleton(layout.coordinates)
    if not folder.cube.exists():
        replacing.put_in_place(replace(cube, path=path), folder)
        path = folder.cube
    return replace(cube, path=path.absolute())


def solve(layout: Layout, cube: Cube, folder: Folder, execution: Execution) -> None:
    """Compute what the cube lacks, and try again the points that raised an error."""
    if not (cube.was_finished() and cube.is_complete()) or blocks_with_errors(cube):
        # Whatever interrupted the last run may have damaged the files that it wrote last.
        cube.discard([*cube.damaged_chunks(), *cube.lost_chunks()])
        shutil.rmtree(folder.table_parts, ignore_errors=True)
    erring = blocks_with_errors(cube)
    if erring or not cube.is_complete():
        from epiphase.sweep.filling import fill

        fill(layout, cube, folder, execution, erring)


def publish(key: str, folder: Folder, mending: bool = False) -> summary.Summary:
    """Summarise the finished cube with this key, and put it in place of any earlier results.

    When `mending`, the cube supersedes nothing: the earlier results are set aside, and the
    unfinished cubes of edited studies stay.
    """
    cube = folder.working_cube(key)
    if cube is None or not cube.is_complete():
        raise RunError(f"the cube in {folder.path} is not complete")
    replaces = cube.path != folder.cube
    if replaces or not is_summarised(cube, folder):
        staged = Folder(folder.fresh_scratch("summary"))
        staged.path.mkdir()
        try:
            write_json(staged.summary, summary.summarise(cube))
            table.write_table(cube, folder.table_parts, staged.table)
        except DamagedChunk as damage:
            cube.discard(cube.damaged_chunks())
            raise RunError(f"{damage.place} was damaged, and will be computed again") from None
        if replaces:
            if not mending:
                replacing.abandon_rivals(cube, folder)
            replacing.put_in_place(cube, folder, keep_old=mending)
        folder.written.install({TABLE_NAME: staged.table, SUMMARY_NAME: staged.summary})
    folder.tidy()
    return read_json(folder.summary)
