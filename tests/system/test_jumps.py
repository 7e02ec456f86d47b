"""floor, ceil and mod of time: their jumps, their periods, and what is solved with them."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from solving import observe, outcomes, study, trajectories
from support import batch_of

from epiphase.delay.kernels import kernel_mass
from epiphase.predict.threshold.reproduction import reproduction_number
from epiphase.system.forcing import forcing


def driven(rate, **more):
    """I' = (rate - 1) I, whose R0 is the mean of the rate."""
    new = f"({rate}) * I"
    source = study({"I": f"{new} - I"}, "I", {"I": 1}, model={"new_infections": {"I": new}}, **more)
    del source["model"]["next_generation"]
    return source


def finite(times):
    return times[np.isfinite(times)]


@pytest.mark.parametrize(
    ("rate", "phases", "mean"),
    [
        ("mod(t, 365) < 100", [100, 365], 100 / 365),
        ("1000 * (mod(t, 1) < 0.001)", [0.001, 1], 1),
        ("1e6 * (abs(mod(t, 1) - 0.3) < 1e-6)", [0.3 - 1e-6, 0.3, 0.3 + 1e-6, 1], 2),
        ("mod(floor(t / 7), 2)", [7, 14], 0.5),
        ("mod(ceil(t), 3) == 1", [1, 2, 3], 1 / 3),
        ("t - 5 * floor(t / 5)", [5], 2.5),
        ("mod(3 - t, 4)", [3, 4], 2),
        ("(mod(t, 2) < 1) + (mod(t, 3) < 1)", [1, 2, 3, 4, 5, 6], 5 / 6),
        ("mod(t, 3)^2 < 2", [2**0.5, 3], 2**0.5 / 3),
        ("where(t < 30, mod(t, 7), 1) * (mod(t, 2) < 1)", [1, 2], 0.5),
        ("1 + cos(2 * pi * floor(t) / 4)", [1, 2, 3, 4], 1),
    ],
)
def test_the_period_and_its_jumps_are_found_and_give_r0(rate, phases, mean):
    instances = batch_of(driven(rate)).instances
    timing = forcing(instances)
    assert_allclose(timing.period, phases[-1], rtol=1e-15)
    assert_allclose(finite(timing.phases), phases, rtol=1e-13)
    assert_allclose(reproduction_number(instances), mean, rtol=1e-8)


@pytest.mark.parametrize(
    ("rate", "some_jumps", "final"),
    [
        ("min(floor(t / 7), 5)", [7, 14, 21, 28, 35], 5),
        ("2 + (floor(t / 7) == 10)", [70, 77], 2),
        ("2 + (t < 50) * (0.5 < mod(t, 1) < 0.501)", [0.5, 0.501, 49.5, 49.501], 2),
        ("2 + exp(-t) * (0.5 < mod(t, 1) < 0.501)", [0.5, 10.501], 2),
        ("2 + 0 * mod(t, 7)", [], 2),
    ],
)
def test_stairs_that_end_leave_the_final_r0(rate, some_jumps, final):
    instances = batch_of(driven(rate)).instances
    timing = forcing(instances)
    assert np.isnan(timing.period) and max(some_jumps, default=0) <= timing.settled < np.inf
    for jump in some_jumps:
        assert np.abs(timing.switches / jump - 1).min() < 1e-14
    assert_allclose(reproduction_number(instances), final, rtol=1e-8)


@pytest.mark.parametrize(
    "rate", ["floor(t)", "t * (mod(t, 1) > 0.5)", "(mod(t, 1) < 0.001) + (mod(t, pi) < 0.001)"]
)
def test_stairs_that_never_repeat_never_settle(rate):
    assert forcing(batch_of(driven(rate)).instances).settled == np.inf


@pytest.mark.parametrize("engine", ["compiled", "scipy"])
def test_no_step_passes_over_a_narrow_window_or_a_stair(engine):
    rates = {
        "A": "0.5 < mod(t, 1) < 0.501",
        "B": "floor(t) + ceil(t / 2)",
        "C": "log10(1 + t) + tan(t / 20) + floor(log10(10^floor(t)))",
        "I": "-I",
    }
    found = trajectories(study(rates, "I", {"I": 1}), [20], engine=engine, rtol=1e-10)[0, 0, :3, 0]
    smooth = (21 * np.log(21) - 20) / np.log(10) - 20 * np.log(np.cos(1))
    assert_allclose(found, [0.02, 190 + 110, smooth + 190], rtol=1e-8)


def test_a_points_jumps_do_not_depend_on_its_batch():
    source = driven(
        "a + (mod(t, T) < w * k)", groups=2, sweep={"T": [0.7, 3], "w": [0, 0.1], "a": [1, 2]}
    )
    together = forcing(batch_of(source).instances)
    assert_allclose(finite(together.phases[:, 2]), [0.1, 0.2, 0.7])
    for point in range(8):
        alone = forcing(batch_of(source, [point]).instances)
        for name, part in vars(alone).items():
            assert_array_equal(finite(part), finite(getattr(together, name)[..., point]))


def test_school_terms():
    """R0 and the periods are from SciPy's integration between the holidays."""
    b0 = np.array([0.174, 0.18, 1.4, 2.2, 3, 5])
    assert_allclose(reproduction_number(batch_of("school_terms").instances), 5.599613 * b0, 1e-6)
    seen = observe("school_terms", points=[0, 2, 3, 4, 5])
    assert outcomes(seen) == ["disease_free", *["periodic"] * 4]
    assert_allclose(seen.period[1:], 365 * np.array([5, 3, 2, 1]), rtol=1e-6)


def test_a_kernel_may_be_a_staircase():
    kernel = {"kernel": "expression", "density": "0.5^floor(r) * (mod(r, 1) < 0.01)"}
    instances = batch_of(study({"I": "delayed(I, f) - I"}, "I", {"I": 1}, f=kernel)).instances
    assert_allclose(kernel_mass(instances.kernels["f"], ["1"]), 0.02, rtol=1e-12)


def test_a_files_own_names_hide_the_functions():
    own = {
        "parameters": {"mod": "scalar"},
        "definitions": {"floor": "2 * mod"},
        "functions": {"ceil(x, tan)": "x + tan"},
    }
    source = driven("ceil(floor, mod) + mod(7, 4)", mod="log10 / 2", log10=1)
    source["model"] |= own
    assert_allclose(reproduction_number(batch_of(source).instances), 1.5 + 3)
