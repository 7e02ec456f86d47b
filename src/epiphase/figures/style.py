"""How figures look: sizes and type for a journal's page, and one colour for each outcome."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from matplotlib import colormaps, font_manager, rc_context
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import to_rgb
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from epiphase.base.outcomes import Outcome
from epiphase.figures.palette import OUTCOME_COLOURS
from epiphase.figures.wording import outcome_words

#: Keywords that say how a line, marker or patch looks.
Look = dict[str, Any]

INK = "#1a1a1a"
GREY = "#6e6e6e"
ALARM = "#d7001e"

OUTCOME_MARKERS = dict(zip(Outcome, ".osDv^PXp>", strict=True))

#: After Okabe and Ito, in an order that alternates dark and light.
SERIES_COLOURS = (
    "#0b4f8a",
    "#d55e00",
    "#009e73",
    "#cc79a7",
    "#1a1a1a",
    "#e6a700",
    "#56b4e9",
    "#8c6d4f",
)
DASHES: tuple[Any, ...] = (
    "-",
    (0, (4, 1.5)),
    (0, (1, 1.2)),
    (0, (5, 1.3, 1, 1.3)),
    (0, (2.2, 1.2)),
    (0, (8, 2)),
    (0, (4, 1, 1, 1, 1, 1)),
    (0, (1, 2.5)),
)
SEQUENTIAL = colormaps["cividis"].with_extremes(bad="white")

#: Inches: two columns of a journal.
PAGE_WIDTH = 7.0
DOTS_PER_INCH = 200

RC: dict[Any, Any] = {
    # Both faces come with matplotlib, so figures are the same on every machine.
    "font.family": ["STIXGeneral", "DejaVu Sans"],
    "mathtext.fontset": "stix",
    "font.size": 9.5,
    "axes.titlesize": 9.5,
    "axes.titlepad": 4,
    "xtick.labelsize": 8.5,
    "ytick.labelsize": 8.5,
    "legend.fontsize": 8.5,
    "axes.linewidth": 0.6,
    "xtick.major.width": 0.6,
    "ytick.major.width": 0.6,
    "xtick.major.size": 2.8,
    "ytick.major.size": 2.8,
    "xtick.minor.size": 1.6,
    "ytick.minor.size": 1.6,
    # Parsing every tick as mathtext would be a third of the time that a figure takes.
    "axes.formatter.use_mathtext": False,
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-4, 6),
    "lines.linewidth": 1.2,
    "hatch.linewidth": 0.3,
    # Journals refuse the default, Type 3 fonts.
    "pdf.fonttype": 42,
    # A user's own matplotlibrc must not turn labels into TeX or change the page.
    "text.usetex": False,
    "text.parse_math": True,
    "savefig.bbox": None,
    "figure.autolayout": False,
    "figure.constrained_layout.use": False,
}
#: Used, where installed, for labels in scripts that matplotlib's own fonts lack.
OTHER_SCRIPTS = ("Noto Sans CJK JP", "Arial Unicode MS", "Microsoft YaHei", "Malgun Gothic")


@contextmanager
def journal() -> Iterator[None]:
    """Draw in this style."""
    installed = set(font_manager.get_font_names())
    families = [*RC["font.family"], *(name for name in OTHER_SCRIPTS if name in installed)]
    with rc_context({**RC, "font.family": families}), warnings.catch_warnings():
        # The box in the figure says as much as a warning for each letter of each file.
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        yield


def ink_on(colour: str) -> str:
    """Black or white, whichever shows on a colour."""
    red, green, blue = to_rgb(colour)
    return INK if 0.3 * red + 0.59 * green + 0.11 * blue > 0.5 else "white"


def shade(colour: str) -> tuple[float, float, float]:
    """A darker tone of a colour, for the rim of a marker."""
    rgb = to_rgb(colour)
    # Merely darkened, a pale colour would look like the grey of `undecided`.
    red, green, blue = (part**4 if min(rgb) > 0.7 else 0.78 * part for part in rgb)
    return red, green, blue


def swatch(colour: str, label: str) -> Patch:
    return Patch(facecolor=colour, edgecolor=GREY, linewidth=0.4, label=label)


def outcome_swatch(code: int) -> Patch:
    return swatch(OUTCOME_COLOURS[Outcome(code)], outcome_words(code))


def outcome_marks(code: int, size: float) -> Look:
    """Keywords of `plot` for runs with one outcome."""
    colour = OUTCOME_COLOURS[Outcome(code)]
    return {
        "linestyle": "none",
        "marker": OUTCOME_MARKERS[Outcome(code)],
        "markersize": size,
        "markerfacecolor": colour,
        "markeredgecolor": shade(colour),
        "markeredgewidth": 0.12 * size,
    }


def key(label: str, **look: Any) -> Line2D:
    """A legend entry for a line or marker."""
    return Line2D([], [], label=label, **look)


def note(ax: Axes, text: str) -> None:
    """Say in words what a panel that is blank or of one colour cannot show."""
    box = {"facecolor": "white", "linewidth": 0, "pad": 2.5}
    place: Look = {"ha": "center", "va": "center", "transform": ax.transAxes}
    ax.text(0.5, 0.88, text, fontsize=8.5, color=INK, bbox=box, zorder=9, **place)


def colour_bar(ax: Axes, drawn: ScalarMappable, label: str = "") -> None:
    # As part of its panel, the bar suits whatever layout a user's own figure has.
    bar = ax.figure.colorbar(drawn, cax=ax.inset_axes((1.03, 0, 0.045, 1)), label=label)
    bar.minorticks_off()
