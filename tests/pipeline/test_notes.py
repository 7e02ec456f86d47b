"""Starts that mislead, and the warnings on R0, as a run stores and reports them."""

import numpy as np
import pytest
import runs
import solving
from scipy.integrate import solve_ivp
from support import batch_of

import epiphase
from epiphase.base.outcomes import Outcome, Reason
from epiphase.base.solver_settings import SolverSettings
from epiphase.observe import degenerate_starts
from epiphase.observe.batches import observe
from epiphase.observe.results import Observation
from epiphase.study.load import load_study
from epiphase.sweep.analyses import threshold
from epiphase.sweep.analyses.notes import R0_NOTES, Notes, R0_warning
from epiphase.sweep.results.summary import agreement_table

MU = 1 / (50 * 365)
#: Parents imitate one another in vaccinating. With nobody doing so, I is 0.9 mu / 0.1 or so, and
#: the share x that vaccinates invades if omega I > 1: that is, above omega = 2029.
IMITATION = {
    "model": {
        "compartments": ["S", "I", "x"],
        "infected": ["I"],
        "parameters": dict.fromkeys(["mu", "beta", "gamma", "kappa", "omega"], "scalar"),
        "equations": {
            "S": "mu * (1 - x) - beta * S * I - mu * S",
            "I": "beta * S * I - gamma * I - mu * I",
            "x": "kappa * x * (1 - x) * (-1 + omega * I)",
        },
        "new_infections": {"I": "beta * S * I"},
    },
    "groups": 1,
    "parameters": {"mu": MU, "gamma": 0.1, "beta": 1, "kappa": 0.001},
    "sweep": {"omega": [1000, 5000]},
}
DENGUE = {
    "model": {
        "compartments": ["S", "x1", "x2", "r1", "r2", "x12", "x21"],
        "infected": ["x1", "x2", "x12", "x21"],
        "parameters": dict.fromkeys(["beta", "phi", "mu", "sigma"], "scalar"),
        "definitions": {"l1": "beta * (x1 + phi * x21)", "l2": "beta * (x2 + phi * x12)"},
        "equations": {
            "S": "mu - S * (l1 + l2) - mu * S",
            "x1": "S * l1 - (sigma + mu) * x1",
            "x2": "S * l2 - (sigma + mu) * x2",
            "r1": "sigma * x1 - r1 * l2 - mu * r1",
            "r2": "sigma * x2 - r2 * l1 - mu * r2",
            "x12": "r1 * l2 - (sigma + mu) * x12",
            "x21": "r2 * l1 - (sigma + mu) * x21",
        },
        "new_infections": {"x1": "S * l1", "x2": "S * l2", "x12": "r1 * l2", "x21": "r2 * l1"},
    },
    "groups": 1,
    "parameters": {"beta": 200, "mu": 0.02, "sigma": 100, "phi": 2.5},
}
#: With c = 0 the strain with the greater beta excludes the other; with c > 0 each harms the other.
STRAINS = {
    "S": "1 - S - S * (2 * A + beta * B)",
    "A": "A * (2 * S - 1 - c * B)",
    "B": "B * (beta * S - 1 - c * A)",
}


def words(cube, name):
    return cube.epiphase.in_words(name).values.tolist()


@pytest.fixture
def solved_again(monkeypatch):
    """The number of runs in each batch that is observed from disturbed starts."""
    counts = []

    def counting(instances, *rest):
        counts.append(instances.count)
        return observe(instances, *rest)

    monkeypatch.setattr(degenerate_starts, "observe", counting)
    return counts


def misleads(study):
    batch = batch_of(study)
    start, settings = batch.starts["only"], SolverSettings()
    seen = observe(batch.instances, start, settings)
    return degenerate_starts.misleading(batch.instances, start, seen, settings)[0].tolist()


def test_default_starts_are_moved_off_an_unstable_face_and_no_other(run, out):
    summary = run(IMITATION | {"random_starts": {"count": 1}})
    cube = epiphase.open_cube(out)
    assert words(cube, "outcome") == [["endemic"] * 2, ["periodic"] * 2]
    assert words(cube, "start_note") == [["none"] * 2, ["moved"] * 2]
    assert words(cube, "random_outcome") == [["endemic"], ["periodic"]]
    # The mean of (log(x / (1 - x)))' = kappa (omega I - 1) over a cycle is zero.
    assert cube.prevalence[1].values == pytest.approx(1 / 5000, rel=1e-3)
    assert (cube.x[0] == 0).all()
    assert (cube.x[1] > 0).all()
    assert summary["start_notes"] == {"moved": 2}
    assert "2 runs lay on an unstable invariant face" in summary["warnings"][0]
    again = cube.sel(omega=5000).epiphase.solve(points=201)
    assert again.x.values == pytest.approx(cube.x[1].values, rel=1e-6, abs=0)


def test_verify_begins_from_the_moved_starts(run, out, command):
    quick = {"mu": 0.05, "gamma": 0.1, "beta": 1, "kappa": 0.1}
    run(IMITATION | {"parameters": quick, "sweep": {"omega": [5]}})
    assert epiphase.open_cube(out).prevalence.values == pytest.approx(1 / 5)
    assert "SciPy confirms 1 of 1" in command("verify", out)[1]


def test_refinement_finds_a_hopf_point_that_the_face_lacks(run, out):
    def growth(omega):
        S, infected = 0.1 + MU, 1 / omega
        x = 1 - S - S * infected / MU
        rows = [-infected - MU, -S, -MU], [infected, 0, 0], [0, 1e-3 * x * (1 - x) * omega, 0]
        return np.linalg.eigvals(rows).real.max()

    run(IMITATION | {"sweep": {"omega": [2400, 5000]}, "refine": {"tolerance": 0.4}})
    cube = epiphase.open_cube(out).isel(omega=0, start=0)
    middle, width = cube.boundary_omega.item(), cube.boundary_width_omega.item()
    assert growth(middle - width / 2) < 0 < growth(middle + width / 2)


def test_a_users_start_on_a_face_is_kept_and_is_no_bistability(run, out):
    starts = {"none": {"S": 0.05, "I": 1e-4}, "most": {"S": 0.05, "I": 1e-4, "x": 0.95}}
    summary = run(IMITATION | {"starts": starts})
    cube = epiphase.open_cube(out)
    assert words(cube, "outcome") == [["endemic"] * 2, ["endemic", "periodic"]]
    assert words(cube, "start_note") == [["none"] * 2, ["misleading", "none"]]
    assert (cube.x.sel(start="none") == 0).all()
    assert cube.multistable.values.tolist() == [False, True]
    assert not cube.robustly_multistable.any()
    assert "In 1 run the start lies on an unstable invariant face" in summary["warnings"][0]
    with pytest.warns(UserWarning, match="unstable invariant face"):
        alone = epiphase.solve_instance(IMITATION | {"starts": starts}, omega=5000)
    assert words(alone, "start_note") == ["misleading", "none"]


def test_a_share_of_one_is_a_face():
    """With everyone vaccinated there is no infection, and so no reason to vaccinate."""
    start = {"S": 0.05, "I": 1e-4, "x": 1}
    seen = Observation.pending(1, 3, 1)
    seen.outcome[:], seen.limit[0, :, 0] = Outcome.DISEASE_FREE, [0, 0, 1]
    batch = batch_of(IMITATION | {"starts": {"all": start}}, [1])
    found, instead = degenerate_starts.misleading(
        batch.instances, batch.starts["all"], seen, SolverSettings()
    )
    assert (found.tolist(), solving.outcomes(instead)) == ([1], ["periodic"])


def test_an_absent_strain_misleads_only_if_it_invades(solved_again):
    study = solving.study(STRAINS, "A B", {"S": 1, "A": 0.1}, sweep={"beta": [1.5, 2, 3]}, c=0)
    assert misleads(study) == [0, 0, 1]
    assert solved_again == [1]


def test_an_empty_group_and_a_strain_that_an_event_brings_are_no_faces(solved_again):
    hosts = {"S": "S * (1 - S) - 3 * S * I", "I": "3 * S * I - I"}
    assert misleads(solving.study(hosts, "I", {"S": [1, 0], "I": [0.1, 0]}, groups=2)) == [0]
    events = {"events": [{"at": 5, "set": {"B": "B + 0.1"}}]}
    study = solving.study(STRAINS, "A B", {"S": 1, "A": 0.1}, model=events, beta=3, c=0)
    assert misleads(study) == [0]
    assert solved_again == []


def test_ordinary_and_equal_groups_are_solved_once(run, solved_again):
    equal = {"beta": "c", "mu_S": 1, "mu_I": 1, "b": 1, "delta": 1}
    study = runs.sis_study(parameters=equal, sweep={"c": [0.5, 3]})
    del study["starts"]
    assert run(study)["start_notes"] == {}
    assert solved_again == []


def test_a_run_left_open_on_a_symmetry_is_decided_off_it():
    batch = batch_of(solving.study(STRAINS, "A B", {"S": 1, "A": 0.1, "B": 0.1}, beta=2, c=1))
    seen, start = Observation.pending(1, 3, 1), batch.starts["only"]
    seen.outcome[:] = Outcome.UNDECIDED
    found, instead = degenerate_starts.misleading(batch.instances, start, seen, SolverSettings())
    moved = degenerate_starts.disturbed(batch.instances, start, found).state.ravel()
    assert moved[1] != moved[2]
    assert moved.sum() == pytest.approx(1.2, rel=1e-14)

    def rates(_, state):
        S, A, B = state
        return 1 - S - 2 * S * (A + B), A * (2 * S - 1 - B), B * (2 * S - 1 - A)

    end = solve_ivp(rates, (0, 300), moved, rtol=1e-9, atol=1e-12).y[:, -1]
    assert instead.limit.ravel() == pytest.approx(end, abs=1e-6)


@pytest.mark.faults
def test_equal_dengue_strains_reach_their_most_chaotic_attractor():
    """`tests/dengue_reference.py` finds an exponent near 0.046 from about half of its unequal
    starts. The others reach a second attractor, whose exponent is near 0.002."""
    cube = epiphase.run(DENGUE, cores=1)
    assert words(cube, "outcome") == ["irregular"] * 2
    assert cube.lyapunov_exponent.values == pytest.approx(0.046, rel=0.2)


def test_notes_on_R0_are_counted_and_suspect_points_are_no_findings(run, out, monkeypatch):
    compute = threshold.compute

    def noted(context):
        values, points = compute(context), context.points
        values["predicted"][points == 0] = Outcome.ENDEMIC
        values["R0_suspect"] = points == 0
        values["R0_note"] = points.astype(np.int8)
        values["R_at_start"] = np.where(points == 1, 2.5, np.nan)
        return values

    monkeypatch.setattr(threshold, "compute", noted)
    summary = run(runs.sis_study(sweep={"c": [0.5, 1, 3, 4]}))
    assert (summary["R0_suspect"], summary["suspect_verdicts"]) == (1, {"contradicts_theorem": 1})
    assert (len(summary["contradictions"]), summary["agreement"]) == (1, 0.75)
    assert summary["R0_notes"] == dict.fromkeys(R0_NOTES, 1)
    table = agreement_table([summary])
    assert table.splitlines()[1].split()[1:] == ["4", "3", "0", "0", "0", "1"]
    for part in ("suspect at 1 point", "the start is 2.5.", "`disease_free`", "`mod(t, 1)`"):
        assert part in table
    assert epiphase.open_cube(out).epiphase.disagreements().R0_suspect.all()


def test_advice_names_the_models_period_and_its_history():
    equations = {"S": "delayed(I, f) - S * I * (2 + sin(t))", "I": "S * I * (2 + sin(t)) - I"}
    kernel = {"kernel": "fixed", "mean": 4}
    study = solving.study(equations, "I", {"S": 1}, model={"period": "2 * T"}, T=3, f=kernel)
    model = load_study(study).model
    assert "`mod(t, 2 * T)`" in R0_warning("period_not_kept", model)
    assert "is from 2.5 to 3." in R0_warning("no_susceptibles", model, at_start=(2.5, 3.0))
    notes = Notes(lambda _: ())
    notes.add({"reason": np.array([[Reason.NEGATIVE_STATE]])})
    assert "`history: {I: 0}`" in next(notes.warnings(lambda: model))
    assert list(notes.warnings(lambda: load_study(IMITATION).model)) == []
