"""What the analyses of one batch of points share."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from numpy.typing import NDArray

from epiphase.base.arrays import Floats, Integers
from epiphase.base.errors import InputError
from epiphase.model.instances import Instances, Start
from epiphase.observe.results import Observation

if TYPE_CHECKING:
    from epiphase.predict.prediction import Prediction
    from epiphase.study.description import Batch, Study


@dataclass(frozen=True)
class Context:
    """`starts`, `observations` and `trajectories` have the cube's start labels, in its order."""

    study: Study
    #: The batch's flat, C-order indices in the study.
    points: Integers
    #: After calibration, where the study asks for it.
    instances: Instances
    starts: Mapping[str, Start]
    observations: Mapping[str, Observation]
    #: (point, time, compartment, group) at `study.times`; empty if the study stores none.
    trajectories: Mapping[str, Floats]
    prediction: Prediction
    #: (point,): what calibration multiplied its parameter by, or None without calibration.
    calibration_factor: Floats | None = None
    #: The state from which theory follows the uninfected, if the study gives any.
    theory_start: Start | None = None
    #: The variables of the analyses that have already run, by name, with the point first.
    values: dict[str, NDArray] = field(default_factory=dict)

    @property
    def first_start(self) -> Start:
        return next(iter(self.starts.values()))


def starts_of(study: Study, batch: Batch, strict: bool = False) -> Mapping[str, Start]:
    """The study's own starts, or else the default ones.

    A point that has no default start is refused if `strict`, and otherwise fails by itself.
    """
    if batch.starts:
        return batch.starts
    from epiphase.predict.starts import default_starts

    try:
        return default_starts(batch.instances, strict, batch.disease_free)
    except InputError as error:
        raise error.at(study.place) from None
