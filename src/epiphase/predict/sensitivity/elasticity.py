"""Elasticities of R0 to each entry of each parameter and helper of a study.

They are total: a change passes through whatever the study computes from that entry, through any
start, and through the disease-free state.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from epiphase.base.arrays import Floats, Integers, ordered_sum
from epiphase.delay.kernels import kernel_mass
from epiphase.model.expr import tree
from epiphase.model.expr.gradient import Gradient
from epiphase.model.flows.stages import mean_of_stages, stage_counts
from epiphase.model.instances import Kernel
from epiphase.predict.sensitivity.calibrate import Variation, shape_of
from epiphase.predict.sensitivity.derivatives import STEP, Derivatives, derivatives_of_r0, spread
from epiphase.study.description import start_key
from epiphase.study.quantities import (
    Alternatives,
    Computed,
    KernelValue,
    Listed,
    SeriesValue,
    Setting,
    Value,
)

if TYPE_CHECKING:
    from epiphase.study.description import Study


def shapes(study: Study) -> dict[str, tuple[int, ...]]:
    """The lengths over k and j of each quantity that has elasticities.

    A parameter of the model has all the entries that the model gives it, however it was written.
    """
    model, n, found = study.model, len(study.groups), {}
    starts = _start_keys(study)
    for name in study.quantities.needed_for([*model.parameters, *model.kernels, *starts]):
        if name in model.parameters:
            found[name] = (n, n)[: model.parameters[name].per]
        elif name in model.kernels:
            found[name] = (n,)
        elif name not in starts:
            rows, columns = shape_of(study, name)
            found[name] = (n, n) if columns > 1 else (n,) if rows > 1 else ()
    return found


def elasticities(variation: Variation) -> dict[str, Floats]:
    """Each with the point first. That of a kernel is to its mass, and of a series to its scale."""
    study, count = variation.study, len(variation.points)
    lengths = shapes(study)
    found = {name: np.empty((count, *shape)) for name, shape in lengths.items()}
    settings = study.settings(variation.points, variation.overrides, variation.factors)
    with np.errstate(all="ignore"):
        for batch, (positions, setting) in zip(variation.batches(), settings, strict=True):
            derivatives = derivatives_of_r0(batch.instances, batch.theory_start)
            # A start is shared evenly among a compartment's stages.
            by_start = mean_of_stages(batch.instances.model, derivatives.by_start)
            derivatives = replace(derivatives, by_start=by_start)
            for name, entries in _Chain(study, setting, lengths, len(positions)).back(derivatives):
                found[name][positions] = np.moveaxis(entries, -1, 0).reshape(-1, *lengths[name])
    # R0 has no derivative by a whole number.
    counts = stage_counts(study.model).values()
    for name in study.quantities.needed_for(name for node in counts for name in tree.names(node)):
        found[name][:] = np.nan
    return found


def _start_keys(study: Study) -> list[str]:
    labels = study.given_states[:1]
    return [start_key(label, name) for label in labels for name in study.model.compartments]


class _Chain:
    """The chain rule back through the study's quantities."""

    def __init__(
        self, study: Study, setting: Setting, lengths: Mapping[str, tuple[int, ...]], count: int
    ) -> None:
        self.study, self.setting, self.lengths, self.count = study, setting, lengths, count
        self.starts, n = _start_keys(study), len(study.groups)
        self.given: dict[str, Any] = study.quantities.evaluate([*lengths, *self.starts], setting)
        values = {}
        for name, value in self.given.items():
            number = kernel_mass(value, study.groups) if isinstance(value, Kernel) else value
            values[name] = spread(number, lengths.get(name, (n,)))
        self.gradient = Gradient(values, study.groups, count)

    def back(self, derivatives: Derivatives) -> Iterator[tuple[str, Floats]]:
        gradient = self.gradient
        gradient.derivatives |= derivatives.by_value
        gradient.derivatives |= dict(
            zip(self.starts, derivatives.by_start[:, :, None], strict=False)
        )
        defined = np.isfinite(derivatives.r0) & (derivatives.r0 > 0)
        for name in reversed(self.given):
            weights, value = gradient[name], gradient.values[name]
            if name in self.lengths:
                share = np.where(value == 0, 0.0, weights * value / derivatives.r0)
                yield name, np.where(defined, share, np.nan)
            if name not in self.setting.numbers:
                factor = self.setting.factors.get(name, 1.0)
                self._pass(name, self.study.quantities.named[name].value, weights * factor)

    def _pass(self, name: str, value: Value, weights: Floats) -> None:
        match value:
            case Computed(expression):
                self.gradient.add(expression, weights)
            case Listed(numbers, entries):
                for expression, rows, columns in entries:
                    self.gradient.add(expression, weights * _filled(numbers, rows, columns))
            case Alternatives(options):
                chosen = self.setting.cases[name]
                for case in np.unique(chosen):
                    self._pass(name, options[case], np.where(chosen == case, weights, 0.0))
            case SeriesValue(scale):
                self._pass(name, scale, weights)
            case KernelValue(_, fields) if "mass" in fields:
                self._pass(name, fields["mass"], weights)
            case KernelValue("expression", fields):
                self._through_integral(name, fields, weights)

    def _through_integral(self, name: str, fields: Mapping[str, Value], weights: Floats) -> None:
        """A written density's mass is a quadrature, so its derivatives are differences."""
        kernel, gradient, groups = self.given[name], self.gradient, self.study.groups
        for part, own in (("scope", kernel.scope), ("fields", kernel.fields)):
            for key, value in own.items():
                value = gradient.values[key] if part == "scope" else spread(value, (len(groups),))
                derivatives = np.zeros((*value.shape[:2], self.count))
                for entry in np.ndindex(value.shape[:2]):
                    masses = []
                    for factor in (1 + STEP, 1 - STEP):
                        changed = value.copy()
                        changed[entry] *= factor
                        masses.append(
                            kernel_mass(replace(kernel, **{part: {**own, key: changed}}), groups)
                        )
                    change = ordered_sum(weights * (masses[0] - masses[1]))[0]
                    derivatives[entry] = np.where(
                        change == 0, 0.0, change / (2 * STEP * value[entry])
                    )
                if part == "scope":
                    gradient.derivatives[key] = gradient[key] + derivatives
                else:
                    self._pass(name, fields[key], derivatives)


def _filled(numbers: Floats, rows: Integers, columns: Integers) -> Floats:
    mask = np.zeros(numbers.shape)
    mask[rows, columns] = 1.0
    return mask
