"""Lyapunov functions along runs and over the feasible region, against their formulas."""

import re

import numpy as np
import pytest
import yaml
from scipy.integrate import quad, solve_ivp
from scipy.special import gammaincc
from support import ROOT

from epiphase.model.load import builtin_names

SEARCH = {"lyapunov_search": 512}
#: Group 2 is infected almost wholly by group 1, which hardly notices it.
ASYMMETRIC = {
    "model": "sir",
    "groups": 2,
    "parameters": {"Lambda": 0.02, "d_S": 0.02, "gamma": 1, "beta": [[3, 0.001], [30, 0.01]]},
    "starts": {"seeded": {"S": 0.3, "I": [0.001, 0.01]}},
    "time": {"end": 200, "points": 401},
    "analyses": SEARCH,
}


def G(x):
    return x - 1 - np.log(x)


@pytest.mark.parametrize("n", [1, 2, 5])
@pytest.mark.parametrize("model", builtin_names())
def test_no_function_rises_within_the_hypotheses(run, random_study, model, n):
    study = random_study(model, n, seed=n)
    if model == "sir_movement":
        # Cui's condition holds where movement is slow beside the death rates.
        study["parameters"]["m"] = (np.array(study["parameters"]["m"]) / 1e4).tolist()
    values = run(study, analyses=SEARCH).values
    assert values["R0"].min() < 1 < values["R0"].max()
    assert values["theorem_applies"].all()
    assert not values["lyapunov_rises"].any()
    assert (values["lyapunov_derivative"] <= 0).all()
    assert np.isnan(values["lyapunov_counterexample"]).all()
    assert np.isfinite(values["lyapunov_increase"]).any(axis=1).all()
    np.testing.assert_allclose(values["lyapunov_weights"].sum(axis=1), 1)


@pytest.mark.parametrize("n", [2, 5])
def test_fast_movement_keeps_cuis_function_below_threshold(run, random_study, n):
    values = run(random_study("sir_movement", n, seed=n), analyses=SEARCH).values
    below = values["R0"] < 1
    assert below.sum() == 4
    assert values["theorem_applies"][below].all()
    assert not values["lyapunov_rises"][below].any()
    assert (values["lyapunov_derivative"][below] <= 0).all()
    assert np.isnan(values["lyapunov_counterexample"][below]).all()
    assert np.isfinite(values["lyapunov_increase"][below]).any(axis=1).all()


def test_the_theorem_in_the_manual_is_right(run):
    blocks = re.findall(r"```yaml\n(.*?)```", (ROOT / "docs/theorems.md").read_text(), re.DOTALL)
    search, model = map(yaml.safe_load, blocks)
    parameters = {"b": 0.1, "d": 0.1, "sigma": [0.3, 2], "gamma": 0.5, "beta": "c * k**3 / j"}
    study = {"model": model, "groups": 2, "parameters": parameters, "sweep": {"c": [0.1, 1]}}
    values = run(study | search).values
    assert values["R0"][0] < 1 < values["R0"][1]
    assert values["theorem_applies"].all()
    assert not values["lyapunov_rises"].any()
    assert (values["lyapunov_derivative"] <= 0).all()


def test_equal_weights_fail_on_an_asymmetric_matrix(run, builtin):
    right = run(ASYMMETRIC).values
    assert not right["lyapunov_rises"].any()
    assert np.isnan(right["lyapunov_counterexample"]).all()
    model = builtin("sir")
    model["theorem"]["above"]["weights"] = 1
    wrong = run(ASYMMETRIC, model=model).values
    assert wrong["lyapunov_rises"].all()
    changes = np.diff(wrong["lyapunov"][0, 0])
    assert wrong["lyapunov_increase"][0, 0] == changes.max() > 0
    assert wrong["lyapunov_rise_time"][0, 0] == changes.argmax() / 2

    (S, sick, _), rest = wrong["lyapunov_counterexample"][0], wrong["endemic_state"][0]
    incidence = S * (np.array(ASYMMETRIC["parameters"]["beta"]) @ sick)
    slopes = (1 - rest[0] / S) * (0.02 - 0.02 * S - incidence)
    slopes += (1 - rest[1] / sick) * (incidence - 1.02 * sick)
    assert (S + sick <= 1).all()
    assert wrong["lyapunov_derivative"][0] == pytest.approx(slopes.mean(), rel=1e-6)
    assert slopes.mean() > 0


def test_the_search_finds_a_wrong_weight_among_many_groups(run, builtin):
    model = builtin("sis")
    model["theorem"]["below"]["weights"] += " * (1 + 20 * (k == 7))"
    values = run("sis_geographic", model=model, analyses={"lyapunov_search": 20000}).values
    assert (values["lyapunov_derivative"] > 0).tolist() == [True, False]


def test_a_rise_outside_the_feasible_region_does_not_count(run):
    values = run("sis_two_sex", starts={"crowded": {"S": 3, "I": 1e-6}}).values
    assert np.diff(values["lyapunov"][0, 0]).max() > 0.01
    assert not values["lyapunov_rises"].any()


def test_the_functions_of_kuniya_and_muroya(run):
    values = run("sis_two_sex").values
    mu_S, mu_I, contact = 1 / np.array([85, 80]), 1 / np.array([75, 70]), np.array([[2, 3], [3, 4]])
    roots, vectors = np.linalg.eig((contact / (mu_I + 12)[:, None]).T)
    left = vectors[:, roots.argmax()] / vectors[:, roots.argmax()].sum()
    np.testing.assert_allclose(values["lyapunov"][0, 0], values["I"][0, 0] @ (left / (mu_I + 12)))

    S, sick, (S_rest, sick_rest) = values["S"][1, 0], values["I"][1, 0], values["endemic_state"][1]
    weights = np.array([S_rest[1] * sick_rest[0], S_rest[0] * sick_rest[1]])
    terms = S_rest * G(S / S_rest) + sick_rest * G(sick / sick_rest)
    terms += 12 / ((mu_I - mu_S) * S_rest) * (S + sick - S_rest - sick_rest) ** 2 / 2
    np.testing.assert_allclose(values["lyapunov"][1, 0], terms @ weights / weights.sum(), rtol=1e-7)


def test_the_integrals_of_sun_and_shi_against_their_closed_forms(run):
    values = run("seir_quadratic").values
    rest, power = values["endemic_state"][1], np.array([2, 3])
    S, E, sick = (values[name][1, 0] / rest[place] for place, name in enumerate("SEI"))
    terms = rest[0] * (S - 1 + (S ** (1 - power) - 1) / (power - 1)) + rest[1] * (E - 2 + 1 / E)
    terms += np.array([16, 2]) * rest[2] * G(sick)
    expected = terms @ values["lyapunov_weights"][1]
    np.testing.assert_allclose(values["lyapunov"][1, 0], expected, rtol=1e-8, atol=1e-13)


@pytest.mark.parametrize("growth", [0, 0.5])
@pytest.mark.parametrize("beta", [0.03, 0.2])
def test_the_delay_functionals_against_an_independent_quadrature(run, beta, growth):
    """One group with an Erlang kernel, and the history E = 0.1 exp(growth t)."""
    kernel = {"kernel": "gamma", "shape": 3, "mean": 3, "mass": 0.8}
    parameters = {"Lambda": 1, "d_S": 0.1, "epsilon": 0.5, "gamma": 0.2, "beta": beta, "f": kernel}
    start = {"S": 9, "E": 0.1} | ({"history": {"E": f"0.1 * exp({growth} * t)"}} if growth else {})
    study = {"model": "seir_delay", "groups": 1, "parameters": parameters}
    values = run(study, starts={"one": start}, time={"end": 40, "points": 6}).values

    def rates(_, y):
        incidence = beta * y[0] * 0.8 * y[4]
        return [1 - incidence - 0.1 * y[0], incidence - 0.6 * y[1], *-np.diff(y[1:])]

    first = [9, *(0.1 / (1 + growth) ** np.arange(4))]
    path = solve_ivp(rates, (0, 40), first, "DOP853", rtol=1e-12, atol=0, dense_output=True).sol

    def memory(of, t):
        def weighed(r):
            past = path(t - r)[1] if r < t else 0.1 * np.exp(growth * (t - r))
            return 0.8 * gammaincc(3, r) * of(past)

        return quad(weighed, 0, t)[0] + quad(weighed, t, t + 60)[0]

    def functional(t):
        S, E = path(t)[:2]
        if beta < 0.075:
            return (10 * G(S / 10) + E + beta * 10 * memory(lambda x: x, t)) / 0.6
        S_rest = 0.6 / (0.8 * beta)
        E_rest = (1 - 0.1 * S_rest) / 0.6
        past = beta * S_rest * E_rest * memory(lambda x: G(x / E_rest), t)
        return S_rest * G(S / S_rest) + E_rest * G(E / E_rest) + past

    expected = [functional(t) for t in range(0, 41, 8)]
    np.testing.assert_allclose(values["lyapunov"][0, 0], expected, rtol=1e-4, atol=1e-7)


def test_the_delay_functionals_fall_for_every_kernel(run):
    values = run("delay_kernels").values
    assert not values["lyapunov_rises"].any()
    assert (values["lyapunov_increase"] < 0).all()


def test_stored_times_far_longer_than_the_delay_give_no_false_rise(run, random_study):
    study = random_study("seir_delay", 1, seed=102)
    assert not run(study, time={"end": 30000, "points": 101}).values["lyapunov_rises"].any()


def test_the_printed_divisor_of_li_shuai_and_wang_lets_the_functional_rise(run, builtin):
    parameters = {"Lambda": 1, "d_S": 0.1, "epsilon": [2, 0.1], "gamma": [0.1, 2], "beta": 0.016}
    parameters["f"] = {"kernel": "gamma", "shape": 3, "mean": 3}
    study = {"model": "seir_delay", "groups": 2, "parameters": parameters, "analyses": SEARCH}
    right = run(study, time={"points": 0}).values
    assert right["R0"] < 1
    assert right["lyapunov_derivative"] <= 0
    model = builtin("seir_delay")
    below = model["theorem"]["below"]
    below["lyapunov"] = below["lyapunov"].replace("d_E + epsilon", "d_I + gamma")
    wrong = run(study, model=model, time={"points": 0}).values
    assert wrong["lyapunov_derivative"] > 0
    assert (wrong["lyapunov_counterexample_past"] > 0).all()


def test_the_search_sees_a_missing_memory_term(run, builtin):
    """With a past equal to the present the term's derivative is 0, so the past must differ."""
    model = builtin("seir_delay")
    model["theorem"]["above"]["lyapunov"] = (
        "endemic(S) * G(S / endemic(S)) + endemic(E) * G(E / endemic(E))"
    )
    kernel = {"kernel": "gamma", "shape": 3, "mean": 3, "mass": "a"}
    sweep = {"f": {"cases": {"erlang": kernel}}}
    values = run("delay_kernels", model=model, sweep=sweep, analyses=SEARCH).values
    assert values["lyapunov_derivative"] > 0


@pytest.mark.parametrize("model", ["sir_movement", "seir_nonlinear", "seir_delay"])
def test_a_point_has_the_same_checks_in_any_batch(run, random_study, model):
    study = random_study(model, 2, seed=0) | {"analyses": SEARCH}
    together = run(study, sweep={"R0": [0.5, 0.9, 2, 7]}).values
    for place, R0 in ((1, 0.9), (3, 7)):
        alone = run(study, sweep={"R0": [R0]}).values
        for name in together:
            if name.startswith(("lyapunov", "failed", "condition")):
                np.testing.assert_array_equal(alone[name][0], together[name][place], name)
