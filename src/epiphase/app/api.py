"""The functions that `epiphase` exports."""

from __future__ import annotations

import os
import tempfile
import warnings
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from epiphase.app.running import run_study
from epiphase.base.errors import InputError, Place
from epiphase.cube import opening
from epiphase.cube.layout import Layout
from epiphase.study.load import load_study
from epiphase.sweep import sizing, stages
from epiphase.sweep.analyses.notes import Notes
from epiphase.sweep.catalogue import CUT_SHORT, CUT_SHORT_WARNING, layout_of
from epiphase.sweep.execution import Execution, RunError

if TYPE_CHECKING:
    from distributed import Client

__all__ = ["RunError", "open_cube", "run", "solve_instance"]

Source = str | os.PathLike[str] | Mapping[str, Any]


def run(
    study: Source,
    out: str | os.PathLike[str] | None = None,
    *,
    client: Client | None = None,
    cores: int | None = None,
    figures: bool = True,
) -> xr.Dataset:
    """Solve a study, given as the path of its file or as a dict, and return its cube.

    The folder `out` gets what `epiphase run` writes, and only what it lacks is computed.
    Without `out`, nothing is kept or drawn, and the whole cube is returned in memory.

    The work goes to `client`, a Dask client that is left open, or else to `cores` local
    processes. With `figures=False`, neither the figures nor the report is drawn.
    """
    if client is not None:
        _require_client(client, cores)
    execution = Execution(cores=cores, client=client)
    if out is None:
        with tempfile.TemporaryDirectory(prefix="epiphase-") as folder:
            run_study(load_study(study), folder, execution, figures=False)
            return open_cube(folder).load()
    path = Path(out).expanduser().absolute()
    name = path.name if isinstance(study, Mapping) else ""
    run_study(load_study(study, name), path, execution, figures)
    return open_cube(path)


def _require_client(client: object, cores: int | None) -> None:
    from distributed import Client

    if not isinstance(client, Client) or client.asynchronous or client.status != "running":
        fix = "Give `client=distributed.Client(...)`, made from your cluster or its address."
        raise InputError("`client` is not an open, synchronous Dask client", fix=fix)
    if cores is not None:
        raise InputError("`cores` is for local workers, and a client has its own")


def open_cube(path: str | os.PathLike[str]) -> xr.Dataset:
    """Open a folder of results, a `cube.zarr`, or a file from `cube.epiphase.to_netcdf`.

    Values are read only when they are used.
    """
    path = Path(path).expanduser().absolute()
    if not path.is_file():
        cube = opening.open_cube(path)
        # `to_zarr` would otherwise try our format's codecs in zarr's default one, and fail.
        for variable in cube.variables.values():
            variable.encoding = {"preferred_chunks": variable.encoding.get("preferred_chunks", {})}
        return cube
    with suppress(OSError, ValueError):
        cube = xr.open_dataset(path, engine="h5netcdf", decode_times=False, decode_timedelta=False)
        if "sweep_dimensions" in cube.attrs:
            return cube
        cube.close()
    raise InputError(
        "this file is not a cube", Place(str(path)), "Give the folder that a run wrote."
    )


def solve_instance(study: Source, /, **values: Any) -> xr.Dataset:
    """R0, equilibria, outcome and trajectories of one instance, computed in this process.

    `values` must fix every swept or sampled name, on the grid or off it, and may replace any
    other parameter or helper, or the study's `starts`, `time` or `solver`. The result has the
    variables of one point of a cube.
    """
    from epiphase.sweep import tasks
    from epiphase.sweep.dask.workers import interruptibly

    layout = layout_of(load_study(study, values=values))
    stages.require_runnable(layout, Path(tempfile.gettempdir()))
    results = interruptibly(tasks.solve_alone, layout)
    cut_short = [CUT_SHORT_WARNING] if np.any(results.values.get(CUT_SHORT.name, False)) else []
    notes = Notes(lambda name: layout.stored_variables[name].flags)
    notes.add(results.values)
    noted = notes.warnings(lambda: layout.study.model)
    for text in (*layout.study.warnings, *results.errors.values(), *cut_short, *noted):
        warnings.warn(text, stacklevel=2)
    return _dataset(layout, results.values).squeeze(layout.sweep_dimensions)


def _dataset(layout: Layout, values: Mapping[str, np.ndarray]) -> xr.Dataset:
    """The cube that would be stored, made in memory."""
    cube = layout.cube(Path(), sizing.choose_blocks(layout))

    def variables(arrays: Mapping[str, np.ndarray]) -> dict[str, xr.Variable]:
        described = ((cube.arrays[name], data) for name, data in arrays.items())
        return {
            array.name: xr.Variable(
                array.dimensions,
                data.reshape((*array.tiling.shape, *array.point_shape)),
                dict(array.attributes),
            )
            for array, data in described
        }

    return xr.Dataset(variables(values), variables(layout.coordinates), dict(cube.attributes))
