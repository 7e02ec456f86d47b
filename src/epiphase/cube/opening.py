"""Opening a cube with xarray, so that a read gives the cube's own numbers or an error.

Left to itself, zarr reads a lost chunk as NaN, and reads whichever cube is at the path by then.
"""

from __future__ import annotations

import asyncio
import json
from contextlib import suppress
from pathlib import Path
from typing import Any

import xarray
from zarr.core.buffer import Buffer, BufferPrototype, default_buffer_prototype
from zarr.storage import LocalStore

from epiphase.base.errors import InputError, Place
from epiphase.cube.chunks import DamagedChunk
from epiphase.cube.store import Cube, find_cube, read_metadata


def open_cube(path: str | Path) -> xarray.Dataset:
    """Open a cube, or the one in a folder of results. Values are read only when they are used."""
    # Without Dask arrays: importing them and building their graphs costs more than most reads.
    return xarray.open_dataset(
        _CheckedStore(find_cube(path).absolute()),  # type: ignore[arg-type]
        engine="zarr",
        chunks=None,
        cache=False,
        decode_times=False,
        decode_timedelta=False,
        zarr_format=2,
    )


class _CheckedStore(LocalStore):
    """The files of one cube: its metadata as it was opened, and its chunks once checked."""

    def __init__(self, root: Path, *, read_only: bool = True) -> None:
        super().__init__(root, read_only=read_only)
        self._stamp = _stamp(root)
        files = {".zgroup": {"zarr_format": 2}} | read_metadata(root)
        self._cube = Cube.from_metadata(root, files)
        self._metadata = files | {".zmetadata": {"zarr_consolidated_format": 1, "metadata": files}}

    async def get(
        self, key: str, prototype: BufferPrototype | None = None, byte_range: Any = None
    ) -> Buffer | None:
        return await asyncio.to_thread(self.get_sync, key, prototype=prototype)

    def get_sync(
        self, key: str, *, prototype: BufferPrototype | None = None, byte_range: Any = None
    ) -> Buffer | None:
        """Return a whole file: zarr's format 2 never asks for a part of one."""
        content = None
        if key in self._metadata:
            content = json.dumps(self._metadata[key]).encode()
        elif found := self._cube.chunk_at(key):
            try:
                content = self._chunk(*found)
            finally:
                self._require_same_cube()
        buffer = (prototype or default_buffer_prototype()).buffer
        return None if content is None else buffer.from_bytes(content)

    def _chunk(self, name: str, chunk: int) -> bytes | None:
        """Return a chunk's file, or None if the chunk is still to be computed."""
        array = self._cube.arrays[name]
        with suppress(DamagedChunk):
            return array.read_file(self.root, chunk)[0]
        if self._cube.is_due(name, chunk) or array.path(self.root, chunk).exists():
            # A run may have written it since the first attempt.
            return array.read_file(self.root, chunk)[0]
        return None

    def _require_same_cube(self) -> None:
        stamp = _stamp(self.root)
        if stamp is not None and stamp == self._stamp:
            return
        with suppress(InputError):
            present = Cube.open(self.root)
            if (present.key, present.blocks) == (self._cube.key, self._cube.blocks):
                self._stamp = stamp
                return
        raise InputError(
            "this cube has been replaced or removed since it was opened",
            Place(str(self.root)),
            "Open it again. To keep a cube's values through a later run, call .load() beforehand.",
        )


def _stamp(cube: Path) -> tuple[int, int, int] | None:
    """Return what changes when a cube's attributes do. They can be too long to read each time."""
    try:
        status = (cube / ".zattrs").stat()
    except (FileNotFoundError, NotADirectoryError):
        return None
    return status.st_ino, status.st_mtime_ns, status.st_size
