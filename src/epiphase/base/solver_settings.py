"""What a study may say about solving."""

from dataclasses import dataclass
from typing import Literal

#: Raise this when a change alters stored numbers, so that existing cubes are computed again.
SOLVER_VERSION = 3


@dataclass(frozen=True)
class SolverSettings:
    #: Relative error of one step. There is no absolute tolerance: it would depend on units.
    rtol: float = 1e-7
    #: Steps that one run may take before it is called undecided.
    max_steps: int = 2_000_000
    engine: Literal["compiled", "scipy"] = "compiled"
