"""Small helpers that tests of every area share."""

from pathlib import Path

import numpy as np
import pytest

from epiphase.study.description import Study
from epiphase.study.load import load_study

ROOT = Path(__file__).parent.parent
CASES = ROOT / "tests" / "cases"
SHIPPED_STUDIES = ROOT / "config" / "studies"
PUBLISHED_DATA = ROOT.parent / "shared" / "data"


def case_path(name):
    """The file tests/cases/NAME.yaml, or else the shipped study of that name."""
    own = CASES / f"{name}.yaml"
    return own if own.exists() else SHIPPED_STUDIES / own.name


def case(name):
    """The study of this name, less its settings for figures: they name axes that tests replace."""
    study = load_study(case_path(name))
    settings = study.resolved()
    return load_study(settings, name=name) if settings.pop("figures", None) else study


def batch_of(source, points=None):
    """The batch of a case's name, a dict or a Study: at `points`, or else at all of them.

    It has `.instances` and `.starts[label]`. The points must share their case of any kernel.
    """
    if not isinstance(source, Study):
        source = case(source) if isinstance(source, str) else load_study(source)
    (batch,) = source.batches(np.arange(source.size) if points is None else np.array(points))
    return batch


def shared_data(filename):
    """The path of a published data file. The test is skipped where there is none."""
    path = PUBLISHED_DATA / filename
    if not path.exists():
        pytest.skip(f"{filename} is published data, which the repository does not include")
    return path
