"""One HTML page for a run, which needs no network and no other file."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from epiphase.study.figure_settings import FigureSettings


def write_report(
    results_dir: str | Path, settings: FigureSettings | None = None, into: Path | None = None
) -> Path:
    """Write `results_dir`/report.html from the cube, the summary and the figures there.

    With `into`, the figures are read from that folder, and the report is written to it.
    """
    from epiphase.figures.report.document import render
    from epiphase.figures.view import opened

    folder = Path(results_dir)
    with opened(folder, settings) as view:
        page = render(view, folder, (into or folder) / "figures")
    path = (into or folder) / "report.html"
    path.write_text(page, encoding="utf-8")
    return path
