"""Which parameters a study lets change with time, and where that has no meaning."""

from __future__ import annotations

from collections.abc import Mapping

from epiphase.base.errors import InputError
from epiphase.model.description import Model
from epiphase.model.expr.tree import Expression, Per, names
from epiphase.model.timing.series import varying_in_time
from epiphase.study.quantities import Alternatives, Quantity, SeriesValue, is_series


def model_with_series(
    model: Model, named: Mapping[str, Quantity], histories: Mapping[str, Mapping[str, Expression]]
) -> tuple[Model, list[str]]:
    """Return the model with the study's series marked in it, and any warning about that."""
    varying = [name for name, quantity in named.items() if is_series(quantity.value)]
    if not varying:
        return model, []
    pasts = [past for history in histories.values() for past in history.values()]
    for name in varying:
        _check_unused(name, named)
        place = named[name].place
        if any(name in names(past) for past in pasts):
            raise InputError(f"'{name}' is a series, so a start's history cannot use it", place)
        if model.period is not None and name in names(model.period):
            raise InputError(f"'{name}' sets the model's period, so it cannot be a series", place)
        if any(flow.stages and name in names(flow.stages) for flow in model.flows):
            raise InputError(f"'{name}' is a number of stages, so it cannot be a series", place)
        times = (node for event in model.events for node in (*event.times, event.every) if node)
        if any(name in names(node) for node in times):
            raise InputError(f"'{name}' sets the time of an event, so it cannot be a series", place)
        if name in model.parameters and model.parameters[name].per == Per.SCALAR:
            _check_one_column(name, named[name])
    lost = (
        f"The model's theorem is for constant parameters, and '{varying[0]}' is a series, "
        "so the theorem is not checked."
    )
    return varying_in_time(model, varying), [lost] if model.theorem else []


def _check_unused(name: str, named: Mapping[str, Quantity]) -> None:
    for other, quantity in named.items():
        if name in quantity.uses:
            subject = other if " " in other else f"the value of '{other}'"
            raise InputError(
                f"'{name}' changes with time, so {subject} cannot use it",
                quantity.place,
                "Only a model's equations and functions can use a series. To multiply one by "
                "other values, give the parameter itself the series, with `scale: ...`.",
            )


def _check_one_column(name: str, quantity: Quantity) -> None:
    value = quantity.value
    for option in value.options if isinstance(value, Alternatives) else (value,):
        if isinstance(option, SeriesValue) and option.series.values.shape[1] > 1:
            raise InputError(
                f"'{name}' is one number, but its series has a value for each group",
                quantity.place,
                "Give one value for each time, or declare the parameter `group` in the model.",
            )
