"""What drives R0: elasticities, type reproduction numbers and critical values."""

from __future__ import annotations

from typing import TYPE_CHECKING

from numpy.typing import NDArray

from epiphase.cube.variables import Variable
from epiphase.sweep.context import Context

if TYPE_CHECKING:
    from epiphase.study.description import Study


def variables(study: Study) -> list[Variable]:
    wanted = study.analyses
    if not (wanted.elasticities or wanted.type_reproduction or wanted.critical):
        return []
    from epiphase.predict.sensitivity.calibrate import shape_of
    from epiphase.predict.sensitivity.elasticity import shapes

    found = []
    if wanted.elasticities:
        for name, lengths in shapes(study).items():
            subject = f"the mass of {name}" if name in study.model.kernels else name
            dimensions = ("group", "other_group")[: len(lengths)]
            found.append(
                Variable(f"elasticity_{name}", dimensions, f"elasticity of R0 to {subject}")
            )
    if wanted.type_reproduction:
        found.append(Variable("type_reproduction", ("group",), "type reproduction number"))
    for name in wanted.critical:
        kind = "value of" if shape_of(study, name) == (1, 1) else "factor on"
        found.append(Variable(f"critical_{name}", (), f"{kind} {name} at which R0 = 1"))
    return found


def compute(context: Context) -> dict[str, NDArray]:
    from epiphase.predict.sensitivity.calibrate import Variation, critical_value
    from epiphase.predict.sensitivity.elasticity import elasticities
    from epiphase.predict.threshold.reproduction import type_reproduction_numbers

    study = context.study
    values: dict[str, NDArray] = {}
    variation = Variation(study, context.points)
    if study.calibrate and context.calibration_factor is not None:
        variation = variation.scaled(study.calibrate.parameter, context.calibration_factor)
    if study.analyses.elasticities:
        values |= {f"elasticity_{name}": found for name, found in elasticities(variation).items()}
    if study.analyses.type_reproduction:
        values["type_reproduction"] = type_reproduction_numbers(
            context.instances, context.theory_start
        )
    for name in study.analyses.critical:
        values[f"critical_{name}"] = critical_value(variation, name)
    return values
