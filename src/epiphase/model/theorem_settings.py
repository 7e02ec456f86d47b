"""The keys under `theorem` in a model file."""

from __future__ import annotations

from pydantic import Field

from epiphase.files.settings import Settings
from epiphase.model.fields import Text


class ClaimSettings(Settings):
    """The theorem on one side of the threshold."""

    hypotheses: dict[str, Text] = Field(default_factory=dict)
    """Name: a further condition that this side needs."""
    weights: Text | None = None
    """Each group's weight in the Lyapunov function; scaled to sum to 1."""
    lyapunov: Text | None = None
    """One group's term of a candidate Lyapunov function."""
    report: dict[str, Text] = Field(default_factory=dict)
    """Name: a quantity whose least value over the groups is stored as condition_NAME."""


class TheoremSettings(Settings):
    """Conditions under which R0 decides the outcome, and the Lyapunov functions that show it."""

    about: str = ""
    """Which theorem this is."""
    definitions: dict[str, Text] = Field(default_factory=dict)
    """Named sub-expressions, for the theorem alone."""
    hypotheses: dict[str, Text] = Field(default_factory=dict)
    """Name: a condition that both sides need. One on compartments is checked on a sample."""
    region: Text | None = None
    """What holds in every group inside the feasible region."""
    below: ClaimSettings | None = None
    """For R0 <= 1, every run ends disease-free."""
    above: ClaimSettings | None = None
    """For R0 > 1, every seeded run ends at the endemic equilibrium."""
