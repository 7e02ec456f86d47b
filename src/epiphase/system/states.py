"""The state table: which row of a state vector holds which compartment of which group.

All arithmetic on row numbers is here, so that other code need not know how the rows are ordered.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from epiphase.base.arrays import Booleans, Integers
from epiphase.model.instances import Instances


@dataclass(frozen=True)
class StateTable:
    """A *variable* is a compartment or a node of a delay's chain, and has one row for each group.

    The compartments come first, in the model's order, and then each chain's nodes.
    """

    compartments: int
    groups: int
    #: The number of nodes in each chain.
    chains: tuple[int, ...] = ()

    @classmethod
    def of(cls, instances: Instances) -> StateTable:
        """The table of the compartments alone."""
        return cls(len(instances.model.compartments), len(instances.groups))

    @property
    def size(self) -> int:
        return (self.compartments + sum(self.chains)) * self.groups

    @property
    def compartment_states(self) -> int:
        """The number of rows that hold compartments."""
        return self.compartments * self.groups

    @cached_property
    def variable(self) -> Integers:
        """Each row's variable. A compartment's number is its place in the model."""
        return np.arange(self.size) // self.groups

    @cached_property
    def group(self) -> Integers:
        """Each row's group."""
        return np.arange(self.size) % self.groups

    @cached_property
    def is_node(self) -> Booleans:
        return self.variable >= self.compartments

    def rows(self, compartment: int) -> Integers:
        """A compartment's row in each group."""
        return compartment * self.groups + np.arange(self.groups)

    def chain_rows(self, chain: int) -> Integers:
        """(node, group): the rows of a chain."""
        first = self.compartments + sum(self.chains[:chain])
        rows = np.arange(first * self.groups, (first + self.chains[chain]) * self.groups)
        return rows.reshape(-1, self.groups)

    def flag(self, compartments: Sequence[bool]) -> Booleans:
        """The rows of the compartments for which this is true."""
        return np.concatenate([compartments, np.zeros(sum(self.chains), np.bool_)])[self.variable]

    def pack(self, values: NDArray[Any]) -> NDArray[Any]:
        """From the axes (compartment, group, ...) to (row, ...)."""
        return values.reshape(self.compartment_states, *values.shape[2:])

    def unpack(self, values: NDArray[Any]) -> NDArray[Any]:
        """From the axes (row, ...) to (compartment, group, ...), leaving out any chains."""
        own = values[: self.compartment_states]
        return own.reshape(self.compartments, self.groups, *values.shape[1:])

    def largest_over_groups(self, values: NDArray[Any]) -> NDArray[Any]:
        """For each row, the largest of the (row, ...) values of its variable."""
        by_variable = values.reshape(self.size // self.groups, self.groups, *values.shape[1:])
        return by_variable.max(axis=1)[self.variable]

    def largest_in_group(self, values: NDArray[Any]) -> NDArray[Any]:
        """For each row, the largest of the (row, ...) values of its group."""
        by_variable = values.reshape(self.size // self.groups, self.groups, *values.shape[1:])
        return by_variable.max(axis=0)[self.group]
