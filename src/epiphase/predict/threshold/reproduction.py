"""The basic reproduction number, and the type reproduction number of each group."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from epiphase.base.arrays import Floats
from epiphase.model.instances import Instances, Start
from epiphase.predict.threshold.linearisation import Background, Linearisation


def reproduction_number(instances: Instances, first_start: Start | None = None) -> Floats:
    """R0 at each point; NaN where there is no disease-free state, or the rates never settle."""
    found = np.full(instances.count, np.nan)
    with np.errstate(all="ignore"):
        background = Background.of(instances, first_start)
        for points, linear in background.linearisations():
            found[points] = linear.reproduction
        if len(background.periodic):
            from epiphase.predict.threshold.floquet import periodic_threshold

            found[background.periodic] = periodic_threshold(background)[0]
    return found


def type_reproduction_numbers(instances: Instances, first_start: Start | None = None) -> Floats:
    """(point, group): the factor by which one group's infections must fall for R0 to be 1.

    This is the number of Roberts and Heesterbeek (2003). It is infinite where the other groups
    sustain the infection by themselves.
    """
    found = np.full((instances.count, len(instances.groups)), np.nan)
    with np.errstate(all="ignore"):
        background = Background.of(instances, first_start)
        for points, linear in background.linearisations():
            found[points] = _type_numbers(linear)
        if len(background.periodic):
            from epiphase.predict.threshold.floquet import periodic_type_numbers

            found[background.periodic] = periodic_type_numbers(background)
    return found


def _type_numbers(linear: Linearisation) -> Floats:
    n = len(linear.instances.groups)
    if linear.instances.model.next_generation is not None:
        pencil = linear.written_pencil
        group_of = pencil.rows
    elif linear.spreading.any():
        pencil = linear.pencil
        group_of = linear.field.system.group_infected[linear.spreading][pencil.rows]
    else:
        return np.zeros((linear.instances.count, n))
    numbers = []
    for group in range(n):
        own = (group_of == group)[:, None]
        F, others = np.where(own, pencil.F, 0.0), np.where(own, 0.0, pencil.F)
        numbers.append(replace(pencil, F=F, V=pencil.V - others).radius())
    return np.where(np.isnan(linear.matrix_reproduction), np.nan, numbers).T
