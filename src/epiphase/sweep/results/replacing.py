"""Putting a cube in the place of a folder's results, which are either removed or set aside.

The results of an edited study are removed. Those of a study with another name are someone's work
that merely shares the folder, so they go whole to `earlier/NAME-KEY/`, itself a folder of results.
"""

from __future__ import annotations

import re
from pathlib import Path

from epiphase.cube.disk import read_json
from epiphase.cube.store import CUBE_NAME, Cube
from epiphase.sweep.progress import tell
from epiphase.sweep.results.folder import SUMMARIES, Folder
from epiphase.sweep.results.written import move_without_overwriting, numbered


def put_in_place(cube: Cube, folder: Folder, keep_old: bool = False) -> None:
    """Make a replacement the folder's cube. With `keep_old`, even its own study's are set aside."""
    old, summary = folder.published(), read_json(folder.summary)
    name = old.attributes["name"] if old else summary.get("study")
    key = old.key if old else summary.get("content_key")
    if name is not None and key != cube.key and (keep_old or name != cube.attributes["name"]):
        _set_aside(folder, str(name), str(key))
    else:
        _withdraw(folder)
    cube.path.rename(folder.cube)


def abandon_rivals(cube: Cube, folder: Folder) -> None:
    """Clear away the other unfinished replacements, which this finished one supersedes."""
    for rival in folder.replacements():
        name = rival.attributes["name"]
        if rival.key == cube.key:
            continue
        folder.discard_damage(rival)
        if name == cube.attributes["name"]:
            rival.path.rename(folder.fresh_scratch("abandoned"))
        else:
            place = _place_for(folder, name, rival.key)
            rival.path.rename(place / CUBE_NAME)
            tell(f"The unfinished cube of {name} was moved to {place}")


def _withdraw(folder: Folder) -> None:
    """Remove the published results, beginning with those that would describe a missing cube."""
    for name in SUMMARIES:
        folder.retire(name)
    folder.written.remove(folder.drawings())
    folder.drawing_note.unlink(missing_ok=True)
    folder.damage_note(folder.cube).unlink(missing_ok=True)
    if folder.cube.exists():
        # Renamed and not removed, so that a half-removed cube is never taken for a result.
        folder.cube.rename(folder.fresh_scratch("withdrawn"))


def _set_aside(folder: Folder, name: str, key: str) -> None:
    place = _place_for(folder, name, key)
    # Results that were copied without their record still list their figures.
    captioned = read_json(folder.path / "figures" / "captions.json")
    figures = [path for path in folder.path.glob("figures/*") if path.stem in captioned]
    described = [*SUMMARIES, *folder.drawings(), "figures/captions.json", "report.html"]
    notes = [folder.written.record, folder.drawing_note, folder.damage_note(folder.cube)]
    # The cube goes last: until it has, a run that is killed here will come back to this place.
    for path in (*(folder.path / each for each in described), *figures, *notes, folder.cube):
        if path.exists():
            move_without_overwriting(path, place / path.relative_to(folder.path))
    tell(f"The earlier results of {name} were moved to {place}")


def _place_for(folder: Folder, name: str, key: str) -> Path:
    """Return a folder, made if need be, that has no cube yet."""
    wanted = folder.earlier / re.sub(r"[^\w-]", "_", f"{name[:50]}-{key[:8]}")
    place = next(path for path in numbered(wanted) if not (path / CUBE_NAME).exists())
    place.mkdir(parents=True, exist_ok=True)
    return place
