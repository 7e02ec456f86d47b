"""Plan the Gaussian elimination of a layout's matrix: its order, and where the fill goes."""

from __future__ import annotations

import heapq
from dataclasses import dataclass

import numpy as np

from epiphase.base.arrays import Booleans, Integers


@dataclass(frozen=True)
class Elimination:
    """Each row's entries are consecutive: those of L, the diagonal, then those of U."""

    order: Integers
    row_starts: Integers
    diagonal: Integers
    row_ends: Integers
    columns: Integers

    def positions(self, rows: Integers, columns: Integers) -> Integers:
        """Where these entries of the original matrix are."""
        size = len(self.order)
        lengths = (self.row_ends - self.row_starts)[self.order]
        keys = np.repeat(self.order, lengths) * size + self.columns
        by_key = np.argsort(keys)
        return by_key[np.searchsorted(keys[by_key], rows * size + columns)]

    def substitutions(self, given: Booleans, wanted: Booleans) -> tuple[Integers, Integers]:
        """Plans for `lu.solve`, where only the `given` rows have a right side."""
        needed, backward = wanted.copy(), []
        for i in self.order:
            if needed[i]:
                needed[self.columns[self.diagonal[i] + 1 : self.row_ends[i]]] = True
        for i in self.order[::-1]:
            if needed[i]:
                # The unknown that was found last comes last, as the others need not wait for it.
                backward.append(self._row(i, np.arange(self.row_ends[i] - 1, self.diagonal[i], -1)))
        nonzero, forward = given.copy(), []
        for i in self.order:
            entries = np.arange(self.row_starts[i], self.diagonal[i])
            entries = entries[nonzero[self.columns[entries]]]
            if len(entries):
                nonzero[i] = True
                forward.append(self._row(i, entries))
        return np.hstack([len(forward), *forward]), np.hstack([len(backward), *backward])

    def _row(self, i: int, entries: Integers) -> Integers:
        terms = np.stack([entries, self.columns[entries]], axis=1).ravel()
        return np.concatenate([[i, len(entries)], terms])


def plan_elimination(
    size: int, rows: Integers, columns: Integers, waits_for: dict[int, list[int]]
) -> Elimination:
    """Take the pivot of least Markowitz cost each time, but none before those it `waits_for`."""
    across = [1 << i for i in range(size)]
    down = list(across)
    for i, j in np.unique(np.stack([rows, columns], axis=1), axis=0).tolist():
        across[i] |= 1 << j
        down[j] |= 1 << i
    waiting = {i: len(others) for i, others in waits_for.items()}
    releases: dict[int, list[int]] = {}
    for i, others in waits_for.items():
        for other in others:
            releases.setdefault(other, []).append(i)

    remaining = (1 << size) - 1

    def cost(i: int) -> int:
        return ((across[i] & remaining).bit_count() - 1) * ((down[i] & remaining).bit_count() - 1)

    # Among equals the last goes first: intermediate values then leave the substitutions early.
    queue = [(cost(i), -i) for i in range(size) if not waiting.get(i)]
    heapq.heapify(queue)
    order = []
    while queue:
        price, i = heapq.heappop(queue)
        i = -i
        if not remaining >> i & 1:
            continue
        if price < cost(i):
            heapq.heappush(queue, (cost(i), -i))
            continue
        order.append(i)
        remaining ^= 1 << i
        right, below = across[i] & remaining, down[i] & remaining
        for row in _members(below, size).tolist():
            across[row] |= right
        for column in _members(right, size).tolist():
            down[column] |= below
        for other in releases.get(i, ()):
            waiting[other] -= 1
        for other in {*_members(right | below, size).tolist(), *releases.get(i, ())}:
            if not waiting.get(other):
                heapq.heappush(queue, (cost(other), -other))
    return _laid_out(np.array(order), [_members(bits, size) for bits in across])


def _members(bits: int, size: int) -> Integers:
    packed = np.frombuffer(bits.to_bytes(size // 8 + 1, "little"), np.uint8)
    return np.flatnonzero(np.unpackbits(packed, bitorder="little").view(np.bool_))


def _laid_out(order: Integers, filled: list[Integers]) -> Elimination:
    rank = np.argsort(order)
    ranks = [np.sort(rank[columns]) for columns in filled]
    lengths = np.array([len(row) for row in ranks])
    ends = np.cumsum(lengths[order])[rank]
    before = np.array([np.searchsorted(row, own) for row, own in zip(ranks, rank, strict=True)])
    columns = order[np.concatenate([ranks[i] for i in order])]
    return Elimination(order, ends - lengths, ends - lengths + before, ends, columns)
