"""The form in which a model is integrated. Theory reads the model as written instead."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from epiphase.model.description import Model
from epiphase.model.instances import Instances, Start
from epiphase.system.rewriting.complements import with_complements
from epiphase.system.rewriting.switches import layer_values, regularised


def integrable_model(model: Model) -> Model:
    """The model with its complements, and with a layer at each switch. Most have neither."""
    return regularised(with_complements(model)[0])


def integrable(instances: Instances, start: Start) -> tuple[Instances, Start]:
    """The same runs in the `integrable_model`, with its further parameters and compartments."""
    model, complements = with_complements(instances.model)
    values, state = dict(instances.values), start.state
    for complement in complements:
        size, sign = complement.starting(instances, start.state)
        values[complement.sign.name], state = sign[:, None], np.concatenate([state, size[None]])
    if (layered := regularised(model)) is not model:
        values |= layer_values(model, state)
    return replace(instances, model=layered, values=values), replace(start, state=state)
