"""R0 and the disease-free state of models of many kinds, against closed forms."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from epiphase.base.outcomes import Bifurcation, Outcome
from epiphase.numerics.perron import Pencil

SIS = {"S": "mu - mu * S - beta * S * I + I", "I": "beta * S * I - (mu + 1) * I"}
MASS_ACTION = {"I": "beta * S * I"}


def pencil_of(F, V):
    rows, columns = np.nonzero((F != 0) | (V != 0))
    return Pencil(len(F), rows, columns, *(m[rows, columns, None] for m in (F, V)))


@pytest.mark.parametrize("density", [0.08, 0.3, 1])
@pytest.mark.parametrize("size", [1, 2, 3, 7, 30])
def test_radius_matches_lapack(size, density, rng):
    for _ in range(30):
        F, moves = rng.lognormal(0, 2, (2, size, size)) * (rng.random((2, size, size)) < density)
        F[rng.random(size) < 0.3] = 0
        V = np.diag(moves.sum(axis=0) + rng.random(size) + 0.1) - moves
        expected = np.abs(np.linalg.eigvals(np.linalg.solve(V, F))).max()
        assert pencil_of(F, V).radius() == pytest.approx(expected, rel=1e-8, abs=0)


def test_radius_of_a_long_chain_in_wild_units(rng):
    """Its Perron vector underflows, and its entries span 40 orders of magnitude."""
    diagonal, beside = rng.uniform(0.5, 2, 600), np.full(599, 1e-3)
    symmetric = np.diag(diagonal) + np.diag(beside, 1) + np.diag(beside, -1)
    units = 10 ** rng.uniform(-10, 10, 600)
    found = pencil_of(symmetric * units[:, None] / units, np.eye(600)).radius()
    assert found == pytest.approx(np.linalg.eigvalsh(symmetric)[-1], rel=1e-12)


def test_radius_of_a_ring_of_stages():
    """Every eigenvalue has the same modulus, so the power method never converges."""
    weights = np.arange(1.0, 10)
    found = pencil_of(np.roll(np.diag(weights), 1, axis=0), np.eye(9)).radius()
    assert found == pytest.approx(weights.prod() ** (1 / 9), rel=1e-13, abs=0)


def test_hosts_and_vectors_keep_their_own_totals(written, predicted):
    to_host, to_vector = "a * Sh * Iv / (Sh + Ih)", "a * Sv * Ih / (Sh + Ih)"
    equations = {
        "Sh": f"r * Ih - {to_host}",
        "Ih": f"{to_host} - r * Ih",
        "Sv": f"g * (Sv + Iv) - {to_vector} - g * Sv",
        "Iv": f"{to_vector} - g * Iv",
    }
    start = {"Sh": 900, "Ih": 100, "Sv": 4000, "Iv": 1000}
    rates = {"a": 0.3, "r": 0.05, "g": 0.1}
    found = predicted(
        written(equations, {"Ih": to_host, "Iv": to_vector}, rates, starts={"a": start})
    )
    squared = 5 * 0.3**2 / (0.05 * 0.1)
    assert_allclose(found.disease_free.state[0, :, 0], [1000, 0, 5000, 0], rtol=1e-12)
    assert_allclose(found.r0, np.sqrt(squared), rtol=1e-12)
    assert_allclose(found.endemic.state[0, 1], 1000 * (squared - 1) / (squared + 3), rtol=1e-11)


@pytest.mark.parametrize("cells", [1, 1e12])
def test_waterborne_pathogen_is_not_counted_as_people(cells, written, predicted):
    """Tien and Earn (2010)."""
    incidence = "S * (b_I * I + b_W * W)"
    equations = {
        "S": f"mu * (S + I + R) - {incidence} - mu * S",
        "I": f"{incidence} - (gamma + mu) * I",
        "W": "alpha * I - xi * W",
        "R": "gamma * I - mu * R",
    }
    rates = {"mu": 1e-4, "gamma": 0.25, "b_I": 0.1, "b_W": 0.02 / cells, "alpha": cells, "xi": 0.05}
    starts = {"a": {"S": 0.99, "I": 0.01, "W": 0.3 * cells}}
    found = predicted(written(equations, {"I": incidence}, rates, ["I", "W"], starts=starts))
    r0 = (0.1 + 0.02 / 0.05) / 0.2501
    assert_allclose(found.r0, r0, rtol=1e-11)
    assert_allclose(found.endemic.state[0, 1], 1e-4 * (1 - 1 / r0) / 0.2501, rtol=1e-10)
    assert found.bifurcation[0].item() == 1


def test_stages_with_a_dead_end_and_an_accumulator(written, predicted):
    """Nobody leaves A, so V is singular, and deaths are only counted."""
    incidence = "S * (b1 * I1 + b2 * I2)"
    equations = {
        "S": f"mu - mu * S - {incidence}",
        "I1": f"{incidence} - (mu + g1) * I1",
        "I2": "g1 * I1 - (mu + g2) * I2",
        "A": "g2 * I2",
        "D": "mu * (S + I1 + I2)",
    }
    rates = {"mu": 0.02, "b1": 2, "b2": 0.1, "g1": 4, "g2": 0.1}
    found = predicted(written(equations, {"I1": incidence}, rates, ["I1", "I2", "A"]))
    r0 = 2 / 4.02 + 4 / 4.02 * 0.1 / 0.12
    assert_allclose(found.r0, r0, rtol=1e-13)
    assert_allclose(found.disease_free.state[0, :, 0], [1, 0, 0, 0, np.nan], rtol=1e-13)
    assert_allclose(found.endemic.state[0, 0], 1 / r0, rtol=1e-11)
    assert np.isnan(found.endemic.state[0, 3:]).all()


@pytest.mark.parametrize(
    ("incidence", "derivative"),
    [
        ("S * (1 - exp(-3 * I))", 3),
        ("S * log(1 + 2 * I)", 2),
        ("S * (1 - (1 + I / 4)**-2)", 0.5),
        ("S * (sqrt(1 + I) - 1)", 0.5),
        ("S * I / (1 + I**0.1)", 1),
        ("S * min(2 * I, 0.1)", 2),
        ("S * tanh(I)", 1),
        ("S * I**0.999", np.inf),
        ("S * sqrt(I)", np.inf),
        ("S * I**1.001", 0),
        ("S * I**2", 0),
    ],
)
def test_limits_as_infection_vanishes(incidence, derivative, written, predicted):
    rates = {"beta": 3, "mu": 1, "gamma": 1, "alpha": 2}
    study = {"model": "seir_nonlinear", "groups": 1, "parameters": rates}
    assert_allclose(
        predicted(study | {"functions": {"f(S, I)": incidence}}).r0, 1.5 * derivative, 1e-9
    )
    equations = {"S": f"1 - S - b * {incidence}", "I": f"b * {incidence} - 2 * I"}
    found = predicted(written(equations, {"I": f"b * {incidence}"}, {"b": 3}))
    assert_allclose(found.r0, 1.5 * derivative, rtol=1e-9)
    assert (found.bifurcation[0] == Bifurcation.FORWARD) == (0 < derivative < np.inf)


def test_an_empty_group_does_not_spoil_r0(written, predicted):
    incidence = "beta * S * I / (S + I)"
    equations = {"S": f"b - S - {incidence}", "I": f"{incidence} - 2 * I"}
    study = written(
        equations, {"I": incidence}, {"b": [5, 0], "beta": 3}, per={"b": "group"}, groups=2
    )
    assert_allclose(predicted(study).r0, 1.5, rtol=1e-13)


def test_infection_that_never_ends_has_infinite_r0(written, predicted):
    equations = {"S": "-beta * S * I", "I": "beta * S * I"}
    found = predicted(
        written(equations, MASS_ACTION, {"beta": 1}, starts={"a": {"S": 1, "I": 0.1}})
    )
    assert found.r0[0] == np.inf and found.predicted[0] == Outcome.ENDEMIC


def test_a_degenerate_linearisation_gives_no_number(written, predicted):
    equations = {"S": "1 - S - beta * S * I", "E": "beta * S * I - E**2", "I": "E**2 - I"}
    found = predicted(written(equations, {"E": "beta * S * I"}, {"beta": 0.5}, ["E", "I"]))
    assert np.isnan(found.r0[0]) and found.predicted[0] == Outcome.UNDECIDED


def test_model_without_uninfected_compartments(written, predicted):
    new = "beta * (N - I) * I / N"
    found = predicted(written({"I": f"{new} - I"}, {"I": new}, {"beta": 4}, sweep={"N": [1, 1e7]}))
    assert_allclose(found.r0, 4, rtol=1e-13)
    assert_allclose(found.endemic.state.ravel(), [0.75, 0.75e7], rtol=1e-12)


@pytest.mark.parametrize("capacity", [1e-3, 1, 1e9])
def test_logistic_hosts_settle_at_capacity(capacity, written, predicted):
    equations = {"S": "r * S * (1 - S / K) - beta * S * I", "I": "beta * S * I - I"}
    rates = {"r": 0.01, "K": capacity, "beta": 3 / capacity}
    for starts in ({}, {"few": {"S": 1e-8 * capacity, "I": 1e-12 * capacity}}):
        found = predicted(written(equations, MASS_ACTION, rates, starts=starts))
        assert_allclose(found.r0, 3, rtol=1e-12)
        assert_allclose(found.endemic.state.ravel(), [capacity / 3, capacity / 450], rtol=1e-11)


def test_the_start_chooses_between_disease_free_states(written, predicted):
    equations = {"S": "S * (S - 0.2) * (1 - S) - beta * S * I", "I": "beta * S * I - I"}
    study = written(equations, MASS_ACTION, {"beta": 2}).resolved()
    study |= {
        "sweep": {"x": [0.01, 0.199, 0.201, 0.3, 50]},
        "starts": {"a": {"S": "x - 1e-3", "I": 1e-3}},
    }
    assert_allclose(predicted(study).r0, [0, 0, 2, 2, 2], rtol=1e-12)


def test_an_absent_species_stays_absent(written, predicted):
    equations = {
        "S": "S * (1 - S) - S * P - beta * S * I",
        "I": "beta * S * I - I",
        "P": "P * (2 * S - 1)",
    }
    for predators, hosts in ((0, 1), (0.01, 0.5)):
        starts = {"a": {"S": 0.1, "I": 0.01, "P": predators}}
        assert_allclose(
            predicted(written(equations, MASS_ACTION, {"beta": 3}, starts=starts)).r0, 3 * hosts
        )


@pytest.mark.parametrize(
    ("births", "r0"),
    [("1", np.inf), ("0.01 * S", np.inf), ("1 + 0.01 * S", np.inf), ("S**2", np.nan)],
)
def test_mass_action_in_a_population_that_grows_has_no_finite_r0(births, r0, written, predicted):
    equations = {"S": f"{births} - beta * S * I", "I": "beta * S * I - I"}
    found = predicted(
        written(equations, MASS_ACTION, {"beta": 3}, starts={"a": {"S": 1, "I": 0.1}})
    )
    np.testing.assert_equal(found.r0[0], r0)
    assert np.isnan(found.disease_free.state).all()


@pytest.mark.parametrize(
    ("factor", "final"),
    [
        ("where(t > 10, 0.25, 1)", 0.25),
        ("(0.5 + exp(-t / 30))", 0.5),
        ("(t / (1 + t))", 1),
        ("t", np.nan),
    ],
)
def test_rates_that_settle_count_with_their_final_values(factor, final, written, predicted):
    new = f"beta * {factor} * S * I"
    equations = {"S": f"1 - S - {new}", "I": f"{new} - I"}
    assert_allclose(predicted(written(equations, {"I": new}, {"beta": 3})).r0, 3 * final, rtol=1e-9)


def test_a_campaign_in_a_closed_population_lowers_r0(written, predicted):
    campaign = "0.1 * (t > 10 and t < 20) * S"
    equations = {
        "S": f"-beta * S * I - {campaign}",
        "I": "beta * S * I - I",
        "R": f"I + {campaign}",
    }
    study = written(equations, MASS_ACTION, {"beta": 3}, starts={"a": {"S": 0.99, "I": 0.01}})
    assert_allclose(predicted(study).r0, 3 / np.e, rtol=1e-9)


def test_a_written_next_generation_is_believed(written, predicted):
    doubled = {"next_generation": "2 * beta * S / (mu + 1)"}
    found = predicted(written(SIS, MASS_ACTION, {"beta": 0.88, "mu": 0.1}, model=doubled))
    assert_allclose(found.r0, 1.6, rtol=1e-13)
    assert found.predicted[0] == Outcome.ENDEMIC and np.isnan(found.endemic.state).all()


DELAYED = {"per": {"f": "kernel"}, "starts": {"a": {"S": 0.99, "I": 0.01}}}


@pytest.mark.parametrize("season", ["1", "(1 + 1e-9 * cos(2 * pi * t))"])
@pytest.mark.parametrize("listed", ["E", "I"])
def test_a_latent_period_written_as_a_balance(listed, season, written, predicted):
    new = f"beta * {season} * S * I / (S + E + I)"
    equations = {
        "S": f"mu * (1 - S) - {new}",
        "E": f"{new} - delayed({new}, f) - mu * E",
        "I": f"delayed({new}, f) - (1 + mu) * I",
    }
    rates = {"beta": 3, "f": {"kernel": "gamma", "shape": 2, "mean": 2, "mass": "exp(-2 * mu)"}}
    mu = np.array([0, 1e-4, 0.1])
    given = {listed: new if listed == "E" else f"delayed({new}, f)"}
    study = written(equations, given, rates, ["E", "I"], sweep={"mu": mu.tolist()}, **DELAYED)
    assert_allclose(predicted(study).r0, 3 * np.exp(-2 * mu) / (1 + mu), rtol=1e-8)


@pytest.mark.parametrize("kernel", [{"kernel": "fixed"}, {"kernel": "weibull", "shape": 2}])
def test_an_infectious_period_written_as_a_balance(kernel, written, predicted):
    change = "beta * S * I - delayed(beta * S * I, f) - mu * I"
    rates = {"beta": 3, "f": kernel | {"mean": 2, "mass": "exp(-2 * mu)"}}
    equations, sweep = {"S": f"-({change})", "I": change}, {"mu": [0, 0.1]}
    found = predicted(written(equations, MASS_ACTION, rates, sweep=sweep, **DELAYED))
    assert_allclose(found.r0, [6, 30 * (1 - np.exp(-0.2))], rtol=1e-8)
