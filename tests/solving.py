"""Write a small model in a few lines, and solve it."""

from dataclasses import replace

import numpy as np
from support import batch_of

from epiphase.base.outcomes import Outcome, Reason
from epiphase.base.solver_settings import SolverSettings
from epiphase.integrate import batches
from epiphase.observe.batches import observe as observe_batch


def study(equations, infected, start, *, sweep=None, groups=1, model=None, **parameters):
    """A study of these equations. A list is per group, and a dict is a kernel."""
    sweep = sweep or {}
    per = {list: "group", dict: "kernel"}
    kinds = {name: per.get(type(value), "scalar") for name, value in parameters.items()}
    description = {
        "compartments": list(equations),
        "infected": infected.split(),
        "parameters": kinds | dict.fromkeys(sweep, "scalar"),
        "equations": equations,
        "next_generation": 1,
        **(model or {}),
    }
    settings = {"model": description, "groups": groups, "parameters": parameters}
    return settings | {"starts": {"only": start}} | ({"sweep": sweep} if sweep else {})


def _first(batch, start):
    return batch.starts[start] if start else next(iter(batch.starts.values()))


def observe(source, start=None, points=None, **settings):
    batch = batch_of(source, points)
    return observe_batch(
        batch.instances, _first(batch, start), replace(SolverSettings(), **settings)
    )


def trajectories(source, times, points=None, **settings):
    batch = batch_of(source, points)
    chosen = replace(SolverSettings(), **settings)
    return batches.trajectories(
        batch.instances, _first(batch, None), np.array(times, float), chosen
    )


def outcomes(seen):
    return [Outcome(value).name.lower() for value in seen.outcome]


def reasons(seen):
    return [Reason(value).name.lower() for value in seen.reason]
