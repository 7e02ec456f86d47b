"""The settings of a batch system's job, as their writer meant them."""

from __future__ import annotations

import os
import shlex
import sys
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import yaml

from epiphase.base.errors import InputError
from epiphase.sweep.execution import Execution

#: These go into the script as text. YAML would read 12:00:00 as 43200, and 0123 as 83.
_TEXTS = ("walltime", "queue", "account", "project", "job_name")
#: dask-jobqueue loops over these, so it would take a single string a character at a time.
_COMMANDS = ("job_script_prologue", "env_extra")
_OPTIONS = (
    *("job_extra_directives", "job_extra", "job_directives_skip", "header_skip"),
    *("worker_extra_args", "extra"),
)


def settings_of(execution: Execution) -> dict[str, Any]:
    """Return the user's settings for a job: the workflow's, then Dask's, then our defaults."""
    import dask

    section = ("jobqueue", execution.scheduler)
    read = dask.config.get(".".join(section), {})
    configured = as_typed(read, _dask_files(), section)
    given = _by_argument(execution.job)
    found = _by_argument(configured) | {k: v for k, v in given.items() if v is not None}
    cores = found.get("cores") or 1
    restored = {key: text for key, text in configured.items() if text is not read[key]}
    settings = _by_argument(restored) | given
    settings |= {
        "cores": cores,
        "processes": found.get("processes") or cores,
        "memory": found.get("memory") or f"{2 * cores} GB",
        "python": _python(found.get("python")),
        "log_directory": found.get("log_directory"),
        "scheduler_options": found.get("scheduler_options") or {},
    }
    lists = (key for key in (*_COMMANDS, *_OPTIONS) if found.get(key))
    return settings | {key: _lines(key, found[key]) for key in lists}


def as_typed(
    settings: Mapping[str, Any], files: Iterable[str | os.PathLike[str]], section: Sequence[str]
) -> dict[str, Any]:
    """Return `settings`, with each text that YAML took for something else spelt as in its file.

    `section` leads to the settings within a file. A number alone cannot say whether
    `walltime: 720` or `walltime: 12:00` was written.
    """
    restored = dict(settings)
    for file in files:
        with suppress(OSError, yaml.YAMLError, KeyError, TypeError, AttributeError):
            written = yaml.load(Path(file).read_bytes(), yaml.BaseLoader)
            for key in section:
                written = written[key]
            for key, text in written.items():
                is_misread = key.replace("-", "_") in _TEXTS and isinstance(
                    settings.get(key), int | float
                )
                if is_misread and yaml.safe_load(text) == settings[key]:
                    restored[key] = text
    return restored


def _dask_files() -> Iterator[Path]:
    import dask

    for path in map(Path, dask.config.paths):
        yield from sorted(path.glob("*.y*ml")) if path.is_dir() else [path]


def _by_argument(settings: Mapping[str, Any]) -> dict[str, Any]:
    return {str(key).replace("-", "_"): value for key, value in settings.items()}


def _python(given: str | None) -> str:
    """A path is quoted for the shell. Anything else is a command, as `apptainer exec x python`."""
    if not given:
        return shlex.quote(sys.executable)
    return shlex.quote(str(given)) if Path(str(given)).is_file() else given


def _lines(key: str, value: object) -> list[str]:
    if isinstance(value, str):
        return [value] if key in _COMMANDS else list(filter(None, value.splitlines()))
    if not isinstance(value, list | tuple | set) or any(isinstance(v, list | dict) for v in value):
        raise InputError(
            f"the job's {key} must be text or a list of texts, and not {value!r}",
            fix="Put quotes round a line that contains ': ' or starts with a bracket.",
        )
    return [str(line) for line in value if line is not None]
