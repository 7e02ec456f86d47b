"""Telling an error of the machine or the installation from an error at a point.

The first says nothing about the point, and a stored `failed` would outlive its cause.
"""

from __future__ import annotations

import pickle
import traceback
from collections.abc import Iterator
from contextlib import contextmanager

from epiphase.base.errors import InputError
from epiphase.sweep.execution import RunError

_KINDS = (OSError, ImportError, EOFError, pickle.PickleError, SystemError)
#: A damaged cache can raise anything, but it does so while these build or load code. An error of
#: the compiled code itself passes through none of their frames.
_LOADERS = ("numba", "llvmlite", "importlib")


def is_of_environment(error: Exception) -> bool:
    frames = (frame for frame, _ in traceback.walk_tb(error.__traceback__))
    packages = {frame.f_globals.get("__name__", "").partition(".")[0] for frame in frames}
    return isinstance(error, _KINDS) or not packages.isdisjoint(_LOADERS)


@contextmanager
def environment_reported() -> Iterator[None]:
    """Turn an error of the environment into a `RunError`, unless it has a message of its own."""
    try:
        yield
    except (InputError, RunError, OSError, MemoryError):
        raise
    except Exception as error:
        if not is_of_environment(error):
            raise
        raise RunError(
            f"code could not be compiled or loaded ({type(error).__name__}: {error}). "
            "Delete epiphase's cache folder, or install epiphase again."
        ) from error
