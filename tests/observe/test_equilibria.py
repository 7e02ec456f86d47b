"""Runs that end at rest, and runs that only seem to."""

import numpy as np
import pytest
from accuracy import score
from numpy.testing import assert_allclose
from random_instances import FAMILIES, sample
from solving import observe, outcomes, reasons, study
from support import CASES

from epiphase.base.solver_settings import SolverSettings
from epiphase.observe.batches import observe as observe_batch

DIES, STAYS = "disease_free", "endemic"
SIR = {"S": "mu * (N - S) - beta * S * I / N", "I": "beta * S * I / N - (gamma + mu) * I"}


@pytest.mark.parametrize("family", FAMILIES)
def test_random_instances_follow_their_theorems(family):
    for groups in (1, 3, 8):
        counts = score(family, groups, 100, seed=7)
        assert (counts["wrong"], counts["failed"], counts["undecided"]) == (0, 0, 0)


def test_the_largest_state_falling_as_a_power_is_not_extinction():
    drawn = sample("seir_quadratic", 4, 100, 0)
    seen = observe_batch(drawn.instances, drawn.start, SolverSettings())
    assert outcomes(seen) == [STAYS if r0 > 1 else DIES for r0 in drawn.r0]


@pytest.mark.parametrize(("people", "unit"), [(1, 1), (6e7, 1), (1e-6, 1e-6), (8e9, 3e7)])
def test_units_do_not_matter(people, unit):
    r0 = np.array([0.5, 1 - 1e-6, 1 + 1e-6, 1.2, 15])
    rates = {"mu": unit / 80, "gamma": unit * 52, "N": people}
    sweep = {"beta": list(r0 * unit * (52 + 1 / 80))}
    seen = observe(study(SIR, "I", {"S": 0.999 * people, "I": 1e-3 * people}, sweep=sweep, **rates))
    assert outcomes(seen) == [DIES, DIES, STAYS, STAYS, STAYS]
    expected = np.maximum(1 - 1 / r0, 0) / (52 * 80 + 1)
    assert_allclose(seen.limit[:, 1, 0] / people, expected, rtol=1e-4)


@pytest.mark.parametrize("seed", [1e-12, 1e-200, 1e-300])
def test_the_smallest_seeding_takes_hold(seed):
    source = study(SIR, "I", {"S": 1, "I": seed}, sweep={"beta": [1, 4]}, mu=1, gamma=1, N=1)
    assert outcomes(observe(source)) == [DIES, STAYS]


def test_a_start_without_infection_stays_so():
    seen = observe(study(SIR, "I", {"S": 0.5}, beta=9, mu=1, gamma=1, N=1))
    assert (outcomes(seen), reasons(seen)) == ([DIES], ["never_infected"])
    assert_allclose(seen.limit[0, :, 0], [1, 0])


def test_a_model_of_the_infected_alone():
    source = study(
        {"I": "beta * I * (1 - I) - I"}, "I", {"I": 1e-9}, sweep={"beta": [0.5, 1.0001, 4]}
    )
    seen = observe(source)
    assert outcomes(seen) == [DIES, STAYS, STAYS]
    assert_allclose(seen.limit[:, 0, 0], [0, 1 - 1 / 1.0001, 0.75], rtol=1e-8)


def test_a_run_leaves_an_unstable_focus_that_it_starts_on():
    # The endemic state of staged_immunity at gamma = 0.7, where it is unstable.
    waning, gamma = 0.01, 0.7
    roots = np.roots([1, waning + gamma - (1 - gamma), -(1 - gamma) * waning])
    i = roots.max()
    q = gamma * i / (i + waning)
    assert_allclose(i + q, 1 - gamma)
    source = {
        "model": str(CASES / "models" / "staged_immunity.yaml"),
        "groups": 1,
        "parameters": {"waning": waning, "gamma": gamma},
        "starts": {"on it": {"S": gamma - q, "I": i, "Q": q, "R": q}},
    }
    seen = observe(source)
    assert outcomes(seen) == ["periodic"]
    assert_allclose(seen.period, 321.83306, rtol=1e-5)


def test_a_run_beside_a_saddle_leaves_on_its_own_side():
    equations = {"I": "-I * (I - 0.25) * (I - 1)"}
    source = study(equations, "I", {"I": "0.25 + gap"}, sweep={"gap": [-1e-11, 1e-11]})
    source["model"]["parameters"] = {}
    assert outcomes(observe(source)) == [DIES, STAYS]


def test_an_accumulator_counts_for_ever_without_spoiling_the_outcome():
    equations = SIR | {"C": "beta * S * I / N"}
    source = study(equations, "I", {"S": 1, "I": 0.01}, sweep={"beta": [1, 4]}, mu=1, gamma=1, N=1)
    seen = observe(source)
    assert outcomes(seen) == [DIES, STAYS]
    assert 0 < seen.limit[0, 2, 0] < 0.01 and seen.limit[1, 2, 0] == np.inf


TWO_STRAINS = {
    "S": "mu * (1 - S) - S * (a * I + b * J)",
    "I": "a * S * I - (50 + mu) * I",
    "J": "b * S * J - (20 + mu) * J",
}


def test_the_strain_with_the_greater_r0_excludes_the_other():
    start = {"S": 0.9, "I": 0.01, "J": 1e-6}
    seen = observe(study(TWO_STRAINS, "I J", start, sweep={"b": [30, 39.9, 40.2]}, a=100, mu=0.02))
    assert outcomes(seen) == [STAYS] * 3
    assert (seen.limit[:, 1:, 0] > 0).tolist() == [[True, False], [True, False], [False, True]]
    assert_allclose(seen.limit[:, 0, 0], [0.5002, 0.5002, 20.02 / 40.2], rtol=1e-9)


def test_an_absent_strain_cannot_invade():
    seen = observe(study(TWO_STRAINS, "I J", {"S": 0.9, "I": 0.01}, a=100, b=400, mu=0.02))
    assert outcomes(seen) == [STAYS]
    assert seen.limit[0, 2, 0] == 0


def test_independent_infections_with_coinfection():
    equations = {
        "S": "I + J - S * (a * (I + B) + b * (J + B))",
        "I": "a * S * (I + B) - b * I * (J + B) - I + B",
        "J": "b * S * (J + B) - a * J * (I + B) - J + B",
        "B": "b * I * (J + B) + a * J * (I + B) - 2 * B",
    }
    b = np.array([0.5, 0.99, 1.01, 4])
    seen = observe(
        study(equations, "I J B", {"S": 0.98, "I": 0.01, "J": 0.01}, sweep={"b": list(b)}, a=2)
    )
    x, y = 0.5, np.maximum(1 - 1 / b, 0)
    expected = [(1 - x) * (1 - y), x * (1 - y), (1 - x) * y, x * y]
    assert_allclose(seen.limit[..., 0].T, expected, rtol=1e-6)


def test_imported_infection_stays_until_it_is_stopped():
    equations = {
        "S": "1 - S - 0.5 * S * I",
        "I": "0.5 * S * I - I + where(t < end, 1e-9, 0) + rate",
    }
    seen = observe(study(equations, "I", {"S": 1}, sweep={"rate": [0, 1e-13]}, end=50))
    assert outcomes(seen) == [DIES, STAYS]
    assert_allclose(seen.limit[:, 1, 0], [0, 2e-13], rtol=1e-6)


def test_removal_at_a_constant_rate_ends_infection_in_finite_time():
    equations = {"S": "1 - S - 4 * S * I", "I": "4 * S * I - I - where(I > 0, r, 0)"}
    seen = observe(study(equations, "I", {"S": 1, "I": 0.3}, sweep={"r": [0.1, 1]}))
    assert outcomes(seen) == [STAYS, DIES]
    assert_allclose(seen.limit[0, 1, 0], np.roots([4, 0.4 - 3, 0.1]).max(), rtol=1e-9)


def test_infection_that_takes_its_hosts_with_it():
    equations = {"S": "0.1 * S - 3 * S * I / (S + I)", "I": "3 * S * I / (S + I) - I"}
    seen = observe(study(equations, "I", {"S": 100, "I": 1}))
    assert outcomes(seen) == [DIES]
    assert not seen.limit.any()


def test_the_dead_are_still_counted_once_the_hosts_are_gone():
    equations = {"S": "-3 * S * I / (S + I)", "I": "3 * S * I / (S + I) - I", "D": "I"}
    seen = observe(study(equations, "I", {"S": 100, "I": 1}))
    assert outcomes(seen) == [DIES]
    assert_allclose(seen.limit[0, :, 0], [0, 0, 101], rtol=1e-6)


def test_hosts_return_after_a_crash_of_the_whole_population():
    equations = {"S": "0.1 * S * (1 - S) - 100 * S * I", "I": "100 * S * I - I"}
    seen = observe(study(equations, "I", {"S": 1, "I": 1e-3}))
    assert outcomes(seen) == [STAYS]
    assert_allclose(seen.limit[0, :, 0], [0.01, 0.00099], rtol=1e-9)


@pytest.mark.parametrize(
    "incidence",
    ["1 - exp(-beta * I)", "log(1 + beta * I)", "1 - (1 + beta * I / 2)**-2", "tanh(beta * I)"],
)
def test_saturating_incidence_returns_from_a_trough(incidence):
    equations = {"S": f"(1 - S) / 80 - S * ({incidence})", "I": f"S * ({incidence}) - 52 * I"}
    seen = observe(study(equations, "I", {"S": 0.999, "I": 0.001}, sweep={"beta": [50, 104]}))
    assert outcomes(seen) == [DIES, STAYS]


def test_incidence_with_an_infinite_slope_always_persists():
    equations = {"S": "1 - S - 0.01 * S * I**p", "I": "0.01 * S * I**p - I"}
    seen = observe(study(equations, "I", {"S": 1, "I": 0.1}, sweep={"p": [0.5, 0.8, 1.5]}))
    assert outcomes(seen) == [STAYS, STAYS, DIES]
    assert_allclose(seen.limit[:, 1, 0], [1e-4, 1e-10, 0], rtol=1e-3)


def test_a_long_one_way_chain_persists_only_from_its_source_on():
    equations = {"I": "(1 - I) * (beta * I + 0.1 * I[k - 1]) - I"}
    beta = [0.5] * 30
    beta[20] = 2
    seen = observe(study(equations, "I", {"I": "0.01 * (k == 1)"}, groups=30, beta=beta))
    assert outcomes(seen) == [STAYS]
    assert seen.persists[0].tolist() == [False] * 20 + [True] * 10
