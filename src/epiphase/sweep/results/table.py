"""points.csv: a row for each point and start.

Formatting millions of numbers takes seconds, so the worker that solves a block writes its rows.
"""

from __future__ import annotations

import itertools
import re
import shutil
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from epiphase.base.arrays import Floats, Integers
from epiphase.cube.disk import replacing, write_whole
from epiphase.cube.store import Cube

COLUMNS = (
    *("outcome", "reason", "R0", "predicted", "agrees", "theorem_applies", "verdict"),
    *("prevalence", "period", "multistable"),
)

_FORMULA_SIGNS = ("=", "+", "-", "@", "\t", "\r")
_NUMBER = re.compile(r"[+-]?\d+(\.\d*)?")


def text_cell(label: str) -> str:
    """A label that a spreadsheet shows as text and never evaluates."""
    if label.lstrip(" ").startswith(_FORMULA_SIGNS) and not _NUMBER.fullmatch(label):
        label = f"'{label}"
    if any(sign in label for sign in ',;"\r\n\t'):
        return '"' + label.replace('"', '""') + '"'
    return label


def axis_names(cube: Cube) -> list[str]:
    return [*cube.decoded("sweep_dimensions"), *cube.decoded("sample_coordinates")]


def coordinates_at(cube: Cube, points: Integers) -> dict[str, tuple[NDArray, Integers]]:
    """For each axis, the values that occur at these points, and which of them each point has."""
    dimensions = cube.decoded("sweep_dimensions")
    indices = np.unravel_index(points, cube.blocks.shape) if dimensions else ()
    found = {}
    for name in axis_names(cube):
        along = dimensions.index(cube.arrays[name].dimensions[0])
        used, which = np.unique(indices[along], return_inverse=True)
        found[name] = cube.coordinate(name)[used], which
    return found


def _cells(values: NDArray) -> NDArray:
    """Labels or numbers as an array of text. A number keeps every digit; NaN is left empty."""
    if values.dtype.kind == "U":
        return np.array([text_cell(label) for label in values.tolist()], object)
    cells = np.full(values.shape, "", object)
    known = ~np.isnan(values)
    numbers: Floats = values[known]
    cells[known] = np.array(list(map(repr, numbers.tolist())), object)
    return cells


def _variable_cells(cube: Cube, name: str, values: NDArray) -> NDArray:
    if values.dtype.kind == "f":
        return _cells(values)
    words: Sequence[str] = ("false", "true") if values.dtype.kind == "b" else cube.flags(name)
    return np.array(words, object)[values.astype(np.intp)]


def _rows(cube: Cube, block: int, values: Mapping[str, NDArray]) -> bytes:
    points = cube.blocks.points(block)
    starts = _cells(cube.coordinate("start"))
    columns = [_cells(used)[which] for used, which in coordinates_at(cube, points).values()]
    columns.append(np.tile(starts, (len(points), 1)))
    columns += [_variable_cells(cube, name, values[name]) for name in COLUMNS]
    shape = (len(points), len(starts))
    lists = [np.broadcast_to(c.reshape(len(points), -1), shape).ravel().tolist() for c in columns]
    return ("\n".join(map(",".join, zip(*lists, strict=True))) + "\n").encode()


def _part(cube: Cube, block: int, parts: Path) -> Path:
    span = cube.blocks.span(block)
    return parts / f"{cube.key}-{span.start}-{span.stop}.csv"


def write_part(cube: Cube, block: int, values: Mapping[str, NDArray], parts: Path) -> None:
    parts.mkdir(parents=True, exist_ok=True)
    write_whole(_part(cube, block, parts), _rows(cube, block, values))


def _header(cube: Cube) -> bytes:
    return (",".join([*axis_names(cube), "start", *COLUMNS]) + "\n").encode()


def _stored_rows(cube: Cube, block: int) -> bytes:
    return _rows(cube, block, {name: cube.read_block(name, block) for name in COLUMNS})


def write_table(cube: Cube, parts: Path, path: Path) -> None:
    """Join the blocks' rows, making again from the cube any that are not in `parts`."""
    with replacing(path) as table:
        table.write(_header(cube))
        for block in range(cube.blocks.count):
            part = _part(cube, block, parts)
            if part.exists() and part.stat().st_size:
                with part.open("rb") as rows:
                    shutil.copyfileobj(rows, table, 2**20)
                part.unlink()
            else:
                table.write(_stored_rows(cube, block))


def is_table_of(cube: Cube, path: Path) -> bool:
    """Return whether the file is, byte for byte, the table that this cube gives."""
    blocks = (_stored_rows(cube, block) for block in range(cube.blocks.count))
    with path.open("rb") as table:
        pieces = itertools.chain([_header(cube)], blocks)
        return all(table.read(len(piece)) == piece for piece in pieces) and not table.read(1)
