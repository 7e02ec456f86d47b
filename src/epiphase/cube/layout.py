"""The arrays, coordinates and attributes of a study's cube."""

from __future__ import annotations

import hashlib
import json
import math
import platform
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from epiphase.base.solver_settings import SOLVER_VERSION
from epiphase.cube.chunks import ChunkedArray
from epiphase.cube.names import StoredNames, stored_names
from epiphase.cube.store import FORMAT_VERSION, Cube
from epiphase.cube.tiling import Tiling
from epiphase.cube.variables import Variable

if TYPE_CHECKING:
    from epiphase.study.description import Axis, Study

#: Reading one point's trajectory unpacks a whole chunk, which at this size takes milliseconds.
#: A number for each point stays far below it, so "R0 everywhere" reads one file a block.
CHUNK_BYTES = 4 * 2**20

_WHOLE = Tiling((), ())
_RECORDED_PACKAGES = ("epiphase", "numpy", "scipy", "numba", "numcodecs")


@dataclass(frozen=True)
class _Coordinate:
    dimension: str
    values: NDArray
    attributes: dict[str, Any]


def digest(*parts: object) -> str:
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()[:32]


@dataclass(frozen=True)
class Layout:
    study: Study
    #: Everything but the trajectories, which follow from the model.
    variables: Sequence[Variable]

    @cached_property
    def _labels(self) -> dict[str, tuple[str, ...]]:
        return {name: labels for each in self.variables for name, labels in each.labels.items()}

    @cached_property
    def names(self) -> StoredNames:
        study = self.study
        return stored_names(
            self._labels,
            [variable.name for variable in self.variables],
            study.model.compartments if len(study.times) else (),
            [axis.name for axis in study.axes],
        )

    @cached_property
    def stored_variables(self) -> dict[str, Variable]:
        """By the name of its array, each variable and each compartment's trajectories."""
        return {self.names.variables[each.name]: each for each in self.variables} | {
            stored: Variable(compartment, ("start", "time", "group"), compartment)
            for compartment, stored in self.names.compartments.items()
        }

    @cached_property
    def _key_parts(self) -> tuple[object, ...]:
        arrays = [
            (name, v.dimensions, v.flags[: v.keyed_flags])
            for name, v in self.stored_variables.items()
        ]
        return FORMAT_VERSION, SOLVER_VERSION, arrays, self.sweep_dimensions

    @cached_property
    def key(self) -> str:
        return digest(self.study.content_hash(), *self._key_parts)

    @cached_property
    def family_key(self) -> str:
        """Equal for studies that differ only in the values of their axes."""
        return digest(self.study.content_hash(axis_values=False), *self._key_parts)

    @property
    def sweep_dimensions(self) -> tuple[str, ...]:
        return ("sample",) if self.study.sample else tuple(self.names.axes.values())

    @property
    def _sample_coordinates(self) -> tuple[str, ...]:
        return tuple(self.names.axes.values()) if self.study.sample else ()

    def point_shape(self, variable: Variable) -> tuple[int, ...]:
        return tuple(len(self._inner_coordinates[name].values) for name in variable.dimensions)

    @property
    def point_bytes(self) -> int:
        """What one point takes before compression."""
        return sum(
            math.prod(self.point_shape(variable)) * np.dtype(variable.dtype).itemsize
            for variable in self.stored_variables.values()
            if variable.per_point
        )

    @cached_property
    def _inner_coordinates(self) -> dict[str, _Coordinate]:
        study = self.study
        numbered = study.groups == tuple(str(k + 1) for k in range(len(study.groups)))
        groups = np.arange(len(study.groups)) + 1 if numbered else study.groups
        labels = {
            "start": study.start_labels,
            "compartment": study.model.compartments,
            "group": groups,
            "other_group": groups,
            **self._labels,
        }
        found = {
            name: _Coordinate(name, np.array(values), {"long_name": name.replace("_", " ")})
            for name, values in labels.items()
        }
        found["time"] = _Coordinate("time", study.times, _described("time", study.time_unit))
        used = {name for each in self.stored_variables.values() for name in each.dimensions}
        return {name: coordinate for name, coordinate in found.items() if name in used}

    @cached_property
    def _coordinates(self) -> dict[str, _Coordinate]:
        found = {}
        if self.study.sample:
            numbers = np.arange(self.study.size)
            found["sample"] = _Coordinate("sample", numbers, {"long_name": "sample"})
        for axis in self.study.axes:
            name = self.names.axes[axis.name]
            values = np.array([*axis.values]) if axis.is_cases else np.asarray(axis.values, float)
            dimension = "sample" if self.study.sample else name
            found[name] = _Coordinate(dimension, values, _axis_attributes(axis))
        return found | self._inner_coordinates

    @property
    def coordinates(self) -> dict[str, NDArray]:
        return {name: coordinate.values for name, coordinate in self._coordinates.items()}

    def cube(self, path: Path, blocks: Tiling) -> Cube:
        """The cube as it should be, with nothing written."""
        arrays = {
            name: ChunkedArray(
                name, (c.dimension,), _WHOLE, c.values.shape, c.values.dtype, c.attributes
            )
            for name, c in self._coordinates.items()
        }
        for name, variable in self.stored_variables.items():
            arrays[name] = self._array(name, variable, blocks)
        return Cube(path, self._attributes(), arrays)

    def _array(self, name: str, variable: Variable, blocks: Tiling) -> ChunkedArray:
        shape, dtype = self.point_shape(variable), np.dtype(variable.dtype)
        attributes = _described(variable.long_name, variable.units)
        if variable.flags:
            attributes["flag_values"] = list(range(len(variable.flags)))
            attributes["flag_meanings"] = " ".join(variable.flags)
        if not variable.per_point:
            return ChunkedArray(name, variable.dimensions, _WHOLE, shape, dtype, attributes)
        if self._sample_coordinates:
            attributes["coordinates"] = " ".join(self._sample_coordinates)
        fitting = max(1, CHUNK_BYTES // max(1, math.prod(shape) * dtype.itemsize))
        # The chunks of `outcome` are the record of the blocks.
        chunks = blocks if name == "outcome" else blocks.finer(fitting)
        dimensions = (*self.sweep_dimensions, *variable.dimensions)
        return ChunkedArray(name, dimensions, chunks, shape, dtype, attributes)

    @cached_property
    def presentation(self) -> dict[str, str]:
        """The attributes that can change without changing a number."""
        study = self.study
        return {
            "name": study.name,
            "title": study.about or study.name,
            "study": json.dumps(study.resolved(), ensure_ascii=False),
        }

    def _attributes(self) -> dict[str, Any]:
        from importlib.metadata import version

        study = self.study
        versions = {name: version(name) for name in _RECORDED_PACKAGES}
        as_json: dict[str, Any] = {
            "compartments": study.model.compartments,
            "infected": study.model.infected,
            "trajectory_variables": self.names.compartments,
            "sweep_dimensions": self.sweep_dimensions,
            "sample_coordinates": self._sample_coordinates,
            "input_hashes": study.input_files,
            "versions": versions | {"python": platform.python_version()},
        }
        if study.model.over:
            as_json["index_sets"] = _index_sets(study)
        return {
            "format_version": FORMAT_VERSION,
            "solver_version": SOLVER_VERSION,
            "content_key": self.key,
            "family_key": self.family_key,
            "model_name": study.model.name,
            **{name: json.dumps(value, ensure_ascii=False) for name, value in as_json.items()},
            **self.presentation,
        }


def _index_sets(study: Study) -> dict[str, Any]:
    """What a reader needs to tell the groups' members of each set; docs/cube.md has the keys."""
    model, grouping = study.model, study.model.grouping
    present = zip(model.compartments, model.presence(len(study.groups)), strict=True)
    quantities = {name: sets for name, sets in study.over.items() if name.isidentifier()}
    return {
        "members": grouping.members if grouping else {},
        "blocks": grouping.indices.blocks if grouping else [],
        "over": {**model.over, **quantities},
        "kept": {name: [study.groups[k] for k in np.flatnonzero(own)] for name, own in present},
    }


def _described(long_name: str, units: str | None) -> dict[str, Any]:
    if not units:
        return {"long_name": long_name}
    # xarray takes units with "since" for a calendar, and fails on "days since the first case".
    unit, since, origin = units.partition("since")
    return {"long_name": f"{long_name} {since}{origin}".strip(), "units": unit.strip()}


def _axis_attributes(axis: Axis) -> dict[str, Any]:
    attributes = {
        "long_name": axis.about or axis.name,
        "parameter": axis.name,
        "scale": "cases" if axis.is_cases else "log" if axis.log else "linear",
    }
    return attributes | ({"case_keys": json.dumps(axis.keys)} if axis.is_cases else {})
