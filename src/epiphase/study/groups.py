"""A study's `groups`: a count, or a list of labels."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from pydantic import TypeAdapter, ValidationError

from epiphase.base.errors import InputError, Place, suggest
from epiphase.files.document import Document
from epiphase.files.settings import describe
from epiphase.model.fields import Whole

#: A per-pair parameter is a dense matrix, which at this size takes 200 MB for each point.
MAX_GROUPS = 5_000


@dataclass(frozen=True)
class Groups:
    labels: tuple[str, ...]
    #: The study gave a count, so that the labels 1..n say nothing about a table's own.
    counted: bool = False


def counted_groups(count: int, place: Place) -> Groups:
    check_count(count, place)
    return Groups(tuple(str(number + 1) for number in range(count)), counted=True)


def check_count(count: int, place: Place) -> None:
    if not 1 <= count <= MAX_GROUPS:
        shown = f"{count:,}" if abs(count) < 10**18 else "far too many"
        raise InputError(f"there are {shown} groups; the limits are 1 and {MAX_GROUPS:,}", place)


def read_groups(written: Any, document: Document) -> Groups | None:
    place = document.place()
    if written is None:
        return None
    if not isinstance(written, list):
        try:
            return counted_groups(TypeAdapter(Whole).validate_python(written), place)
        except ValidationError:
            cause = f"`groups` is a count or a list of labels, not {describe(written)}"
            raise InputError(cause, place, "Write 2, or [female, male].") from None
    check_count(len(written), place)
    for position, label in enumerate(written):
        if label is None or label == "" or isinstance(label, list | dict):
            cause = f"a group's label must be text, but one is {describe(label or None)}"
            raise InputError(cause, document.place(position), "Put quotes round the label.")
    labels = tuple(str(label) for label in written)
    label, count = Counter(labels).most_common(1)[0]
    if count > 1:
        raise InputError(f"{count} groups have the label '{label}'", place, "Give each its own.")
    return Groups(labels)


def read_sets(written: Any, document: Document, names: Sequence[str]) -> dict[str, Groups | None]:
    """The members of each index set; None for a set that is left to the tables."""
    if not isinstance(written, dict):
        if written is not None and len(names) > 1:
            example = ", ".join(f"{name}: [...]" for name in names)
            cause = "the model has several index sets, so `groups` gives the members of each"
            raise InputError(cause, document.place(), f"Write `groups: {{{example}}}`.")
        return dict.fromkeys(names, read_groups(written, document))
    for name in written:
        if name not in names:
            fix = suggest(name, names) or f"Its sets are: {', '.join(names)}."
            raise InputError(f"the model has no index set '{name}'", document.place(name), fix)
    return {name: read_groups(written.get(name), document.part(name)) for name in names}
