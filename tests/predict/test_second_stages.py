"""Boundary refinement and Sobol indices, which read a finished cube."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import case

from epiphase.base.outcomes import Outcome
from epiphase.observe.batches import observe
from epiphase.predict.sensitivity.calibrate import calibrated_batches
from epiphase.predict.starts import default_starts
from epiphase.study.load import load_study
from epiphase.sweep.analyses import refine, sobol

FREE, ENDEMIC, UNDECIDED = Outcome.DISEASE_FREE, Outcome.ENDEMIC, Outcome.UNDECIDED


class Outcomes:
    """As much of a cube as refinement may read: it has no R0."""

    def __init__(self, study):
        ((batch, _),) = calibrated_batches(study, np.arange(study.size))
        starts = (batch.starts or default_starts(batch.instances)).values()
        runs = [observe(batch.instances, start, study.solver).outcome for start in starts]
        self.arrays = {"outcome": np.stack(runs, axis=1)}

    def read(self, name, points):
        return self.arrays[name][points]


def refined(source, **changes):
    study = load_study(case(source).resolved() | {"refine": True} | changes)
    return refine.compute(study, Outcomes(study), np.arange(study.size))


def test_refinement_finds_the_threshold_along_each_axis():
    sweep = {"c": [1, 2, 3], "delta": {"from": 20, "to": 5, "points": 3, "scale": "log"}}
    found = refined("sis_two_sex", sweep=sweep, starts={})
    for axis, crossings in (("c", 1), ("delta", 3)):
        r0 = found[f"boundary_R0_{axis}"]
        assert list(np.isfinite(r0).sum(axis=0)) == [crossings] * 2
        assert_allclose(r0[np.isfinite(r0)], 1, rtol=1e-6)


def test_refinement_finds_the_fold():
    found = refined("backward_bifurcation")
    (fold,) = found["boundary_beta"][np.isfinite(found["boundary_beta"][:, 1]), 1]
    assert fold == pytest.approx(4.47380112, abs=1e-4)
    assert np.nanmax(found["boundary_R0_beta"][:, 1]) == pytest.approx(fold / 6.69125, rel=1e-12)


def test_refinement_along_a_calibrated_r0():
    changes = {"sweep": {"R0": [0.5, 1, 2]}, "calibrate": {"parameter": "beta"}}
    parameters = case("sis_two_sex").resolved()["parameters"] | {"c": 1}
    found = refined("sis_two_sex", parameters=parameters, **changes)
    assert np.nanmax(found["boundary_R0"]) == pytest.approx(1, abs=1e-6)


@pytest.mark.parametrize("blur", [0, 1e-9, 1e-3, 0.2])
def test_undecided_runs_widen_the_interval_and_never_move_it(blur):
    class Blurred(refine.Line):
        def observe(self, values, at):
            return np.where(
                np.abs(values - 1.5) <= blur, UNDECIDED, np.where(values > 1.5, ENDEMIC, FREE)
            )

    study = load_study(case("sis_two_sex").resolved() | {"refine": True})
    line = Blurred(study, study.axes[0], "seeded", np.arange(2))
    near, far = line.bisect(np.array([1.0, 2.3]), np.array([2.0, 0.1]), np.array([FREE, ENDEMIC]))
    assert (np.minimum(near, far) < 1.5 - blur).all() and (np.maximum(near, far) > 1.5 + blur).all()
    assert (np.abs(far - near) <= max(3 * blur, 1.6e-7)).all()


def product_design():
    """R0 = beta x Lambda, with both uniform on (0, 1): first order 3/7 each, and total 4/7."""
    ranges = {name: {"from": 0, "to": 1} for name in ("beta", "Lambda", "d_R")}
    study = load_study(
        {
            "model": "sir",
            "groups": 1,
            "parameters": {"d_S": 1, "gamma": 0},
            "sample": {"points": 2048, "ranges": ranges},
            "analyses": {"sobol": True},
        }
    )
    return study.axes[0].values * study.axes[1].values


def test_sobol_indices_match_a_closed_form():
    found = sobol.indices(product_design(), 3, seed=0)
    assert_allclose(found["sobol_first"], [3 / 7, 3 / 7, 0], atol=5e-3)
    assert_allclose(found["sobol_total"], [4 / 7, 4 / 7, 0], atol=5e-3)
    assert found["sobol_dropped"] == 0
    assert np.array_equal(
        found["sobol_total_conf"], sobol.indices(product_design(), 3, 0)["sobol_total_conf"]
    )


def test_failed_points_take_their_rows_with_them():
    values = product_design()
    values[3 : 5 * 512 : 5] = np.nan
    found = sobol.indices(values, 3, seed=0)
    assert found["sobol_dropped"] == 0.25
    assert_allclose(found["sobol_first"], [3 / 7, 3 / 7, 0], atol=1e-2)
    values[: 5 * 1100] = np.inf
    assert np.isnan(sobol.indices(values, 3, seed=0)["sobol_first"]).all()
    assert np.isnan(sobol.indices(np.zeros(50), 3, seed=0)["sobol_first"]).all()
