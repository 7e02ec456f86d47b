"""What a table holds, in its own order, and what its labels can mean."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

from epiphase.base.arrays import Floats
from epiphase.files.headings import heads_ages, heads_classes, heads_codes
from epiphase.files.labels import age_bands, is_age, plain, row_numbers

#: No source has this many bands wider than a year, so 0, 1, 2 and so on up to here are years.
_SINGLE_YEARS = 50


@dataclass(frozen=True)
class Naming:
    """The labels of a table's rows, or of the study's groups."""

    labels: Sequence[str]
    #: How `where` and `labels` name their column, if they have one of their own.
    title: str | None = None
    #: The heading of their column, or None in a table without headings.
    heading: str | None = None
    #: The study lists them, or names their column, so they are meant as they are.
    declared: bool = False
    #: They come from a long table, whose columns are often headed i and j whatever they hold.
    pairs: bool = False

    @cached_property
    def only_counts(self) -> bool:
        """Whether the labels number the rows, as 0, 1, 2 may, and so are not to be read as ages."""
        if self.declared or row_numbers(self.labels) is None:
            return False
        if not all(label.isdigit() for label in self.labels):
            return True
        if "0" in self.labels and len(self.labels) >= _SINGLE_YEARS:
            return False
        heading = self.heading or ""
        if heads_ages(heading):
            return heads_classes(heading)
        return self._is_unheaded or self.pairs or heads_classes(heading) or heads_codes(heading)

    @property
    def is_invented(self) -> bool:
        """Whether a program, ours or the one that saved the file, made the labels up."""
        return self.only_counts and self._is_unheaded

    @property
    def _is_unheaded(self) -> bool:
        """Whether the labels have no column, or have one that pandas or R leaves unnamed."""
        if self.heading is None:
            return self.title is None and not self.pairs
        return plain(self.heading) in ("", "x", "unnamed: 0")

    @cached_property
    def may_be_ages(self) -> bool:
        """Whether most labels could be ages, and nothing marks them as the codes of places."""
        ages = [label for label in self.labels if is_age(label)]
        bands = age_bands(ages, lower_limits=True)
        if bands is None or 2 * len(ages) <= len(self.labels) or heads_codes(self.heading or ""):
            return False
        if heads_ages(self.heading or "") or age_bands(ages) or min(bands).low == 0:
            return True
        # Codes start at 1 or have gaps; the ages of adults, say, do neither.
        widths = {band.high - band.low for band in sorted(bands)[:-1]}
        return len(widths) == 1 and 1 < min(bands).low < 100


@dataclass(frozen=True)
class Content:
    """A vector, or a square matrix whose rows and columns are in the same order."""

    file: str
    values: Floats
    naming: Naming | None = None
    #: Further columns that could be the labels, such as codes beside names.
    other_namings: Sequence[Naming] = ()
    #: From a long file, which may leave a group out altogether.
    sparse: bool = False
    remarks: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    #: The headings of a vector's values.
    quantities: Sequence[str] = ()

    @property
    def labels(self) -> Sequence[str] | None:
        return self.naming.labels if self.naming else None

    @property
    def namings(self) -> list[Naming]:
        """All that could be the labels, with those that a program made up last."""
        found = filter(None, [self.naming, *self.other_namings])
        return sorted(found, key=lambda naming: naming.is_invented)
