"""Importing a module as soon as another one has been imported, and no sooner.

`import epiphase` gives xarray's datasets an accessor, in whichever order the two are imported.
Importing xarray here would add most of a second to every command, job and worker.
"""

from __future__ import annotations

import importlib
import sys
from collections.abc import Sequence
from importlib.machinery import ModuleSpec
from types import ModuleType


def import_after(first: str, second: str) -> None:
    if first in sys.modules:
        importlib.import_module(second)
    else:
        sys.meta_path.insert(0, _Watcher(first, second))


class _Watcher:
    """A finder that finds nothing itself, but extends the loader that the others find."""

    def __init__(self, first: str, second: str) -> None:
        self._first = first
        self._second = second

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        if name != self._first:
            return None
        others = sys.meta_path[sys.meta_path.index(self) + 1 :]
        spec = next(filter(None, (other.find_spec(name, path, target) for other in others)), None)
        if spec is None or spec.loader is None:
            return spec
        execute = spec.loader.exec_module

        def exec_module(module: ModuleType) -> None:
            execute(module)
            # An archive has one loader for all its modules.
            if module.__name__ == self._first:
                importlib.import_module(self._second)

        spec.loader.exec_module = exec_module  # type: ignore[method-assign]
        return spec
