"""The `epiphase` command. Each subcommand imports only what it needs, to start quickly."""

from __future__ import annotations

import argparse
import shlex
import textwrap
from collections.abc import Callable, Sequence
from pathlib import Path

from epiphase.app.exits import UNFINISHED, as_command
from epiphase.base.errors import InputError
from epiphase.sweep.execution import Execution

#: `verify` names this many files or points of each kind.
LISTED_FINDINGS = 10


def init(arguments: argparse.Namespace) -> None:
    """write a small project with one example study; no file is ever overwritten"""
    from epiphase.app.scaffold import EXAMPLE, write_project

    written = write_project(arguments.dir)
    print(f"Wrote in {arguments.dir}:" if written else f"{arguments.dir} has all its files.")
    print(*(f"  {name}\n" for name in written), sep="")
    print(f"Next:\n  cd {shlex.quote(str(arguments.dir))}")
    print(f"  epiphase check {EXAMPLE}\n  snakemake --cores all")


def check(arguments: argparse.Namespace) -> None:
    """validate a study, and print its equations, range of R0, size and likely time"""
    from epiphase.study.load import load_study
    from epiphase.sweep.preview import preview

    execution = Execution(memory_mb=arguments.memory_mb)
    for line in preview(load_study(arguments.study), arguments.out, execution):
        print(line, flush=True)


def run(arguments: argparse.Namespace) -> None:
    """solve a study, or finish one that was interrupted or edited"""
    from epiphase.app.running import run_study
    from epiphase.study.load import load_study
    from epiphase.sweep.results.summary import agreement_table

    execution = Execution(
        arguments.scheduler,
        arguments.cores,
        arguments.memory_mb,
        block_points=arguments.block_points,
    )
    study = load_study(arguments.study)
    summary = run_study(study, arguments.out, execution, figures=not arguments.no_figures)
    print(agreement_table([summary]))
    print(f"Results are in {arguments.out}")


def plot(arguments: argparse.Namespace) -> None:
    """draw the figures and the report of a cube again"""
    from epiphase.app.running import draw
    from epiphase.sweep.results.folder import Folder

    folder = Folder.of_results(arguments.dir)
    with folder.writing():
        print(*draw(folder), sep="\n")


def status(arguments: argparse.Namespace) -> None:
    """say how far a run has got"""
    from epiphase.sweep.results.status import status

    print(status(arguments.dir))


def verify(arguments: argparse.Namespace) -> None:
    """find missing or damaged files, and solve a random sample again with SciPy"""
    from epiphase.app.running import repair
    from epiphase.cube.store import Cube, find_cube
    from epiphase.sweep.results import verify
    from epiphase.sweep.results.folder import Folder

    if arguments.sample < 0 or (arguments.seed or 0) < 0:
        raise InputError("--sample and --seed cannot be negative")
    cube = Cube.open(find_cube(arguments.dir))
    findings = verify.verify(cube, arguments.sample, arguments.seed)
    print(findings.describe(LISTED_FINDINGS))
    if not findings.is_sound and arguments.repair:
        folder = Folder.of_results(arguments.dir)
        repair(folder, findings, Execution(cores=arguments.cores))
        findings = verify.verify(Cube.open(cube.path), arguments.sample, arguments.seed)
        print(f"After repair:\n{findings.describe(LISTED_FINDINGS)}")
    elif not findings.is_sound:
        verify.note_damage(findings)
        print("To make these again, run the study, or add --repair.")
    if not findings.is_sound:
        raise SystemExit(UNFINISHED)


def models(arguments: argparse.Namespace) -> None:
    """list the built-in models with their equations and parameters"""
    from epiphase.model.load import builtin_names

    print(*map(_describe_model, arguments.model or builtin_names()), sep="\n\n")


def _describe_model(name: str) -> str:
    from epiphase.model.expr.typeset import text
    from epiphase.model.load import load_model
    from epiphase.model.printing import equations_text

    model = load_model(name)
    lines = [f"{model.name}: {model.about}" if model.about else model.name]
    lines += textwrap.wrap(model.reference, 98, initial_indent="  ", subsequent_indent="  ")
    lines += ["", *(f"  {equation}" for equation in equations_text(model)), ""]
    rows = [
        (
            parameter_name,
            parameter.per.name.lower(),
            "" if parameter.default is None else f"default {text(parameter.default)}",
            parameter.about,
        )
        for parameter_name, parameter in model.parameters.items()
    ]
    rows += [(kernel, "kernel", "", "") for kernel in model.kernels]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines += [("  " + "  ".join(map(str.ljust, row, widths))).rstrip() for row in rows]
    return "\n".join(lines)


class _Version(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: object, **__: object) -> None:
        from importlib.metadata import version

        print(f"epiphase {version('epiphase')}")
        parser.exit()


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="epiphase",
        description="Phase diagrams of multi-group epidemic models: the observed outcome "
        "against R0 = 1.",
    )
    parser.add_argument("--version", action=_Version, nargs=0, help="print the version")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")

    def command(function: Callable[[argparse.Namespace], None]) -> Callable[..., object]:
        added = commands.add_parser(
            function.__name__, help=function.__doc__, description=function.__doc__
        )
        added.set_defaults(command=function)
        return added.add_argument

    results = {"type": Path, "metavar": "DIR", "help": "a study's folder of results"}
    cores = {"type": int, "metavar": "N", "help": "local workers (default: one for each core)"}
    memory = {"type": int, "metavar": "MB", "help": "for all workers (default: the machine's)"}

    command(init)("dir", type=Path, metavar="DIR", help="the project's folder")

    add = command(check)
    add("study", type=Path, metavar="STUDY", help="a study file")
    add("--out", type=Path, default=Path(), metavar="DIR", help="where to look for free space")
    add("--memory-mb", **memory)

    add = command(run)
    add("study", type=Path, metavar="STUDY", help="a study file")
    add("--out", required=True, **results)
    add("--cores", **cores)
    add("--memory-mb", **memory)
    add(
        "--scheduler",
        default="local",
        metavar="ADDRESS",
        help="a running Dask scheduler, or slurm, pbs, sge or lsf (default: local)",
    )
    add("--no-figures", action="store_true", help="draw neither the figures nor the report")
    add("--block-points", type=int, metavar="N", help="points in a task (default: by the model)")

    command(plot)("dir", **results)
    command(status)("dir", **results)

    add = command(verify)
    add("dir", **results)
    add("--sample", type=int, default=8, metavar="N", help="points to solve again (default: 8)")
    add("--seed", type=int, help="of the sample (default: a new sample each time)")
    add("--repair", action="store_true", help="compute again the blocks found wrong")
    add("--cores", **cores)

    command(models)("model", nargs="*", metavar="MODEL", help="a built-in's name or a model file")
    return parser


def main(argv: Sequence[str] | None = None) -> None:
    arguments = _parser().parse_args(argv)
    with as_command():
        arguments.command(arguments)
