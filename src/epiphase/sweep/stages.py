"""The stages of a run. Each does only what is missing, and needs the folder's lock to be held."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

import numpy as np

from epiphase.cube.chunks import DamagedChunk
from epiphase.cube.disk import read_json, write_json
from epiphase.cube.layout import Layout
from epiphase.cube.store import Cube
from epiphase.study.check import check_study
from epiphase.sweep import sizing
from epiphase.sweep.context import starts_of
from epiphase.sweep.execution import Execution, RunError
from epiphase.sweep.progress import tell
from epiphase.sweep.results import summary, table
from epiphase.sweep.results.folder import Folder


def is_summarised(cube: Cube, folder: Folder) -> bool:
    stored = read_json(folder.summary)
    return folder.table.exists() and summary.heading(cube).items() <= stored.items()


def is_current(layout: Layout, folder: Folder) -> bool:
    """Whether the folder holds this study's finished cube, summary and table."""
    cube = folder.published()
    return (
        cube is not None
        and cube.key == layout.key
        and layout.presentation.items() <= cube.attributes.items()
        and layout.stored_variables.keys() <= cube.arrays.keys()
        and not folder.damage_note.exists()
        and cube.is_complete()
        and is_summarised(cube, folder)
    )


def require_runnable(layout: Layout, destination: Path) -> None:
    """Refuse all that can be refused before solving, the quickest checks first."""
    study = layout.study
    sizing.require_within_limits(layout, destination)
    check_study(study)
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


def check(layout: Layout, folder: Folder, quietly: bool = False) -> None:
    """Check the folder, and the study unless it was begun there. This needs no lock."""
    folder.require_ours()
    if folder.working_cube(layout.key) is None:
        require_runnable(layout, folder.path)
        for text in [] if quietly else warnings(layout):
            tell(f"{layout.study.name}: warning: {text}")


def plan(layout: Layout, folder: Folder, block_points: int | None = None) -> Cube:
    """The cube to compute the study in: the one begun earlier, or a new one, all pending."""
    folder.discard_damage()
    begun = folder.working_cube(layout.key)
    if begun is None:
        path = folder.replacement(layout.key)
        blocks = sizing.choose_blocks(layout, block_points)
        cube = layout.cube(folder.fresh_scratch("new"), blocks)
        cube.write_skeleton(layout.coordinates)
        path.parent.mkdir(exist_ok=True)
        cube.path.rename(path)
    else:
        path = begun.path
        cube = layout.cube(path, begun.blocks)
        # The versions and the files' hashes go on describing what the numbers came from.
        cube = replace(cube, attributes={**begun.attributes, **layout.presentation})
        cube.write_skeleton(layout.coordinates)
    if not folder.cube.exists():
        folder.withdraw()
        path = path.rename(folder.cube)
    return replace(cube, path=path.absolute())


def solve(layout: Layout, cube: Cube, folder: Folder, execution: Execution) -> None:
    if not cube.is_complete():
        from epiphase.sweep.filling import fill

        if cube.path == folder.cube.absolute():
            folder.summary.unlink(missing_ok=True)
        fill(layout, cube, folder, execution)


def publish(key: str, folder: Folder) -> summary.Summary:
    """Summarise the finished cube with this key, and put it in place of any earlier results."""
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
            damage.args[0].unlink(missing_ok=True)
            raise RunError(f"{damage} was damaged, and will be computed again") from None
        if replaces:
            folder.withdraw()
            cube.path.rename(folder.cube)
        staged.table.replace(folder.table)
        staged.summary.replace(folder.summary)
    folder.tidy()
    return read_json(folder.summary)
