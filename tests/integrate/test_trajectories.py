"""Trajectories and outbreaks, against SciPy on equations written out here, and closed forms."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from random_instances import FAMILIES, sample
from scipy.integrate import solve_ivp
from scipy.optimize import brentq
from solving import study, trajectories
from support import batch_of

from epiphase.base.solver_settings import SolverSettings
from epiphase.integrate import batches
from epiphase.integrate.batches import outbreak
from epiphase.observe.batches import observe


def sis(v, S, I):  # noqa: E741
    new = S * (v["beta"] @ I)
    return v["b"] - v["mu_S"] * S - new + v["delta"] * I, new - (v["mu_I"] + v["delta"]) * I


def sir(v, S, I, R):  # noqa: E741
    new = S * (v["beta"] @ I)
    return (
        (1 - v["p"]) * v["Lambda"] - (v["d_S"] + v["theta"]) * S - new,
        new - (v["d_I"] + v["epsilon"] + v["gamma"]) * I,
        v["p"] * v["Lambda"] + v["theta"] * S + v["gamma"] * I - v["d_R"] * R,
    )


def as_sir(v, inflow, death, beta):
    deaths = dict.fromkeys(("d_S", "d_I", "d_R"), death)
    return v | deaths | {"Lambda": inflow, "epsilon": 0, "beta": beta}


def sir_proportionate(v, *state):
    size = sum(state)
    return sir(as_sir(v, v["d"] * size, v["d"], v["lambda"] / size[:, None]), *state)


def sir_fractions(v, *state):
    return sir(as_sir(v, v["b"] * v["q"], v["b"], v["beta"]), *state)


def sir_movement(v, *state):
    size = sum(state)
    local = sir(as_sir(v, v["mu"] * size, v["mu"], v["beta"] / size) | {"theta": 0}, *state)
    return [
        rate + x @ v["m"] - v["m"].sum(axis=1) * x for rate, x in zip(local, state, strict=True)
    ]


def seir(incidence, removal):
    def rates(v, S, E, I, R):  # noqa: E741
        new, leaving = S * (v["beta"] @ incidence(I, v["crowd"])), removal(E, v["crowd"])
        return (
            v["inflow"] - v["loss"] * S - new,
            new - v["mu"] * leaving,
            v["gamma"] * leaving - v["alpha"] * I,
            v["p"] * I - v["loss"] * R,
        )

    return rates


EQUATIONS = {
    "sis": sis,
    "sir": sir,
    "sir_proportionate": sir_proportionate,
    "sir_fractions": sir_fractions,
    "sir_movement": sir_movement,
    "seir_saturating": seir(lambda x, crowd: x / (1 + x / crowd), lambda x, crowd: x),
    "seir_quadratic": seir(lambda x, crowd: x, lambda x, crowd: x**2 / crowd),
}


@pytest.mark.parametrize("family", EQUATIONS)
def test_random_instances_agree_with_scipy(family):
    assert set(FAMILIES) - set(EQUATIONS) == {"seir_delay"}
    drawn = sample(family, 3, 4, seed=3)
    for point in range(4):
        one, start = (x.take(np.array([point])) for x in (drawn.instances, drawn.start))
        values = {name: value.squeeze() for name, value in one.values.items()}
        rate = next(values[name] for name in ("gamma", "delta") if name in values)
        times = np.linspace(0, 20 / rate.mean(), 41)
        expected = solve_ivp(
            lambda t, y, v=values: np.concatenate(EQUATIONS[family](v, *y.reshape(-1, 3))),
            times[[0, -1]],
            start.state.ravel(),
            "LSODA",
            times,
            rtol=1e-11,
            atol=1e-30 * start.state.max(),
            first_step=1e-14 * times[-1],
        ).y.T
        found = batches.trajectories(one, start, times, SolverSettings()).reshape(expected.shape)
        assert (np.abs(found - expected) <= 1e-5 * (expected + 1e-3 * expected.max(axis=0))).all()


@pytest.mark.parametrize("engine", ["compiled", "scipy"])
def test_infection_returns_on_time_from_below_the_smallest_float(engine):
    mu, gamma, beta = 1 / 80, 104, 208

    def in_logarithms(t, y):
        return [mu * (1 - y[0]) - beta * y[0] * np.exp(min(y[1], 1)), beta * y[0] - gamma - mu]

    times = np.linspace(0, 100, 401)
    first = [0.999, np.log(1e-3)]
    expected = solve_ivp(in_logarithms, (0, 100), first, "DOP853", times, rtol=1e-12, atol=1e-13).y
    assert expected[1].min() < -1000 and expected[1, 200:].max() > -10
    equations = {"S": "mu * (1 - S) - beta * S * I", "I": "beta * S * I - (gamma + mu) * I"}
    source = study(equations, "I", {"S": 0.999, "I": 1e-3}, mu=mu, gamma=gamma, beta=beta)
    found = trajectories(source, times, engine=engine)[0, :, 1, 0]
    visible = expected[1] > -700
    assert_allclose(np.log(found[visible]), expected[1, visible], atol=2e-3)
    assert not found[expected[1] < -750].any()


def test_a_compartment_fed_by_a_component_follows_it_through_a_trough():
    equations = {"I": "(t - 50) * I", "H": "I - 1000 * H", "J": "(t - 45) * J"}
    times = np.array([10, 50, 90, 100.0])
    found = trajectories(study(equations, "I H J", {"I": 1e-4, "J": 1}), times)[0, :, :, 0]
    infected = 1e-4 * np.exp(times**2 / 2 - 50 * times)
    assert_allclose(found[:, 0], infected, rtol=1e-3)
    assert_allclose(found[:, 1], infected / (950 + times), rtol=1e-3)
    assert_allclose(found[2, 2], 1, rtol=1e-3)


@pytest.mark.parametrize("engine", ["compiled", "scipy"])
def test_an_outbreaks_peak_and_size(engine):
    batch = batch_of("closed_outbreak", [1])
    start = batch.starts["seeded"]
    (s, i, _), beta = start.state.ravel(), 1.5
    found = outbreak(batch.instances, start, 500, SolverSettings(engine=engine))
    assert_allclose(found.peak, s + i - (1 + np.log(beta * s)) / beta, rtol=1e-6)
    left = brentq(lambda x: np.log(x / s) + beta * (s + i - x), 0.01, 1 / beta)
    assert_allclose(found.cumulative, s - left, rtol=1e-6)
    event = solve_ivp(
        lambda t, y: [-beta * y[0] * y[1], (beta * y[0] - 1) * y[1]],
        (0, 100),
        [s, i],
        events=lambda t, y: beta * y[0] - 1,
        rtol=1e-11,
        atol=1e-20,
    )
    assert_allclose(found.peak_time, event.t_events[0], rtol=1e-5)


def test_an_outbreak_that_only_declines_peaks_at_once():
    batch = batch_of("closed_outbreak", [0])
    start = batch.starts["seeded"]
    found = outbreak(batch.instances, start, 500, SolverSettings())
    assert_allclose([found.peak[0], found.peak_time[0]], [start.state[1, 0, 0], 0], atol=1e-15)


@pytest.mark.parametrize("source", ["sir_movement", "seir_quadratic", "limit_cycle", "seasonal"])
def test_a_point_gives_the_same_bits_in_any_batch(source):
    if source in FAMILIES:
        drawn = sample(source, 2, 40, seed=1)
        instances, start = drawn.instances, drawn.start
    else:
        batch = batch_of(source)
        instances, start = batch.instances, batch.starts["seeded"]
    settings, times = SolverSettings(), np.linspace(0, 30, 7)

    def results(points):
        arguments = (instances.take(points), start.take(points))
        seen = observe(*arguments, settings)
        return [*vars(seen).values(), batches.trajectories(*arguments, times, settings)]

    whole = results(np.arange(instances.count))
    for points in ([2], [1], np.arange(instances.count)[::-2]):
        for part, of_all in zip(results(np.array(points)), whole, strict=True):
            assert part.tobytes() == of_all[points].tobytes()


def test_a_start_that_is_not_a_number_fails_alone():
    batch = batch_of("sis_two_sex")
    state = batch.starts["seeded"].state.copy()
    state[..., 0] = np.nan
    start = replace(batch.starts["seeded"], state=state)
    assert observe(batch.instances, start, SolverSettings()).reason.tolist() == [16, 4]
    paths = batches.trajectories(batch.instances, start, np.array([0, 1.0]), SolverSettings())
    assert np.isnan(paths[0]).all() and np.isfinite(paths[1]).all()
