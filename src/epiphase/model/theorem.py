"""What a model file's `theorem` key states, with every name resolved.

A theorem says that, under its hypotheses, R0 decides the outcome. Its expressions are ordinary
trees in which a `Call` may also be one of `THEOREM_CALLS`.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

from epiphase.model.tree import Expression, Per, Symbol

#: The functions that only a theorem may use, and how many arguments each takes.
THEOREM_CALLS: Mapping[str, tuple[int, ...]] = {
    "disease_free": (1,),
    "endemic": (1,),
    "start": (1,),
    "irreducible": (1,),
    "kirchhoff": (1,),
    "perron": (1, 2),
    "derivative": (2,),
    "limit": (2,),
    "integral": (4,),
    "memory": (2,),
    "continuous": (1,),
    "exponential_moment": (1,),
}

#: The point's reproduction number. No name in a file has a space, so none can collide with it.
R0 = Symbol("the R0", Per.SCALAR)

#: What `failed_hypothesis` can say besides a hypothesis's name. Cubes store the positions.
GENERAL_CAUSES = ("none", "no_theorem", "no_R0", "no_equilibrium")


@dataclass(frozen=True)
class Claim:
    """The theorem on one side of the threshold, with the hypotheses in the order of checking."""

    hypotheses: Mapping[str, Expression]
    weights: Expression | None = None
    #: One group's term of the candidate Lyapunov function, its weight included.
    lyapunov: Expression | None = None
    #: Quantities whose least value over the groups is stored.
    report: Mapping[str, Expression] = field(default_factory=dict)


@dataclass(frozen=True)
class Theorem:
    """`below` claims extinction for R0 <= 1, and `above` an endemic equilibrium for R0 > 1."""

    below: Claim | None
    above: Claim | None
    #: Holds for each group at the states of the feasible region.
    region: Expression | None = None
    about: str = ""

    @property
    def claims(self) -> tuple[Claim, ...]:
        return tuple(claim for claim in (self.below, self.above) if claim is not None)


def causes(theorem: Theorem | None) -> tuple[str, ...]:
    """Every reason for which a theorem may not apply, after `none`."""
    named = [name for claim in theorem.claims for name in claim.hypotheses] if theorem else []
    return (*GENERAL_CAUSES, *dict.fromkeys(named))
