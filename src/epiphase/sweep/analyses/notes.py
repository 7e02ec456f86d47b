"""The notes that a cube keeps on R0 and on its starts, and the warnings that they give.

This imports nothing slow, so that `check` can use the same sentences as a run.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from enum import IntEnum
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from epiphase.base.outcomes import Reason
from epiphase.model.expr.typeset import text
from epiphase.sweep.progress import counted_in_words

if TYPE_CHECKING:
    from epiphase.model.description import Model


class StartNote(IntEnum):
    """Whether a start lay on an unstable invariant face or symmetry. Append, and never renumber."""

    NONE = 0
    #: It did, and was a default one, so the run began from a disturbed start.
    MOVED = 1
    #: It did, and was the user's, so the run began from it all the same.
    MISLEADING = 2


#: For each flag of `R0_note` but `none`. `R0_warning` fills in the fields.
R0_NOTES = {
    "no_susceptibles": (
        "The disease-free state has lost its susceptibles{where}, so R0 says nothing of the "
        "outbreak. The reproduction number at the start is {at_start}."
    ),
    "needs_disease_free": (
        "The disease-free state cannot be told from the equations{where}, as in pair "
        "approximations. Give `disease_free` in the model or the study."
    ),
    "period_not_kept": (
        "The rates do not repeat with the declared `period`{where}, and are taken as they are "
        "written. If they are meant to repeat, write `mod(t, {period})` in place of `t`."
    ),
}


def R0_warning(
    note: str, model: Model, points: int = 0, at_start: tuple[float, float] = (math.nan, math.nan)
) -> str:
    """Return the sentences for a flag of `R0_note`.

    `points` is the number that have it, or 0 to leave that unsaid. `at_start` is the least and the
    greatest of `R_at_start`.
    """
    least, greatest = (f"{value:.4g}".replace("nan", "not known") for value in at_start)
    return R0_NOTES[note].format(
        where=f" at {counted_in_words(points, 'point')}" if points else "",
        at_start=least if least == greatest else f"from {least} to {greatest}",
        period="1" if model.period is None else text(model.period),
    )


class Notes:
    """Counts of the notes at some points. A cube of an earlier version lacks most of them."""

    #: The variables that `add` reads.
    NAMES = frozenset(
        {"reason", "multistable", "start_note", "R0_suspect", "R0_note", "R_at_start"}
    )

    def __init__(self, flags: Callable[[str], list[str] | tuple[str, ...]]) -> None:
        """`flags` gives the meanings of a variable's flags."""
        self.flags = flags
        self.on_R0: Counter[str] = Counter()
        self.on_starts: Counter[str] = Counter()
        self.suspect = self.misled = self.negative = 0
        self.at_start = (math.nan, math.nan)

    def add(self, values: Mapping[str, NDArray]) -> None:
        self.negative += int((values["reason"] == Reason.NEGATIVE_STATE).sum())
        self.suspect += int(np.sum(values.get("R0_suspect", 0)))
        for name, counts in (("R0_note", self.on_R0), ("start_note", self.on_starts)):
            if name in values:
                counts.update(self.flags(name)[code] for code in values[name][values[name] > 0])
        if "R_at_start" in values:
            both = np.append(values["R_at_start"], self.at_start)
            self.at_start = (np.fmin.reduce(both), np.fmax.reduce(both))
        if "start_note" in values:
            # A start without any infection surprises nobody, unless it makes a point multistable.
            surprising = (values["reason"] != Reason.NEVER_INFECTED) | values["multistable"][
                :, None
            ]
            self.misled += int((surprising & (values["start_note"] == StartNote.MISLEADING)).sum())

    def warnings(self, model: Callable[[], Model]) -> Iterator[str]:
        """Yield the sentences to print. `model` is called only if one of them needs it."""
        if self.suspect:
            yield (
                f"R0 is suspect at {counted_in_words(self.suspect, 'point')}: a vanishingly small "
                "seed did not do what R0 says. Do not report these points as findings. Check the "
                "model's new infections and its disease-free state. See `R0_suspect` in the cube."
            )
        for note in filter(self.on_R0.get, R0_NOTES):
            sentences = R0_warning(note, model(), self.on_R0[note], self.at_start)
            yield f"{sentences} See `R0_note` in the cube."
        if moved := self.on_starts["moved"]:
            yield (
                f"The default starts of {counted_in_words(moved, 'run')} lay on an unstable "
                "invariant face or symmetry, which hid an attractor, and were moved slightly off "
                "it. See `start_note` in the cube."
            )
        if self.misled:
            yield (
                f"In {counted_in_words(self.misled, 'run')} the start lies on an unstable invariant "
                "face or symmetry: the least disturbance leads elsewhere. The outcome is kept, but "
                "is no evidence of bistability. Start absent states above 0, shares below 1, and "
                "equal strains or groups unequally. See `start_note` in the cube."
            )
        if self.negative and model().kernels:
            yield (
                f"A compartment became negative in {counted_in_words(self.negative, 'run')}. Before "
                "t = 0 each holds its starting value, so a subtracted delayed term can take out "
                "more than the start put in. Give the start a `history`, such as "
                f"`history: {{{model().infected[0]}: 0}}`, or starting values that fit that past."
            )
