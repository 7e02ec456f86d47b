"""A hash of what a study means, whatever its spelling and however the code is arranged.

A cube's key is built from this hash, so any change to it makes every stored cube stale. Two rules
keep it still while the code changes:

- Each kind of record is hashed under a fixed word, followed by the fields that `_RECORDS` lists
  for it. The Python names of the class and of those fields never reach the hash.
- Any other field is an option. It is hashed, under its name, only where it differs from its
  default, so a new option changes the key of no study that does not use it.
"""

from __future__ import annotations

import dataclasses
import hashlib
from collections.abc import Iterator, Mapping, Set
from typing import Any

import numpy as np
from pydantic import BaseModel

from epiphase.base.solver_settings import SolverSettings
from epiphase.model.description import End, Flow, Model, Parameter
from epiphase.model.events.event import Event
from epiphase.model.expr import tree
from epiphase.model.expr.resolve import Scope
from epiphase.model.indices.sets import Grouping, IndexSets
from epiphase.model.theorem import Claim, Theorem
from epiphase.model.timing.series import Series
from epiphase.study import quantities, settings

#: Never edit a word or reorder the fields of a line. A new kind of record gets a new line.
_RECORDS: Mapping[type, tuple[str, str]] = {
    tree.Number: ("Number", "value"),
    tree.Label: ("Label", "text"),
    tree.Symbol: ("Symbol", "name per"),
    tree.Call: ("Call", "operation arguments"),
    tree.Index: ("Index", "of at"),
    tree.Sum: ("Sum", "of"),
    tree.Delayed: ("Delayed", "of kernel"),
    tree.Vector: ("Vector", "values"),
    tree.Letter: ("Letter", "name set"),
    tree.Member: ("Member", "set label"),
    End: ("End", "name at"),
    Flow: ("Flow", "source target rate is_infection stages"),
    IndexSets: ("IndexSets", "letters blocks"),
    Grouping: ("Grouping", "indices members"),
    Parameter: ("Parameter", "per default minimum maximum"),
    Model: (
        "Model",
        "name compartments infected parameters equations new_infections kernels next_generation "
        "period scope written shared_kernels theorem",
    ),
    Event: ("Event", "action times every condition"),
    Scope: ("Scope", "names definitions functions kernels special advice fixed_indices"),
    Claim: ("Claim", "hypotheses weights lyapunov report"),
    Theorem: ("Theorem", "below above region"),
    quantities.Computed: ("Computed", "expression"),
    quantities.Listed: ("Listed", "numbers entries"),
    quantities.KernelValue: ("KernelValue", "family fields density ages densities"),
    quantities.SeriesValue: ("SeriesValue", "scale series"),
    Series: ("Series", "interpolation times values repeat"),
    quantities.Swept: ("Swept", ""),
    SolverSettings: ("SolverSettings", "rtol max_steps engine"),
}
#: The keys of a study file that are hashed even at their defaults.
_KEYS: Mapping[type, str] = {
    settings.Refine: "along tolerance",
    settings.RandomStarts: "count seed",
    settings.Analyses: "elasticities type_reproduction critical outbreak sobol lyapunov_search",
}
_SHAPES = (b"<Per.SCALAR: 0>", b"<Per.GROUP: 1>", b"<Per.PAIR: 2>")
#: Fields that hold words for people, and so decide no result.
_PROSE = ("about", "reference")


def digest(value: Any) -> str:
    """Return the SHA-256 of plain data, arrays, expression trees and the records of a study."""
    hasher = hashlib.sha256()
    for piece in _pieces(value):
        hasher.update(b"%d:" % len(piece))
        hasher.update(piece)
    return hasher.hexdigest()


def _pieces(value: Any) -> Iterator[bytes]:
    if isinstance(value, BaseModel):
        always = value.model_dump(include=set(_entry(_KEYS, value).split()))
        yield from _pieces(always | value.model_dump(exclude_defaults=True))
    elif dataclasses.is_dataclass(value):
        yield from _record_pieces(value)
    elif isinstance(value, Mapping):
        yield from _pieces([(key, value[key]) for key in sorted(value)])
    elif isinstance(value, Set):
        yield from _pieces(sorted(value))
    elif isinstance(value, list | tuple):
        yield b"[%d]" % len(value)
        for part in value:
            yield from _pieces(part)
    elif isinstance(value, np.ndarray):
        yield repr(value.shape).encode()
        yield value.astype("<f8").tobytes()
    elif isinstance(value, tree.Per):
        yield _SHAPES[value]
    else:
        yield repr(value).encode()


def _entry(table: Mapping[type, Any], value: Any) -> Any:
    return next(table[kind] for kind in type(value).__mro__ if kind in table)


def _record_pieces(record: Any) -> Iterator[bytes]:
    word, listed = _entry(_RECORDS, record)
    fixed = listed.split()
    options = {
        field.name: getattr(record, field.name)
        for field in dataclasses.fields(record)
        if field.compare and field.name not in (*fixed, *_PROSE) and not _is_default(record, field)
    }
    yield word.encode()
    yield from _pieces([getattr(record, name) for name in fixed] + ([options] if options else []))


def _is_default(record: Any, field: dataclasses.Field[Any]) -> bool:
    factory = field.default_factory
    default = field.default if factory is dataclasses.MISSING else factory()
    given = getattr(record, field.name)
    return default is not dataclasses.MISSING and digest(given) == digest(default)
