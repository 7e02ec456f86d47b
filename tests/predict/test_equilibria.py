"""Endemic equilibria, saddles, eigenvalues and the direction of the bifurcation."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import brentq
from support import batch_of, case

from epiphase.base.outcomes import Bifurcation
from epiphase.predict.prediction import predict

EQUILIBRIA = ("disease_free", "endemic", "saddle")


def leaky(**changes):
    study = case("backward_bifurcation").resolved()
    return study | {"parameters": study["parameters"] | changes.pop("parameters", {}), **changes}


def leaky_quadratic(beta, leak=0.1, mu=0.01, uptake=0.5, waning=0.02):
    """The polynomial whose positive roots are the endemic values of I (Brauer 2004)."""
    removal = 1 + mu
    linear = leak * removal + mu + waning + leak * uptake - leak * beta
    constant = removal * (mu + waning + uptake) / beta - (mu + waning + leak * uptake)
    return [leak * beta, linear, constant]


def test_both_branches_from_the_fold_to_the_threshold(predicted):
    beta = [4.4738, 4.47381, 4.474, 4.5, 5.5, 6.69125 * (1 - 1e-3), 6.69125 * (1 - 1e-6)]
    found = predicted(leaky(sweep={"beta": beta}))
    roots = np.array([np.sort(np.roots(leaky_quadratic(b))) for b in beta[1:]])
    assert np.isnan(found.endemic.state[0]).all()
    assert_allclose(found.endemic.state[1:, 1, 0], roots[:, 1], rtol=1e-9)
    assert_allclose(found.saddle.state[1:, 1, 0], roots[:, 0], rtol=1e-8)
    assert (found.saddle.eigenvalue[1:].real > 0).all()


@pytest.mark.parametrize("beta", [0.1, 3, 40])
def test_direction_is_that_at_r0_of_one_wherever_the_point_is(beta, predicted):
    leak = np.linspace(0.002, 0.998, 200)
    found = predicted(leaky(parameters={"beta": beta}, sweep={"leak": leak.tolist()}))
    critical = 1.01 * 0.53 / (0.03 + 0.5 * leak)
    backward = leaky_quadratic(critical, leak)[1] < 0
    assert 10 < backward.sum() < 190
    assert_array_equal(
        found.bifurcation, np.where(backward, Bifurcation.BACKWARD, Bifurcation.FORWARD)
    )


def test_equilibria_that_never_meet_the_disease_free_state(written, predicted):
    equations = {"S": "1 - S - beta * S * I**2", "I": "beta * S * I**2 - I"}
    found = predicted(written(equations, {"I": "beta * S * I**2"}, {}, sweep={"beta": [3, 6.25]}))
    assert_allclose(found.endemic.state[:, 1, 0], [np.nan, 0.8], rtol=1e-12)
    assert_allclose(found.saddle.state[:, 1, 0], [np.nan, 0.2], rtol=1e-12)


def test_the_stronger_strain_excludes_the_other(written):
    equations = {
        "S": "0.1 * (1 - S) - S * (a * A + b * B)",
        "A": "a * S * A - A",
        "B": "b * S * B - B",
    }
    study = written(
        equations, {"A": "a * S * A", "B": "b * S * B"}, {"a": 2}, sweep={"b": [1.5, 2.5]}
    )
    instances = batch_of(study).instances
    only_a = np.tile([[[0.5], [0.05], [0]]], (2, 1, 1))
    for limits in ([], [only_a]):
        found = predict(instances, None, limits)
        assert_allclose(found.endemic.state[..., 0], [[0.5, 0.05, 0], [0.4, 0, 0.06]], rtol=1e-12)


def test_a_guess_from_another_start_takes_the_first_start_s_total(predicted):
    batch, alone = batch_of("movement_two_cities"), predicted("movement_two_cities")
    found = predict(batch.instances, batch.starts["paper"], [1.2 * alone.endemic.state])
    assert_allclose(found.endemic.state, alone.endemic.state, rtol=1e-10)


@pytest.mark.parametrize("people", [1e-6, 1, 6e7])
@pytest.mark.parametrize("year", [1, 365, 3.15e7])
def test_units_do_not_matter(people, year, predicted):
    mu, gamma, excess = 1 / 80 / year, 52 / year, np.array([-1e-6, 1e-6, 1e-3, 15])
    rates = {
        "Lambda": mu * people,
        "d_S": mu,
        "gamma": gamma,
        "beta": f"(1 + x) * {(mu + gamma) / people}",
    }
    found = predicted(
        {"model": "sir", "groups": 1, "parameters": rates, "sweep": {"x": excess.tolist()}}
    )
    assert_allclose(found.r0 - 1, excess, rtol=1e-8)
    infected = people * mu / (mu + gamma) * excess / (1 + excess)
    assert_allclose(found.endemic.state[:, 1, 0], np.where(excess > 0, infected, np.nan), rtol=1e-8)
    assert (found.bifurcation == Bifurcation.FORWARD).all()
    for x, leading in zip(excess[1:], found.endemic.eigenvalue[1:], strict=True):
        roots = [*np.roots([1, mu * (1 + x), mu * (mu + gamma) * x]), -mu]
        expected = max(roots, key=lambda root: (root.real, root.imag))
        assert leading == pytest.approx(expected, rel=1e-7, abs=0)


def immune_period(written, **study):
    """SIRS with a fixed immune period, in which S + I + R is constant."""
    back = "delayed(I, f)"
    equations = {"S": f"{back} - beta * S * I", "I": "beta * S * I - I", "R": f"I - {back}"}
    parameters = {"beta": 3, "f": {"kernel": "fixed", "mean": "tau"}}
    description = {"parameters": {"beta": "scalar", "f": "kernel"}}
    starts = {"a": {"S": 0.99, "I": 0.01, "history": {"I": "0"}}}
    return written(
        equations, {"I": "beta * S * I"}, parameters, model=description, starts=starts, **study
    )


def rightmost_root(force, delay):
    """Of s + force (1 + (1 - exp(-s delay)) / s), by Newton's method from a grid of guesses.

    A root with Re s >= -2 / delay has |s|^2 <= force (|s| + 1 + e^2), which bounds the grid.
    """

    def characteristic(s):
        return s + force * (1 - np.expm1(-s * delay) / s)

    def derivative(s):
        return 1 + force * (delay * np.exp(-s * delay) / s + np.expm1(-s * delay) / s**2)

    bound = max(np.roots([1, -force, -force * (1 + np.e**2)]))
    s = np.add.outer(np.linspace(-2 / delay, bound, 30), 1j * np.linspace(0.01, bound, 60))
    with np.errstate(all="ignore"):
        for _ in range(50):
            s -= characteristic(s) / derivative(s)
        roots = s[np.abs(characteristic(s)) < 1e-12]
    root = roots[roots.real.argmax()]
    assert root.real > -2 / delay
    return complex(root.real, abs(root.imag))


def test_stability_is_that_of_the_delay_system(written, predicted):
    tau = np.array([1.0, 5, 10, 20])
    found = predicted(immune_period(written, sweep={"tau": tau.tolist()}))
    infected = (2 / 3) / (1 + tau)
    assert_allclose(
        found.endemic.state[..., 0].T, [[1 / 3] * 4, infected, tau * infected], rtol=1e-9
    )
    assert list(found.endemic.eigenvalue.real > 0) == [False, False, True, True]
    for delay, force, leading in zip(tau, 3 * infected, found.endemic.eigenvalue, strict=True):
        assert leading == pytest.approx(rightmost_root(force, delay), rel=1e-4)


def test_growth_rate_with_a_delay(predicted):
    rates = {"Lambda": 1, "d_S": 0.1, "epsilon": 0.4, "gamma": 1, "beta": 0.2}
    kernel = {"f": {"kernel": "gamma", "mean": 3, "shape": 2.5}}
    found = predicted({"model": "seir_delay", "groups": 1, "parameters": rates | kernel})
    expected = brentq(lambda s: s + 0.5 - 2 * (1 + 1.2 * s) ** -2.5, 0, 2)
    assert found.disease_free.eigenvalue[0] == pytest.approx(expected, rel=1e-5)


def test_many_unequal_patches(predicted):
    """Infection is concentrated in a few of them, and the matrices are too large to be dense."""
    beta = "(1 + 0.3 * sin(k * k)) * (k == j) + 0.01 * (abs(k - j) == 1)"
    rates = {"b": 0.1, "mu_S": 0.1, "mu_I": 0.1, "delta": 1.1, "beta": beta}
    study = {"model": "sis", "groups": 400, "parameters": rates}
    found, matrix = predicted(study), batch_of(study).instances.values["beta"][..., 0]
    largest = np.linalg.eigvalsh(matrix)[-1]
    assert_allclose(found.r0, largest / 1.2, rtol=1e-12)
    assert_allclose(found.disease_free.eigenvalue, largest - 1.2, rtol=1e-7)
    infected = found.endemic.state[0, 1]
    assert infected.min() > 0
    assert_allclose((1 - infected) * (matrix @ infected), 1.2 * infected, rtol=1e-9)


@pytest.mark.parametrize(
    "name",
    [
        "backward_bifurcation",
        "one_way",
        "seir_quadratic",
        "limit_cycle",
        "seasonal",
        "movement_geographic",
    ],
)
def test_a_point_gives_the_same_bits_in_any_batch(name, predicted):
    size = case(name).size
    order = [*range(size - 1, -1, -1), 0, size - 1]
    together = predicted(name, order)
    for row, point in enumerate(order[:size]):
        alone = predicted(name, [point])
        assert (alone.r0[0], alone.bifurcation[0]) == (together.r0[row], together.bifurcation[row])
        for kind in EQUILIBRIA:
            one, many = getattr(alone, kind), getattr(together, kind)
            assert_array_equal(one.state[0], many.state[row])
            assert_array_equal(one.eigenvalue[0], many.eigenvalue[row])


def test_a_group_that_fades_algebraically_beside_an_endemic_one(predicted):
    study = case("seir_quadratic").resolved()
    study |= {"sweep": {}, "parameters": study["parameters"] | {"beta": [[4, 2], [0, 0.5]]}}
    infectious = (500 / 27 + (2 + 1 / 3) / 9) / 16  # 16 I = phi(S) at S = 2
    assert_allclose(predicted(study).endemic.state[0, 2], [infectious, 0], rtol=1e-12)


def test_a_very_slow_decline_is_not_an_equilibrium():
    """Beside the second group's rates, the first group's infection looks like a conserved total."""
    rates = {
        "Lambda": "d_S",
        "d_S": [1e-3, 1e5],
        "gamma": 1e-3,
        "beta": [[2e-3 * (1 - 1e-6), 0], [0, 0]],
    }
    instances = batch_of({"model": "sir", "groups": 2, "parameters": rates}).instances
    nearly = np.array([[[1 - 2e-7, 1], [1e-7, 0], [1e-7, 0]]])
    assert np.isnan(predict(instances, None, [nearly]).endemic.state).all()


def test_an_excluded_strain_s_hosts_return_to_the_total(written):
    equations = {"S": "A + B - S * (2 * A + b * B)", "A": "2 * S * A - A", "B": "b * S * B - B"}
    starts = {"a": {"S": 0.7, "A": 0.2, "B": 0.1}}
    batch = batch_of(
        written(equations, {"A": "2 * S * A", "B": "b * S * B"}, {"b": 4}, starts=starts)
    )
    for limits in ([], [np.array([[[0.25], [0], [0.7]]])]):
        found = predict(batch.instances, batch.starts["a"], limits)
        assert_allclose(found.endemic.state.ravel(), [0.25, 0, 0.75], rtol=1e-12)


@pytest.mark.parametrize("beta", [0.05, 30])
def test_reinfection_of_the_latent_scales_with_transmission(beta, written, predicted):
    """Tuberculosis, after Feng, Castillo-Chavez and Capurro (2000)."""
    equations = {
        "S": "mu - beta * S * I - mu * S + r * I",
        "E": "beta * S * I - p * beta * E * I - (mu + v) * E",
        "I": "p * beta * E * I + v * E - (mu + r) * I",
    }
    mu, v, r = 0.02, 0.005, 1
    # There, beta S (v + p beta I) / (mu + v + p beta I) has no slope at I = 0, with S = 1 - E - I.
    beta_at_threshold = (mu + r) * (mu + v) / v
    critical = (1 + (mu + r) / v) * v * (mu + v) / (mu * beta_at_threshold)
    rates, sweep = (
        {"beta": beta, "mu": mu, "v": v, "r": r},
        {"p": [0.99 * critical, 1.01 * critical]},
    )
    found = predicted(written(equations, {"E": "beta * S * I"}, rates, ["E", "I"], sweep=sweep))
    assert list(found.bifurcation) == [Bifurcation.FORWARD, Bifurcation.BACKWARD]


@pytest.mark.parametrize("people", [1, 1e8])
def test_saturating_treatment_turns_the_bifurcation(people, written, predicted):
    """Zhang and Liu (2008): backward where r a > (mu + r)^2 / mu, with `a` per whole population."""
    equations = {
        "S": "0.1 * (N - S) - beta * S * I / N",
        "I": "beta * S * I / N - 0.1 * I - r * I / (1 + a * I / N)",
    }
    rates, sweep = {"beta": 1, "r": 1, "N": people}, {"a": [12, 12.2]}
    found = predicted(written(equations, {"I": "beta * S * I / N"}, rates, sweep=sweep))
    assert list(found.bifurcation) == [Bifurcation.FORWARD, Bifurcation.BACKWARD]


def test_a_count_of_a_count_does_not_hide_the_equilibrium(predicted, written):
    equations = {"S": "1 - 3 * S * I - S", "I": "3 * S * I - 2 * I", "C": "I", "D": "C"}
    found = predicted(written(equations, {"I": "3 * S * I"}, {}, starts={"a": {"S": 1, "I": 0.1}}))
    assert_allclose(found.endemic.state.ravel(), [2 / 3, 1 / 6, np.nan, np.nan])
