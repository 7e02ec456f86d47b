"""The workflow's heavy jobs: two of the stages that `epiphase run` goes through.

This is run by the rules as `python -m epiphase.app.jobs`, and is not for users.
"""

from __future__ import annotations

import argparse
import json
import shutil
from pathlib import Path

from epiphase.app.exits import as_command
from epiphase.sweep.execution import Execution
from epiphase.sweep.progress import copy_messages_to, tell


def _solve(study: Path, out: Path, execution: Execution) -> None:
    from epiphase.study.load import load_study
    from epiphase.sweep import stages
    from epiphase.sweep.catalogue import layout_of
    from epiphase.sweep.results.folder import Folder

    layout, folder = layout_of(load_study(study)), Folder(out)
    stages.check(layout, folder, execution, quietly=True)
    with folder.writing(wait=True):
        if stages.is_current(layout, folder):
            return
        # Planning costs nothing once done, and a deleted cube must not be taken for granted.
        cube = stages.plan(layout, folder, execution.block_points)
        stages.solve(layout, cube, folder, execution)


def _draw(out: Path, copies: Path) -> None:
    """`snakemake --report` takes only declared outputs, so it gets copies of the figures."""
    from epiphase.app.running import draw, is_drawn
    from epiphase.sweep.results.folder import Folder

    folder = Folder(out)
    with folder.writing(wait=True):
        if not is_drawn(folder):
            draw(folder)
            tell(f"{out.name}: figures and report drawn")
        copies.mkdir(parents=True, exist_ok=True)
        for figure in out.glob("figures/*.png"):
            shutil.copyfile(figure, copies / figure.name)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("where", type=json.loads)
    parser.add_argument("execution", type=json.loads)
    parser.add_argument("stage", choices=["solve", "draw"])
    parser.add_argument("log", type=Path)
    parser.add_argument("--cores", type=int, default=1)
    parser.add_argument("--memory-mb", type=int)
    parser.add_argument("--copies", type=Path)
    arguments = parser.parse_args()
    study, out = Path(arguments.where["study"]), Path(arguments.where["out"])
    with copy_messages_to(arguments.log), as_command():
        if arguments.stage == "draw":
            _draw(out, arguments.copies)
        else:
            resources = {"cores": arguments.cores, "memory_mb": arguments.memory_mb}
            _solve(study, out, Execution(**arguments.execution, **resources))


if __name__ == "__main__":
    main()
