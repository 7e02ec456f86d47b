"""A cube on disk, without xarray: what workers write to and what summaries read."""

from __future__ import annotations

import json
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from epiphase.base.arrays import Integers
from epiphase.base.errors import InputError, Place
from epiphase.cube.chunks import ChunkedArray
from epiphase.cube.disk import read_json, write_if_changed, write_json
from epiphase.cube.tiling import Tiling

#: Raise this only for a change that would make older versions misread a cube. Every earlier
#: format must stay readable.
FORMAT_VERSION = 1
CUBE_NAME = "cube.zarr"


def find_cube(path: str | Path) -> Path:
    """The cube in a folder of results, or the path itself if it is a cube."""
    path = Path(path)
    is_cube = (path / ".zgroup").exists() or path.name == CUBE_NAME
    return path if is_cube else path / CUBE_NAME


def read_metadata(path: Path) -> dict[str, Any]:
    """All the metadata files of a cube that this version can read, by their paths within it."""
    place = Place(str(path))
    if not path.exists():
        raise InputError("there is no cube here", place, "Give the folder that a run wrote.")
    files = read_json(path / ".zmetadata").get("metadata") or _unconsolidated(path)
    # A later format may be kept in zarr's format 3, which has its attributes in zarr.json.
    attributes = files.get(".zattrs") or read_json(path / "zarr.json").get("attributes", {})
    version = attributes.get("format_version")
    # Either copy of the attributes counts: xarray may read one and a person may edit the other.
    for claimed in (version, read_json(path / ".zattrs").get("format_version")):
        if isinstance(claimed, int | float) and claimed > FORMAT_VERSION:
            raise InputError(
                f"this cube has format {claimed}, which is newer than the format "
                f"{FORMAT_VERSION} that this version of epiphase reads",
                place,
                "Upgrade epiphase.",
            )
    if version is None or "sweep_dimensions" not in attributes or "outcome/.zarray" not in files:
        raise InputError(
            "this is not a cube that epiphase wrote, or its metadata is damaged",
            place,
            "Move it away, or choose another folder.",
        )
    return files


def _unconsolidated(path: Path) -> dict[str, Any]:
    found = (*path.glob(".zattrs"), *path.glob("*/.zarray"), *path.glob("*/.zattrs"))
    contents = {file.relative_to(path).as_posix(): read_json(file) for file in found}
    return {name: content for name, content in contents.items() if content}


@dataclass(frozen=True)
class Cube:
    path: Path
    attributes: Mapping[str, Any]
    arrays: Mapping[str, ChunkedArray]

    @classmethod
    def open(cls, path: Path) -> Cube:
        files = read_metadata(path)
        attributes = files[".zattrs"]
        swept = json.loads(attributes["sweep_dimensions"])
        coordinates = json.loads(attributes["sample_coordinates"])
        arrays = {}
        for name in (key.removesuffix("/.zarray") for key in files if key.endswith("/.zarray")):
            described = files.get(f"{name}/.zattrs", {})
            dimensions = described.get("_ARRAY_DIMENSIONS")
            if dimensions is None:
                continue
            is_coordinate = name in dimensions or name in coordinates
            per_point = dimensions[: len(swept)] == swept and not is_coordinate
            arrays[name] = ChunkedArray.from_metadata(
                name, files[f"{name}/.zarray"], described, len(swept) if per_point else 0
            )
        return cls(path, attributes, arrays)

    def write_skeleton(self, coordinates: Mapping[str, NDArray]) -> None:
        """Write the metadata and the coordinates, touching no file that is already right."""
        files: dict[str, Any] = {".zgroup": {"zarr_format": 2}, ".zattrs": dict(self.attributes)}
        for array in self.arrays.values():
            files |= array.metadata()
        for name, values in coordinates.items():
            array = self.arrays[name]
            write_if_changed(array.path(self.path, 0), array.encode(values[np.newaxis]))
        for name, content in files.items():
            write_json(self.path / name, content)
        write_json(self.path / ".zmetadata", {"zarr_consolidated_format": 1, "metadata": files})

    def decoded(self, attribute: str) -> Any:
        """An attribute that holds JSON."""
        return json.loads(self.attributes[attribute])

    @property
    def key(self) -> str:
        """Equal for two cubes exactly when they hold the same numbers once complete."""
        return self.attributes["content_key"]

    @property
    def trajectory_arrays(self) -> list[str]:
        """One for each compartment, in the model's order; none if no times are stored."""
        return list(self.decoded("trajectory_variables").values())

    @property
    def blocks(self) -> Tiling:
        """The units of work. No chunk of any array straddles two of them."""
        return self.arrays["outcome"].tiling

    def read(self, name: str, points: Integers) -> NDArray:
        """A variable at flat, C-order points: the point first, then its own dimensions."""
        return self.arrays[name].read(self.path, points)

    def read_block(self, name: str, block: int) -> NDArray:
        array = self.arrays[name]
        chunks = array.tiling.boxes_within(self.blocks.span(block))
        return np.concatenate([array.read_chunk(self.path, chunk) for chunk in chunks])

    def read_whole(self, name: str) -> NDArray:
        """A coordinate, or a variable that lacks the sweep's dimensions."""
        return self.arrays[name].read_chunk(self.path, 0)[0]

    @cached_property
    def _coordinates(self) -> dict[str, NDArray]:
        return {}

    def coordinate(self, name: str) -> NDArray:
        """As `read_whole`, but read only once: an axis can be as long as the study."""
        if name not in self._coordinates:
            self._coordinates[name] = self.read_whole(name)
        return self._coordinates[name]

    def flags(self, name: str) -> list[str]:
        return self.arrays[name].attributes["flag_meanings"].split()

    def write_block(self, block: int, values: Mapping[str, NDArray]) -> None:
        # Readers take `outcome` as the sign that a point is computed, so it goes last.
        for name in sorted(values, key=lambda name: name == "outcome"):
            self.arrays[name].write(self.path, self.blocks.span(block), values[name])

    def write_whole(self, name: str, values: NDArray) -> None:
        self.arrays[name].write(self.path, range(1), np.asarray(values)[np.newaxis])

    def block_of(self, name: str, chunk: int) -> int:
        first = self.arrays[name].tiling.span(chunk).start
        return int(self.blocks.boxes_of(np.array([first]))[0])

    def missing_blocks(self, names: Iterable[str]) -> list[int]:
        """The blocks that lack a chunk of any of these arrays."""
        return sorted(
            {
                self.block_of(name, chunk)
                for name in names
                for chunk in self.arrays[name].missing_chunks(self.path)
            }
        )

    def damaged_metadata(self) -> list[str]:
        """The metadata files that are unreadable, or differ from their consolidated copies."""
        files = read_json(self.path / ".zmetadata").get("metadata")
        if not files:
            return [".zmetadata"]
        return [name for name, content in files.items() if read_json(self.path / name) != content]

    def is_complete(self) -> bool:
        return not any(array.missing_chunks(self.path) for array in self.arrays.values())
