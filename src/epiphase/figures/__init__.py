"""Figures of a result cube. They read nothing but the cube, and never all of it at once."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from epiphase.study.figure_settings import FigureSettings

CAPTIONS_FILE = "captions.json"


def draw_all(
    results_dir: str | Path, settings: FigureSettings | None = None, into: Path | None = None
) -> list[Path]:
    """Draw every figure that suits the cube into `results_dir`/figures; return the files.

    The default settings are those stored in the cube. `into` takes the place of `results_dir`
    as the folder that gets `figures`.
    """
    # matplotlib and xarray take seconds to import, which a run without figures should not pay.
    from epiphase.figures.catalogue import save_all
    from epiphase.figures.view import opened

    with opened(Path(results_dir), settings) as view:
        return save_all(view, Path(into or results_dir) / "figures")
