"""How far the run in a folder has got."""

from __future__ import annotations

from collections import Counter
from contextlib import suppress
from pathlib import Path

import numpy as np

from epiphase.cube.chunks import DamagedChunk
from epiphase.cube.disk import read_json
from epiphase.cube.store import Cube, find_cube
from epiphase.sweep.results.folder import Folder
from epiphase.sweep.results.summary import agreement_table
from epiphase.sweep.stages import is_summarised


def status(path: Path) -> str:
    cube = Cube.open(find_cube(path))
    folder = Folder(cube.path.parent)
    lines = [f"{cube.attributes['name']}: {_progress(cube)}", f"outcomes: {_outcomes(cube)}"]
    lines += [f"a replacement, for an edited study: {_progress(c)}" for c in folder.replacements()]
    if folder.is_being_written():
        lines.append("A run is writing here now.")
    elif any(folder.damage_note(each.path).exists() for each in (cube, *folder.replacements())):
        lines.append("`epiphase verify` found damage. The next run computes those blocks again.")
    elif any(cube.lost_chunks()) or (cube.was_finished() and not is_summarised(cube, folder)):
        lines.append("Files are lost or damaged. `epiphase verify --repair` makes them again.")
    elif not cube.is_complete() or folder.replacements():
        lines.append("Nothing is running. The command that began this run will finish it.")
    if cube.is_complete() and is_summarised(cube, folder):
        lines += ["", agreement_table([read_json(folder.summary)])]
    return "\n".join(lines)


def _progress(cube: Cube) -> str:
    blocks = cube.blocks
    missing = cube.missing_blocks(["outcome"])
    pending = sum(len(blocks.span(block)) for block in missing)
    state = "complete" if cube.is_complete() else "incomplete"
    return (
        f"{state}; {blocks.size - pending:,} of {blocks.size:,} points solved, "
        f"in {blocks.count - len(missing):,} of {blocks.count:,} blocks"
    )


def _outcomes(cube: Cube) -> str:
    array, flags = cube.arrays["outcome"], cube.flags("outcome")
    counts: Counter[int] = Counter()
    for block in range(cube.blocks.count):
        with suppress(DamagedChunk):
            counts.update(dict(enumerate(np.bincount(array.read_chunk(cube.path, block).ravel()))))
    counts[0] += cube.blocks.size * array.point_shape[0] - counts.total()
    return ", ".join(f"{counts[code]:,} {flag}" for code, flag in enumerate(flags) if counts[code])
