from pathlib import Path

import numpy as np
import pytest

from epiphase.study.load import load_study
from epiphase.sweep.batch import Results, compute
from epiphase.sweep.catalogue import layout_of

STUDIES = Path(__file__).parent / "studies"


@pytest.fixture
def written():
    """One of the studies beside these tests as a dict, with some keys replaced."""
    return lambda name, **keys: load_study(STUDIES / f"{name}.yaml").resolved() | keys


@pytest.fixture
def stored():
    """The arrays of a study's cube, with the sweep as one axis, computed in this process."""

    def of(source):
        layout = layout_of(load_study(source))
        points = np.arange(layout.study.size)
        results = Results.blank(layout, len(points))
        compute(layout, points, results, points)
        assert not results.errors
        return results.values

    return of
