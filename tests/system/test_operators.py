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
from epiphase.model.expr.operators import OPERATORS, Operator, chain
from epiphase.model.expr.tree import Symbol, call
from epiphase.predict.threshold.reproduction import reproduction_number

X = [Symbol(f"x{i}") for i in range(3)]


@pytest.fixture
def cosh(monkeypatch):
    """The example of docs/architecture.md."""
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
