"""A study from its file to its figures: the stages in order, under the folder's lock."""

from __future__ import annotations

import shutil
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

from epiphase.cube.chunks import DamagedChunk
from epiphase.cube.disk import read_json, write_json
from epiphase.cube.layout import digest
from epiphase.cube.store import Cube
from epiphase.study.description import Study
from epiphase.sweep import stages
from epiphase.sweep.catalogue import layout_of
from epiphase.sweep.execution import Execution, RunError
from epiphase.sweep.progress import tell
from epiphase.sweep.results.folder import Folder
from epiphase.sweep.results.summary import Summary, stored_study

if TYPE_CHECKING:
    from epiphase.sweep.results.verify import Findings


def run_study(
    study: Study, out: str | Path, execution: Execution | None = None, figures: bool = True
) -> Summary:
    """Bring the results in `out` up to date, computing only what is missing."""
    execution = execution or Execution()
    layout, folder = layout_of(study), Folder(Path(out))
    stages.check(layout, folder, execution)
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


def repair(folder: Folder, findings: Findings, execution: Execution) -> None:
    """Mend what `verify` found, from the study stored in the cube.

    In an edited study's unfinished cube the damage is only discarded, since finishing that cube
    would replace the results that are being mended.
    """
    from epiphase.sweep.results.verify import note_damage

    with folder.writing():
        cube = Cube.open(folder.cube)
        if cube.key != findings.cube.key:
            raise RunError(f"a run replaced the cube in {folder.path} while it was being verified")
        note_damage(findings)
        for replacement in folder.replacements():
            if folder.damage_note(replacement.path).exists():
                _discard_damage(replacement, folder)
        if findings.needs_work:
            had_drawings = bool(folder.drawings())
            if findings.doubted_files or not cube.is_complete():
                _compute_again(cube, folder, execution)
            else:
                stages.publish(cube.key, folder, mending=True)
            if had_drawings and not is_drawn(folder):
                draw(folder)


def _discard_damage(cube: Cube, folder: Folder) -> None:
    folder.discard_damage(cube)
    coordinates = layout_of(stored_study(cube)).coordinates
    lost = {name for name, _ in cube.lost_chunks()} & coordinates.keys()
    cube.write_skeleton({name: coordinates[name] for name in lost})


def _compute_again(cube: Cube, folder: Folder, execution: Execution) -> None:
    """Complete the cube, or make a new one beside it if its numbers are another solver's."""
    layout = layout_of(stored_study(cube))
    if layout.key != cube.key:
        tell(
            f"{layout.study.name}: another version of epiphase wrote this cube, and its numbers "
            "cannot be mixed with this one's. Every point is computed again; the old cube is kept."
        )
        stages.check(layout, folder, execution, quietly=True)
    stages.solve(layout, stages.plan(layout, folder), folder, execution)
    stages.publish(layout.key, folder, mending=True)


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

    cube = Cube.open(folder.cube)
    for name, chunk in cube.lost_chunks():
        raise DamagedChunk.of(cube.arrays[name].path(cube.path, chunk))
    key, staged = _drawing_key(cube), folder.fresh_scratch("drawings")
    staged.mkdir()
    paths = draw_all(folder.path, into=staged)
    # An unfinished cube has no summary, and so no report.
    if folder.summary.exists():
        paths.append(write_report(folder.path, into=staged))
    files = {path.relative_to(staged).as_posix(): path for path in paths}
    folder.outdate_drawings()
    folder.written.remove(folder.drawings())
    folder.written.install(files)
    write_json(folder.drawing_note, {"key": key, "files": list(files), "hashed": True})
    shutil.rmtree(staged)
    with suppress(OSError):
        folder.scratch.rmdir()
    return [folder.path / name for name in files]
