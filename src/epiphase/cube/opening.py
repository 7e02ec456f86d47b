"""Opening a cube with xarray."""

from __future__ import annotations

from pathlib import Path

import xarray

from epiphase.cube.store import find_cube, read_metadata


def open_cube(path: str | Path) -> xarray.Dataset:
    """Open a cube, or the one in a folder of results. Values are read only when they are used."""
    cube = find_cube(path)
    read_metadata(cube)
    # Without Dask arrays: importing them and building their graphs costs more than most reads.
    return xarray.open_dataset(
        cube,
        engine="zarr",
        chunks=None,
        cache=False,
        decode_times=False,
        decode_timedelta=False,
        zarr_format=2,
    )
