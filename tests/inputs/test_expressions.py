import math

import numpy as np
import pytest

from epiphase.base.errors import InputError
from epiphase.model.expr.evaluate import evaluate
from epiphase.model.expr.resolve import Scope
from epiphase.model.expr.tree import Per, Symbol

GROUPS = ("young", "adult", "old")
X, M = np.array([2.0, 3.0, 5.0]), np.arange(9.0).reshape(3, 3)
USERS_NAMES = ("S", "E", "I", "N", "beta", "gamma", "lambda", "β")
SCOPE = Scope(
    {"x": Symbol("x", Per.GROUP), "m": Symbol("m", Per.PAIR)} | {n: Symbol(n) for n in USERS_NAMES}
)
VALUES = {"x": X[:, None, None], "m": M[..., None]}
VALUES |= {name: np.full((1, 1, 1), 7.0) for name in USERS_NAMES}


def value(text):
    return evaluate(SCOPE.resolve(text), VALUES, GROUPS).squeeze()


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("1 + 2 * 3 - 4 / 8", 6.5),
        ("-2^2", -4),
        ("2**3^2", 512),
        ("2^-1 * 4", 2),
        ("8 / 4 / 2 - 1 - 1", -1),
        ("1e-3 + .5 + 1_000", 1000.501),
        ("3 × 2 − 1", 5),
        ("not 1 > 2 and 2 >= 2 or 0", 1),
        ("1 < k < 3", [0, 1, 0]),
        ("exp(log(2)) + sqrt(9) + abs(-1) + cos(pi) + sin(0) + tanh(1)", 5 + math.tanh(1)),
        ("min(x, 4, 2 * k + 0.5) + max(0, -1)", [2, 3, 4]),
        ("where(k == n, 1, 1 / (n - k))", [0.5, 1, 1]),
        ("x[k - 1] + 10 * x[k + 1]", [30, 52, 3]),
        ('x[1] * x["old"]', 10),
        ('k == "adult"', [0, 1, 0]),
        ("sum(m * x[j])", M @ X),
        ("m[j, k]", M.T),
        ("m[k, k]", M.diagonal()),
        ("x / sum(x[j])", X / 10),
        ("sum(1)", 3),
        ("sum(x[j] * sum(m[k, j])[j])", X @ M.sum(axis=1)),
        (" + ".join(USERS_NAMES), 56),
    ],
)
def test_value(text, expected):
    assert value(text) == pytest.approx(np.array(expected), rel=1e-15, abs=0)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("__import__('os').getcwd()", "not Python code"),
        ("x.real", "not Python code"),
        ("open('study.yaml')", "unknown function 'open'"),
        ("lambda y: y", "unexpected 'y'"),
        ("1 if k else 2", r"where\(condition"),
        ("sum(x[j] for j in range(n))", "runs over j by itself"),
        ("2 x", r"write \* to multiply"),
        ("0,5", "decimals with a point"),
        ("(1 + 2", r"ends where '\)' is expected"),
        ("gama", "Did you mean 'gamma'"),
        ("ln(2)", "Write log"),
        ("exp(1, 2)", "takes 1 argument, not 2"),
        ("m[k]", r"Write m\[k, j\]"),
        ("m[k][j]", "both indices in one pair"),
        ("x[0]", "counted from 1"),
        ('x["adlut"]', "Did you mean 'adult'"),
        ("x[k / 2]", "not a whole number"),
        ("x / sum(x)", r"write sum\(x\[j\]\)"),
        ("1e999", "too large"),
        ("(" * 500 + "1" + ")" * 500, "operations deep"),
        ("1" + " + 1" * 500, "operations deep"),
    ],
    ids=lambda text: text[:30],
)
def test_refusal(text, message):
    with pytest.raises(InputError, match=message):
        value(text)
