"""Compile generated modules once, and keep them in the user's cache folder."""

from __future__ import annotations

import hashlib
import importlib.util
import inspect
import os
import shutil
import sys
import tempfile
import threading
from collections.abc import Callable
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any

import numba
from llvmlite import binding
from platformdirs import user_cache_path

from epiphase.base.locks import locked

_THREADS = threading.Lock()
_ENTRY = '''"""The entry to one of epiphase's kernels. This file may be deleted at any time."""

from numba import njit

from {module} import {name}

kernel = {name}.uncached


@njit("({signature},)", cache=True, error_model="numpy")
def entry({arguments}):
    return kernel({arguments})
'''

_NO_WRAPPERS: dict[str, Any] = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
#: Decorates a function that only other compiled functions call.
subroutine = numba.njit(error_model="numpy", **_NO_WRAPPERS)
#: The same for one that is called for each point, where counting references to its arrays would
#: take longer than the arithmetic of a small system.
inlined = numba.njit(error_model="numpy", inline="always", **_NO_WRAPPERS)


def kernel(signature: str) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """Decorate a function that Python calls, with arguments of these numba types.

    It is compiled into our cache on first use. numba's own `cache=True` writes beside the source,
    which may be read-only, takes no lock, and does not recover from a damaged file.
    """
    return lambda function: _Kernel(function, signature)


class _Kernel:
    def __init__(self, function: Callable[..., Any], signature: str) -> None:
        self.uncached = subroutine(function)
        module, name = function.__module__, function.__name__
        arguments = ", ".join(inspect.signature(function).parameters)
        self.source = _ENTRY.format(
            module=module, name=name, signature=signature, arguments=arguments
        )
        self.callees = (sys.modules[__package__], sys.modules[module])

    def __call__(self, *arguments: Any) -> Any:
        return load("kernel", self.source, self.callees).entry(*arguments)


@cache
def load(kind: str, source: str, callees: tuple[ModuleType, ...] = ()) -> ModuleType:
    """The module with this source, whose functions numba compiles or finds in its own cache.

    `callees` are the modules or packages whose code or constants are compiled into it.
    """
    name = f"{kind}_{hashlib.sha256((_digest(callees) + source).encode()).hexdigest()[:20]}"
    with _THREADS:
        if name in sys.modules:
            return sys.modules[name]
        root = Path(os.environ.get("EPIPHASE_CACHE") or user_cache_path("epiphase"))
        try:
            return _load_from(root / name, source)
        except OSError:
            # A read-only or full home folder costs a compilation, and no more.
            with tempfile.TemporaryDirectory(prefix="epiphase-") as folder:
                return _load_from(Path(folder) / name, source)


def _load_from(folder: Path, source: str) -> ModuleType:
    path, ready = folder / f"{folder.name}.py", folder / "ready"
    if ready.exists():
        try:
            return _import(path)
        except Exception:  # a damaged cache can raise anything, and is built again below
            ready.unlink(missing_ok=True)
    folder.parent.mkdir(parents=True, exist_ok=True)
    # numba's cache has no lock of its own, and one process compiling spares the others.
    with locked(folder.with_suffix(".lock")):
        if not ready.exists():
            shutil.rmtree(folder, ignore_errors=True)
            folder.mkdir()
            path.write_text(source, encoding="utf-8")
        module = _import(path)
        ready.touch()
    return module


def _import(path: Path) -> ModuleType:
    specification = importlib.util.spec_from_file_location(path.stem, path)
    assert specification is not None and specification.loader is not None
    module = sys.modules[path.stem] = importlib.util.module_from_spec(specification)
    try:
        specification.loader.exec_module(module)
    except BaseException:
        del sys.modules[path.stem]
        raise
    return module


@cache
def _digest(callees: tuple[ModuleType, ...]) -> str:
    """numba notices changes only in a function's own file, so all that it calls is hashed."""
    digest = hashlib.sha256()
    for module in callees:
        own = Path(str(module.__file__))
        for path in sorted(own.parent.rglob("*.py")) if hasattr(module, "__path__") else [own]:
            digest.update(path.read_bytes())
    processor = (binding.get_host_cpu_name(), os.environ.get("NUMBA_CPU_NAME"))
    return f"{digest.hexdigest()} {numba.__version__} {sys.version_info[:2]} {processor}"
