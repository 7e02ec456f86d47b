"""The basic reproduction number, and the type reproduction number of each group."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from epiphase.base.arrays import Floats, Integers
from epiphase.model.instances import Instances, Start
from epiphase.predict.threshold.background import Background
from epiphase.predict.threshold.linearisation import Linearisation


def reproduction_number(instances: Instances, first_start: Start | None = None) -> Floats:
    """R0 at each point; NaN where there is no disease-free attractor, or no limit along it."""
    found = np.full(instances.count, np.nan)
    with np.errstate(all="ignore"):
        background = Background.of(instances, first_start)
        for points, linear in background.linearisations():
            found[points] = linear.reproduction
        points, r0, _ = moving_threshold(background)
        found[points] = r0
    return found


def moving_threshold(background: Background) -> tuple[Integers, Floats, Floats]:
    """The points that have no `linearisations`, their R0, and the growth rate of infection."""
    points, followed = background.periodic, background.followed
    r0 = growth = np.empty(0)
    if len(points):
        from epiphase.predict.threshold.floquet import periodic_threshold

        r0, growth = periodic_threshold(background)
    others = np.flatnonzero(~np.isnan(followed.r0))
    return (
        np.append(points, others),
        np.append(r0, followed.r0[others]),
        np.append(growth, followed.growth[others]),
    )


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
