"""Taking points from earlier cubes of a study whose axes have changed."""

from __future__ import annotations

import json
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from epiphase.base.arrays import Booleans, Integers
from epiphase.cube.chunks import DamagedChunk
from epiphase.cube.store import Cube
from epiphase.sweep.catalogue import RAISED_ERROR
from epiphase.sweep.results.folder import Folder


@dataclass(frozen=True)
class Donor:
    cube: Cube
    #: For each of the new cube's sweep dimensions, where the donor has each value, or -1.
    indices: tuple[Integers, ...]
    #: The blocks that `epiphase verify` found wrong.
    doubted: frozenset[int]

    def locate(self, points: Integers) -> Integers:
        """The donor's flat index of each of the new cube's points, or -1."""
        new = np.unravel_index(points, [len(index) for index in self.indices])
        old = np.array([index[at] for index, at in zip(self.indices, new, strict=True)])
        flat = np.ravel_multi_index(tuple(old), self.cube.blocks.shape, mode="clip")
        return np.where((old >= 0).all(axis=0), flat, -1)


def find_donors(new: Cube, folder: Folder) -> list[Donor]:
    donors = []
    for old in filter(None, (folder.published(), *folder.replacements())):
        if old.key != new.key and old.attributes["family_key"] == new.attributes["family_key"]:
            with suppress(DamagedChunk):
                dimensions = new.decoded("sweep_dimensions")
                indices = tuple(_match(new, old, name) for name in dimensions)
                noted = folder.noted_damage(old)
                doubted = frozenset(chunk for name, chunk in noted if name == "outcome")
                donors.append(Donor(replace(old, path=old.path.absolute()), indices, doubted))
    return [donor for donor in donors if donor.indices]


def _match(new: Cube, old: Cube, dimension: str) -> Integers:
    if dimension == "sample":
        return _match_samples(new, old)
    known = {key: index for index, key in enumerate(_keys(old, dimension))}
    return np.array([known.get(key, -1) for key in _keys(new, dimension)])


def _keys(cube: Cube, axis: str) -> list[object]:
    """What identifies each value of an axis. A case's label does not: it may have been edited."""
    cases = cube.arrays[axis].attributes.get("case_keys")
    return json.loads(cases) if cases else cube.read_whole(axis).tolist()


def _match_samples(new: Cube, old: Cube) -> Integers:
    """A longer Sobol or random design begins with the shorter one; a Latin hypercube does not."""
    shared = min(new.blocks.size, old.blocks.size)
    same = np.zeros(new.blocks.size, bool)
    same[:shared] = new.decoded("sample_coordinates") == old.decoded("sample_coordinates")
    for name in new.decoded("sample_coordinates") if same.any() else ():
        same[:shared] &= new.read_whole(name)[:shared] == old.read_whole(name)[:shared]
    return np.where(same, np.arange(new.blocks.size), -1)


def copy_known(
    donors: Iterable[Donor], points: Integers, values: Mapping[str, NDArray]
) -> Booleans:
    """Fill the rows of the points that a donor computed without error, and say which they are."""
    copied = np.zeros(len(points), bool)
    for donor in donors:
        old = np.where(copied, -1, donor.locate(points))
        blocks = np.where(old >= 0, donor.cube.blocks.boxes_of(old), -1)
        for block in np.setdiff1d(blocks, [-1, *donor.doubted]):
            rows = np.flatnonzero(blocks == block)
            # The points of a block that is unfinished or damaged are computed like new ones.
            with suppress(DamagedChunk):
                for name, array in values.items():
                    array[rows] = donor.cube.read(name, old[rows])
                copied[rows] = ~values[RAISED_ERROR.name][rows]
    return copied
