"""Phase diagrams of multi-group epidemic models: the observed outcome against R0 = 1.

`run` solves a study, `open_cube` opens its results, and `solve_instance` solves a single point.
Each returns an xarray Dataset with the accessor `.epiphase`. The submodules are not public.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from epiphase.app import registering
from epiphase.base.errors import InputError

if TYPE_CHECKING:
    from epiphase.app.api import RunError, open_cube, run, solve_instance

__all__ = ["InputError", "RunError", "open_cube", "run", "solve_instance"]

registering.import_after("xarray", "epiphase.app.accessor")


def __getattr__(name: str) -> Any:
    # Every command and worker imports this file, and most never need xarray or the solver.
    if name in __all__:
        from epiphase.app import api

        return getattr(api, name)
    if name == "__version__":
        from importlib.metadata import version

        return version("epiphase")
    raise AttributeError(f"module 'epiphase' has no attribute '{name}'")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
