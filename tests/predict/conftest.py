import numpy as np
import pytest
from support import batch_of

from epiphase.predict.prediction import predict
from epiphase.study.load import load_study


@pytest.fixture
def predicted():
    """The prediction for a case's name or a study as a dict, without any observed limit."""

    def of(source, points=None):
        batch = batch_of(source, points)
        return predict(batch.instances, next(iter(batch.starts.values()), None))

    return of


@pytest.fixture
def written():
    """A study of a model whose parameters are scalars unless `per` says otherwise."""

    def of(equations, new, parameters, infected=None, per=None, model=None, **study):
        names = {**parameters, **study.get("sweep", {})}
        description = {
            "compartments": list(equations),
            "infected": infected or list(new),
            "parameters": {name: (per or {}).get(name, "scalar") for name in names},
            "equations": equations,
            "new_infections": new,
            **(model or {}),
        }
        return load_study({"model": description, "groups": 1, "parameters": parameters, **study})

    return of


@pytest.fixture
def rng():
    return np.random.default_rng(7)
