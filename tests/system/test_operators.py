"""One record in the table of operators is all that a function needs."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from solving import observe, outcomes, study
from support import batch_of

from epiphase.model.expr import typeset
from epiphase.model.expr.algebra import times
from epiphase.model.expr.differentiate import derivative
from epiphase.model.expr.evaluate import evaluate
from epiphase.model.expr.intervals import enclose
from epiphase.model.expr.operators import OPERATORS, Operator, chain
from epiphase.model.expr.tree import Index, K, Number, Per, Sum, Symbol, T, call
from epiphase.model.timing.series import Series
from epiphase.predict.threshold.reproduction import reproduction_number

X = [Symbol(f"x{i}") for i in range(3)]


@pytest.fixture
def cosh(monkeypatch):
    """The example of docs/architecture.md, without its optional bounds."""
    rule = chain(lambda x, f: times(f, call("tanh", x)))
    record = Operator(1, np.cosh, "(0.5 * (exp({0}) + exp(-{0})))", rule)
    monkeypatch.setitem(OPERATORS, "cosh", record)


def test_a_new_function_is_solved_linearised_and_typeset(cosh):
    new = "I * cosh(b - I)"
    model = {"new_infections": {"I": new}}
    source = study({"I": f"{new} - I * cosh(1)"}, "I", {"I": 0.1}, model=model, b=1.5)
    del source["model"]["next_generation"]
    seen, instances = observe(source), batch_of(source).instances
    assert outcomes(seen) == ["endemic"]
    assert_allclose(seen.limit.ravel(), [0.5])
    assert_allclose(reproduction_number(instances), np.cosh(1.5) / np.cosh(1))
    assert "cosh" in typeset.mathml(instances.model.equations["I"])


def test_a_new_function_takes_no_name_from_a_file(cosh):
    source = study({"I": "cosh * I * (1 - I) - I"}, "I", {"I": 0.1}, cosh=4)
    assert_allclose(observe(source).limit.ravel(), [0.75])


def value(node, arguments):
    return evaluate(node, {x.name: a for x, a in zip(X, arguments, strict=False)}, ["1"])


@pytest.mark.parametrize("name", OPERATORS)
def test_each_record_agrees_with_its_own_numpy_form(name):
    record, rng = OPERATORS[name], np.random.default_rng(0)
    node = call(name, *X[: record.arity])
    arguments = rng.uniform(-3, 3, (record.arity, 1, 1, 200))
    values = value(node, arguments)
    for i in range(record.arity):
        step = 1e-7 * (np.arange(record.arity) == i)[:, None, None, None]
        difference = (value(node, arguments + step) - value(node, arguments - step)) / 2e-7
        # A difference across a jump, as of mod(a, b) where b is tiny, says nothing.
        bend = value(node, arguments + step) - 2 * values + value(node, arguments - step)
        known = np.isfinite(difference) & (np.abs(bend) <= 1e-8 * (1 + np.abs(values)))
        exact = np.broadcast_to(value(derivative(node, X[i]), arguments), known.shape)
        assert known.sum() > 50
        assert_allclose(exact[known], difference[known], rtol=1e-5, atol=1e-6)
    for own, result in zip(arguments.reshape(record.arity, -1).T, values.ravel(), strict=True):
        possible = record.signs(*(frozenset({int(np.sign(x))}) for x in own))
        assert np.isnan(result) or result == 0 or np.sign(result) in possible
    zeros = {"first": [[0]], "all": [slice(None)], "any": range(record.arity), None: []}
    for chosen in zeros[record.zero_if]:
        zeroed = arguments.copy()
        zeroed[chosen] = 0
        assert (value(node, zeroed) == 0).all()


@pytest.mark.parametrize("name", OPERATORS)
def test_each_records_bounds_hold_its_values(name):
    record, rng = OPERATORS[name], np.random.default_rng(1)
    shape = (record.arity, 2000)
    low, width = rng.uniform(-4, 4, shape), rng.choice([0, 0.1, 1, 7], shape)
    low = np.where(rng.random(shape) < 0.4, np.round(low), low)
    with np.errstate(all="ignore"):
        least, most = record.bounds(record.numpy, *zip(low, low + width, strict=True))
        for _ in range(30):
            values = record.numpy(*(low + np.clip(rng.uniform(-0.2, 1.2, shape), 0, 1) * width))
            slack = 1e-14 * np.abs(values)
            assert not ((values < least - slack) | (values > most + slack)).any()
    single = (width == 0).all(axis=0) & np.isfinite(values)
    assert_allclose([least[single], most[single]], [values[single]] * 2)


def test_bounds_pass_through_sums_indices_and_series():
    rng = np.random.default_rng(2)
    series = Series("linear", np.sort(rng.uniform(0, 9, 37)), rng.normal(size=(37, 3))).expression
    weights, groups = {"c": rng.normal(size=(3, 3, 1))}, ["a", "b", "c"]
    low = rng.uniform(-1, 9, (1, 1, 100))
    times = low + np.linspace(0, 1, 2001)[:, None, None, None] * rng.uniform(0, 3, low.shape) ** 2
    for node, tight in (
        (series, True),
        (Index(series, (call("-", K, Number(1.0)),)), True),
        (Sum(call("*", Symbol("c", Per.PAIR), call("cos", T))), False),
    ):
        least, most = enclose(node, weights, groups, (times[0], times[-1]))
        values = evaluate(node, {**weights, "t": times.reshape(1, 1, -1)}, groups)
        values = values.reshape(-1, 1, len(times), 100)
        spare = np.stack([values.min(axis=2) - least, most - values.max(axis=2)])
        assert spare.min() > -1e-12 and (np.median(spare) < 0.02 or not tight)


def test_a_pulse_of_a_new_function_is_found_without_its_bounds(cosh):
    new = "I / cosh(300 * sin(pi * (t - 0.3)))"
    source = study({"I": f"{new} - I"}, "I", {"I": 0.1}, model={"new_infections": {"I": new}})
    del source["model"]["next_generation"]
    mean = np.mean(1 / np.cosh(300 * np.sin(np.pi * np.arange(20000) / 20000)))
    assert_allclose(reproduction_number(batch_of(source).instances), mean, rtol=1e-7)
