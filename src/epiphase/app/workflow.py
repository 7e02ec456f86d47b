"""What the Snakemake workflow needs to know: its settings, its studies, and which are stale.

Snakemake deletes a job's declared outputs before it starts and when it fails, so the results
themselves are never declared. Each stage leaves a marker under `<results>/.workflow/<study>/`,
and a marker is removed here once it no longer tells the truth about the results.
"""

from __future__ import annotations

import glob
import json
import logging
import os
import re
import shutil
import sys
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any
from urllib.parse import quote

from epiphase.app import running
from epiphase.app.exits import escape_unprintable, reported_errors
from epiphase.base.errors import InputError, Place, suggest
from epiphase.cube.disk import read_json
from epiphase.cube.layout import Layout
from epiphase.study.load import load_study
from epiphase.sweep import sizing, stages
from epiphase.sweep.catalogue import layout_of
from epiphase.sweep.dask.job_settings import as_typed
from epiphase.sweep.execution import Execution
from epiphase.sweep.progress import copy_messages_to
from epiphase.sweep.results.folder import Folder, exclusive, is_held
from epiphase.sweep.results.summary import agreement_table

DEFAULTS = {
    "studies": "config/studies/*.yaml",
    "results": "results",
    "scheduler": "local",
    "max_jobs": Execution.max_jobs,
    "tls": Execution.tls,
    "job": {},
    "block_points": None,
}
_EXECUTION_KEYS = ("scheduler", "max_jobs", "tls", "job", "block_points")
_SOLVING_MARKERS = ("planned", "solved", "summarised")
_CHATTER = re.compile(r"Select jobs|Execute \d+ jobs|Touching output|Finished job")
#: Snakemake takes braces in a path for a wildcard, and cannot record bytes that are not UTF-8.
_NOT_FOR_SNAKEMAKE = re.compile("[{}\udc80-\udcff]")


def packaged(relative: str) -> Path:
    """A file of the workflow, its profile or the shipped studies: a wheel has them inside the
    package, and a checkout at its top."""
    package = Path(__file__).parents[1]
    return package / relative if (package / "workflow").is_dir() else package.parents[1] / relative


def workflow_file() -> str:
    """The rules, for a Snakefile to include."""
    return str(packaged("workflow/main.smk"))


def is_news(record: logging.LogRecord) -> bool:
    """A filter for Snakemake's five lines about each job, which would bury the progress bars."""
    return getattr(record, "event", None) != "progress" and not _CHATTER.match(str(record.msg))


@dataclass(frozen=True)
class Entry:
    file: Path
    layout: Layout
    folder: Folder


@dataclass(frozen=True)
class Project:
    results: Path
    #: By the name that the rules' wildcard and the folder of markers have.
    studies: Mapping[str, Entry]
    #: The arguments of `Execution` that are settings of the workflow.
    execution: Mapping[str, Any]
    _locks: ExitStack = field(default_factory=ExitStack)

    @classmethod
    def load(cls, config: Mapping[str, Any], files: Iterable[str | Path] = ()) -> Project:
        """Read and check every study, so that bad input stops the workflow before it starts.

        `files` are those from which Snakemake read `config`.
        """
        escape_unprintable()
        with reported_errors():
            settings = _settings(config)
            if isinstance(settings["job"], Mapping):
                settings["job"] = as_typed(settings["job"], files, ["job"])
            execution = {key: settings[key] for key in _EXECUTION_KEYS}
            Execution(**execution)
            results = _results_folder(settings["results"])
            studies = {
                _name(file): Entry(file, layout_of(load_study(file)), Folder(results / file.stem))
                for file in _study_files(settings["studies"])
            }
            project = cls(results, studies, execution)
            for name, entry in studies.items():
                stages.check(entry.layout, entry.folder, Execution(**execution))
                project._forget_stale_markers(name)
            return project

    @property
    def markers(self) -> Path:
        return self.results / ".workflow"

    def _forget_stale_markers(self, name: str) -> None:
        entry, markers = self.studies[name], self.markers / name
        # They may belong to a workflow that is under way, of which this process may be a job.
        if is_held(markers / "lock"):
            return
        current = stages.is_current(entry.layout, entry.folder)
        if not current:
            for marker in _SOLVING_MARKERS:
                (markers / marker).unlink(missing_ok=True)
        if not (current and running.is_drawn(entry.folder)):
            shutil.rmtree(markers / "figures", ignore_errors=True)

    def job(self, name: str) -> list[str]:
        """The start of the command that runs a stage of a study."""
        entry = self.studies[name]
        where = json.dumps({"study": str(entry.file), "out": str(entry.folder.path)})
        return [sys.executable, "-m", "epiphase.app.jobs", where, json.dumps(self.execution)]

    def plan(self, name: str, log: str) -> None:
        with self._stage(name, log) as entry:
            if not stages.is_current(entry.layout, entry.folder):
                stages.plan(entry.layout, entry.folder, self.execution["block_points"])

    def summarise(self, name: str, log: str) -> None:
        with self._stage(name, log) as entry:
            stages.publish(entry.layout.key, entry.folder)

    @contextmanager
    def _stage(self, name: str, log: str) -> Iterator[Entry]:
        """For a job that runs in a thread of Snakemake's, and must fail without ending it."""
        from snakemake.exceptions import WorkflowError

        entry = self.studies[name]
        try:
            with copy_messages_to(Path(log)), reported_errors(), entry.folder.writing(wait=True):
                yield entry
        except SystemExit:
            raise WorkflowError(f"{name} was not finished") from None

    def workers(self, name: str, cores: int) -> int:
        """The cores that solving a study can use on the machine where its rule runs."""
        entry = self.studies[name]
        if self.execution["scheduler"] != "local":
            return 1
        begun = entry.folder.working_cube(entry.layout.key)
        blocks = sizing.choose_blocks(entry.layout, self.execution["block_points"])
        return min(cores, (begun.blocks if begun else blocks).count)

    def captions(self, name: str) -> dict[str, str]:
        """The captions of a study's figures, as reStructuredText without any markup."""
        written = read_json(self.studies[name].folder.path / "figures" / "captions.json")
        return {
            figure: re.sub(r"([^\w\s]|_)", r"\\\1", " ".join(caption.split()))
            for figure, caption in written.items()
        }

    def lock(self) -> None:
        """Keep a second Snakemake from these studies until this process ends."""
        with reported_errors():
            for name, entry in self.studies.items():
                self._locks.enter_context(
                    exclusive(self.markers / name / "lock", entry.folder.path)
                )

    def agreement(self) -> str:
        summaries = [read_json(entry.folder.summary) for entry in self.studies.values()]
        if not any(summaries):
            return ""
        table = agreement_table([summary for summary in summaries if summary])
        return f"\n{table}\n\nResults are in {self.results}"


def _settings(config: Mapping[str, Any]) -> dict[str, Any]:
    for key in config:
        if key not in DEFAULTS:
            fix = suggest(str(key), DEFAULTS) or f"The settings are {', '.join(DEFAULTS)}."
            raise InputError(f"'{key}' is not a setting of the workflow", fix=fix)
    settings = DEFAULTS | {key: value for key, value in config.items() if value is not None}
    # Snakemake leaves a lower-case `--config tls=false` as text.
    if isinstance(settings["tls"], str) and settings["tls"].lower() in ("true", "false"):
        settings["tls"] = settings["tls"].lower() == "true"
    return settings


def _results_folder(setting: object) -> Path:
    folder = Path(str(setting)).expanduser()
    if _NOT_FOR_SNAKEMAKE.search(str(folder)):
        raise InputError(
            "Snakemake cannot write to a path that has braces, or is not UTF-8",
            Place(str(folder)),
            "Set `results` to another path; a link to this folder will do.",
        )
    return folder


def _name(file: Path) -> str:
    """Return a study file's stem, with what Snakemake cannot take written as in a URL."""
    return _NOT_FOR_SNAKEMAKE.sub(lambda sign: quote(os.fsencode(sign[0])), file.stem)


def _study_files(patterns: str | Iterable[str]) -> list[Path]:
    files: dict[str, Path] = {}
    for pattern in patterns if isinstance(patterns, list) else [patterns]:
        for file in _matches(Path(str(pattern)).expanduser()):
            other = files.setdefault(_name(file).casefold(), file)
            if not other.samefile(file):
                cause = f"this study and {other} would share one folder of results"
                raise InputError(cause, Place(str(file)), "Rename one of them.")
    return list(files.values())


def _matches(pattern: Path) -> list[Path]:
    if pattern.is_file():
        return [pattern]
    if pattern.is_dir():
        found = [*pattern.glob("[!.]*.yaml"), *pattern.glob("[!.]*.yml")]
    else:
        found = [Path(name) for name in glob.glob(str(pattern), recursive=True)]  # noqa: PTH207
    files = sorted(file for file in found if file.is_file())
    if not files:
        fix = (
            "Set `studies` to a study file, a folder of them, or a pattern such as studies/*.yaml."
        )
        raise InputError("no study file is there", Place(str(pattern)), fix)
    return files
