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
    """A *variable* is a compartment or a node of a delay's chain.

    The compartments come first, in the model's order, and then each chain's nodes. A variable has
    a row for each group, unless it is a compartment that is shared or lacks some index sets.
    """

    compartments: int
    groups: int
    #: For each compartment, the groups in which it has a row. Empty if all have one in every group.
    kept: tuple[tuple[int, ...], ...] = ()
    #: The number of nodes in each chain.
    chains: tuple[int, ...] = ()

    @classmethod
    def of(cls, instances: Instances) -> StateTable:
        """The table of the compartments alone."""
        model, n = instances.model, len(instances.groups)
        if not model.over or (present := model.presence(n)).all():
            return cls(len(model.compartments), n)
        return cls(len(present), n, tuple(tuple(np.flatnonzero(own).tolist()) for own in present))

    @cached_property
    def _present(self) -> Booleans:
        """(variable, group)"""
        present = np.ones((self.compartments + sum(self.chains), self.groups), np.bool_)
        for own, kept in zip(present, self.kept, strict=False):
            own[:] = np.isin(np.arange(self.groups), kept)
        return present

    @cached_property
    def _rows(self) -> Integers:
        return np.where(self._present, np.cumsum(self._present).reshape(-1, self.groups) - 1, -1)

    @cached_property
    def variable(self) -> Integers:
        """Each row's variable. A compartment's number is its place in the model."""
        return np.nonzero(self._present)[0]

    @cached_property
    def group(self) -> Integers:
        """Each row's group."""
        return np.nonzero(self._present)[1]

    @cached_property
    def is_node(self) -> Booleans:
        return self.variable >= self.compartments

    @property
    def size(self) -> int:
        return len(self.variable)

    @property
    def compartment_states(self) -> int:
        """The number of rows that hold compartments."""
        return self.size - sum(self.chains) * self.groups

    def rows(self, compartment: int) -> Integers:
        """A compartment's row in each group, or -1 where it has none."""
        return self._rows[compartment]

    def chain_rows(self, chain: int) -> Integers:
        """(node, group): the rows of a chain."""
        first = self.compartments + sum(self.chains[:chain])
        return self._rows[first : first + self.chains[chain]]

    def flag(self, compartments: Sequence[bool]) -> Booleans:
        """The rows of the compartments for which this is true."""
        return np.concatenate([compartments, np.zeros(sum(self.chains), np.bool_)])[self.variable]

    def pack(self, values: NDArray[Any]) -> NDArray[Any]:
        """From the axes (compartment, group, ...) to (row, ...)."""
        if self.kept:
            return values[self._present[: self.compartments]]
        return values.reshape(self.compartment_states, *values.shape[2:])

    def unpack(self, values: NDArray[Any]) -> NDArray[Any]:
        """From (row, ...) to (compartment, group, ...), with 0 where there is no row."""
        own, shape = values[: self.compartment_states], (self.compartments, self.groups)
        if not self.kept:
            return own.reshape(*shape, *values.shape[1:])
        whole = np.zeros((*shape, *values.shape[1:]), values.dtype)
        whole[self._present[: self.compartments]] = own
        return whole

    def largest_over_groups(self, sizes: NDArray[Any]) -> NDArray[Any]:
        """For each row, the largest of the (row, ...) sizes of its variable."""
        return self._by_variable(sizes).max(axis=1)[self.variable]

    def largest_in_group(self, sizes: NDArray[Any]) -> NDArray[Any]:
        """For each row, the largest of the (row, ...) sizes of its group."""
        return self._by_variable(sizes).max(axis=0)[self.group]

    def _by_variable(self, sizes: NDArray[Any]) -> NDArray[Any]:
        if not self.kept:
            return sizes.reshape(*self._present.shape, *sizes.shape[1:])
        whole = np.zeros((*self._present.shape, *sizes.shape[1:]), sizes.dtype)
        whole[self._present] = sizes
        return whole
