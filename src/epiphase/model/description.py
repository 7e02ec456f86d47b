"""A model as its file describes it, checked and with every name resolved."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from epiphase.base.arrays import Booleans, Integers
from epiphase.model.events.event import Event, increment
from epiphase.model.expr.resolve import Scope
from epiphase.model.expr.tree import ONE, Expression, Index, Per, Symbol
from epiphase.model.indices.sets import Grouping, IndexSets
from epiphase.model.theorem import Theorem


@dataclass(frozen=True)
class Parameter:
    per: Per
    default: Expression | None = None
    minimum: float | None = None
    maximum: float | None = None
    about: str = ""


@dataclass(frozen=True)
class End:
    """Where a flow begins or ends: a compartment, and its subscripts."""

    name: str
    at: tuple[Expression, ...]


@dataclass(frozen=True)
class Flow:
    """Individuals leave `source` and enter `target` at this total rate. None is the outside."""

    source: End | None
    target: End | None
    rate: Expression
    is_infection: bool = False
    #: The number of stages of the wait in the source.
    stages: Expression | None = None
    #: Further subscripts, for each value of which there is one such flow.
    repeats: tuple[Expression, ...] = ()


#: What follows a compartment's name in the names of its stages.
STAGE = ", stage "


@dataclass(frozen=True)
class Hosts:
    """A population that can be infected, by the compartments of the file."""

    members: tuple[str, ...]
    #: Its susceptible and infected ones. A group in which they are all zero is empty.
    counted: tuple[str, ...]

    def includes(self, name: str) -> bool:
        return name.partition(STAGE)[0] in self.members

    def counts(self, name: str) -> bool:
        return name.partition(STAGE)[0] in self.counted


@dataclass(frozen=True)
class Model:
    """Each compartment is a `Symbol(name, Per.GROUP)`; `equations` has one entry for each.

    A model with index sets has the subscripts of its file until `indices.flatten` rewrites it in
    `k` and `j`, and a staged compartment is whole until `flows.stages` divides it. What a batch
    of points carries has been through both.
    """

    name: str
    compartments: tuple[str, ...]
    infected: tuple[str, ...]
    parameters: Mapping[str, Parameter]
    equations: Mapping[str, Expression]
    new_infections: Mapping[str, Expression] = field(default_factory=dict)
    kernels: tuple[str, ...] = ()
    next_generation: Expression | None = None
    period: Expression | None = None
    about: str = ""
    reference: str = ""
    #: What names mean in this model, with the text of its definitions and functions.
    scope: Scope = field(default_factory=Scope)
    #: The text of each equation.
    written: Mapping[str, str] = field(default_factory=dict)
    #: Kernels that one group applies to another's past, so that they cannot differ by group.
    shared_kernels: frozenset[str] = frozenset()
    theorem: Theorem | None = None
    #: The flows of the file, in its own subscripts. `equations` and `new_infections` include them.
    flows: tuple[Flow, ...] = ()
    #: The file's own `equations` and `new_infections`, to which the flows were added.
    besides_flows: tuple[Mapping[str, Expression], Mapping[str, Expression]] = field(
        default=({}, {}), compare=False
    )
    indices: IndexSets | None = None
    #: The index sets of each name that has them; none for a shared compartment.
    over: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    #: The compartments into which each staged one was divided. The first took its place.
    stages: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    #: Once it is flattened, the groups that the index sets make, and the model as it was before.
    grouping: Grouping | None = None
    subscripted: Model | None = field(default=None, compare=False)
    #: Set by a study with several groups, some of which may be empty.
    hosts: tuple[Hosts, ...] = field(default=(), compare=False)
    events: tuple[Event, ...] = ()

    @property
    def dynamics(self) -> list[Expression]:
        """All that moves the state: the equations, and the events' new values and conditions."""
        of_events = (node for event in self.events for node in event.expressions())
        return [*self.equations.values(), *of_events]

    def recurring_increments(self) -> list[tuple[str, Expression]]:
        """Each compartment that a recurring event sets, with what that adds to it."""
        found = []
        for name, value in (pair for event in self.events if event.recurs for pair in event.action):
            old: Expression = Symbol(name, Per.GROUP)
            if name in self.over and self.grouping is None:
                old = Index(old, (ONE,))
            found.append((name, increment(old, value)))
        return found

    @property
    def infected_by_group(self) -> tuple[str, ...]:
        """The infected compartments that tell groups apart: no other is over more index sets.

        What several groups share, such as a pathogen in water, says nothing of any one of them.
        """
        sets = {name: set(self.over.get(name, ["group"])) for name in self.infected}
        return tuple(
            name for name in sets if not any(sets[name] < other for other in sets.values())
        )

    def kept_in(self, name: str, groups: int) -> Integers:
        """For each group, the group that holds its value of a compartment."""
        if name not in self.over:
            return np.arange(groups)
        if self.grouping is None:
            return np.zeros(groups, np.int64)
        return self.grouping.representatives(self.over[name])

    def presence(self, groups: int) -> Booleans:
        """(compartment, group): where each compartment has a value of its own."""
        return np.stack([self.kept_in(name, groups) for name in self.compartments]) == np.arange(
            groups
        )

    def in_each_group(self, flags: Booleans, names: Sequence[str]) -> Booleans:
        """Some compartments' (compartment, group, point) flags, as each group sees them.

        A group has the flag of the one that keeps its value, or none if it lacks an index set.
        """
        found = np.zeros((len(names), *flags.shape[1:]), np.bool_)
        for own, name in zip(found, names, strict=True):
            own[:] = flags[self.compartments.index(name)][self.kept_in(name, len(own))]
            if self.grouping is not None:
                own &= self.grouping.having(self.over[name])[:, None]
        return found

    def rewritten(self, change: Callable[[Expression, str | None], Expression]) -> Model:
        """The model with `change(tree, compartment)` in the place of each tree that is solved."""

        def each(trees: Mapping[str, Expression]) -> dict[str, Expression]:
            return {name: change(node, name) for name, node in trees.items()}

        return replace(
            self,
            equations=each(self.equations),
            new_infections=each(self.new_infections),
            next_generation=self.next_generation and change(self.next_generation, None),
            period=self.period and change(self.period, None),
            events=tuple(event.rewritten(change) for event in self.events),
        )
