"""A study from its file to its figures: the stages in order, under the folder's lock."""

from __future__ import annotations

import shutil
from pathlib import Path

from epiphase.base.errors import InputError, Place
from epiphase.cube.disk import read_json, write_json
from epiphase.cube.layout import digest
from epiphase.cube.store import Cube
from epiphase.study.description import Study
from epiphase.sweep import stages
from epiphase.sweep.catalogue import layout_of
from epiphase.sweep.execution import Execution
from epiphase.sweep.progress import tell
from epiphase.sweep.results.folder import Folder
from epiphase.sweep.results.summary import Summary


def run_study(
    study: Study, out: str | Path, execution: Execution | None = None, figures: bool = True
) -> Summary:
    """Bring the results in `out` up to date, computing only what is missing."""
    execution = execution or Execution()
    layout, folder = layout_of(study), Folder(Path(out))
    stages.check(layout, folder)
    with folder.writing():
        if stages.is_current(layout, folder):
            shutil.rmtree(folder.scratch, ignore_errors=True)
            tell(f"{study.name}: the cube in {folder.path} is up to date")
        else:
            cube = stages.plan(layout, folder, execution.block_points)
            stages.solve(layout, cube, folder, execution)
            stages.publish(layout.key, folder)
        if figures and not is_drawn(folder):
            draw(folder)
        return read_json(folder.summary)


def repair(folder: Folder, execution: Execution) -> None:
    """Compute what a cube lacks, and what was found damaged, from the study stored in it."""
    from epiphase.sweep.results.verify import stored_study

    cube = Cube.open(folder.cube)
    layout = layout_of(stored_study(cube))
    if layout.key != cube.key:
        raise InputError(
            "another version of the solver wrote this cube, so its blocks cannot be mended",
            Place(str(folder.cube)),
            "Run its study again.",
        )
    with folder.writing():
        stages.solve(layout, stages.plan(layout, folder), folder, execution)
        stages.publish(layout.key, folder)


def _drawing_key(cube: Cube) -> str:
    """What the figures depend on."""
    described = [cube.attributes[name] for name in ("title", "study")]
    return digest(cube.key, described, cube.is_complete())


def is_drawn(folder: Folder) -> bool:
    cube, note = folder.published(), read_json(folder.drawing_note)
    return (
        cube is not None
        and note.get("key") == _drawing_key(cube)
        and all((folder.path / name).exists() for name in note["files"])
    )


def draw(folder: Folder) -> list[Path]:
    """Write the figures and the report. The folder's lock must be held."""
    from epiphase.figures import draw_all
    from epiphase.figures.report import write_report

    key = _drawing_key(Cube.open(folder.cube))
    write_json(folder.drawing_note, read_json(folder.drawing_note) | {"key": None})
    paths = draw_all(folder.path)
    # An unfinished cube has no summary, and so no report.
    if folder.summary.exists():
        paths.append(write_report(folder.path))
    files = [path.absolute().relative_to(folder.path.absolute()).as_posix() for path in paths]
    folder.remove_drawings(but=files)
    write_json(folder.drawing_note, {"key": key, "files": files})
    return paths
