"""The derivatives that the stiff integrator is given, against equations written out in NumPy.

The reference is the complex-step derivative Im f(x + i h) / h, which is exact to rounding. It
shares no parser, differentiation or layout with the code under test.
"""

import ctypes

import numpy as np
import pytest
from numpy.testing import assert_allclose
from solving import study
from support import batch_of

from epiphase.integrate.compiled import plans
from epiphase.integrate.compiled.engine import model_module
from epiphase.integrate.compiled.simd.lanes import WIDTH
from epiphase.system.build import systems

A = np.array([1, 2, 0.5, 3])
#: It is sparse and not symmetric, so that a transposed or misplaced entry shows.
M = np.array([[0.3, 0, 1.1, 0], [0.7, 0.2, 0, 0], [0, 1.9, 0, 0.4], [0.6, 0, 0.8, 1.3]])


def lesser(x, y):
    return np.where(x.real < y.real, x, y)


#: The rate of I as a model file has it, and as a function of S, I and t.
RATES = {
    "proportionate mixing": (
        "S * sum(m[k, j] * I[j] / (S[j] + I[j])) / sum(a[j] * S[j]) - a * I",
        lambda s, i, t: s * (M @ (i / (s + i))) / (A @ s) - A * i,
    ),
    "movement and neighbours": (
        "sum(m[j, k] * I[j] - m[k, j] * I[k]) + a[k - 1] * I[k - 1] * S[1] - I[k + 1] * S",
        lambda s, i, t: (
            M.T @ i
            - M.sum(axis=1) * i
            + np.append(0, (A * i)[:-1]) * s[0]
            - np.append(i[1:], 0) * s
        ),
    ),
    "a sum that does not separate": (
        "sum(m[k, j] * S * I[j] / (1 + S + I[j]**2))",
        lambda s, i, t: (M * np.outer(s, i) / (1 + np.add.outer(s, i**2))).sum(axis=1),
    ),
    "time within and outside nested sums": (
        "sum(m[k, j] * sin(t * S[j]) * sum(m[j, k] * I[j])[j]) * cos(t)",
        lambda s, i, t: M @ (np.sin(t * s) * (M.T @ i)) * np.cos(t),
    ),
    "smooth functions": (
        "S * (1 - exp(-I)) + log(1 + I) * log(S) + tanh(S * I) + sqrt(I) * S**3 + S**I - I**-a",
        lambda s, i, t: (
            s * (1 - np.exp(-i))
            + np.log(1 + i) * np.log(s)
            + np.tanh(s * i)
            + np.sqrt(i) * s**3
            + s**i
            - i**-A
        ),
    ),
    "branches": (
        "min(S, I) * max(I, a) + abs(S - 1) * I + where(I > S, S**2, exp(I))",
        lambda s, i, t: (
            lesser(s, i) * -lesser(-i, -A)
            + np.sign(s.real - 1) * (s - 1) * i
            + np.where(i.real > s.real, s**2, np.exp(i))
        ),
    ),
}


def system_of(equations, **parameters):
    source = study(equations, "I", {"S": 1}, groups=4, a=A.tolist(), **parameters)
    source["model"]["parameters"]["m"] = "pair"
    source["parameters"]["m"] = M.tolist()
    ((_, system),) = systems(batch_of(source).instances, delay_refinement=0)
    return system


def aligned(rows):
    """Zeros with the axes (row, lane), on the boundary that vector instructions need."""
    numbers = np.zeros((rows + 1) * WIDTH)
    return numbers[-numbers.ctypes.data % (8 * WIDTH) // 8 :][: rows * WIDTH].reshape(rows, WIDTH)


def call(routine, slots, plan, results):
    plan = np.ascontiguousarray(plan, np.int32)
    function = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * 3)(routine.address)
    function(slots.ctypes.data, plan.ctypes.data, results.ctypes.data)


def compiled(system, states, times):
    """The rates (lane, state), and their derivatives (lane, state, state and then time).

    The routine gives the negated partials of x' = f(x, v, t) and of the intermediate values
    v = g(x, v, t). Eliminating v leaves the Jacobian f_x + f_v (1 - g_v)^-1 g_x.
    """
    layout, size, unknowns = system.layout, system.size, system.layout.zero
    module, elimination = model_module(layout.program), plans.elimination_of(system)
    first_slots, entries = plans.table_slots(layout), len(elimination.columns)
    slots, rates, matrix = map(aligned, (first_slots[-1], size, entries + unknowns + 1))
    slots[:size], slots[unknowns + 1] = states.T, times
    for table, first in zip(system.tables, first_slots, strict=False):
        slots[first : first + len(table)] = table
    call(module.rates, slots, plans.rates_plan(layout), rates)
    call(module.partials, slots, plans.partials_plan(layout, elimination), matrix)

    partials = np.zeros((WIDTH, unknowns, unknowns + 1))
    for row, own in enumerate(map(slice, elimination.row_starts, elimination.row_ends)):
        partials[:, row, elimination.columns[own]] = -matrix[own].T
    partials[:, :, -1] = -matrix[entries:-1].T
    direct, by_v = partials[:, :, [*range(size), -1]], partials[:, :, size:-1]
    of_v = np.linalg.solve(np.eye(unknowns - size) - by_v[:, size:], direct[:, size:])
    return rates.T, direct[:, :size] + by_v[:, :size] @ of_v


def assert_matches(system, reference):
    """Each lane has a state and a time of its own. `reference` takes both as one vector."""
    rng = np.random.default_rng(0)
    for points in rng.uniform(0.1, 2, (3, WIDTH, system.size + 1)):
        found = compiled(system, points[:, :-1], points[:, -1])
        for point, rates, derivatives in zip(points, *found, strict=True):
            moved = point + 1e-30j * np.eye(len(point))
            expected = np.transpose([reference(z).imag for z in moved]) / 1e-30
            assert_allclose(rates, reference(point), rtol=1e-11)
            # The elimination in `compiled` leaves rounding where an entry is zero.
            assert_allclose(derivatives, expected, rtol=1e-11, atol=1e-14)


@pytest.mark.parametrize("name", RATES)
def test_the_derivatives_by_state_and_time(name):
    text, rate = RATES[name]

    def reference(z):
        s, i, t = z[:4], z[4:8], z[8]
        return np.concatenate([A - s * (M @ i), rate(s, i, t)])

    assert_matches(system_of({"S": "a - S * sum(m[k, j] * I[j])", "I": text}), reference)


def test_the_derivatives_of_a_linear_chain():
    """An Erlang kernel of shape 3 and mean 2 is three stages, each left at the rate 3 / 2."""

    def reference(z):
        s, i, *stages = z[:-1].reshape(5, 4)
        passing = -1.5 * np.diff([s * i, *stages], axis=0)
        return np.concatenate([-s * i, M @ stages[-1] - A * i, *passing])

    equations = {"S": "-S * I", "I": "sum(m[k, j] * delayed(S[j] * I[j], f[j])) - a * I"}
    assert_matches(system_of(equations, f={"kernel": "gamma", "shape": 3, "mean": 2}), reference)


def test_an_infinite_derivative_is_left_out():
    system = system_of({"S": "-S", "I": "S * sqrt(I) - a * I"})
    states = np.tile(np.repeat([1.0, 0.0], 4), (WIDTH, 1))
    _, derivatives = compiled(system, states, 0.0)
    assert np.isfinite(derivatives).all()
    assert (derivatives[:, range(4), range(4)] == -1).all()
