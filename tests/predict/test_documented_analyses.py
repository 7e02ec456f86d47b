"""The studies in docs/analyses.md, through the stages that fill a cube."""

import re

import numpy as np
import xarray
from numpy.testing import assert_allclose
from support import ROOT

from epiphase.cli import main

PAGE = (ROOT / "docs" / "analyses.md").read_text("utf-8")
EXAMPLES = dict(re.findall(r"```yaml\n# (\w+)\.yaml\n(.*?)```", PAGE, re.S))


def cube_of(text, folder):
    (folder / "study.yaml").write_text(text, "utf-8")
    out = folder / "out"
    assert not main(
        ["run", str(folder / "study.yaml"), "--out", str(out), "--cores", "1", "--no-figures"]
    )
    return xarray.open_zarr(out / "cube.zarr")


def test_calibrated_study(tmp_path):
    cube = cube_of(EXAMPLES["coverage"], tmp_path)
    target = np.array([0.5, 1.5, 4])
    assert_allclose(cube.R0, target, rtol=1e-12)
    assert cube.agrees.all()
    assert_allclose(cube.critical_p, [np.nan, 1 / 3, 3 / 4], rtol=1e-10)
    assert_allclose(cube.critical_beta, 1 / target, rtol=1e-10)
    assert_allclose(cube.elasticity_beta.sum(["group", "other_group"]), 1, rtol=1e-9)
    assert_allclose(cube.type_reproduction.sel(group="old") == np.inf, target > 1)
    assert_allclose(cube.boundary_R0_R0, [[1, 1], [np.nan] * 2, [np.nan] * 2], rtol=1e-6)


def test_sobol_study(tmp_path):
    indices = cube_of(EXAMPLES["uncertain"], tmp_path).sel(quantity="R0")
    assert_allclose(indices.sobol_first, 3 / 7, atol=0.02)
    assert_allclose(indices.sobol_total, 4 / 7, atol=0.02)
    assert indices.sobol_dropped == 0


def test_a_target_out_of_reach_fails_only_its_own_point(tmp_path):
    cube = cube_of(
        EXAMPLES["coverage"].replace("parameter: beta", "parameter: gamma").replace("4]", "4e6]"),
        tmp_path,
    )
    names = cube.outcome.flag_meanings.split()
    assert [names[code] for code in cube.outcome[:, 0].values] == [
        "disease_free",
        "endemic",
        "failed",
    ]
    assert not cube.raised_error.any()
