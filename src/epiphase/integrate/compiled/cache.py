"""Compile generated modules once, and keep them in the user's cache folder."""

from __future__ import annotations

import hashlib
import importlib.util
import os
import shutil
import sys
import tempfile
import threading
from functools import cache
from pathlib import Path
from types import ModuleType

import numba
from filelock import FileLock
from llvmlite import binding
from platformdirs import user_cache_path

_THREADS = threading.Lock()


@cache
def load(kind: str, source: str) -> ModuleType:
    """The module with this source, whose functions numba compiles or finds in its own cache."""
    name = f"{kind}_{hashlib.sha256((_engine_digest() + source).encode()).hexdigest()[:20]}"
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
    with FileLock(folder.with_suffix(".lock")):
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
def _engine_digest() -> str:
    """numba notices changes only in a function's own file, so all that it inlines is hashed."""
    here = Path(__file__).parent
    shared = [here.parent / f"{name}.py" for name in ("record", "runs", "thresholds")]
    digest = hashlib.sha256()
    for path in [*sorted(here.rglob("*.py")), *shared]:
        digest.update(path.read_bytes())
    processor = (binding.get_host_cpu_name(), os.environ.get("NUMBA_CPU_NAME"))
    return f"{digest.hexdigest()} {numba.__version__} {sys.version_info[:2]} {processor}"
