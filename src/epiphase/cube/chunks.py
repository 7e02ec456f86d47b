"""One array of a cube, in zarr's format 2, read and written a chunk at a time.

The zarr package reads these arrays but does not write them here: it costs each process a slow
import and each write milliseconds, and it cannot tell a missing chunk from one of fill values.
Every chunk is written, even a blank one, so that a missing file always means missing work.
"""

from __future__ import annotations

import itertools
import math
import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numcodecs import Shuffle, Zstd
from numpy.typing import NDArray

from epiphase.base.arrays import Integers
from epiphase.base.errors import InputError, Place
from epiphase.cube.disk import write_whole
from epiphase.cube.tiling import Tiling

#: Higher levels take several times as long and gain a few per cent on floating-point numbers.
ZSTD_LEVEL = 1
#: The checksum is part of zstd's own frame, so any reader of a damaged chunk gets an error.
_COMPRESSOR = Zstd(level=ZSTD_LEVEL, checksum=True)


class DamagedChunk(InputError):
    """A chunk's file is missing, or does not hold what was written."""

    @classmethod
    def of(cls, path: Path) -> DamagedChunk:
        state = "damaged" if path.exists() else "missing"
        fix = "`epiphase verify --repair`, given the folder of results, computes it again."
        return cls(f"this part of the cube is {state}", Place(str(path)), fix)


@dataclass(frozen=True)
class ChunkedArray:
    """Values by point. An array that lacks the sweep's dimensions is a single point."""

    name: str
    dimensions: tuple[str, ...]
    tiling: Tiling
    #: The shape of one point's values, which are never cut into chunks.
    point_shape: tuple[int, ...]
    dtype: np.dtype
    attributes: Mapping[str, Any] = field(default_factory=dict)

    @classmethod
    def from_metadata(
        cls, name: str, array: Mapping[str, Any], attributes: Mapping[str, Any], swept: int
    ) -> ChunkedArray:
        """The inverse of `metadata`, where the first `swept` dimensions are the sweep's."""
        shape, chunks = tuple(array["shape"]), tuple(array["chunks"])
        dimensions = tuple(attributes["_ARRAY_DIMENSIONS"])
        tiling = Tiling(shape[:swept], chunks[:swept])
        return cls(name, dimensions, tiling, shape[swept:], np.dtype(array["dtype"]), attributes)

    def metadata(self) -> dict[str, dict[str, Any]]:
        """The array's metadata files, by their paths within the cube."""
        array = {
            "zarr_format": 2,
            "shape": [*self.tiling.shape, *self.point_shape],
            "chunks": [*self.tiling.tile, *self.point_shape],
            "dtype": self.dtype.str,
            # Given an integer fill value, xarray would turn the array into floats.
            "fill_value": "NaN" if self.dtype.kind == "f" else None,
            "order": "C",
            "filters": [codec.get_config() for codec in self._filters] or None,
            "compressor": {"id": "zstd", "level": ZSTD_LEVEL},
        }
        attributes = {**self.attributes, "_ARRAY_DIMENSIONS": list(self.dimensions)}
        return {f"{self.name}/.zarray": array, f"{self.name}/.zattrs": attributes}

    @cached_property
    def _filters(self) -> list[Shuffle]:
        return [Shuffle(self.dtype.itemsize)] if self.dtype.kind == "f" else []

    @property
    def point_bytes(self) -> int:
        return math.prod(self.point_shape) * self.dtype.itemsize

    def file_name(self, chunk: int) -> str:
        indices = (*self.tiling.position(chunk), *(0 for _ in self.point_shape))
        return ".".join(map(str, indices)) or "0"

    def chunk_named(self, file_name: str) -> int | None:
        """The inverse of `file_name`, or None if no chunk has this name."""
        try:
            position = [int(index) for index in file_name.split(".")][: len(self.tiling.grid)]
            chunk = int(np.ravel_multi_index(position, self.tiling.grid)) if position else 0
        except ValueError:
            return None
        return chunk if self.file_name(chunk) == file_name else None

    def path(self, root: Path, chunk: int) -> Path:
        return root / self.name / self.file_name(chunk)

    def missing_chunks(self, root: Path) -> list[int]:
        """Chunks with no file, or with an empty one, as a power cut may leave."""
        try:
            with os.scandir(root / self.name) as entries:
                present = {e.name for e in entries if e.name[0] != "." and e.stat().st_size}
        except FileNotFoundError:
            present = set()
        along = [list(map(str, range(boxes))) for boxes in self.tiling.grid]
        names = map(".".join, itertools.product(*along, *("0" for _ in self.point_shape)))
        return [chunk for chunk, name in enumerate(names) if (name or "0") not in present]

    def encode(self, values: NDArray) -> bytes:
        """The file of the chunk whose points have these values."""
        padded = np.zeros((self.tiling.tile_points, *self.point_shape), self.dtype)
        padded[: len(values)] = values
        if self.dtype.kind == "f":
            # A NaN's sign depends on the instructions that made it, and so on the batch's size.
            np.copyto(padded, np.nan, where=np.isnan(padded))
        content = padded.reshape(-1).view(np.uint8)
        for codec in self._filters:
            content = codec.encode(content)
        return bytes(_COMPRESSOR.encode(content))

    def write(self, root: Path, span: range, values: NDArray) -> None:
        """Store the values of a run of points that is made of whole chunks."""
        for chunk in self.tiling.boxes_within(span):
            part = self.tiling.span(chunk)
            rows = slice(part.start - span.start, part.stop - span.start)
            write_whole(self.path(root, chunk), self.encode(values[rows]))

    def read_chunk(self, root: Path, chunk: int) -> NDArray:
        return self.read_file(root, chunk)[1]

    def read_file(self, root: Path, chunk: int) -> tuple[bytes, NDArray]:
        """Return a chunk's file, which has passed its checksum, and its points' values."""
        path = self.path(root, chunk)
        try:
            file = path.read_bytes()
            content = _COMPRESSOR.decode(file)
            for codec in self._filters:
                content = codec.decode(content)
            values = np.frombuffer(content, self.dtype)
            values = values.reshape(self.tiling.tile_points, *self.point_shape)
        except (FileNotFoundError, RuntimeError, ValueError, MemoryError) as error:
            # A damaged header can claim any size, hence MemoryError.
            raise DamagedChunk.of(path) from error
        return file, values[: len(self.tiling.span(chunk))]

    def read(self, root: Path, points: Integers) -> NDArray:
        values = np.empty((len(points), *self.point_shape), self.dtype)
        chunks = self.tiling.boxes_of(points)
        for chunk in np.unique(chunks).tolist():
            inside = chunks == chunk
            rows = points[inside] - self.tiling.span(chunk).start
            values[inside] = self.read_chunk(root, chunk)[rows]
        return values
