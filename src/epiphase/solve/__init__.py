"""What was observed: solving and classifying. Nothing here may import `epiphase.theory`."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from epiphase.solve.batches import (
        checked_trajectories,
        observe,
        outbreak,
        prepare,
        trajectories,
    )

__all__ = ["checked_trajectories", "observe", "outbreak", "prepare", "trajectories"]


def __getattr__(name: str) -> Any:
    # Reading a study needs only this package's settings, and should not wait for SciPy.
    if name not in __all__:
        raise AttributeError(name)
    from epiphase.solve import batches

    return getattr(batches, name)
