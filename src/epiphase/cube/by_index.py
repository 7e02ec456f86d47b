"""A cube with the index sets of its model in the place of the dimension `group`."""

from __future__ import annotations

import json
from collections.abc import Iterator, Sequence

import xarray as xr

from epiphase.base.errors import InputError
from epiphase.model.indices.sets import Grouping, IndexSets, Sets

_GROUP_DIMENSIONS = ("group", "other_group")


def by_index(cube: xr.Dataset) -> xr.Dataset:
    """Each variable over its own sets. One over compartments becomes a variable for each."""
    sets = _Sets(cube)
    trajectories = {
        stored: name for name, stored in json.loads(cube.attrs["trajectory_variables"]).items()
    }
    found: dict[str, xr.DataArray] = {}
    for key, values in cube.data_vars.items():
        for name, part, over in sets.parts(str(key), values, trajectories.get(str(key))):
            while name != key and name in (*cube.variables, *found):
                name += "_"
            found[name] = sets.spread(part, over)
    return xr.Dataset(found, attrs={"title": cube.attrs["title"]})


class _Sets:
    def __init__(self, cube: xr.Dataset) -> None:
        stored = json.loads(
            cube.attrs.get("index_sets", '{"members": {}, "blocks": [], "over": {}}')
        )
        self.over = {name: tuple(sets) for name, sets in stored["over"].items()}
        indices = IndexSets((), tuple(map(tuple, stored["blocks"])))
        self.grouping = Grouping(indices, stored["members"]) if stored["members"] else None
        if self.over and "compartment" not in cube.dims and "compartment" in cube.coords:
            fix = "Select afterwards: cube.epiphase.by_index() has a variable for each."
            raise InputError("`by_index` needs the dimension `compartment`", fix=fix)
        self.taken = set(cube.variables) - set(_GROUP_DIMENSIONS)
        if self.over and "group" in cube.coords:
            every = self.grouping.labels if self.grouping else stored["kept"][next(iter(self.over))]
            labels = [str(label) for label in cube["group"].values.ravel()]
            if "group" not in cube.dims or labels[: len(every)] != list(every):
                fix = "Select afterwards: cube.epiphase.by_index().sel(...)."
                raise InputError("`by_index` needs all the groups, in their order", fix=fix)

    def parts(
        self, name: str, values: xr.DataArray, compartment: str | None
    ) -> Iterator[tuple[str, xr.DataArray, Sets | None]]:
        """The variables that one becomes, each with its sets, or None if it keeps its groups."""
        # An elasticity's own name may have been changed to avoid another's.
        is_elasticity = name.startswith("elasticity_")
        subject = compartment or (values.long_name.rpartition(" ")[2] if is_elasticity else "")
        if "compartment" in values.dims:
            for own in values["compartment"].values.tolist():
                yield f"{name}_{own}", values.sel(compartment=own, drop=True), self.over.get(own)
        elif "group" not in values.dims or self.grouping is None:
            yield name, values, self.over.get(compartment or "")
        elif subject in self.over:
            yield name, values, self.over[subject]
        else:
            blocks = self.grouping.indices.blocks
            for block in blocks:
                yield "_".join((name, *block)) if len(blocks) > 1 else name, values, block

    def spread(self, values: xr.DataArray, sets: Sets | None) -> xr.DataArray:
        if sets is None:
            return values
        if self.grouping is None or not sets:
            return values.isel(group=0, drop=True)
        names = iter(self._dimensions(sets))
        coordinates: dict[str, list[int] | list[str]] = {}
        picks = {}
        for dimension, part in zip(
            _GROUP_DIMENSIONS, self.grouping.indices.split(sets), strict=False
        ):
            own = {next(names): _coordinate(self.grouping.members[name]) for name in part}
            coordinates |= own
            if dimension in values.dims:
                picks[dimension] = xr.Variable(list(own), self.grouping.groups_of(part))
        picked = values.drop_vars(_GROUP_DIMENSIONS, errors="ignore").isel(picks)
        return picked.assign_coords({k: v for k, v in coordinates.items() if k in picked.dims})

    def _dimensions(self, sets: Sets) -> Iterator[str]:
        for place, name in enumerate(sets):
            dimension = "other_" * sets[:place].count(name) + name
            while dimension in self.taken:
                dimension += "_"
            yield dimension


def _coordinate(labels: Sequence[str]) -> list[int] | list[str]:
    numbers = list(range(1, len(labels) + 1))
    return numbers if list(labels) == list(map(str, numbers)) else list(labels)
