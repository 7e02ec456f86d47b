"""The job of the workflow's rule `papers`. It is not for users."""

from __future__ import annotations

import argparse
from pathlib import Path

from epiphase.app.exits import as_command
from epiphase.sweep.progress import copy_messages_to, tell


def reproduce(folder: Path) -> None:
    from epiphase.app.papers import drawing, examples, printed

    solved = examples.solve_all()
    rows = printed.compare(solved)
    folder.mkdir(parents=True, exist_ok=True)
    drawing.draw(solved, folder)
    printed.write_csv(rows, folder / "printed_values.csv")
    printed.write_markdown(rows, solved, folder / "printed_values.md")
    tell(f"{printed.headline(rows)}\nThe table and the figures are in {folder}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("table", type=Path)
    parser.add_argument("log", type=Path)
    arguments = parser.parse_args()
    with copy_messages_to(arguments.log), as_command():
        reproduce(arguments.table.parent)


if __name__ == "__main__":
    main()
