"""The system of Li, Shuai and Wang (2010), under every kind of kernel and history."""

import delays as benchmark
import numpy as np
import pytest
import yaml
from delay_reference import error_beside, method_of_steps, product_integration
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from scipy.integrate import solve_ivp
from solving import observe, outcomes, trajectories
from support import CASES

#: E1 and E2 at t = 10, 20 and 40 in cases/delay_kernels.yaml, from an independent solver.
TABLE = {
    "exponential": [0.54652441, 1.11527583, 1.33401555, 3.85274414, 0.97419818, 2.98235184],
    "erlang": [0.44246088, 0.84319509, 1.23359522, 3.42489418, 0.97897734, 3.02186105],
    "gamma": [0.45250012, 0.86946138, 1.24770193, 3.47950354, 0.97810565, 3.01625645],
    "weibull": [0.43548921, 0.82527959, 1.22167678, 3.38058374, 0.97976143, 3.02683076],
    "lognormal": [0.43220300, 0.81593565, 1.21993951, 3.37144882, 0.97971944, 3.02667755],
    "uniform": [0.39980793, 0.73099618, 1.15937862, 3.15061283, 0.98457725, 3.05343490],
    "fixed": [0.39461473, 0.71792424, 1.14883611, 3.11251522, 0.98553012, 3.05833431],
}
ENDEMIC = [0.99245700, 2.99733254]

CASE = yaml.safe_load((CASES / "delay_kernels.yaml").read_text())
KERNELS = CASE["sweep"]["f"]["cases"]
BETA, MASS, EPSILON = (np.array(CASE["parameters"][name]) for name in ("beta", "a", "epsilon"))
START = np.array([10, 20, 0.1, 0.01])
TIMES = np.arange(13.0)


def seir(kernel, history=None, **sweep):
    start = CASE["starts"]["seeded"] | ({"history": {"E": history}} if history else {})
    parameters = CASE["parameters"] | {"f": kernel | {"mass": "a"}}
    study = {"model": "seir_delay", "groups": 2, "parameters": parameters, "starts": {"a": start}}
    return study | ({"sweep": sweep} if sweep else {})


def solved(study, times=TIMES, **settings):
    """(point, time, state), where the states are S1, S2, E1 and E2."""
    return trajectories(study, times, **settings)[:, :, :2].reshape(-1, len(times), 4)


def rates(y, delayed):
    incidence = y[:2] * (BETA @ (MASS * delayed))
    return np.concatenate([[1, 2] - incidence - 0.1 * y[:2], incidence - (0.1 + EPSILON) * y[2:]])


def reference(first, second, exposed=np.ones_like):
    """For these cumulative kernels, and a history of E that is its start times `exposed(t)`."""

    def history(t):
        return START[:, None] * [np.ones_like(t), np.ones_like(t), exposed(t), exposed(t)]

    return product_integration(rates, lambda y: y[2:], [first, second], history, TIMES, step=0.025)


def gamma(mean, shape):
    return stats.gamma(shape, scale=mean / shape).cdf


@pytest.mark.parametrize("name", TABLE)
def test_the_table_is_met_and_more_closely_with_a_tighter_tolerance(name):
    usual, tight = (
        np.abs(solved(seir(KERNELS[name]), [10, 20, 40], **s)[0, :, 2:].ravel() / TABLE[name] - 1)
        for s in ({}, {"rtol": 1e-10})
    )
    assert usual.max() < 1e-4
    # Eight decimals of 0.39 are good to 1.3e-8.
    assert tight.max() < 2e-8


@pytest.mark.parametrize("name", TABLE)
def test_the_equilibrium_depends_on_the_mass_alone(name):
    seen = observe(seir(KERNELS[name]))
    assert outcomes(seen) == ["endemic"]
    assert_allclose(seen.limit[0, 1], ENDEMIC, rtol=1e-8)


@pytest.mark.parametrize("name", ["erlang", "fixed"])
def test_the_scipy_engine(name):
    found = solved(seir(KERNELS[name]), [10], engine="scipy", rtol=1e-6)
    assert_allclose(found[0, 0, 2:], TABLE[name][:2], rtol=1e-4)


def test_the_scipy_engine_classifies():
    seen = observe(seir(KERNELS["uniform"]), engine="scipy", rtol=1e-6)
    assert outcomes(seen) == ["endemic"]
    assert_allclose(seen.limit[0, 1], ENDEMIC, rtol=1e-6)


@pytest.mark.parametrize("rtol", [1e-7, 1e-10])
@pytest.mark.parametrize(
    "kernel",
    [
        {"kernel": "exponential", "mean": "1 / 0.3", "mass": "epsilon / 0.3"},
        {"kernel": "expression", "density": "epsilon * exp(-(d_I + gamma) * r)"},
    ],
    ids=["named", "written"],
)
def test_constant_infectivity_gives_the_ordinary_seir(kernel, rtol):
    """I starts at what the constant history of E has left in it."""
    start = np.r_[START, EPSILON * START[2:] / 0.3]

    def ordinary(t, y):
        return np.r_[rates(y[:4], y[4:] / MASS), EPSILON * y[2:4] - 0.3 * y[4:]]

    times = np.arange(41.0)
    expected = solve_ivp(ordinary, (0, 40), start, "DOP853", times, rtol=1e-13, atol=1e-16).y.T
    parameters = {name: v for name, v in CASE["parameters"].items() if name != "a"}
    first = CASE["starts"]["seeded"] | {"I": start[4:].tolist()}
    study = seir({}) | {"parameters": parameters | {"f": kernel}, "starts": {"a": first}}
    found = trajectories(study, times, rtol=rtol)[0, :, :3].reshape(-1, 6)
    # A written kernel is not known to be exponential, and has the tolerance of any other.
    assert_allclose(found, expected, rtol=rtol * (10 if "mean" in kernel else 1000))


@pytest.mark.parametrize("name", benchmark.KERNELS)
def test_a_grid_across_the_threshold(name):
    r0 = np.array([0.5, 0.9, 0.999, 1 - 1e-6, 1 + 1e-6, 1.001, 1.1, 2.5])
    study = benchmark.grid(benchmark.KERNELS[name], r0, np.array([0.01, 0.5, 3, 10, 50]))
    assert outcomes(observe(study)) == ["disease_free"] * 20 + ["endemic"] * 20


def test_a_shape_is_swept_through_fractions_and_differs_by_group():
    shapes = [0.4, 1, 1.7, 40]
    kernel = {"kernel": "gamma", "mean": [3, 2], "shape": "s * k"}
    for shape, found in zip(shapes, solved(seir(kernel, s=shapes)), strict=True):
        assert error_beside(reference(gamma(3, shape), gamma(2, 2 * shape)), found) < 1e-4


def test_a_table_with_a_column_for_each_group():
    kernel = {"kernel": "table", "ages": [1, 2, 5], "density": [[0, 4], [7, 4], [0, 4]]}
    expected = reference(stats.triang(0.25, 1, 4).cdf, stats.uniform(1, 4).cdf)
    assert error_beside(expected, solved(seir(kernel))[0]) < 1e-4


@pytest.mark.parametrize(
    ("kernel", "cumulative"),
    [
        ({"density": "exp(-r / 2) * (r > 1.5)"}, stats.expon(1.5, 2).cdf),
        ({"density": "1 / sqrt(r)", "to": 4}, stats.powerlaw(0.5, scale=4).cdf),
        ({"density": "(1 + r / 4)**-7"}, stats.lomax(6, scale=4).cdf),
    ],
    ids=["latent_period", "singular", "power_law"],
)
def test_a_kernel_written_as_an_expression(kernel, cumulative):
    found = solved(seir({"kernel": "expression"} | kernel))[0]
    assert error_beside(reference(cumulative, cumulative), found) < 1e-4


@pytest.mark.parametrize("delays", [(3, 3), (1.5, 4), (0, 2), (2, 100)])
def test_fixed_delays_differ_by_group(delays):
    def lagged(y, *pasts):
        past = iter(pasts)
        return rates(y, np.array([(next(past) if d else y)[2 + k] for k, d in enumerate(delays)]))

    expected = method_of_steps(lagged, [d for d in delays if d], START, TIMES)
    found = solved(seir({"kernel": "fixed", "mean": list(delays)}))[0]
    assert error_beside(expected, found) < 1e-4


def test_a_fixed_delay_is_exact_until_it_has_passed():
    times = np.linspace(0, 3.5, 15)
    expected = method_of_steps(lambda y, past: rates(y, past[2:]), 3, START, times)
    assert error_beside(expected, solved(seir(KERNELS["fixed"]), times)[0]) < 1e-6


@pytest.mark.parametrize(
    ("name", "cumulative"),
    [
        ("gamma", gamma(3, 2.5)),
        ("lognormal", stats.lognorm(0.5, scale=3 * np.exp(-0.125)).cdf),
        ("uniform", stats.uniform(2, 2).cdf),
    ],
)
@pytest.mark.parametrize(
    ("history", "exposed"),
    [
        ("E * exp(0.4 * t)", lambda t: np.exp(0.4 * t)),
        # Half the jump at the node that it falls on keeps the reference of second order.
        ("E * (t > -2.5)", lambda t: np.heaviside(np.round(t + 2.5, 9), 0.5)),
    ],
    ids=["growing", "jump"],
)
def test_a_written_history(name, cumulative, history, exposed):
    found = solved(seir(KERNELS[name], history))[0]
    assert error_beside(reference(cumulative, cumulative, exposed), found) < 1e-4


def test_a_written_history_with_a_fixed_delay():
    def history(t):
        return START * np.exp(0.4 * t * np.array([0, 0, 1, 2]))

    expected = method_of_steps(lambda y, past: rates(y, past[2:]), 2.5, START, TIMES, history)
    found = solved(seir({"kernel": "fixed", "mean": 2.5}, "E * exp(0.4 * k * t)"))[0]
    assert error_beside(expected, found) < 1e-4


@pytest.mark.parametrize(
    ("kernel", "history"),
    [
        ({"kernel": "fixed", "mean": ["tau", 2]}, None),
        ({"kernel": "gamma", "mean": 3, "shape": "1 + tau"}, "E * (t > -tau)"),
    ],
    ids=["fixed", "gamma"],
)
def test_a_point_does_not_depend_on_its_batch(kernel, history):
    study = seir(kernel, history, tau=[0, 0.7, 2, 4.5, 30])
    together = solved(study)
    for point, expected in enumerate(together):
        assert_array_equal(solved(study, points=[point])[0], expected)
