"""Each built-in model's shipped study, on a fine grid across its threshold."""

import numpy as np
import pytest
import yaml
from support import ROOT

from epiphase.app.papers.examples import solved
from epiphase.base.outcomes import Outcome
from epiphase.model.load import BUILTIN_FOLDER
from epiphase.study.load import load_study

#: Delays have grids of their own in tests/delays.
MODELS = sorted({path.stem for path in BUILTIN_FOLDER.glob("*.yaml")} - {"seir_delay"})


@pytest.mark.parametrize("model", MODELS)
def test_no_outcome_is_wrong_or_undecided_away_from_the_threshold(model):
    study = yaml.safe_load((ROOT / f"config/studies/{model}.yaml").read_text())
    for axis in study["sweep"].values():
        axis["points"] = 100
    values = solved(load_study(study | {"time": {"points": 0}, "analyses": {}})).values
    r0, outcome = values["R0"], values["outcome"]
    assert r0.shape == (10_000,) and r0.min() < 0.9 and r0.max() > 1.1
    right = outcome == np.where(r0 > 1, Outcome.ENDEMIC, Outcome.DISEASE_FREE)[:, None]
    excused = (outcome == Outcome.UNDECIDED) & (abs(r0 - 1) <= 1e-4)[:, None]
    assert (right | excused | (abs(r0 - 1) < 1e-12)[:, None]).all()
