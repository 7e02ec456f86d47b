"""What R0 predicts, the equilibria, and whether the runs agree."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from epiphase.base.outcomes import Bifurcation, Outcome
from epiphase.cube.variables import Variable, flags_of
from epiphase.sweep.context import Context

if TYPE_CHECKING:
    from epiphase.study.description import Study

_EQUILIBRIA = {
    "disease_free": "disease-free state",
    "endemic": "endemic equilibrium",
    "saddle": "saddle between the disease-free and endemic states",
}


def variables(study: Study) -> list[Variable]:
    outcomes, per_time = flags_of(Outcome), f"1/{study.time_unit}" if study.time_unit else None
    found = [
        Variable("R0", (), "basic reproduction number"),
        Variable(
            "predicted", (), "outcome predicted by R0", "int8", outcomes, on_failure=Outcome.FAILED
        ),
        Variable("agrees", ("start",), "observed outcome is the predicted one", "bool"),
        Variable(
            "bifurcation",
            (),
            "direction of the bifurcation at R0 = 1",
            "int8",
            flags_of(Bifurcation),
        ),
    ]
    notes = ("none", "no_susceptibles", "needs_disease_free", "period_not_kept")
    found += [
        Variable("threshold_holds", ("start",), "infection persisted exactly if R0 > 1", "bool"),
        Variable("R0_suspect", (), "a small seed did not do what R0 says", "bool"),
        Variable("R_at_start", (), "reproduction number at the first start"),
        Variable("R0_note", (), "what limits the meaning of R0", "int8", notes),
    ]
    for name, words in _EQUILIBRIA.items():
        leading = f"part of the leading eigenvalue at the {words}"
        found += [
            Variable(f"{name}_state", ("compartment", "group"), words),
            Variable(f"{name}_eigenvalue", (), f"real {leading}", units=per_time),
            Variable(f"{name}_frequency", (), f"imaginary {leading}", units=per_time),
        ]
    if study.calibrate:
        about = f"factor on {study.calibrate.parameter} that gives the target R0"
        found.append(Variable("calibration_factor", (), about))
    return found


def compute(context: Context) -> dict[str, NDArray]:
    prediction = context.prediction
    predicted = prediction.predicted
    outcome = np.stack([run.outcome for run in context.observations.values()], axis=1)
    values: dict[str, NDArray] = {
        "R0": prediction.r0,
        "predicted": predicted,
        "agrees": (outcome == predicted[:, None]) & (outcome != Outcome.UNDECIDED),
        "bifurcation": prediction.bifurcation,
        "threshold_holds": outcome == predicted[:, None],
        "R0_suspect": np.zeros(len(outcome), np.bool_),
        "R_at_start": np.full(len(outcome), np.nan),
        "R0_note": np.zeros(len(outcome), np.int8),
    }
    for name in _EQUILIBRIA:
        equilibrium = getattr(prediction, name)
        leading = equilibrium.eigenvalue
        values[f"{name}_state"] = equilibrium.state
        values[f"{name}_eigenvalue"] = leading.real
        values[f"{name}_frequency"] = np.where(np.isnan(leading.real), np.nan, leading.imag)
    if context.calibration_factor is not None:
        values["calibration_factor"] = context.calibration_factor
    return values
