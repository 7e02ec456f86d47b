"""What a model file's `theorem` key states, with every name resolved.

A theorem says that, under its hypotheses, R0 decides the outcome. Its expressions are ordinary
trees in which a `Call` may also be one of those named below, or `derivative`, `limit`, `integral`
or `memory`.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

from epiphase.model.expr.tree import Call, Expression, Per, Symbol, T, children, walk

#: Calls that evaluate their argument at a fixed state.
AT_STATE = ("disease_free", "endemic", "start")
#: Calls whose arguments are whole matrices, and those whose argument is a kernel.
OF_MATRICES = ("irreducible", "kirchhoff", "perron")
OF_KERNELS = ("continuous", "exponential_moment")

#: The point's reproduction number. No name in a file has a space, so none can collide with it.
R0 = Symbol("the R0", Per.SCALAR)

#: What `failed_hypothesis` can say besides a hypothesis's name. Cubes store the positions.
GENERAL_CAUSES = ("none", "no_theorem", "no_R0", "no_equilibrium")


@dataclass(frozen=True)
class Claim:
    """The theorem on one side of the threshold, with the hypotheses in the order of checking."""

    hypotheses: Mapping[str, Expression]
    weights: Expression | None = None
    #: One group's term of the candidate Lyapunov function, before it is weighted.
    lyapunov: Expression | None = None
    #: Quantities whose least value over the groups is stored.
    report: Mapping[str, Expression] = field(default_factory=dict)

    @property
    def is_weighted(self) -> bool:
        return self.weights is not None or self.lyapunov is not None

    @property
    def graphs(self) -> list[Call]:
        """The hypotheses' calls of `irreducible`, other than those that depend on the start."""
        parts = (part for node in self.hypotheses.values() for part in walk(node))
        calls = (part for part in parts if isinstance(part, Call))
        return [c for c in calls if c.operation == "irreducible" and not uses(c, "start")]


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

    @property
    def expressions(self) -> list[Expression]:
        found = [self.region]
        for claim in self.claims:
            found += [*claim.hypotheses.values(), *claim.report.values()]
            found += [claim.weights, claim.lyapunov]
        return [node for node in found if node is not None]


def causes(theorem: Theorem | None) -> tuple[str, ...]:
    """Every reason for which a theorem may not apply, after `none`."""
    named = [name for claim in theorem.claims for name in claim.hypotheses] if theorem else []
    return (*GENERAL_CAUSES, *dict.fromkeys(named))


def uses(node: Expression, *operations: str) -> bool:
    return any(isinstance(part, Call) and part.operation in operations for part in walk(node))


def varies(node: Expression, compartments: Collection[str]) -> bool:
    """Whether a tree depends on the time, or on the current amounts of these compartments."""
    match node:
        case Symbol(name):
            return name in compartments or node == T
        case Call(operation, _) if operation in AT_STATE:
            return False
        case Call("memory", _):
            return True
        case Call("integral" | "limit", (of, Symbol(variable), *ends)):
            others = [name for name in compartments if name != variable]
            return varies(of, others) or any(varies(end, compartments) for end in ends)
    return any(varies(child, compartments) for child in children(node))
