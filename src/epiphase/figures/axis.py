"""One swept name, and where its values fall on a plot."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis as Ruler
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter, ScalarFormatter
from numpy.typing import NDArray

from epiphase.base.arrays import Floats, Integers
from epiphase.base.errors import InputError, suggest
from epiphase.figures import wording
from epiphase.model.expr.typeset import symbol_text

#: Up to this many values are examples and not a continuum: each gets a cell of the same width.
FEW_VALUES = 8
#: So do this many if they are unevenly spaced, since the closest would otherwise vanish.
FEW_UNEVEN_VALUES = 16
#: Tick labels that fit along one side of a panel.
MOST_TICKS = 16
MOST_BARS = 40
ROUND_STEPS = (1, 2, 5, 10)
#: As a share of an axis' length.
MARGIN = 0.02


def spread(length: int, most: int) -> Integers:
    """At most `most` evenly spaced indices, from the first to the last."""
    return np.linspace(0, length - 1, max(min(length, most), 1)).round().astype(np.int64)


def round_values(low: float, high: float, logarithmic: bool) -> Floats:
    """Values for the ticks of a scale that matplotlib does not manage."""
    if logarithmic and 0 < 5 * low < high:
        decades = LogLocator(subs=(1, 2, 5) if high < 150 * low else (1,), numticks=8)
        ticks = np.asarray(decades.tick_values(low, high))
    else:
        ticks = np.asarray(MaxNLocator(6, steps=ROUND_STEPS).tick_values(low, high))
    inside = ticks[(low <= ticks) & (ticks <= high)]
    return inside if inside.size else np.array([low])


def _even(values: Floats) -> bool:
    steps = np.diff(values)
    return bool(steps.max() < 1.5 * steps.min())


@dataclass(frozen=True, eq=False)
class PlotAxis:
    """`name` is the cube's and `parameter` the study's. A grid's numbers are in rising order."""

    name: str
    parameter: str
    values: NDArray[Any]
    scale: str = "linear"
    words: str = ""
    unit: str = ""
    sampled: bool = False

    def __len__(self) -> int:
        return len(self.values)

    @property
    def numeric(self) -> bool:
        return self.scale != "cases"

    @cached_property
    def spacing(self) -> Literal["linear", "log", "steps"]:
        """How values are laid out; `steps` puts them at 0, 1, 2 and so on."""
        if self.sampled:
            return "log" if self.scale == "log" else "linear"
        if not self.numeric or len(self) <= FEW_VALUES:
            return "steps"
        if self.scale != "log" and _even(self.values):
            return "linear"
        if self.values[0] > 0 and (self.scale == "log" or _even(np.log(self.values))):
            return "log"
        return "steps" if len(self) <= FEW_UNEVEN_VALUES else "linear"

    @cached_property
    def positions(self) -> Floats:
        return np.arange(float(len(self))) if self.spacing == "steps" else self.values.astype(float)

    @cached_property
    def edges(self) -> Floats:
        """Where each value's cell begins, and where the last one ends."""
        at = self.positions
        if self.spacing == "steps":
            return np.linspace(-0.5, len(self) - 0.5, len(self) + 1)
        between = np.sqrt(at[1:] * at[:-1]) if self.spacing == "log" else (at[1:] + at[:-1]) / 2
        return np.concatenate([at[:1], between, at[-1:]])

    @property
    def limits(self) -> tuple[float, float]:
        if self.sampled:
            return float(self.values.min()), float(self.values.max())
        return float(self.edges[0]), float(self.edges[-1])

    def place(self, values: Floats) -> Floats:
        """The positions of numbers that need not be on the grid."""
        return np.interp(values, self.values, self.positions) if self.spacing == "steps" else values

    def fractions(self, positions: Floats) -> Floats:
        """How far along the drawn axis each position lies, from 0 to 1."""
        warp = np.log if self.spacing == "log" else np.asarray
        low, high = warp(self.limits)
        return (warp(positions) - low) / ((high - low) or 1)

    def nearest(self, value: str) -> int:
        """The index of a case, or of the number nearest to `value`."""
        if self.numeric:
            return int(np.abs(self.values - float(value)).argmin())
        labels = [str(label) for label in self.values]
        if value not in labels:
            raise InputError(f"{self.parameter} has no case '{value}'", fix=suggest(value, labels))
        return labels.index(value)

    @cached_property
    def _digits(self) -> int:
        """Enough significant digits to tell neighbouring values apart."""
        if self.sampled or len(self) < 2:
            return 4
        size = np.maximum(np.abs(self.values[1:]), np.abs(self.values[:-1]))
        closest = max(float((np.diff(self.values) / np.maximum(size, 1e-300)).min()), 1e-11)
        return max(4 if self.spacing == "steps" else 3, int(np.ceil(1 - np.log10(closest))))

    def label(self, *, plain: bool = False) -> str:
        return wording.quantity(self.parameter, self.words, self.unit, plain=plain)

    def value_text(self, index: int, *, plain: bool = False) -> str:
        value = self.values[index]
        if self.numeric:
            # 1.775 is no harder to read than 1.77, and it is the value to select by.
            is_short = float(f"{value:.4g}") == value
            return wording.number(float(value), max(self._digits, 4 * is_short), plain=plain)
        return str(value) if plain else wording.literal(value)

    def setting(self, index: int, *, plain: bool = False) -> str:
        """Such as 'β = 0.3' or 'kernel: gamma'."""
        sign = symbol_text(self.parameter) if plain else wording.symbol(self.parameter)
        return f"{sign}{' =' if self.numeric else ':'} {self.value_text(index, plain=plain)}"

    def apply(self, ax: Axes, side: Literal["x", "y"], margin: bool = False) -> None:
        """Give one side of a plot this axis' scale, limits, ticks and label.

        A `margin` keeps markers at either end whole; a sample always has one.
        """
        ruler = ax.xaxis if side == "x" else ax.yaxis
        ruler.set_label_text(self.label())
        if self.spacing == "log":
            ax.set(**{f"{side}scale": "log"})
            tidy_log_ticks(ruler, *self.limits)
        elif self.spacing == "steps":
            shown = range(0, len(self), -(-len(self) // MOST_TICKS))
            ruler.set_ticks(shown, [self.value_text(index) for index in shown])
        else:
            ax.locator_params(axis=side, nbins=7, steps=ROUND_STEPS)
        low, high = self.limits
        if (margin or self.sampled) and self.spacing == "log":
            low, high = low * (low / high) ** MARGIN, high * (high / low) ** MARGIN
        elif (margin or self.sampled) and self.spacing == "linear":
            low, high = low - MARGIN * (high - low), high + MARGIN * (high - low)
        if low < high:
            # Cases read downwards, as in a table.
            ax.set(**{f"{side}lim": (low, high) if self.numeric or side == "x" else (high, low)})

    def tick_sparsely(self, ruler: Ruler) -> None:
        """Label some of many cases; those that are numbered from 1, at round numbers."""
        count = len(self)
        if list(self.values) == [str(number + 1) for number in range(count)]:
            rounded = np.array(MaxNLocator(6, integer=True).tick_values(1, count))
            shown = np.unique(np.clip(rounded[rounded <= count], 1, count)).astype(int) - 1
        else:
            shown = np.arange(0, count, -(-count // MOST_TICKS))
        ruler.set_ticks(shown, [self.value_text(index) for index in shown])
        ruler.set_label_text(self.label())

    def bars(self, ax: Axes, heights: Floats, colour: str) -> None:
        """A bar for each case; very many are one shape, which is quicker and smaller."""
        heights = np.where(np.isfinite(heights), heights, 0)
        if len(self) <= MOST_BARS:
            ax.bar(self.positions, heights, 0.7, color=colour)
        else:
            ax.stairs(heights, self.edges, fill=True, color=colour)
        self.tick_sparsely(ax.xaxis)
        ax.set_xlim(self.limits)


class PowersOfTen(ScalarFormatter):
    """Ticks that each carry the axis' power of ten, since a factor apart is easily overlooked."""

    def __call__(self, x: float, pos: int | None = None) -> str:
        if not super().get_offset():
            return super().__call__(x, pos)
        low, high = self.axis.get_view_interval() if self.axis else (0, 0)
        if abs(x) <= 1e-9 * abs(high - low):
            return "0"
        power = math.floor(math.log10(max(abs(low), abs(high), abs(x))))
        return rf"${x / 10.0**power:.8g}{{\times}}10^{{{power}}}$"

    def get_offset(self) -> str:
        return ""


def tidy_log_ticks(ruler: Ruler, low: float, high: float) -> None:
    """Label a logarithmic axis of few decades with ordinary numbers."""
    if high < 1e4 * low:
        subs = (1, 2, 5) if high < 150 * low else (1, 3) if high < 1000 * low else (1,)
        ruler.set_major_locator(LogLocator(subs=subs))
        ruler.set_major_formatter(FuncFormatter(lambda value, _: wording.number(value, 6)))
        ruler.set_minor_formatter(NullFormatter())
