"""Rates, jumps and conditions from the model's own expression trees, for the second opinion.

Every value is a dense array over (k, j, column), as in `model/expr/evaluate.py`. The program, the
loops and the tables of constants that the compiled engine runs are not read, so a fault in those
shows as a disagreement between the engines. docs/method.md lists what the two still share.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, fields
from functools import partial, reduce
from typing import Any

import numpy as np
from scipy import sparse

from epiphase.base.arrays import Booleans, Floats
from epiphase.delay.chains import linear_chain
from epiphase.model.expr.evaluate import evaluate, group_positions, pick
from epiphase.model.expr.operators import OPERATORS
from epiphase.model.expr.tree import (
    ONE,
    Call,
    Delayed,
    Expression,
    Index,
    Per,
    Sum,
    Symbol,
    T,
    call,
    children,
    free_indices,
    walk,
)
from epiphase.system.cancellation import without_cancellation
from epiphase.system.empty_groups import EmptyGroups
from epiphase.system.sums import with_simple_sums
from epiphase.system.system import System, parameters_and_masses

#: Columns are taken a few at a time, so that no array has many more numbers than this.
_MOST_NUMBERS = 2_000_000


@dataclass(frozen=True, eq=False)
class WrittenSystem(System):
    """A system whose rates are these trees, one for each compartment. Its Jacobian is unchanged."""

    trees: tuple[Expression, ...] = ()
    #: By point of the source. It is shared with all that is taken from this system.
    evaluators: dict[int, _Evaluator] = field(default_factory=dict)

    def rates(self, state: Floats, t: float | Floats = 0.0) -> Floats:
        """A system of one point takes any number of columns."""
        if self.count != 1:
            times, rates = np.broadcast_to(t, self.count), np.empty(state.shape)
            for i in range(self.count):
                rates[:, [i]] = self.take(np.array([i])).rates(state[:, [i]], times[i])
            return rates
        point = int(self.points[0])
        with np.errstate(all="ignore"):
            if point not in self.evaluators:
                self.evaluators[point] = _Evaluator(self, guarded=False)
            rates = self.evaluators[point].rates(state, t, self.held)
            if self.source.model.hosts and not np.isfinite(rates).all():
                # Only a run with an empty group needs the rule for its 0 / 0.
                if not self.evaluators[point].guarded:
                    self.evaluators[point] = _Evaluator(self, guarded=True)
                rates = self.evaluators[point].rates(state, t, self.held)
        return rates


def as_written(system: System) -> System:
    """The system with its rates and its events' actions read from the trees.

    The margin of a condition is then just its truth, 1 or 0.
    """
    if isinstance(system, WrittenSystem):
        return system
    model = system.source.model

    def written(own: System, trees: Sequence[Expression], **changes: Any) -> System:
        same = {part.name: getattr(own, part.name) for part in fields(System)}
        return WrittenSystem(**same | changes, trees=tuple(trees))

    actions = (
        written(own, [dict(event.action).get(c, Symbol(c, Per.GROUP)) for c in model.compartments])
        for own, event in zip(system.actions, model.events, strict=True)
    )
    conditions = (event.condition for event in model.events if event.condition is not None)
    margins = (
        written(own, [condition] * len(model.compartments))
        for own, condition in zip(system.margins, conditions, strict=True)
    )
    equations = [model.equations[name] for name in model.compartments]
    return written(system, equations, actions=tuple(actions), margins=tuple(margins))


class _Evaluator:
    """The trees of one point as a list of NumPy calls, in which no subtree is worked out twice.

    `values` holds the compartments, the time, each chain's nodes, and then each call's result.
    """

    def __init__(self, system: WrittenSystem, guarded: bool) -> None:
        instances, self.states, self.guarded = system.instances, system.states, guarded
        model, self.groups = instances.model, instances.groups
        self.parameters = parameters_and_masses(instances)
        empty_groups = EmptyGroups(model.compartments, tuple(model.stages.values()), model.hosts)
        delays = system.layout.program.delays
        self.chains = [
            linear_chain(instances.kernels[delay.kernel], self.groups, system.delay_refinement or 0)
            for delay in delays
        ]
        inputs = [*(Symbol(name, Per.GROUP) for name in model.compartments), T]
        self.places: dict[Expression, int] = {node: i for i, node in enumerate(inputs)}
        self.first_chain = len(inputs)
        #: The constants, in their places among the values.
        self.values: list[Any] = [None] * (len(inputs) + len(self.chains))
        self.calls: list[tuple[int, Callable[..., Floats], list[int]]] = []
        #: For each chain, the place of what enters it.
        self.inflows: dict[int, int] = {}
        self.widest = len(self.groups)
        # The program is asked only which rows hold the nodes of each delay.
        in_order: list[Expression] = [Delayed(delay.of, delay.kernel) for delay in delays]
        self.chain_of: dict[Expression, int] = {}
        for node in (part for tree in system.trees if delays for part in walk(tree)):
            if isinstance(node, Delayed):
                allowed = empty_groups.allowed_in(node)
                number = in_order.index(with_simple_sums(allowed))
                self.chain_of[without_cancellation(allowed if guarded else node)] = number
        trees = map(empty_groups.allowed_in, system.trees) if guarded else system.trees
        self.results = [self._place(without_cancellation(tree)) for tree in trees]
        self.matrices = [self._chain_matrix(number) for number in range(len(self.chains))]

    def rates(self, state: Floats, t: float | Floats, held: Booleans | None) -> Floats:
        columns, n = state.shape[1], len(self.groups)
        if columns > 1 and columns * self.widest > _MOST_NUMBERS:
            parts = zip(*(np.array_split(x, 2, -1) for x in (state, t + 0 * state[0])), strict=True)
            return np.hstack([self.rates(own, times, held) for own, times in parts])
        values = self.values.copy()
        nodes = [state[self.states.chain_rows(number)] for number in range(len(self.chains))]
        inputs = [*self.states.unpack(state)[:, :, None], np.reshape(t, (1, 1, -1)), *nodes]
        values[: len(inputs)] = inputs
        for place, function, arguments in self.calls:
            values[place] = function(*[values[argument] for argument in arguments])

        by_compartment = np.empty((len(self.results), n, 1, columns))
        for number, place in enumerate(self.results):
            by_compartment[number] = values[place]
        found = [self.states.pack(by_compartment[:, :, 0])]
        for number, own in enumerate(nodes):
            sources = np.empty((len(own) + 1, n, columns))
            sources[:-1], sources[-1] = own, values[self.inflows[number]][:, 0]
            change = (self.matrices[number] @ sources.reshape(-1, columns)).reshape(own.shape)
            change = change if held is None else np.where(held[number], 0.0, change)
            found.append(change.reshape(-1, columns))
        return np.concatenate(found) if nodes else found[0]

    def _place(self, node: Expression) -> int:
        if node not in self.places:
            self.places[node] = self._new_place(node)
        return self.places[node]

    def _new_place(self, node: Expression) -> int:
        if self._is_constant(node):
            self.values.append(evaluate(node, self.parameters, self.groups))
            return len(self.values) - 1
        if len(free_indices(node)) == 2:
            self.widest = len(self.groups) ** 2
        match node:
            case Call(operation, arguments):
                return self._call(OPERATORS[operation].numpy, *map(self._place, arguments))
            case Index(of, at):
                positions = [group_positions(index, self.parameters, self.groups) for index in at]
                return self._call(partial(pick, positions=positions), self._place(of))
            case Sum(of):
                return self._sum(of)
            case Delayed() if self.chains:
                return self._delayed(node)
            case Delayed(of, kernel):
                return self._place(call("*", of, Symbol(kernel, Per.GROUP)))
        raise TypeError(node)

    def _is_constant(self, node: Expression) -> bool:
        if isinstance(node, Symbol):
            return self.places.get(node, self.first_chain) >= self.first_chain
        return not isinstance(node, Delayed) and all(map(self._is_constant, children(node)))

    def _call(self, function: Callable[..., Floats], *arguments: int) -> int:
        self.calls.append((len(self.values), function, list(arguments)))
        self.values.append(None)
        return len(self.values) - 1

    def _sum(self, of: Expression) -> int:
        """A sum over j is a matrix of its constant factors, applied to the product of the rest."""
        if isinstance(of, Call) and of.operation in ("+", "-", "neg"):
            return self._call(OPERATORS[of.operation].numpy, *map(self._sum, of.arguments))
        n, matrix = len(self.groups), np.ones((len(self.groups),) * 2)
        inside: list[int] = []
        outside: list[int] = []
        for factor in _factors(of):
            place = self._place(factor)
            if self._is_constant(factor):
                value = self.values[place][..., 0]
                # Groups without contact add nothing, even where another factor has no value.
                matrix = np.where((matrix == 0) | (value == 0), 0.0, matrix * value)
            else:
                (inside if "j" in free_indices(factor) else outside).append(place)

        def total(*factors: Floats) -> Floats:
            terms = reduce(np.multiply, factors) if factors else np.ones((1, n, 1))
            if terms.shape[:2] == (1, n) and np.isfinite(found := matrix @ terms[0]).all():
                return found[:, None]
            weighted = np.where(matrix[..., None] == 0, 0.0, matrix[..., None] * terms)
            return weighted.sum(axis=1, keepdims=True)

        return reduce(partial(self._call, np.multiply), outside, self._call(total, *inside))

    def _delayed(self, node: Delayed) -> int:
        number = self.chain_of[node]
        chain, self.inflows[number] = self.chains[number], self._place(node.of)

        def output(nodes: Floats, inflow: Floats) -> Floats:
            return (chain.weights * nodes).sum(axis=0)[:, None] + chain.direct[:, None] * inflow

        return self._call(output, self.first_chain + number, self.inflows[number])

    def _chain_matrix(self, number: int) -> sparse.csr_array:
        """From a chain's nodes and then its inflow, each by group, to the rates of its nodes."""
        chain, n = self.chains[number], len(self.groups)
        size, k = len(chain.weights), np.arange(n)
        rows, columns = chain.rows[:, None] * n + k, chain.columns[:, None] % (size + 1) * n + k
        rates = np.broadcast_to(chain.rates[..., 0], rows.shape)
        entries = (rates.ravel(), (rows.ravel(), columns.ravel()))
        return sparse.csr_array(entries, shape=(size * n, (size + 1) * n))


def _factors(node: Expression) -> Iterator[Expression]:
    match node:
        case Call("*", (a, b)):
            yield from _factors(a)
            yield from _factors(b)
        case Call("/", (a, b)):
            yield from _factors(a)
            yield call("/", ONE, b)
        case _:
            yield node
