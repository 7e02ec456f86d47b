import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr
from figures.synthetic import sis_study

from epiphase.base.errors import InputError

SAMPLE = {"points": 16, "ranges": {"beta": {"from": 0.5, "to": 5}}}


def test_select_by_outcome(mixed):
    cycles = mixed.epiphase.select("periodic")
    assert cycles.sizes["run"] == 7 * 3 * 2
    assert (cycles.beta > 3.5).all() and (cycles.delta < 0.6).all()
    assert cycles.I.dims == ("run", "time", "group")
    assert mixed.epiphase.select("irregular").sizes["run"] == 0
    with pytest.raises(InputError, match="Did you mean 'disease_free'"):
        mixed.epiphase.has_outcome("disease-free")


def test_disagreements_leave_out_the_undecided(mixed):
    table = mixed.epiphase.disagreements()
    counts = table.verdict.value_counts()
    assert counts[counts > 0].to_dict() == {
        "differs_outside_hypotheses": 42,
        "contradicts_theorem": 2,
    }
    assert set(table.query("outcome == 'disease_free'").start) == {"small", "large"}
    assert mixed.sel(delta=3).epiphase.disagreements().empty


def test_the_table_has_a_row_for_each_run(mixed):
    table = mixed.epiphase.to_dataframe()
    assert len(table) == 19 * 13 * 2
    assert list(table)[:3] == ["beta", "delta", "start"]
    np.testing.assert_allclose(table.R0, table.beta / (table.delta + 1))
    one = mixed.sel(beta=0.55, delta=3, start="small").epiphase
    assert one.to_dataframe().outcome.tolist() == ["disease_free"]
    assert one.select("disease_free").sizes["run"] == 1


def test_a_selection_can_be_drawn_on_given_axes(mixed):
    figure, (left, right) = plt.subplots(1, 2)
    assert mixed.epiphase.plot(ax=left) is figure
    mixed.sel(delta=1, start="small").epiphase.plot("bifurcation", ax=right)
    assert left.get_ylabel() == r"recovery rate, $\delta$"
    assert right.get_ylabel() == "long-run prevalence"
    assert figure.axes == [left, right]


def test_selected_runs_can_be_tabulated_but_not_drawn(mixed):
    cycles = mixed.epiphase.select("periodic")
    assert cycles.epiphase.to_dataframe().outcome.tolist() == ["periodic"] * 42
    with pytest.raises(InputError, match="figures need a grid"):
        cycles.epiphase.plot()


@pytest.mark.parametrize(
    "study",
    [
        sis_study(groups=["=1+1", "Zürich"], sweep={"beta": {"cases": {"low": 1, "high": 3}}}),
        sis_study(sweep=None, sample=SAMPLE),
        sis_study(sweep=None),
    ],
)
def test_netcdf_holds_the_whole_cube(cube_of, tmp_path, study):
    cube = cube_of(study)
    cube.epiphase.to_netcdf(tmp_path / "cube.nc")
    with xr.open_dataset(tmp_path / "cube.nc") as copy:
        xr.testing.assert_equal(copy, cube)
        assert copy.attrs == cube.attrs
        assert copy.epiphase.to_dataframe().equals(cube.epiphase.to_dataframe())
        assert copy.epiphase.plot().axes


def test_other_datasets_have_no_accessor():
    with pytest.raises((AttributeError, RuntimeError)) as caught:
        xr.Dataset().epiphase  # noqa: B018
    assert "not an epiphase cube" in str(caught.value.__context__ or caught.value)
