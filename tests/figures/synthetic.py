"""Cubes filled from closed forms, so that figures can be tested on any pattern of results."""

import json

import numpy as np

from epiphase.base.outcomes import MOVING, OPEN, Outcome, Reason
from epiphase.cube.layout import Layout
from epiphase.cube.tiling import Tiling
from epiphase.cube.variables import Variable, flags_of
from epiphase.study.load import load_study
from epiphase.sweep.results.summary import summarise

VERDICTS = ("pending", "agrees", "differs_outside_hypotheses", "contradicts_theorem", "undecided")
RUN, STATE = ("start",), ("compartment", "group")
VARIABLES = [
    *(Variable(n, RUN, n, "int8", flags_of(Outcome)) for n in ("outcome", "rechecked_outcome")),
    Variable("reason", RUN, "reason", "int8", flags_of(Reason)),
    Variable("predicted", (), "predicted", "int8", flags_of(Outcome)),
    Variable("verdict", RUN, "verdict", "int8", VERDICTS),
    Variable("failed_hypothesis", RUN, "cause", "int8", ("none", "no_theorem", "irreducible")),
    Variable("theorem_applies", RUN, "theorem applies", "bool"),
    *(Variable(name, (), name, "bool") for name in ("multistable", "raised_error")),
    Variable("persists", (*RUN, "group"), "persists", "bool"),
    Variable("limit", (*RUN, *STATE), "limit"),
    *(Variable(n, RUN, n) for n in ("prevalence", "prevalence_min", "prevalence_max", "period")),
    *(Variable(n, (), n) for n in ("R0", "disease_free_eigenvalue", "endemic_eigenvalue")),
    *(Variable(n, STATE, n) for n in ("disease_free_state", "endemic_state")),
]


def sis_study(**changes):
    """SIS in groups that do not mix, with R0 = beta / (delta + 1) and I* = 1 - 1/R0 in each."""
    study = {
        "model": "sis",
        "groups": 2,
        "parameters": {"b": 1, "mu_S": 1, "mu_I": 1, "beta": 3, "delta": 1},
        "sweep": {
            "beta": {"from": 0.55, "to": 5.05, "points": 19},
            "delta": {"from": 0, "to": 3, "points": 13},
        },
        "time": {"end": 10, "points": 21},
    }
    return {key: value for key, value in (study | changes).items() if value is not None}


def write_results(folder, source=None, edit=None, block_points=20_000, more=()):
    """Write a cube and its summary. `edit(values, coordinates)` may change each block.

    The edit must fill any `more` variables, which cubes of the first release lack.
    """
    study = load_study(source or sis_study(), "synthetic")
    layout = Layout(study, [*VARIABLES, *more])
    cube = layout.cube(folder / "cube.zarr", Tiling.of(study.shape, block_points))
    cube.write_skeleton(layout.coordinates)
    for block in range(cube.blocks.count):
        points = cube.blocks.points(block)
        values = _exact(study, points)
        if edit:
            edit(values, study.coordinates(points))
        _judge(values)
        cube.write_block(block, {name: values[name] for name in layout.stored_variables})
    (folder / "summary.json").write_text(json.dumps(summarise(cube)))
    return folder


def _exact(study, points):
    (batch,) = study.batches(points)
    beta, delta = (
        np.broadcast_to(batch.instances.values[name][0, 0], len(points))
        for name in ("beta", "delta")
    )
    groups, starts = len(study.groups), len(study.start_labels)
    R0, growth = beta / (delta + 1), beta - delta - 1
    level = np.maximum(1 - 1 / R0, 0)

    def by_start(values):
        return np.repeat(values[:, None], starts, axis=1)

    def state(infected):
        return np.repeat(np.stack([1 - infected, infected], axis=1)[..., None], groups, axis=2)

    seed = np.geomspace(0.001, 0.5, starts)[:, None]
    rate, times = growth[:, None, None] + 1e-12, study.times
    infected = 1 / (
        np.exp(-rate * times) / seed - beta[:, None, None] * np.expm1(-rate * times) / rate
    )
    infected = np.repeat(infected[..., None], groups, axis=3)
    predicted = np.where(R0 > 1, Outcome.ENDEMIC, Outcome.DISEASE_FREE)
    return {
        "S": 1 - infected,
        "I": infected,
        "R0": R0,
        "predicted": predicted,
        "outcome": by_start(predicted),
        "reason": by_start(np.where(R0 > 1, Reason.STABLE_EQUILIBRIUM, Reason.EXPONENTIAL_DECAY)),
        "theorem_applies": by_start(np.ones(len(points), bool)),
        "multistable": np.zeros(len(points), bool),
        "raised_error": np.zeros(len(points), bool),
        "persists": by_start(state(level)[:, 1] > 0),
        "limit": by_start(state(level)),
        **{f"prevalence{end}": by_start(groups * level) for end in ("", "_min", "_max")},
        "period": by_start(np.full(len(points), np.nan)),
        "disease_free_state": state(0 * level),
        "disease_free_eigenvalue": np.maximum(growth, -1),
        "endemic_state": state(np.where(R0 > 1, level, np.nan)),
        "endemic_eigenvalue": np.where(R0 > 1, np.maximum(-growth, -1), np.nan),
    }


def _judge(values):
    outcome, covered = values["outcome"], values["theorem_applies"]
    cases = {
        "pending": outcome == Outcome.PENDING,
        "undecided": np.isin(outcome, OPEN),
        "agrees": outcome == values["predicted"][:, None],
        "contradicts_theorem": covered,
        "differs_outside_hypotheses": ~covered,
    }
    values["verdict"] = np.select(list(cases.values()), [VERDICTS.index(name) for name in cases])
    values["rechecked_outcome"] = outcome
    values["failed_hypothesis"] = np.where(covered, 0, 2)


def every_verdict(values, coordinates):
    """An edit that gives the default grid a region of each verdict."""
    beta, delta = coordinates["beta"], coordinates["delta"]
    values["theorem_applies"][delta < 1] = False
    cycles = (delta < 0.6) & (beta > 3.5)
    values["outcome"][cycles] = Outcome.PERIODIC
    values["prevalence_min"][cycles] *= 0.8
    values["prevalence_max"][cycles] *= 1.2
    values["outcome"][np.abs(values["R0"] - 1) < 0.02] = Outcome.UNDECIDED
    values["outcome"][(beta == beta.max()) & (delta == 2)] = Outcome.DISEASE_FREE


NOTES = [
    Variable("R0_suspect", (), "suspect", "bool"),
    Variable("robustly_multistable", (), "robustly multistable", "bool"),
    Variable("start_note", RUN, "note", "int8", ("none", "moved", "misleading")),
    Variable("bifurcation", (), "direction", "int8", ("unknown", "forward", "backward")),
    Variable("infected_share", RUN, "infected share"),
]


def every_note(values, coordinates):
    """An edit that fills `NOTES`. R0 is suspect wherever an outcome differs from its prediction,
    but for the motion at small delta, and the first start misleads at the largest delta."""
    beta, delta, outcome = coordinates["beta"], coordinates["delta"], values["outcome"]
    values["theorem_applies"][delta < 2] = False
    for number, code in enumerate(MOVING):
        outcome[(delta < 0.6) & (beta > 3 + number / 2)] = code
    values["R0_suspect"] = (values["R0"] > 0.7) & (values["R0"] < 1)
    outcome[values["R0_suspect"]] = Outcome.ENDEMIC
    values["bifurcation"] = np.full(len(beta), 2)
    values["multistable"] = (delta > 2.6) & (beta > 4.2)
    values["robustly_multistable"] = np.zeros(len(beta), bool)
    values["start_note"] = 2 * values["multistable"][:, None] * (np.arange(outcome.shape[1]) == 0)
    values["infected_share"] = values["prevalence"] / 2
