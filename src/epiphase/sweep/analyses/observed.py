"""What the runs were seen to do. Nothing here reads the prediction."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from epiphase.base.arrays import Integers, ordered_sum
from epiphase.base.outcomes import Outcome, Reason
from epiphase.cube.variables import Variable, flags_of
from epiphase.observe.results import Observation
from epiphase.sweep.analyses.notes import StartNote
from epiphase.sweep.context import Context, moved_if_misleading

if TYPE_CHECKING:
    from epiphase.study.description import Study

RUN = ("start",)
OUTCOMES = flags_of(Outcome)

_ALWAYS = (
    Variable("outcome", RUN, "observed outcome", "int8", OUTCOMES, on_failure=Outcome.FAILED),
    Variable(
        "reason",
        RUN,
        "evidence for the outcome",
        "int8",
        flags_of(Reason),
        on_failure=Reason.ERROR,
        keyed_flags=Reason.ERROR + 1,
    ),
    Variable("limit", (*RUN, "compartment", "group"), "state that the run approached"),
    Variable("persists", (*RUN, "group"), "infection stays in the group", "bool"),
    Variable("prevalence", RUN, "long-run total of the infected compartments"),
    Variable("prevalence_min", RUN, "least long-run prevalence"),
    Variable("prevalence_max", RUN, "greatest long-run prevalence"),
    Variable("infected_share", RUN, "long-run share of the population that is infected"),
    Variable("lyapunov_exponent", RUN, "largest Lyapunov exponent of irregular motion"),
    Variable("attractor", RUN, "attractor reached, numbered at each point", "int16", on_failure=-1),
    Variable("multistable", (), "starts reached different attractors", "bool"),
    Variable("robustly_multistable", (), "multistable without the starts that mislead", "bool"),
    Variable(
        "start_note", RUN, "start lay on an unstable face or symmetry", "int8", flags_of(StartNote)
    ),
    Variable("start_disturbance", RUN, "number of the disturbance that moved the start", "int8"),
)
_FROM_OBSERVATION = (
    *("outcome", "reason", "limit", "persists", "period"),
    *("prevalence_min", "prevalence_max", "infected_share", "lyapunov_exponent"),
)


def variables(study: Study) -> list[Variable]:
    found = [*_ALWAYS, Variable("period", RUN, "period of the cycle", units=study.time_unit)]
    if study.random_starts is not None:
        found += _random_start_variables(study.random_starts.count)
    if study.analyses.outbreak:
        found += [
            Variable("peak", RUN, "greatest prevalence in the stored window"),
            Variable("peak_time", RUN, "time of the peak", units=study.time_unit),
            Variable("cumulative_infections", (*RUN, "group"), "infections in the stored window"),
        ]
    return found


def _random_start_variables(count: int) -> list[Variable]:
    labels = {"random_start": tuple(f"random_{number + 1}" for number in range(count))}
    each = ("random_start",)
    return [
        Variable(
            "random_outcome",
            each,
            "observed outcome of a random start",
            "int8",
            OUTCOMES,
            labels=labels,
            on_failure=Outcome.FAILED,
        ),
        Variable("random_attractor", each, "attractor of a random start", "int32", on_failure=-1),
        Variable("basin_share", RUN, "share of random starts that reach this start's attractor"),
        Variable(
            "outcome_share",
            ("outcome_name",),
            "share of random starts with each outcome",
            labels={"outcome_name": OUTCOMES[1:]},
        ),
    ]


def compute(context: Context) -> dict[str, NDArray]:
    """Return all but the notes on the starts, which are already among the context's values."""
    from epiphase.observe.attractors import attractors

    named = list(context.observations.values())
    random = _observe_random_starts(context)
    model = context.instances.model
    infected = [model.compartments.index(name) for name in model.infected]
    reached = attractors([*named, *random], infected)
    values = {name: _by_start(named, name) for name in _FROM_OBSERVATION}
    values["prevalence"] = ordered_sum(ordered_sum(values["limit"][:, :, infected], 3), 2)
    values["attractor"] = reached[:, : len(named)]
    values["multistable"] = reached.max(axis=1) > 0
    misleads = context.values["start_note"] == StartNote.MISLEADING
    robust = np.where(np.pad(misleads, ((0, 0), (0, len(random)))), -1, reached)
    values["robustly_multistable"] = ((robust >= 0) & (robust < robust.max(axis=1)[:, None])).any(1)
    if random:
        values |= _basins(values["attractor"], reached[:, len(named) :], random)
    if context.study.analyses.outbreak:
        values |= _outbreaks(context)
    return values


def _by_start(results: Sequence[object], field: str) -> NDArray:
    return np.stack([getattr(result, field) for result in results], axis=1)


def _observe_random_starts(context: Context) -> list[Observation]:
    wanted = context.study.random_starts
    if wanted is None:
        return []
    from epiphase.observe.batches import observe
    from epiphase.predict.starts import random_starts

    instances, solver, runs = context.instances, context.study.solver, []
    for start in random_starts(instances, context.first_start, wanted.count, wanted.seed):
        runs.append(observe(instances, start, solver))
        # What belongs to no population stays at zero if the first start has none of it.
        moved_if_misleading(instances, start, runs[-1], solver)
    return runs


def _basins(named: Integers, random: Integers, runs: list[Observation]) -> dict[str, NDArray]:
    outcome = _by_start(runs, "outcome")
    same = named[:, :, np.newaxis] == random[:, np.newaxis, :]
    return {
        "random_outcome": outcome,
        "random_attractor": random,
        "basin_share": np.where(named >= 0, same.mean(axis=2), np.nan),
        "outcome_share": (outcome[:, :, np.newaxis] == np.arange(1, len(Outcome))).mean(axis=1),
    }


def _outbreaks(context: Context) -> dict[str, NDArray]:
    from epiphase.integrate.batches import outbreak

    study = context.study
    found = [
        outbreak(context.instances, start, study.time_end, study.solver)
        for start in context.starts.values()
    ]
    return {
        "peak": _by_start(found, "peak"),
        "peak_time": _by_start(found, "peak_time"),
        "cumulative_infections": _by_start(found, "cumulative"),
    }
