"""States below zero, infection that is imported or only rounding, and implied populations."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from solving import observe, outcomes, reasons, study
from support import batch_of

from epiphase.base.solver_settings import SolverSettings
from epiphase.observe import batches
from epiphase.predict.starts import default_starts


def care_home(v):
    equations = {
        "S": "-b * S * I / N - v * (t < 100)",
        "I": "b * S * I / N - 0.2 * I",
        "R": "0.2 * I + v * (t < 100)",
    }
    return study(equations, "I", {"S": "N - I", "I": 1}, groups=2, b=0.5, v=[0, v], N=[8e7, 100])


@pytest.mark.parametrize("engine", ["compiled", "scipy"])
def test_a_small_group_is_judged_on_its_own_scale(engine):
    assert reasons(observe(care_home(0.5), engine=engine)) == ["negative_state"]


def test_a_small_group_that_stays_positive_passes():
    assert outcomes(observe(care_home(0.01))) == ["disease_free"]


def test_hosts_are_not_judged_on_the_scale_of_a_pathogen():
    equations = {
        "S": "-1e-12 * S * B - v * (t < 10)",
        "I": "1e-12 * S * B - g * I",
        "B": "xi * I - B",
    }
    seen = observe(study(equations, "I B", {"S": 100, "B": 1e9}, xi=9, g=1, sweep={"v": [9, 11]}))
    assert outcomes(seen) == ["disease_free", "failed"]


def fixed_immunity(start, delay=4, **settings):
    equations = {
        "S": "delayed(I, f) - beta * S * I",
        "I": "beta * S * I - I",
        "R": "I - delayed(I, f)",
    }
    return study(equations, "I", start, f={"kernel": "fixed", "mean": delay}, **settings)


def test_a_history_that_the_start_cannot_pay_for_fails():
    """The constant history lets 4 * 0.1 out of R, which must start with as much."""
    sweep = {"beta": [0.6, 0.8, 0.9]}
    seen = observe(fixed_immunity({"S": 0.9, "I": 0.1}, sweep=sweep))
    assert (outcomes(seen), reasons(seen)) == (["failed"] * 3, ["negative_state"] * 3)
    seen = observe(fixed_immunity({"S": 0.5, "I": 0.1, "R": 0.4}, sweep=sweep))
    assert outcomes(seen) == ["disease_free"] * 3


def test_a_passing_dip_fails_only_in_a_state_that_acts_on_others():
    """R falls to about -0.2, and deaths then bring it back to zero."""
    equations = {
        "S": "0.1 - 0.1 * S - 0.5 * S * I + back * R",
        "I": "0.5 * S * I - I",
        "R": "I - delayed(I, f) - 0.1 * R",
    }
    kernel = {"kernel": "fixed", "mean": 4}
    source = study(equations, "I", {"S": 0.9, "I": 0.1}, f=kernel, sweep={"back": [0, 0.01]})
    assert outcomes(observe(source)) == ["disease_free", "failed"]


def test_the_ripples_of_a_coarse_chain_are_no_failure():
    """A sharp outbreak empties S, and the coarse chains then take it below zero."""
    equations = {"S": "0.2 * delayed(I, f) - 3 * S * I", "I": "3 * S * I - 0.2 * I"}
    kernel = {"kernel": "uniform", "from": 20, "to": 200}
    seen = observe(study(equations, "I", {"S": 0.999, "I": 1e-6}, f=kernel))
    assert outcomes(seen) == ["endemic"]
    assert_allclose(seen.limit[0, 0], 0.2 / 3, rtol=1e-6)


def immigration(arrivals, **settings):
    equations = {
        "S": "(1 - p) * 10 - 1e-4 * S * I - 0.01 * S",
        "I": f"{arrivals} + 1e-4 * S * I - 0.25 * I",
        "R": "0.2 * I - 0.01 * R",
    }
    model = {"new_infections": {"I": "1e-4 * S * I"}}
    return study(equations, "I", {"S": 900, "I": 100}, model=model, **settings)


def test_importation_is_endemic_however_weak():
    shares = np.array([1e-12, 1e-40])
    batch = batch_of(immigration("p * 10", sweep={"p": shares.tolist()}))
    for start in (*default_starts(batch.instances).values(), *batch.starts.values()):
        seen = batches.observe(batch.instances, start, SolverSettings())
        assert outcomes(seen) == ["endemic"] * 2
        assert_allclose(seen.limit[:, 1, 0], shares * 10 / 0.15, rtol=1e-6)


def test_importation_that_fades_is_not():
    assert outcomes(observe(immigration("p * exp(-t / 50)", p=1e-12))) == ["disease_free"]


@pytest.mark.parametrize("total", ["1000", "S + I"])
def test_the_rounding_of_the_infected_share_is_not_infection(total):
    new = f"beta * S * (1 - S / ({total}))"
    equations = {"S": f"0.4 * I - {new}", "I": f"{new} - 0.4 * I"}
    sweep = {"beta": [0.3, 0.399, 0.8], "seed": [1e-3, 100.1]}
    seen = observe(study(equations, "I", {"S": "1000 - seed", "I": "seed"}, sweep=sweep))
    assert outcomes(seen) == ["disease_free"] * 4 + ["endemic"] * 2
    assert_allclose(seen.limit[:, 1, 0], [0, 0, 0, 0, 500, 500], rtol=1e-6)


@pytest.mark.parametrize(
    "equations",
    [
        {"I": "beta * I * (1 - I - delayed(I, f)) - I"},
        {"I": "beta * I * (1 - I - R) - I", "R": "I - R / 2"},
    ],
)
def test_a_population_that_is_only_implied(equations):
    kernel = (
        {"f": {"kernel": "uniform", "from": 0, "to": 2, "mass": 2}} if len(equations) < 2 else {}
    )
    beta = np.array([0.3, 0.999, 1, 1.001, 3])
    seen = observe(study(equations, "I", {"I": 0.01}, sweep={"beta": beta.tolist()}, **kernel))
    assert outcomes(seen) == ["disease_free"] * 3 + ["endemic"] * 2
    assert_allclose(seen.limit[:, 0, 0], np.maximum(1 - 1 / beta, 0) / 3, rtol=1e-6)
