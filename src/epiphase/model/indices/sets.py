"""A model's index sets, and the groups that their members make.

The solver knows one list of groups. A *block* is a combination of sets that some compartment runs
over, and that no other compartment's contains: age x risk x strain, or hosts beside vectors. The
groups are the cells of the first block, with the last set changing fastest, then those of the next.

A quantity over fewer sets than its block is kept in *representative* groups, where the other sets
are at their first member. One over more sets than fit in a block, as C[a, b] is, takes a pair of
groups: its first subscripts choose k, and the rest j.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from epiphase.base.arrays import Booleans, Integers
from epiphase.base.errors import InputError
from epiphase.model.expr.tree import Expression, Index, Letter, Per, Symbol

Sets = tuple[str, ...]


@dataclass(frozen=True)
class IndexSets:
    #: Each set with the letters that run over it, in the order of the file.
    letters: tuple[tuple[str, tuple[str, ...]], ...]
    blocks: tuple[Sets, ...]

    @classmethod
    def of(cls, letters: Mapping[str, Sequence[str]], compartments: Iterable[Sets]) -> IndexSets:
        used = list(dict.fromkeys(map(frozenset, compartments)))
        largest = [own for own in used if not any(own < other for other in used)]
        blocks = tuple(tuple(name for name in letters if name in own) for own in largest)
        return cls(tuple((name, tuple(own)) for name, own in letters.items()), blocks)

    @property
    def names(self) -> Sets:
        return tuple(name for name, _ in self.letters)

    @cached_property
    def every_letter(self) -> dict[str, Letter]:
        return {letter: Letter(letter, name) for name, own in self.letters for letter in own}

    def own_letters(self, sets: Sets) -> tuple[Letter, ...]:
        """The subscripts of a bare name: each set's first letter, then its second if it repeats."""
        found = []
        for place, name in enumerate(sets):
            letters, earlier = dict(self.letters)[name], sets[:place].count(name)
            primed = letters[0] + "′" * earlier
            found.append(Letter(letters[earlier] if earlier < len(letters) else primed, name))
        return tuple(found)

    def element(self, name: str, sets: Sets) -> Expression:
        """What a bare name stands for."""
        return Index(Symbol(name), self.own_letters(sets)) if sets else Symbol(name)

    def in_order(self, letters: Iterable[Letter]) -> tuple[Letter, ...]:
        """By their sets, and then by themselves, in the order of the file."""
        known = list(self.every_letter)

        def rank(letter: Letter) -> tuple[int, int, str]:
            return (
                self.names.index(letter.set),
                [*known, letter.name].index(letter.name),
                letter.name,
            )

        return tuple(sorted(set(letters), key=rank))

    def block_of(self, sets: Sequence[str]) -> int | None:
        """The first block that has all these sets; None if there is none, or a set repeats."""
        fitting = (i for i, block in enumerate(self.blocks) if set(sets) <= set(block))
        return next(fitting, None) if len(set(sets)) == len(sets) else None

    def split(self, sets: Sets) -> tuple[Sets, ...]:
        """The sets that choose k, and those that choose j; without the parts that are empty."""
        for cut in range(len(sets), -1, -1):
            parts = (sets[:cut], sets[cut:])
            if None not in map(self.block_of, parts):
                return tuple(filter(None, parts))
        raise InputError(
            f"a value cannot be over {' x '.join(sets)}",
            fix="Its sets must be some of one compartment's, followed by some of another's or the "
            "same one's. Write it as a product of smaller values.",
        )

    def per(self, sets: Sets) -> Per:
        return Per(len(self.split(sets)))


@dataclass(frozen=True)
class Grouping:
    """Index sets with the labels of their members."""

    indices: IndexSets
    members: Mapping[str, tuple[str, ...]]

    def shape(self, sets: Sequence[str]) -> tuple[int, ...]:
        return tuple(len(self.members[name]) for name in sets)

    @property
    def count(self) -> int:
        return sum(math.prod(self.shape(block)) for block in self.indices.blocks)

    @cached_property
    def labels(self) -> tuple[str, ...]:
        """Each group's members. The sets are named where the labels alone would not tell them."""
        every = [label for own in self.members.values() for label in own]
        named = len(set(every)) < len(every) or any(x.isdigit() or "," in x for x in every)
        words = {s: [f"{s} {x}" if named else x for x in own] for s, own in self.members.items()}
        cells = (itertools.product(*map(words.__getitem__, block)) for block in self.indices.blocks)
        return tuple(", ".join(cell) for block in cells for cell in block)

    @cached_property
    def positions(self) -> dict[str, Integers]:
        """Each group's member of each set, counted from 0; and 0 if its block lacks the set."""
        found = {name: np.zeros(self.count, np.int64) for name in self.members}
        for block in self.indices.blocks:
            groups = self._cells(block)
            for name, position in zip(block, np.indices(groups.shape), strict=True):
                found[name][groups] = position
        return found

    def groups_of(self, sets: Sets) -> Integers:
        """The representative group of each cell of some sets that fit in a block."""
        number = self.indices.block_of(sets)
        assert number is not None
        block = self.indices.blocks[number]
        cells = self._cells(block).transpose(
            [block.index(s) for s in dict.fromkeys((*sets, *block))]
        )
        return cells.reshape(*self.shape(sets), -1)[..., 0]

    def representatives(self, sets: Sets) -> Integers:
        """For each group, the group that keeps its value of a quantity over these sets."""
        found = self.groups_of(sets)[tuple(self.positions[name] for name in sets)]
        return np.broadcast_to(found, self.count)

    def having(self, sets: Sets) -> Booleans:
        """The groups whose block has all these sets."""
        blocks = self.indices.blocks
        sizes = [math.prod(self.shape(block)) for block in blocks]
        return np.repeat([set(sets) <= set(block) for block in blocks], sizes)

    def entries(self, sets: Sets) -> Integers:
        """(k, j): which entry of an array over these sets, in C order, each group or pair has."""
        parts = self.indices.split(sets)
        numbers = np.arange(math.prod(self.shape(sets))).reshape(self.shape(sets))
        at = [
            self.positions[s].reshape((-1, 1) if side == 0 else (1, -1))
            for side, part in enumerate(parts)
            for s in part
        ]
        return np.atleast_2d(numbers[tuple(at)])

    def _cells(self, block: Sets) -> Integers:
        before = self.indices.blocks[: self.indices.blocks.index(block)]
        first = sum(math.prod(self.shape(earlier)) for earlier in before)
        return first + np.arange(math.prod(self.shape(block))).reshape(self.shape(block))
