"""Studies solved in memory, and random instances of the built-ins within their hypotheses."""

import numpy as np
import pytest
import yaml
from support import case_path

from epiphase.app.papers.examples import solved
from epiphase.model.load import BUILTIN_FOLDER
from epiphase.study.load import load_study


@pytest.fixture
def run():
    """Solve a study given as a case's name or a dict, with some of its keys replaced."""

    def solve(source, **changes):
        if isinstance(source, str):
            source = yaml.safe_load(case_path(source).read_text())
            source.pop("figures", None)
        return solved(load_study({**source, **changes}))

    return solve


@pytest.fixture
def builtin():
    """A built-in's file as a dict, to be edited as a user would edit a copy."""
    return lambda name: yaml.safe_load((BUILTIN_FOLDER / f"{name}.yaml").read_text())


@pytest.fixture
def random_study():
    return _random_study


def _random_study(model, n, seed, points=12):
    """Rates over three orders of magnitude, on both sides of the threshold, and two starts."""
    rng = np.random.default_rng(seed)

    def between(low, high, *shape):
        return np.exp(rng.uniform(np.log(low), np.log(high), shape or n))

    def contacts():
        present = (rng.random((n, n)) < 0.6) | np.roll(np.eye(n, dtype=bool), 1, 1)
        return present * between(0.003, 3, n, n)

    death, recovery, share = between(0.01, 0.3), between(0.03, 3), between(0.01, 0.6)
    sizes, shares = between(0.3, 3), rng.dirichlet(np.ones(n))
    vaccinated = {"p": share, "theta": between(0.001, 0.1), "gamma": recovery}
    parameters = {
        "sis": {
            "b": death * sizes,
            "mu_S": death,
            "mu_I": death * rng.choice([1, 1.2, 4], n),
            "delta": recovery,
        },
        "sir": {"Lambda": death * sizes, "d_S": death, "d_I": between(0.01, 1), **vaccinated},
        "sir_proportionate": {"d": death, **vaccinated},
        "sir_fractions": {"b": death[0], "q": shares, **vaccinated},
        "sir_movement": {"mu": death, "p": share, "gamma": recovery, "m": contacts() / 5},
        "seir_nonlinear": {"mu": between(0.2, 3), "gamma": recovery, "alpha": between(0.2, 3)},
        "seir_delay": {
            "Lambda": death * sizes,
            "d_S": death,
            "epsilon": between(0.1, 1),
            "gamma": recovery,
        },
    }[model]
    parameters["lambda" if model == "sir_proportionate" else "beta"] = contacts()
    parameters = {name: np.asarray(value).tolist() for name, value in parameters.items()}
    study = {"model": model, "groups": n, "parameters": parameters}
    if model == "seir_delay":
        parameters["f"] = {"kernel": "gamma", "shape": 3, "mean": between(1, 5).tolist()}
    if model == "seir_nonlinear":
        study["functions"] = {"f(S, I)": "S**2 * I / (1 + I)", "g(E)": "E + E**2"}
    first = "E" if model.startswith("seir") else "I"
    sizes = shares if model == "sir_fractions" else sizes
    if model == "sir_movement":
        # The functions are for groups whose sizes have settled.
        moves = np.array(parameters["m"])
        sizes = abs(np.linalg.svd(np.diag(moves.sum(axis=1)) - moves.T).Vh[-1])
    starts = {}
    for label, infected in (("few", between(1e-5, 1e-2)), ("many", between(0.1, 0.7))):
        starts[label] = {"S": ((1 - infected) * sizes).tolist(), first: (infected * sizes).tolist()}
    return study | {
        "calibrate": {"parameter": "lambda" if model == "sir_proportionate" else "beta"},
        "sweep": {"R0": {"from": 0.3, "to": 12, "points": points, "scale": "log"}},
        "starts": starts,
        "time": {"end": 300, "points": 151},
    }
