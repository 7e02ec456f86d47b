"""Hand runs to the compiled integrators."""

from __future__ import annotations

import ctypes
import sys
from collections.abc import Callable
from functools import cache
from types import ModuleType
from typing import Any

import numpy as np

from epiphase.base.arrays import Floats, Integers
from epiphase.integrate import compiled, thresholds
from epiphase.integrate.compiled import plans
from epiphase.integrate.compiled.generate import model_source
from epiphase.integrate.compiled.scaling import MOST_STAGES
from epiphase.integrate.compiled.simd.lanes import WIDTH
from epiphase.integrate.compiled.work import WORK
from epiphase.integrate.components import UNSCALED
from epiphase.integrate.record import Record
from epiphase.integrate.runs import Runs, Status
from epiphase.model.expr.tree import T, names
from epiphase.numerics.cache import load
from epiphase.system.events import schedule
from epiphase.system.events.jumps import conditional_events, triggers
from epiphase.system.program import Program
from epiphase.system.system import System

_INTEGRATOR = '''"""The entry to epiphase's integrators. This file may be deleted at any time."""

from numba import cfunc, void

from epiphase.integrate.compiled.driver import integrate
from epiphase.integrate.compiled.work import WORK


@cfunc(void(WORK), cache=True)
def entry(work):
    integrate(work)
'''
_EVENTS = '''"""The entries to epiphase's events. This file may be deleted at any time."""

from numba import cfunc, void

from epiphase.integrate.compiled.events import crossings, jumps
from epiphase.integrate.compiled.work import WORK


@cfunc(void(WORK), cache=True)
def fire(work):
    jumps.fire(work)


@cfunc(void(WORK), cache=True)
def end_at_crossing(work):
    crossings.end_at_crossing(work)
'''
_SINGLE_ROWS = (
    *("run", "stop", "due", "h", "end", "reach"),
    *("error_norm", "change", "present"),
)
_ROW_BYTES = 8 * WIDTH
_CALLEES = (
    *(compiled, thresholds, schedule),
    *(sys.modules[Record.__module__], sys.modules[Runs.__module__]),
)


@cache
def integrator() -> Callable[[int], None]:
    """The same for all models. A call through ctypes releases the interpreter's lock."""
    return ctypes.CFUNCTYPE(None, ctypes.c_void_p)(
        load("integrator", _INTEGRATOR, _CALLEES).entry.address
    )


@cache
def events_module() -> ModuleType:
    """Apart from the integrator, since it takes as long again to compile."""
    return load("events", _EVENTS, _CALLEES)


@cache
def model_module(program: Program) -> ModuleType:
    return load("model", model_source(program), _CALLEES)


def advance(runs: Runs, rtol: float, detect_events: bool, record: Record | None) -> None:
    """Take the runs whose status is `RUNNING` until each has a reason to stop."""
    runs.status[(runs.status == Status.RUNNING) & np.isinf(runs.stiffness)] = Status.STIFF
    task = {
        "rtol": rtol,
        "detect_events": detect_events,
        **_record_fields(record),
        **_forcing_fields(runs),
    }
    for implicit, waiting in ((False, Status.RUNNING), (True, Status.STIFF)):
        if (runs.status == waiting).any():
            fields = {"implicit": implicit, **task, **_structure(runs, implicit)}
            fields |= _memory(runs, fields["entries"] if implicit else 0)
            table = WORK.table(fields)
            integrator()(table.ctypes.data)


def _record_fields(record: Record | None) -> dict[str, Any]:
    values = np.empty((0, 0, 0)) if record is None else record.values
    times = np.empty(0) if record is None or record.times is None else record.times
    return {
        "record": values,
        "record_rows": values.shape[1],
        "record_columns": values.shape[2],
        "times": times,
        "time_count": len(times),
    }


def _forcing_fields(runs: Runs) -> dict[str, Any]:
    forcing = runs.forcing
    switches, phases = (
        np.ascontiguousarray(times if times.strides[1] else times[:, :1])
        for times in (forcing.switches, forcing.phases)
    )
    return {
        "periods": np.ascontiguousarray(forcing.period),
        "switches": switches,
        "switch_rows": len(switches),
        "switch_columns": switches.shape[1],
        "phases": phases,
        "phase_rows": len(phases),
        "phase_columns": phases.shape[1],
    }


def _structure(runs: Runs, implicit: bool) -> dict[str, Any]:
    """The fields that the layout decides. The elimination is planned only once a run needs it."""
    derived, key = runs.system.layout.derived, ("compiled", runs.components, implicit)
    if key not in derived:
        fields = _model_fields(runs) | _component_fields(runs) | _event_fields(runs.system)
        fields |= _matrix_fields(runs, fields["timed"]) if implicit else {}
        derived[key] = dict.fromkeys(_MATRIX_FIELDS, 0) | {
            name: np.ascontiguousarray(value, np.int32) if _is_indices(value) else value
            for name, value in fields.items()
        }
    return derived[key]


def _is_indices(value: Any) -> bool:
    return isinstance(value, np.ndarray) and value.dtype != np.float64


def _model_fields(runs: Runs) -> dict[str, Any]:
    layout = runs.system.layout
    module = model_module(layout.program)
    bodies = [body for assignment in layout.program.assignments for body in assignment.bodies]
    return {
        "rates": module.rates.address,
        "partials": module.partials.address,
        "rates_plan": plans.rates_plan(layout),
        "timed": any(T.name in names(body) for body in bodies),
        "signed": bool(layout.program.delays),
        "size": layout.size,
        "compartment_states": runs.system.compartment_states,
        "unknowns": layout.zero,
    }


def _component_fields(runs: Runs) -> dict[str, Any]:
    components = runs.components
    parts = [*components.members, np.flatnonzero(components.of_state == UNSCALED)]
    return {
        "components": components.count,
        "families": components.family.max(initial=-1) + 1,
        "family_of": components.family,
        "members": np.concatenate(parts),
        "member_starts": np.cumsum([0, *map(len, parts)]),
        "links": components.links,
        "link_count": len(components.links),
        "is_accumulator": components.accumulators,
        "shares": runs.step_shares(),
    }


def _first_slots(system: System) -> Integers:
    """Where the slots of the rates begin, then those of each event's routine; and their end."""
    parts = (system, *system.actions, *system.margins)
    return np.cumsum([0, *(plans.table_slots(part.layout)[-1] for part in parts)])


def _event_fields(system: System) -> dict[str, Any]:
    events, conditional = system.source.model.events, conditional_events(system)
    layouts = [part.layout for part in (*system.actions, *system.margins)]
    own_plans = [np.ascontiguousarray(plans.rates_plan(layout), np.int32) for layout in layouts]
    routines = [
        (model_module(layout.program).rates.address, plan.ctypes.data, first, layout.zero + 1)
        for layout, plan, first in zip(layouts, own_plans, _first_slots(system)[1:], strict=False)
    ]
    clocks = [number for number, event in enumerate(events) for _ in event.times]
    of_triggers, rows = triggers(system)
    return {
        "events": len(events),
        "fire": events_module().fire.address if events else 0,
        "end_at_crossing": events_module().end_at_crossing.address if events else 0,
        # An address has fewer digits than a float.
        "routines": np.array(routines, np.float64),
        "plans kept alive": own_plans,
        "clocks": len(clocks),
        "clock_events": np.array(clocks, np.int64),
        "conditions": len(conditional),
        "condition_events": np.array(conditional, np.int64),
        "triggers": len(rows),
        "trigger_starts": np.searchsorted(of_triggers, [*conditional, len(events)]),
        "trigger_rows": rows,
        "dense_states": system.size if conditional else system.compartment_states,
    }


_MATRIX_FIELDS = (
    *("order", "row_starts", "diagonal", "row_ends", "columns"),
    *("entries", "forward", "backward", "partials_plan"),
)


def _matrix_fields(runs: Runs, timed: bool) -> dict[str, Any]:
    layout = runs.system.layout
    elimination = plans.elimination_of(runs.system)
    is_state = np.arange(layout.zero) < layout.size
    forward, backward = elimination.substitutions(is_state | timed, is_state)
    return {
        **vars(elimination),
        "entries": len(elimination.columns),
        "forward": forward,
        "backward": backward,
        "partials_plan": plans.partials_plan(layout, elimination),
    }


def _memory(runs: Runs, entries: int) -> dict[str, Any]:
    """Fresh rows for the lanes, with the constants that all runs share already in their slots."""
    system, components = runs.system, runs.components.count
    size, unknowns, first_slots = system.size, system.layout.zero, _first_slots(system)
    lengths = {
        "state": len(runs.data),
        **dict.fromkeys(_SINGLE_ROWS, 1),
        **dict.fromkeys(("rate", "carry", "largest", "feeders"), components),
        **dict.fromkeys(("family_log_size", "family_rate"), components),
        **dict.fromkeys(("trial", "error", "inverse_scale", "drift"), size),
        **dict.fromkeys(("scratch", "slope"), unknowns),
        "factors": MOST_STAGES * components,
        "stages": MOST_STAGES * size,
        "slots": first_slots[-1],
        "matrix": entries + unknowns + 1,
        "dense": 3 * size,
        **dict.fromkeys(("shown", "returned", "chosen"), size if system.actions else 0),
        "new_log_scale": components,
        "margins": (thresholds.CONDITION_PARTS + 2) * len(runs.holds),
    }
    rows = _aligned_rows(sum(lengths.values()))
    firsts = dict(zip(lengths, np.cumsum([0, *lengths.values()]).tolist(), strict=False))
    firsts |= {name: at if isinstance(at, int) else at.start for name, at in runs.rows.items()}

    varying, slots = [np.empty((0, runs.count))], [np.empty(0, np.int32)]
    parts = zip((system, *system.actions, *system.margins), first_slots, strict=False)
    for table, first in (
        pair
        for part, base in parts
        for pair in zip(part.tables, base + plans.table_slots(part.layout), strict=False)
    ):
        if table.shape[1] == 1:
            rows[firsts["slots"] + first :][: len(table)] = table
        else:
            varying.append(table)
            slots.append(np.arange(first, first + len(table), dtype=np.int32))
    address = rows.ctypes.data
    return {name: address + first * _ROW_BYTES for name, first in firsts.items()} | {
        "kept alive": rows,
        "count": runs.count,
        "data": runs.data,
        "data_rows": len(runs.data),
        "constants": np.ascontiguousarray(np.concatenate(varying)),
        "constant_slots": np.concatenate(slots),
        "constant_rows": sum(map(len, slots)),
    }


def _aligned_rows(count: int) -> Floats:
    numbers = np.zeros((count + 1) * WIDTH)
    skip = -numbers.ctypes.data % _ROW_BYTES // 8
    return numbers[skip : skip + count * WIDTH].reshape(count, WIDTH)
