"""`cube.epiphase`: questions to a result cube, or to any selection from one.

`import epiphase` imports this module, which registers the accessor, once xarray is imported.
"""

from __future__ import annotations

import json
import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from epiphase.base.errors import InputError, suggest
from epiphase.base.outcomes import Outcome

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

#: Stored times are this much closer together, by default, when a point is solved again.
FINER = 10


@xr.register_dataset_accessor("epiphase")
class CubeAccessor:
    def __init__(self, cube: xr.Dataset) -> None:
        if "sweep_dimensions" not in cube.attrs:
            raise AttributeError("this dataset is not an epiphase cube, or has lost its attributes")
        self._cube = cube

    def has_outcome(self, *names: str) -> xr.DataArray:
        """True for each run whose outcome is one of `names`, such as "endemic"."""
        known = [outcome.name.lower() for outcome in Outcome]
        for name in names:
            if name not in known:
                fix = suggest(name, known) or f"The outcomes are: {', '.join(known)}."
                raise InputError(f"there is no outcome '{name}'", fix=fix)
        mask = self._cube["outcome"].isin([known.index(name) for name in names]).compute()
        return mask.drop_attrs(deep=False).rename(" or ".join(names))

    def in_words(self, name: str = "outcome") -> xr.DataArray:
        """A variable of flags, such as `outcome`, `reason` or `verdict`, with a word for each."""
        flagged = [str(key) for key, each in self._cube.items() if "flag_meanings" in each.attrs]
        if name not in flagged:
            fix = suggest(name, flagged) or f"Choose from: {', '.join(flagged)}."
            raise InputError(f"'{name}' is not a variable of flags", fix=fix)
        flags = self._cube[name]
        # `where` turns flags into floats, with NaN for those that it leaves out.
        words = np.array([*flags.flag_meanings.split(), ""])[flags.fillna(-1).values.astype(int)]
        return xr.DataArray(words, flags.coords, flags.dims, name, {"long_name": flags.long_name})

    def by_index(self) -> xr.Dataset:
        """The cube with the model's index sets, such as age and risk, in the place of `group`.

        Each variable has only its own sets, and `limit` becomes `limit_S`, `limit_I` and so on.
        """
        from epiphase.cube.by_index import by_index

        return by_index(self._cube)

    def select(self, *names: str) -> xr.Dataset:
        """The runs with one of these outcomes, along a new dimension `run`."""
        return self._runs(self.has_outcome(*names))

    def disagreements(self) -> pd.DataFrame:
        """One row for each decided run whose outcome is not the one that R0 predicts."""
        verdict = self._cube["verdict"]
        meanings = dict(zip(verdict.flag_meanings.split(), verdict.flag_values, strict=True))
        codes = [meanings["differs_outside_hypotheses"], meanings["contradicts_theorem"]]
        differs = verdict.isin(codes)
        return self._runs(differs.compute()).epiphase.to_dataframe()

    def to_dataframe(self) -> pd.DataFrame:
        """One row for each run, with every value that is one number a run, and flags in words."""
        table = _table(self._with_start(), self._run_dimensions())
        return table.drop(columns="run") if "run" in self._cube.dims else table

    def plot(
        self,
        figure: str = "phase_diagram",
        ax: Axes | Iterable[Axes] | None = None,
        **settings: Any,
    ) -> Figure:
        """Draw one of the figures: on a new pyplot figure, or its first panels on `ax`.

        `settings` are those of a study's `figures` key, such as x="beta" or starts=["large"].
        """
        from epiphase.figures.catalogue import plot

        if "run" in self._cube.dims:
            raise InputError(
                "figures need a grid, and these runs were picked out of one",
                fix="Draw the whole cube, a slice such as cube.sel(...), or runs.isel(run=0).",
            )
        return plot(self._cube, figure, ax, settings)

    def solve(
        self,
        *,
        end: float | None = None,
        points: int | None = None,
        rtol: float | None = None,
    ) -> xr.Dataset:
        """The trajectories of the one selected point, solved again from the stored study.

        By default the window is the stored one, with ten times as many intervals.
        """
        from epiphase.integrate.batches import trajectories
        from epiphase.model.flows.stages import as_stored
        from epiphase.observe.degenerate_starts import disturbed
        from epiphase.predict.sensitivity.calibrate import calibrated_batches
        from epiphase.study.load import load_study
        from epiphase.sweep.catalogue import CUT_SHORT_WARNING
        from epiphase.sweep.context import starts_of

        if end is not None and not 0 < end < np.inf:
            raise InputError(f"time must end after 0, not at {end}")
        if points is not None and not (isinstance(points, int | np.integer) and points > 1):
            raise InputError(f"points must be a whole number, 2 or more, and not {points}")
        cube = self._with_start()
        stored = json.loads(cube.attrs["study"])
        if rtol is not None:
            stored["solver"] = (stored.get("solver") or {}) | {"rtol": rtol}
        study = load_study(stored)
        point = self._flat_index(study)
        times = _finer_times(study.times, (stored.get("time") or {}).get("end"), end, points)
        ((batch, _),) = calibrated_batches(study, np.array([point]))
        starts = dict(starts_of(study, batch))
        labels = [str(label) for label in cube["start"].values]
        if self._has("start_disturbance"):
            moves = cube["start_disturbance"].values.reshape(-1, 1)
            for label, move in zip(labels, moves, strict=True):
                starts[label] = disturbed(batch.instances, starts[label], move)
        states = np.concatenate(
            [trajectories(batch.instances, starts[label], times, study.solver) for label in labels]
        )
        if np.isnan(states[:, -1]).any():
            warnings.warn(CUT_SHORT_WARNING, stacklevel=2)
        states = as_stored(batch.instances.model, states, axis=2)
        solved = xr.Dataset(
            {
                name: (("start", "time", "group"), states[:, :, index], {"long_name": name})
                for index, name in enumerate(study.model.compartments)
            },
            {"start": labels, "group": _group_labels(study.groups), "time": times},
        )
        solved["time"].attrs = {"long_name": "time", "units": study.time_unit or "1"}
        if "index_sets" in cube.attrs:
            names = json.dumps({name: name for name in study.model.compartments})
            solved.attrs = {key: cube.attrs[key] for key in ("title", "index_sets")}
            solved.attrs |= {"sweep_dimensions": "[]", "trajectory_variables": names}
        return solved if "start" in self._cube.dims else solved.squeeze("start")

    def to_netcdf(self, path: str | Path) -> None:
        """Write a compressed netCDF-4 file, a chunk at a time. It opens as the cube does."""
        cube = self._cube.copy() if self._cube.chunks else _chunked(self._cube)
        for name, variable in cube.variables.items():
            numeric = variable.ndim and variable.dtype.kind in "biuf"
            variable.encoding = {"zlib": True, "complevel": 1} if numeric else {}
            if variable.dtype.kind in "TO" and name not in cube.indexes:
                variable.values = variable.values.astype(object)
        cube.to_netcdf(path, engine="h5netcdf")

    def _has(self, result: str) -> bool:
        """Return whether the cube has a variable that earlier versions did not store."""
        trajectories = json.loads(self._cube.attrs["trajectory_variables"]).values()
        return result in self._cube.data_vars and result not in trajectories

    def _with_start(self) -> xr.Dataset:
        return self._cube if self._cube["start"].ndim else self._cube.expand_dims("start")

    def _run_dimensions(self) -> list[str]:
        swept = json.loads(self._cube.attrs["sweep_dimensions"])
        return [name for name in (*swept, "start", "run") if name in self._with_start().dims]

    def _runs(self, mask: xr.DataArray) -> xr.Dataset:
        if not mask.ndim:
            return self._cube.expand_dims("run").isel(run=np.flatnonzero(mask.values))
        found = zip(mask.dims, np.nonzero(mask.values), strict=True)
        return self._cube.isel({name: xr.Variable("run", indices) for name, indices in found})

    def _flat_index(self, study: Any) -> int:
        """Which of the study's points has been selected."""
        stored = json.loads(self._cube.attrs["sweep_dimensions"])
        several = [name for name in stored if self._cube[name].size != 1]
        if several:
            example = ", ".join(f"{name}=..." for name in several)
            raise InputError(
                "more than one point is selected",
                fix=f"Choose one first: cube.sel({example}).epiphase.solve()",
            )
        if study.sample is not None:
            return int(self._cube["sample"].item())
        indices = [
            list(axis.values).index(self._cube[name].item())
            for axis, name in zip(study.axes, stored, strict=True)
        ]
        return int(np.ravel_multi_index(indices, study.shape)) if indices else 0


def _group_labels(groups: tuple[str, ...]) -> list[int] | list[str]:
    numbers = list(range(1, len(groups) + 1))
    return numbers if list(groups) == list(map(str, numbers)) else list(groups)


def _finer_times(
    stored: np.ndarray, stored_end: Any, end: float | None, points: int | None
) -> np.ndarray:
    end = end or float(stored[-1] if len(stored) else stored_end)
    return np.linspace(0, end, points or FINER * max(len(stored) - 1, 100) + 1)


def _chunked(cube: xr.Dataset) -> xr.Dataset:
    """The cube as Dask arrays, cut as it is on disk."""
    return cube.assign(
        {
            name: variable.chunk(
                {
                    dimension: size
                    for dimension, size in variable.encoding.get("preferred_chunks", {}).items()
                    if dimension in variable.dims
                }
            )
            for name, variable in cube.data_vars.items()
        }
    )


def _table(cube: xr.Dataset, dimensions: list[str]) -> pd.DataFrame:
    names = [name for name, values in cube.data_vars.items() if set(values.dims) <= set(dimensions)]
    table = cube[names].to_dataframe(dim_order=dimensions).reset_index()
    for name in names:
        if "flag_meanings" in (attributes := cube[name].attrs):
            meanings = attributes["flag_meanings"].split()
            words = dict(zip(attributes["flag_values"], meanings, strict=True))
            table[name] = pd.Categorical(table[name].map(words), meanings)
    return table[[name for name in table if name not in names] + names]
