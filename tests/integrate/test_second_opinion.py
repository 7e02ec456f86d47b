"""The SciPy engine reads the equations as written, and so notices a fault in their lowering."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from runs import sis_study
from solving import observe, study, trajectories
from support import batch_of, case

import epiphase
from epiphase.cube.store import Cube
from epiphase.integrate.batches import starting_runs
from epiphase.integrate.written import as_written
from epiphase.model.instances import Start
from epiphase.study.load import load_study
from epiphase.sweep.results.verify import verify
from epiphase.system import build

INDEXED = sorted((Path(__file__).parent.parent / "language" / "studies").glob("*.yaml"))


@pytest.fixture
def faulty_tables(monkeypatch):
    """The lowering makes the first constant of every system, or of every event, 5% too large."""
    sound = build._system

    def faulty(*arguments):
        system = sound(*arguments)
        return replace(system, tables=(*(1.05 * x for x in system.tables[:1]), *system.tables[1:]))

    monkeypatch.setattr(build, "_system", faulty)


def test_scipy_is_untouched_by_a_fault_in_the_lowering(faulty_tables):
    source = study({"I": "beta * I * (1 - I) - I"}, "I", {"I": 0.1}, beta=4)
    expected = 0.75 / (1 + 6.5 * np.exp(-3))
    assert_allclose(trajectories(source, [1], engine="scipy").item(), expected, rtol=1e-6)
    assert_allclose(observe(source, engine="scipy").limit.item(), 0.75, rtol=1e-6)
    assert_allclose(observe(source).limit.item(), 1 - 1 / 4.2)


def test_so_are_its_events(faulty_tables):
    """I doubles in each unit of time, and is cut to a quarter whenever it passes 1."""
    model = {"events": [{"when": "I > top", "set": {"I": "kept * I"}}]}
    source = study({"I": "r * I"}, "I", {"I": 0.5}, model=model, r="log(2)", top=1, kept=0.25)
    found = trajectories(source, [1.03, 2], engine="scipy").ravel()
    assert_allclose(found, [0.25 * 2**0.03, 0.5], rtol=1e-6)


def test_verify_notices_a_fault_in_the_lowering(faulty_tables, tmp_path):
    epiphase.run(sis_study(sweep={"c": [3, 4]}), tmp_path, cores=1, figures=False)
    findings = verify(Cube.open(tmp_path / "cube.zarr"), sample=2, seed=0)
    assert len(findings.differences) == 2


@pytest.mark.parametrize(
    "source", [*INDEXED, "delay_kernels", "one_way"], ids=lambda x: Path(x).stem
)
def test_without_a_fault_the_two_readings_agree(source):
    batch = batch_of(case(source) if isinstance(source, str) else load_study(source), [0])
    instances, rng = batch.instances, np.random.default_rng(0)
    start = Start(np.ones((len(instances.model.compartments), len(instances.groups), 1)))
    ((_, runs),) = starting_runs(instances, start, np.array([0]), refinement=1)
    states = rng.uniform(0.5, 2, (runs.system.size, 3))
    expected = runs.system.rates(states, 0.3)
    found = as_written(runs.system).rates(states, 0.3)
    assert_allclose(found, expected, rtol=1e-12, atol=1e-13 * np.abs(expected).max())
