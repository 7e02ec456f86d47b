"""Which hypothesis fails first, on the papers' examples and on one-line departures from them."""

import numpy as np
import pytest

NO_TIMES = {"points": 0}
SIS = {"b": 0.1, "mu_S": 0.1, "mu_I": 0.1, "delta": 0.9, "beta": 2}


def causes(example):
    found = [example.flag("failed_hypothesis", point) for point in range(example.study.size)]
    assert example.values["theorem_applies"][:, 0].tolist() == [name == "none" for name in found]
    return found


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("sis_two_sex", ["none", "none"]),
        ("sis_age", ["mu_S_at_most_mu_I", "mu_S_at_most_mu_I"]),
        ("seir_nonmonotone", ["none", "H5"]),
        ("seir_quadratic", ["irreducible_beta", "none"]),
        ("movement_two_cities", ["none", "none"]),
        ("closed_outbreak", ["positive_rates", "positive_rates"]),
    ],
)
def test_the_examples(run, name, expected):
    assert causes(run(name, time=NO_TIMES)) == expected


def test_kernels_must_be_continuous_with_an_exponential_moment(run):
    expected = ["none"] * 4 + ["kernel_exponential_moment"] + ["kernel_continuous"] * 2
    assert causes(run("delay_kernels", time=NO_TIMES)) == expected


def test_a_reducible_matrix_has_its_components_stored(run):
    example = run("one_way", time=NO_TIMES)
    assert set(causes(example)) == {"irreducible_beta"}
    assert example.values["strong_component"].tolist() == [[1, 2]] * 4


def test_the_components_are_those_of_the_matrix_that_fails(run):
    parameters = {"mu": 0.1, "gamma": 0.5, "beta": 1, "m": [[0, 1, 0], [1, 0, 0], [0, 0, 0]]}
    starts = {"seeded": {"S": 1, "I": 0.1}}
    study = {"model": "sir_movement", "groups": 3, "parameters": parameters, "starts": starts}
    example = run(study, time=NO_TIMES)
    assert causes(example) == ["irreducible_m"]
    assert example.values["strong_component"].tolist() == [[1, 1, 2]]


def test_only_the_endemic_half_needs_a_seeded_start(run):
    example = run("sis_two_sex", starts={"clean": {"S": 1}, "one": {"S": 1, "I": [0, 1e-12]}})
    assert causes(example) == ["none", "seeded"]
    assert example.values["theorem_applies"][:, 1].all()
    assert example.flag("verdict", 1) == "differs_outside_hypotheses"


def test_an_equality_is_not_broken_by_rounding(run):
    parameters = SIS | {"mu_S": "0.1 + 0.2", "mu_I": "0.3 - less"}
    study = {"model": "sis", "groups": 2, "parameters": parameters, "sweep": {"less": [0, 1e-8]}}
    example = run(study)
    assert causes(example) == ["none", "mu_S_at_most_mu_I"]
    assert not example.values["lyapunov_rises"][0].any()


@pytest.mark.parametrize(
    ("function", "text", "expected"),
    [
        ("f(S, I)", "S * I", "none"),
        ("f(S, I)", "S * (1 - exp(-I))", "none"),
        ("f(S, I)", "S * I * (3 + cos(t)) / 4", "pure_functions"),
        ("f(S, I)", "S * I / (1 + R / 100)", "pure_functions"),
        ("psi(I)", "I / (1 + I / 100)", "G1"),
        ("phi(S)", "(1 - S) * (3 - S) * (4 - S)", "G2"),
        ("g(E)", "E / (1 + 2 * E)", "G3"),
        ("f(S, I)", "sqrt(S) * I", "G4"),
        ("f(S, I)", "S * I * max(0, S - 0.1)", "H1"),
        ("f(S, I)", "S * I * (1 + I)", "H2"),
        ("f(S, I)", "S * I / (1 + 2 * S**2)", "H3"),
        ("g(E)", "E * (1 + 30 * exp(-(20 * E - 2)**2))", "G5"),
        ("phi(S)", "(1 - S) * (0.2 + 3 * S)", "G7"),
        ("phi(S)", "min(1 - S, 0.5)", "H4"),
        ("f(S, I)", "S * I / (1 + I**2)", "H5"),
    ],
)
def test_each_hypothesis_of_sun_and_shi_can_fail(sun_shi, function, text, expected):
    assert sun_shi(function, text) == expected


@pytest.fixture
def sun_shi():
    """The first failure for two groups above the threshold, without compiling a solver for each."""
    from scipy.optimize import brentq
    from support import batch_of

    from epiphase.model.expr.evaluate import evaluate
    from epiphase.model.theorem import causes as all_causes
    from epiphase.predict.theorems.hypotheses import first_failures
    from epiphase.predict.theorems.points import settings

    def first_failure(function, text):
        parameters = {"beta": 2, "mu": 1, "gamma": 1, "alpha": 1}
        study = {"model": "seir_nonlinear", "groups": 2, "parameters": parameters}
        instances = batch_of(study | {"functions": {function: text}}).instances
        model = instances.model

        def at(expression, **state):
            values = {name: np.full((1, 1, 1), x) for name, x in ({"t": 0, "R": 0} | state).items()}
            return evaluate(model.scope.resolve(expression), values, "12").item()

        def inverse(expression, name, flow):
            reachable = at(expression, **{name: 50}) > flow
            return brentq(lambda x: at(expression, **{name: x}) - flow, 0, 50) if reachable else 1

        # Both groups are alike, and one flow, phi(S), passes through every compartment.
        def rest(S):
            flow = at("phi(S)", S=S)
            return S, inverse("g(E)", "E", flow), inverse("psi(I)", "I", flow), flow

        def imbalance(S):
            return at("phi(S) - 4 * f(S, I)", S=S, I=rest(S)[2])

        endemic = np.array(rest(brentq(imbalance, 1e-3, 0.999, xtol=1e-15)))
        states = [np.tile(x[None, :, None], 2) for x in (np.array([1.0, 0, 0, 0]), endemic)]
        ((_, setting),) = settings(instances, np.array([4.0]), *states, 1.0)
        with np.errstate(all="ignore"):
            return all_causes(model.theorem)[first_failures(setting, [np.ones((4, 2, 1))])[0, 0]]

    return first_failure


def test_cuis_condition_equals_its_form_in_the_weights_alone(run):
    """By Lemma 4, the margin of group k is mu[k] + sum_j m[k, j] (1 - v[j] / v[k])."""
    parameters = {"mu": 0.01, "gamma": 0.1, "m": "r * (k != j)", "beta": [[0.6, 0.01], [0.2, 0.05]]}
    rates = np.array([1e-4, 1e-2, 1])
    example = run("movement_two_cities", parameters=parameters, sweep={"r": rates.tolist()})
    weights = example.values["lyapunov_weights"]
    margin = 0.01 + rates * (1 - weights.max(axis=1) / weights.min(axis=1))
    np.testing.assert_allclose(example.values["condition_cui"], margin, rtol=1e-7)
    assert causes(example) == ["none" if x > 0 else "cui_condition" for x in margin]
    assert len(set(causes(example))) == 2


def test_cuis_theorem_is_silent_at_the_threshold(run):
    parameters = {"mu": 0.1, "gamma": 0.2, "m": 0.3, "beta": "c * 0.15"}
    example = run("movement_two_cities", parameters=parameters, sweep={"c": [0.99, 1, 1.01]})
    assert causes(example) == ["none", "off_threshold", "none"]


def test_cuis_theorem_does_not_cover_another_kind_of_movement(run):
    functions = {"move(X)": "2 * sum(m[j, k] * X[j] - m[k, j] * X[k])"}
    assert set(causes(run("movement_two_cities", functions=functions))) == {"linear_movement"}


def test_a_users_hypotheses_are_checked_in_their_order(run, builtin):
    hypotheses = {"slow": "delta < 5", "few_cases": "sum(beta * I[j]) <= 4"}
    model = builtin("sis") | {"theorem": {"hypotheses": hypotheses, "region": "S + I <= b / mu_S"}}
    study = {"model": model, "groups": 2, "parameters": SIS}
    example = run(study, sweep={"delta": [1, 6], "beta": [1.9, 4]}, time=NO_TIMES)
    assert causes(example) == ["none", "few_cases", "slow", "slow"]
    assert "lyapunov_weights" not in example.values


def test_a_model_or_a_side_without_a_theorem(run, builtin):
    model = builtin("sis")
    del model["theorem"]["below"]
    assert causes(run("sis_two_sex", model=model)) == ["no_theorem", "none"]
    del model["theorem"]
    assert causes(run("sis_two_sex", model=model)) == ["no_theorem", "no_theorem"]
