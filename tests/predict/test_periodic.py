"""The threshold under periodic forcing, against closed forms and SciPy's integrators."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import quad, solve_ivp
from scipy.linalg import expm
from scipy.optimize import brentq
from support import batch_of

from epiphase.predict.threshold.reproduction import type_reproduction_numbers

YEARLY = {"period": 1}
WAVE = "cos(2 * pi * t)"


def multiplier(matrix_at, size):
    def rates(t, x):
        return (matrix_at(t) @ x.reshape(size, size)).ravel()

    end = solve_ivp(
        rates, (0, 1), np.eye(size).ravel(), "DOP853", rtol=1e-11, atol=1e-60, first_step=1e-4
    )
    return np.log(np.abs(np.linalg.eigvals(end.y[:, -1].reshape(size, size))).max())


def test_seasonal_seir_is_not_the_averaged_model(predicted):
    def log_multiplier(r0):
        def matrix_at(t):
            beta = 1000 * (1 + 0.2 * np.cos(2 * np.pi * t)) / r0
            return np.array([[-0.02 - 365 / 8, beta], [365 / 8, -0.02 - 73]])

        return multiplier(matrix_at, 2)

    found = predicted("seasonal", [2])
    assert_allclose(found.r0, brentq(log_multiplier, 13, 14, xtol=1e-10), rtol=2e-8)
    assert found.r0[0] < 13.68887751 - 0.05
    assert_allclose(found.disease_free.eigenvalue, log_multiplier(1), rtol=1e-7)
    assert np.isnan(found.endemic.state).all()


@pytest.mark.parametrize("recovery", [5, 5e4])
def test_school_terms(recovery, written, predicted):
    new = "beta * where(sin(2 * pi * t) > 0.5, 2, 0.2) * S * I"
    equations = {"S": f"1 - S - {new}", "E": f"{new} - 8 * E", "I": "8 * E - gamma * I"}
    rates = {"beta": 2 * recovery, "gamma": recovery}

    def log_multiplier(r0):
        term, holiday = (np.array([[-8, x * rates["beta"] / r0], [8, -recovery]]) for x in (2, 0.2))
        return np.log(np.abs(np.linalg.eigvals(expm(term / 3) @ expm(holiday * 2 / 3))).max())

    found = predicted(written(equations, {"E": new}, rates, ["E", "I"], model=YEARLY))
    assert_allclose(found.r0, brentq(log_multiplier, 0.5, 5, xtol=1e-13), rtol=1e-9)


def test_seasonal_births_move_the_disease_free_state(written, predicted):
    """With one infected compartment R0 is the mean of beta S over the mean removal."""
    new = f"beta * (1 + 0.8 * {WAVE}) * S * I"
    equations = {"S": f"2 * (1 + 0.9 * {WAVE}) * 1e6 - 2 * S - {new}", "I": f"{new} - 3000 * I"}
    found = predicted(written(equations, {"I": new}, {"beta": 6e-3}, model=YEARLY))
    in_phase = 0.9 * 4 / (4 + 4 * np.pi**2)
    assert_allclose(found.r0, 2 * (1 + 0.8 * in_phase / 2), rtol=1e-8)
    assert_allclose(found.disease_free.state.ravel(), [1e6, 0], rtol=1e-9)


def test_logistic_hosts_with_a_seasonal_capacity(written, predicted):
    equations = {
        "S": f"4 * S * (1 - S * (1 + 0.9 * {WAVE})) - beta * S * I",
        "I": "beta * S * I - I",
    }
    found = predicted(written(equations, {"I": "beta * S * I"}, {"beta": 2}, model=YEARLY))
    swing = 0.9 * 4 / np.hypot(4, 2 * np.pi)
    mean = quad(lambda t: 1 / (1 + swing * np.cos(2 * np.pi * t)), 0, 1)[0]
    assert_allclose(found.r0, 2 * mean, rtol=1e-8)


def test_seasonal_vaccination_keeps_the_total(written, predicted):
    moved = f"3 * (1 + {WAVE}) * S - V"
    equations = {"S": f"I - beta * S * I - ({moved})", "I": "beta * S * I - I", "V": moved}
    starts = {"a": {"S": 6, "I": 1}}
    found = predicted(
        written(equations, {"I": "beta * S * I"}, {"beta": 2}, model=YEARLY, starts=starts)
    )

    def rates(t, x):
        return [7 - x[0] - 3 * (1 + np.cos(2 * np.pi * t)) * x[0], x[0]]

    path = solve_ivp(rates, (0, 9), [7, 0], "DOP853", t_eval=[8, 9], rtol=1e-12, atol=1e-14)
    assert_allclose(found.r0, 2 * np.diff(path.y[1]), rtol=1e-8)
    assert found.disease_free.state.sum() == pytest.approx(7, rel=1e-10)


def test_many_groups_out_of_phase(written, predicted):
    new = "S * (1 + 0.5 * cos(2 * pi * t + k)) * sum(beta[k, j] * I[j])"
    equations = {"S": f"1 - S - {new}", "I": f"{new} - 4 * I"}
    beta = {"beta": "5 * (k == j) + 0.3 * (abs(k - j) == 1)"}
    study = written(equations, {"I": new}, beta, per={"beta": "pair"}, model=YEARLY, groups=14)
    matrix, phases = batch_of(study).instances.values["beta"][..., 0], np.arange(1, 15)[:, None]
    (r0,) = predicted(study).r0
    season = lambda t: 1 + 0.5 * np.cos(2 * np.pi * t + phases)  # noqa: E731
    assert abs(multiplier(lambda t: season(t) * matrix / r0 - 4 * np.eye(14), 14)) < 1e-7


def test_type_reproduction_under_forcing(written):
    new = f"S * (1 + 0.5 * {WAVE}) * sum(beta[k, j] * I[j])"
    equations = {"S": f"1 - S - {new}", "I": f"{new} - I"}
    beta = {"beta": [[1.5, 0.3], [0.4, 0.5]]}
    study = written(equations, {"I": new}, beta, per={"beta": "pair"}, model=YEARLY, groups=2)
    first, second = type_reproduction_numbers(batch_of(study).instances)[0]
    assert first == pytest.approx(1.5 + 0.3 * 0.4 / 0.5, rel=1e-8) and second == np.inf


def test_forcing_with_a_delay(written, predicted):
    """An exponential kernel is a latent stage; a delay of one period acts as none at R0 = 1."""
    new = f"beta * (1 + 0.8 * {WAVE}) * S * delayed(I, f)"
    equations = {"S": f"1 - S - {new}", "I": f"{new} - 2 * I"}

    def r0_with(kernel):
        rates, per = {"beta": 5, "f": kernel}, {"f": "kernel"}
        return predicted(written(equations, {"I": new}, rates, per=per, model=YEARLY)).r0[0]

    r0 = r0_with({"kernel": "exponential", "mean": 0.25})
    staged = multiplier(
        lambda t: np.array([[-2, 5 * (1 + 0.8 * np.cos(2 * np.pi * t)) / r0], [4, -4]]), 2
    )
    assert abs(staged) < 1e-7
    assert r0_with({"kernel": "fixed", "mean": 1}) == pytest.approx(2.5, rel=1e-5)


@pytest.mark.parametrize(("progression", "r0"), [("E**2", np.nan), ("0 * E", 0)])
def test_degenerate_progression_under_forcing(progression, r0, written, predicted):
    new = f"beta * (1 + 0.5 * {WAVE}) * S * I"
    equations = {"S": f"1 - S - {new}", "E": f"{new} - {progression}", "I": f"{progression} - I"}
    found = predicted(written(equations, {"E": new}, {"beta": 3}, ["E", "I"], model=YEARLY))
    assert_allclose(found.r0, r0)
