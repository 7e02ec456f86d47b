"""The lowered equations against the tree that they came from, and their Jacobians and spectra."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from random_instances import sample
from solving import study
from support import batch_of

from epiphase.model.expr.evaluate import evaluate
from epiphase.system.build import systems
from epiphase.system.forcing import forcing

TERMS = [
    "sum(m[k, j] * S[k] * I[j] / (S[j] + I[j]) / a[j] * a)",
    "sum(m[j, k] * I[j] - m[k, j] * I[k])",
    "sum(m[k, j] * (I[j] - I[k])) + sum(S + I[j]) + sum(-I[j] * j)",
    "sum(m[k, j] * S * I[j] / (1 + S + I[j]**2)) / sum(S[j])",
    "sum(m[k, j] * I[j - 1] * S[j]) + I[k + 1] * S[1] + a[k - 1] * I[n]",
    "sum(m[k, j] * sum(m[j, k] * I[j])[j]) * cos(t)",
    "sum(where(I[j] > S, m[k, j], 1) * min(I[j], a)) + abs(S - 1)**a",
    "S * (1 - exp(-sum(m[k, j] * I[j]))) + (1 - (1 + I)**-a) + log(1 + I) + (1 - 1 / (1 + I))",
]


@pytest.mark.parametrize("term", TERMS)
def test_rates_and_jacobian(term):
    rng = np.random.default_rng(0)
    source = study({"S": "-S * a * sum(m)", "I": term}, "I", {"S": 1}, groups=4, a=[1, 2, 0.5, 3])
    source["model"]["parameters"]["m"] = "pair"
    source["parameters"]["m"] = (rng.random((4, 4)) * (rng.random((4, 4)) < 0.6)).tolist()
    instances = batch_of(source).instances
    ((_, system),) = systems(instances)
    state = rng.uniform(0.1, 2, (8, 1))
    values = {"S": state[:4, None], "I": state[4:, None], "t": np.full((1, 1, 1), 0.7)}
    expected = evaluate(instances.model.equations["I"], instances.values | values, instances.groups)
    assert_allclose(system.rates(state, 0.7)[4:], expected[:, 0], rtol=1e-12)
    moves = 1e-6 * np.eye(8)
    derivatives = (system.rates(state + moves, 0.7) - system.rates(state - moves, 0.7)) / 2e-6
    assert_allclose(system.jacobian(state, 0.7).dense()[0], derivatives, rtol=1e-6, atol=1e-8)


@pytest.mark.parametrize("groups", [2, 20, 110])
def test_the_leading_eigenvalue_is_lapacks(groups):
    drawn = sample("sir", groups, 3, seed=2)
    ((_, system),) = systems(drawn.instances)
    jacobians = system.jacobian(system.initial(drawn.start))
    every = np.linalg.eigvals(jacobians.dense())
    assert_allclose(jacobians.leading_eigenvalue().real, every.real.max(axis=1), rtol=1e-6)


@pytest.mark.parametrize(
    ("rate", "period", "settled"),
    [
        ("1 + cos(2 * pi * t / 365)", 365, 0),
        ("where(t < 30, 2, 1)", np.nan, 30),
        ("1 + (t > 7) * sin(pi * t)", 2, 7),
        ("1 + t", np.nan, np.inf),
    ],
)
def test_how_a_model_depends_on_time(rate, period, settled):
    found = forcing(batch_of(study({"I": f"-({rate}) * I"}, "I", {"I": 1})).instances)
    assert_allclose(found.period, period)
    assert settled <= found.settled[0] <= 2 * settled
