"""Turn instances into systems."""

from __future__ import annotations

from dataclasses import replace
from functools import lru_cache

import numpy as np

from epiphase.base.arrays import Floats, Integers, take_points
from epiphase.base.patterns import alike
from epiphase.delay.chains import chain_shapes, linear_chain
from epiphase.model.expr.evaluate import evaluate
from epiphase.model.instances import Instances
from epiphase.system.events.models import event_models
from epiphase.system.layout import ChainShape, SystemLayout, lay_out
from epiphase.system.program import Program, program_of
from epiphase.system.states import StateTable
from epiphase.system.system import System, parameters_and_masses


def systems(
    instances: Instances, delay_refinement: int | None = None
) -> list[tuple[Integers, System]]:
    """One system for each pattern of zeros among the points, with the points that it covers.

    With no `delay_refinement`, a delayed quantity is its present value times the kernel's mass,
    which has the right equilibria. With one, the nodes of chains are further states.
    """
    program = program_of(instances.model, chains=delay_refinement is not None)
    values = parameters_and_masses(instances)
    constants = [evaluate(node, values, instances.groups) for node in program.constants]
    features = [np.zeros((0, instances.count), np.bool_)]
    features += [c.reshape(-1, c.shape[2]) != 0 for c in constants if c.shape[2] > 1]
    sets = alike(np.concatenate(features))
    for name in dict.fromkeys(delay.kernel for delay in program.delays):
        shapes = chain_shapes(instances.kernels[name], instances.groups, delay_refinement or 0)
        codes = np.broadcast_to(shapes, instances.count)
        sets = [points[part] for points in sets for part in alike(codes[None, points])]
    found = [
        (points, _system(program, instances, points, constants, delay_refinement))
        for points in sets
    ]
    return _with_events(found, instances) if instances.model.events else found


def _with_events(
    found: list[tuple[Integers, System]], instances: Instances
) -> list[tuple[Integers, System]]:
    """The systems, split until the points of each share the layouts of their events too."""
    every = [systems(replace(instances, model=model)) for model in event_models(instances.model)]
    which = np.empty((len(every), instances.count), np.int64)
    for row, parts in zip(which, every, strict=True):
        for number, (points, _) in enumerate(parts):
            row[points] = number
    split, events = [], len(instances.model.events)
    for outer, system in found:
        for inner in alike(which[:, outer]):
            points = outer[inner]
            chosen = (
                parts[number] for parts, number in zip(every, which[:, points[0]], strict=True)
            )
            own = tuple(part.take(np.searchsorted(covered, points)) for covered, part in chosen)
            whole = replace(system.take(inner), actions=own[:events], margins=own[events:])
            split.append((points, whole))
    return split


def _system(
    program: Program,
    instances: Instances,
    points: Integers,
    constants: list[Floats],
    delay_refinement: int | None,
) -> System:
    masks = [take_points(constant, points[:1])[..., 0] != 0 for constant in constants]
    chain_tables, shapes = [], []
    for delay in program.delays:
        kernel = instances.kernels[delay.kernel].take(points)
        chain = linear_chain(kernel, instances.groups, delay_refinement or 0)
        rows, columns = tuple(chain.rows.tolist()), tuple(chain.columns.tolist())
        direct = bool(chain.direct.any()) or not len(chain.weights)
        shapes.append(ChainShape(len(chain.weights), rows, columns, direct))
        weights = [chain.weights, chain.direct[None]][: 1 + direct]
        chain_tables += [_table(parts, len(instances.groups)) for parts in (weights, [chain.rates])]
    packed = tuple((mask.shape, np.packbits(mask).tobytes()) for mask in masks)
    layout = _layout(program, instances.groups, StateTable.of(instances), packed, tuple(shapes))
    tables = [
        take_points(constant.reshape(-1, constant.shape[2])[rows], points)
        for constant, rows in zip(constants, layout.table_positions, strict=False)
    ]
    return System(layout, (*tables, *chain_tables), delay_refinement, instances, points)


def _table(parts: list[Floats], groups: int) -> Floats:
    """Arrays with the axes (node, k, point), one after another, as (node x k, point)."""
    count = max(part.shape[2] for part in parts)
    spread = [np.broadcast_to(part, (len(part), groups, count)) for part in parts]
    return np.concatenate(spread).reshape(-1, count)


@lru_cache(maxsize=128)
def _layout(
    program: Program,
    groups: tuple[str, ...],
    compartments: StateTable,
    packed: tuple[tuple[tuple[int, int], bytes], ...],
    chains: tuple[ChainShape, ...],
) -> SystemLayout:
    masks = [
        np.unpackbits(np.frombuffer(bits, np.uint8), count=rows * columns).reshape(rows, -1) > 0
        for (rows, columns), bits in packed
    ]
    return lay_out(program, groups, compartments, masks, chains)
