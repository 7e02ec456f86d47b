"""The differential equations of a batch of points, evaluated with NumPy."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from epiphase.base.arrays import Booleans, Floats, Integers, take_points
from epiphase.delay.chains import fill_chain, linear_chain
from epiphase.delay.kernels import kernel_mass
from epiphase.model.expr.evaluate import evaluate
from epiphase.model.expr.tree import Expression, names
from epiphase.model.instances import Instances, Start
from epiphase.numerics.matrices import Jacobians
from epiphase.system.bodies import Values
from epiphase.system.jacobian import chain_rule
from epiphase.system.layout import Loop, SystemLayout
from epiphase.system.states import StateTable


@dataclass(frozen=True, eq=False)
class System:
    """Points that share one layout. A state is a column, whose rows `states` describes."""

    layout: SystemLayout
    #: The constants, each with the axes (row, point) or (row, 1).
    tables: tuple[Floats, ...]
    delay_refinement: int | None
    #: This system is the chosen `points` of the `source`, which is only cut down on demand.
    source: Instances
    points: Integers
    #: The systems of the events' actions and conditions; see `events/models.py`.
    actions: tuple[System, ...] = ()
    margins: tuple[System, ...] = ()
    #: (chain, k, point): the chains that are held still, if any; see `holding`.
    held: Booleans | None = None

    @property
    def instances(self) -> Instances:
        return self.source.take(self.points)

    @property
    def count(self) -> int:
        return len(self.points)

    @property
    def states(self) -> StateTable:
        return self.layout.states

    @property
    def size(self) -> int:
        return self.layout.size

    @property
    def compartment_states(self) -> int:
        return self.states.compartment_states

    @property
    def infected(self) -> Booleans:
        model = self.source.model
        return self.states.flag([name in model.infected for name in model.compartments])

    @property
    def group_infected(self) -> Integers:
        """The group to which each state's new infections are credited, or -1 for none."""
        model = self.source.model
        lacking = set(model.infected) - set(model.infected_by_group)
        return np.where(
            self.states.flag([name in lacking for name in model.compartments]),
            -1,
            self.states.group,
        )

    def take(self, points: Integers) -> System:
        tables = tuple(take_points(table, points) for table in self.tables)
        actions = tuple(action.take(points) for action in self.actions)
        margins = tuple(margin.take(points) for margin in self.margins)
        held, points = None if self.held is None else self.held[..., points], self.points[points]
        return replace(
            self, tables=tables, points=points, actions=actions, margins=margins, held=held
        )

    def holding(self, held: Booleans) -> System:
        """The system in which the nodes of these (chain, k, point) have the rate zero."""
        tables = list(self.tables)
        for chain, still in enumerate(held):
            at = self.layout.rates_table(chain)
            rates = tables[at].reshape(-1, len(still), tables[at].shape[1])
            tables[at] = np.where(still, 0.0, rates).reshape(-1, self.count)
        return replace(self, tables=tuple(tables), held=held)

    def rates(self, state: Floats, t: float | Floats = 0.0) -> Floats:
        slots = self._slots(state)
        with np.errstate(all="ignore"):
            for loop, values in self._loops(slots, t):
                _store(loop, values, slots)
        return slots[self.layout.zero + 1 :]

    def jacobian(self, state: Floats, t: float | Floats = 0.0) -> Jacobians:
        slots = self._slots(state)
        partials = []
        fastest = np.zeros(state.shape[1])
        with np.errstate(all="ignore"):
            for loop, values in self._loops(slots, t):
                if loop.assignment.variable is not None:
                    _store(loop, values, slots)
                own = [entry for entry in loop.assignment.partials if entry.read is not None]
                derivatives = np.empty((len(own), len(loop.owner), state.shape[1]))
                for row, entry in zip(derivatives, own, strict=True):
                    row[:] = values.of(entry.derivative)
                    rate_of = loop.targets[entry.body, loop.owner] - self.layout.zero - 1
                    diagonal = rate_of == loop.reads[entry.read]
                    if diagonal.any():
                        sizes = np.broadcast_to(values.size_of(entry.derivative), row.shape)
                        fastest = np.fmax(fastest, sizes[diagonal].max(axis=0))
                partials.append(derivatives.reshape(-1, state.shape[1]))
            rows, columns, entries = chain_rule(self.layout, partials)
        return Jacobians.of(self.size, rows, columns, entries, fastest)

    def initial(self, start: Start) -> Floats:
        """The starting state, with each chain filled from the history."""
        parts = [self.states.pack(start.state)]
        if self.layout.program.delays:
            assert self.delay_refinement is not None
            instances = self.instances
            for delay in self.layout.program.delays:
                kernel = instances.kernels[delay.kernel]
                chain = linear_chain(kernel, instances.groups, self.delay_refinement)
                past = partial(_past, delay.of, parameters_and_masses(instances), instances, start)
                if has_constant_past(delay.of, start):
                    nodes = past(np.zeros((1, 1)), np.arange(self.count))
                else:
                    nodes = fill_chain(chain, past, self.count)
                shape = (len(chain.weights), self.states.groups, self.count)
                parts.append(np.broadcast_to(nodes, shape).reshape(-1, self.count))
        return np.concatenate(parts)

    def inflows(self, states: Floats, points: Integers) -> Floats:
        """What enters the chains, with any time taken as 0.

        `states` has the axes (..., point, state of a compartment); in the result the last is
        (chain x k).
        """
        instances, n, shape = self.instances, self.states.groups, states.shape[:-1]
        every, parameters = np.broadcast_to(points, shape).ravel(), parameters_and_masses(instances)
        by_compartment, found = self.states.unpack(np.moveaxis(states, -1, 0)), []
        for delay in self.layout.program.delays:
            values = _at_points(delay.of, parameters, every) | {"t": np.zeros((1, 1, 1))}
            for number, name in enumerate(instances.model.compartments):
                if name in names(delay.of):
                    values[name] = by_compartment[number].reshape(n, 1, -1)
            inflow = evaluate(delay.of, values, instances.groups)[:, 0]
            found.append(np.broadcast_to(inflow, (n, len(every))))
        return np.moveaxis(np.concatenate(found).reshape(-1, *shape), 0, -1)

    def _slots(self, state: Floats) -> Floats:
        slots = np.empty((self.layout.slots, state.shape[1]))
        slots[: self.size] = state
        slots[self.layout.zero] = 0
        return slots

    def _loops(self, slots: Floats, t: float | Floats) -> Iterator[tuple[Loop, Values]]:
        for loop in self.layout.loops:
            operands = {f"x{i}": slots[reads] for i, reads in enumerate(loop.reads)}
            for i, (table, rows) in enumerate(loop.constants):
                operands[f"c{i}"] = self.tables[table][rows]
            yield loop, Values({**operands, "t": t})


def _store(loop: Loop, values: Values, slots: Floats) -> None:
    for body, targets in zip(loop.assignment.bodies, loop.targets, strict=True):
        terms = values.of(body)
        if loop.assignment.kind != "each":
            terms = loop.adder @ np.broadcast_to(terms, (len(loop.owner), slots.shape[1]))
        adjacent = len(targets) and targets[-1] - targets[0] + 1 == len(targets)
        slots[slice(targets[0], targets[-1] + 1) if adjacent else targets] = terms


def parameters_and_masses(instances: Instances) -> dict[str, Floats]:
    """The parameters, and each kernel's mass under its name, as `evaluate` takes them."""
    masses = {name: kernel_mass(k, instances.groups) for name, k in instances.kernels.items()}
    return {**instances.values, **masses}


def has_constant_past(quantity: Expression, start: Start) -> bool:
    written = [start.history[name] for name in names(quantity) if name in start.history]
    return not any("t" in names(node) for node in (quantity, *written))


def _at_points(
    node: Expression, values: Mapping[str, Floats], points: Integers
) -> dict[str, Floats]:
    return {name: take_points(values[name], points) for name in names(node) if name in values}


def _past(
    quantity: Expression,
    parameters: Mapping[str, Floats],
    instances: Instances,
    start: Start,
    ages: Floats,
    points: Integers,
) -> Floats:
    time = {"t": -ages[:, None, :]}
    held = dict(zip(instances.model.compartments, start.state[:, :, None], strict=True))
    values = _at_points(quantity, {**parameters, **held}, points) | time
    for name in values.keys() & start.history.keys():
        written = start.history[name]
        scope = _at_points(written, start.scope, points) | time
        values[name] = evaluate(written, scope, instances.groups)
    past = evaluate(quantity, values, instances.groups)[:, 0]
    return np.broadcast_to(past, (len(instances.groups), len(points)))
