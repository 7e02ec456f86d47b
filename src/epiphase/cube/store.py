"""A cube on disk, without xarray: what workers write to and what summaries read."""

from __future__ import annotations

import json
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from epiphase.base.arrays import Integers
from epiphase.base.errors import InputError, Place
from epiphase.cube.chunks import ChunkedArray, DamagedChunk
from epiphase.cube.disk import read_json, write_if_changed, write_json
from epiphase.cube.tiling import Tiling

#: Raise this only for a change that would make older versions misread a cube. Every earlier
#: format must stay readable.
FORMAT_VERSION = 1
CUBE_NAME = "cube.zarr"
SUMMARY_NAME = "summary.json"
#: The names of the variables that are computed from all the points, once those are solved.
_DERIVED_PREFIXES = ("boundary_", "sobol_")

#: An array's name, and the number of one of its chunks.
Chunk = tuple[str, int]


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
        return cls.from_metadata(path, read_metadata(path))

    @classmethod
    def from_metadata(cls, path: Path, files: Mapping[str, Any]) -> Cube:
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

    @cached_property
    def coordinate_arrays(self) -> set[str]:
        named = {name for name, array in self.arrays.items() if name in array.dimensions}
        return named | set(self.decoded("sample_coordinates"))

    @cached_property
    def derived_arrays(self) -> set[str]:
        """The arrays that are written after every point's `outcome`."""
        named = {name for name in self.arrays if name.startswith(_DERIVED_PREFIXES)}
        return named - self.coordinate_arrays - set(self.trajectory_arrays)

    def file_of(self, name: str, chunk: int) -> str:
        """Return a chunk's path within the cube."""
        return f"{name}/{self.arrays[name].file_name(chunk)}"

    def chunk_at(self, file: str) -> Chunk | None:
        """The inverse of `file_of`, or None if the file is no chunk."""
        name, _, file_name = file.partition("/")
        chunk = self.arrays[name].chunk_named(file_name) if name in self.arrays else None
        return None if chunk is None else (name, chunk)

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

    def was_finished(self) -> bool:
        """Return whether the cube has a summary beside it, and so was complete once."""
        return read_json(self.path.with_name(SUMMARY_NAME)).get("content_key") == self.key

    def is_due(self, name: str, chunk: int) -> bool:
        """Return whether a chunk is known to have been written, so that its absence is damage."""
        if name in self.coordinate_arrays or self.was_finished():
            return True
        if name == "outcome" or name in self.derived_arrays:
            return False
        return self.arrays["outcome"].path(self.path, self.block_of(name, chunk)).exists()

    def lost_chunks(self) -> Iterator[Chunk]:
        """Yield the chunks that were written and have no file any more."""
        for name, array in self.arrays.items():
            for chunk in array.missing_chunks(self.path):
                # In this order, since a run may be writing.
                if self.is_due(name, chunk) and not array.path(self.path, chunk).exists():
                    yield name, chunk

    def damaged_chunks(self) -> Iterator[Chunk]:
        """Yield the chunks whose files fail their checksums. This reads the whole cube."""
        for name, array in self.arrays.items():
            for file in sorted((self.path / name).glob("[0-9]*")):
                if (chunk := array.chunk_named(file.name)) is not None:
                    try:
                        array.read_chunk(self.path, chunk)
                    except DamagedChunk:
                        yield name, chunk

    def discard(self, chunks: Iterable[Chunk]) -> None:
        """Make these chunks work that is still to do, and mark their points as pending.

        A chunk of `outcome` stands for its whole block, whose numbers may come out otherwise, so
        all that was derived from the points is discarded with it.
        """
        chunks = list(chunks)
        doubted = self.derived_arrays if any(name == "outcome" for name, _ in chunks) else ()
        derived = [(name, c) for name in doubted for c in range(self.arrays[name].tiling.count)]
        apart = self.coordinate_arrays | self.derived_arrays
        marks = [("outcome", self.block_of(name, c)) for name, c in chunks if name not in apart]
        for name, chunk in (*derived, *marks, *chunks):
            self.arrays[name].path(self.path, chunk).unlink(missing_ok=True)

    def is_complete(self) -> bool:
        return not any(array.missing_chunks(self.path) for array in self.arrays.values())
