"""What R0 predicts, the equilibria, and whether the runs agree."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from epiphase.base.outcomes import OPEN, Bifurcation, Outcome, R0Note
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
        Variable("threshold_holds", ("start",), "infection persisted exactly if R0 > 1", "bool"),
        Variable("R0_suspect", (), "a small seed did not do what R0 says", "bool"),
        Variable("R_at_start", (), "reproduction number at the first start"),
        Variable("R0_note", (), "what limits the meaning of R0", "int8", flags_of(R0Note)),
        Variable(
            "bifurcation",
            (),
            "direction of the bifurcation at R0 = 1",
            "int8",
            flags_of(Bifurcation),
        ),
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
    }
    with np.errstate(all="ignore"):
        values |= _checks_of_r0(context, outcome)
    for name in _EQUILIBRIA:
        equilibrium = getattr(prediction, name)
        leading = equilibrium.eigenvalue
        values[f"{name}_state"] = equilibrium.state
        values[f"{name}_eigenvalue"] = leading.real
        values[f"{name}_frequency"] = np.where(np.isnan(leading.real), np.nan, leading.imag)
    if context.calibration_factor is not None:
        values["calibration_factor"] = context.calibration_factor
    return values


def _checks_of_r0(context: Context, outcome: NDArray) -> dict[str, NDArray]:
    from epiphase.predict.threshold.notes import r0_notes
    from epiphase.sweep.analyses.guard import seed_contradicts

    instances, prediction = context.instances, context.prediction
    r0, state = prediction.r0, np.moveaxis(prediction.disease_free.state, 0, -1)
    persisted = context.values["persists"].any(axis=2)
    comparable = ~np.isin(outcome, OPEN) & ~np.isnan(r0)[:, None]
    holds = comparable & (persisted == (prediction.predicted == Outcome.ENDEMIC)[:, None])
    suspect = np.zeros(len(r0), np.bool_)
    if (points := np.flatnonzero((comparable & ~holds).any(axis=1))).size:
        start = (context.theory_start or context.first_start).take(points)
        suspect[points] = seed_contradicts(instances.take(points), start, r0[points])
    notes, at_start = r0_notes(instances, context.theory_start, r0, state)
    return {
        "threshold_holds": holds,
        "R0_suspect": suspect,
        "R_at_start": at_start,
        "R0_note": notes,
    }
