"""What can be said of a delay kernel without solving anything: its mass, tail and validity."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from epiphase.base.arrays import Booleans, Floats
from epiphase.base.errors import InputError, suggest
from epiphase.delay.profiles import profiles
from epiphase.model.instances import Kernel

#: The numbers that each family needs. Any may also have a `mass`, and an expression a `to`.
FIELDS: Mapping[str, tuple[str, ...]] = {
    "exponential": ("mean",),
    "gamma": ("mean", "shape"),
    "weibull": ("mean", "shape"),
    "lognormal": ("mean", "sigma"),
    "uniform": ("from", "to"),
    "fixed": ("mean",),
    "table": (),
    "expression": (),
}

#: Beyond these the kernel's quantiles span more than floating point can hold.
_SMALLEST_SHAPE = 0.01
_LARGEST_SIGMA = 10.0


def kernel_mass(kernel: Kernel, groups: Sequence[str]) -> Floats:
    """The kernel's integral, with the axes (k, 1, point)."""
    if "mass" in kernel.fields:
        return kernel.fields["mass"]
    if kernel.family == "expression":
        return profiles(kernel, groups).spread(lambda profile: profile.integral)[:, None]
    return np.ones((1, 1, 1))


def is_continuous(kernel: Kernel, groups: Sequence[str]) -> Booleans:
    """Whether the density is continuous on r >= 0, with the axes (k, point)."""
    shapes = profiles(kernel, groups)
    return shapes.spread(lambda profile: profile.continuous) & (shapes.scale > 0)


def has_exponential_moment(kernel: Kernel, groups: Sequence[str]) -> Booleans:
    """Whether f(r) exp(c r) is integrable for some c > 0, with the axes (k, point)."""
    shapes = profiles(kernel, groups)
    return shapes.spread(lambda profile: profile.exponential_moment) | (shapes.scale == 0)


def tail_age(kernel: Kernel, groups: Sequence[str], share: float) -> Floats:
    """The age beyond which this share of the mass lies, with the axes (k, point)."""
    shapes = profiles(kernel, groups)
    return shapes.spread(lambda profile: profile.age_at(share)) * shapes.scale


def tail_integral(kernel: Kernel, groups: Sequence[str], ages: Floats) -> Floats:
    """The integral of the kernel from each age to infinity. The axes are (age, k, point)."""
    shapes = profiles(kernel, groups)
    ages, scale, which = np.broadcast_arrays(ages, shapes.scale, shapes.which)
    shares = np.zeros(ages.shape)
    for number, profile in enumerate(shapes.distinct):
        chosen = (which == number) & (scale > 0)
        shares[chosen] = profile.tail(ages[chosen] / scale[chosen])
    return shares * kernel_mass(kernel, groups)[:, 0]


def check_kernel(kernel: Kernel, groups: Sequence[str]) -> None:
    """Refuse a kernel that is negative, not integrable or without mass, at any point."""
    try:
        _check_names(kernel)
        _check_fields(kernel, groups)
        if kernel.family == "table":
            _check_table(kernel, groups)
        if kernel.family == "expression":
            profiles(kernel, groups)
    except InputError as error:
        raise error.at(kernel.place) from None


def _check_names(kernel: Kernel) -> None:
    if kernel.family not in FIELDS:
        fix = suggest(kernel.family, FIELDS) or f"The families are {', '.join(FIELDS)}."
        raise InputError(f"there is no kernel family '{kernel.family}'", fix=fix)
    for name in FIELDS[kernel.family]:
        if name not in kernel.fields:
            raise InputError(f"the {kernel.family} kernel needs '{name}'")


def _check_fields(kernel: Kernel, groups: Sequence[str]) -> None:
    def require(name: str, holds: Callable[[Floats], Booleans], cause: str, fix: str) -> None:
        if name not in kernel.fields:
            return
        values, valid = np.broadcast_arrays(kernel.fields[name], holds(kernel.fields[name]))
        if not valid.all():
            at = tuple(np.argwhere(~valid)[0])
            group = f" in group {groups[at[0]]}" if len(values) > 1 else ""
            raise InputError(f"the kernel {cause}: its '{name}' is {values[at]:g}{group}", fix=fix)

    positive_mass = "'mass' is the kernel's integral, and must be positive and finite."
    require("mass", lambda x: ~(x < 0), "is negative", positive_mass)
    require("mass", lambda x: x != 0, "has zero mass", positive_mass)
    require("mass", lambda x: ~np.isinf(x), "is not integrable", positive_mass)
    for name in kernel.fields:
        require(name, np.isfinite, "is not defined", "Give a finite number.")
    for name in ("mean", "from", "to"):
        require(name, lambda x: x >= 0, "has a negative delay", "A delay is 0 or more.")
    require("shape", lambda x: x > 0, "is not integrable", "A shape must be positive.")
    require("sigma", lambda x: x >= 0, "is not defined", "'sigma' is 0 or more.")
    too_wide = "spreads over too many orders of magnitude"
    require("shape", lambda x: x >= _SMALLEST_SHAPE, too_wide, f"Use {_SMALLEST_SHAPE} or more.")
    require("sigma", lambda x: x <= _LARGEST_SIGMA, too_wide, "'sigma' is that of log(delay).")
    if kernel.family == "uniform":
        start = kernel.fields["from"]
        require("to", lambda x: x >= start, "ends before it starts", "Swap 'from' and 'to'.")
    if kernel.family == "expression":
        require("to", lambda x: x > 0, "has zero mass", "'to' is the age at which it ends.")


def _check_table(kernel: Kernel, groups: Sequence[str]) -> None:
    ages, densities = kernel.ages, kernel.densities
    assert ages is not None and densities is not None
    layout = "Give ages in the first column, rising from 0 or more, and densities beside them."
    if len(ages) < 2:
        raise InputError("a kernel's table needs at least two ages", fix=layout)
    if not (np.isfinite(ages).all() and np.isfinite(densities).all()):
        raise InputError("the kernel's table has an entry that is not a finite number", fix=layout)
    if ages[0] < 0 or (np.diff(ages) <= 0).any():
        raise InputError("the ages in the kernel's table are negative or do not rise", fix=layout)
    for group, column in zip(groups, densities.T, strict=False):
        where = f" in group {group}" if densities.shape[1] > 1 else ""
        if (column < 0).any():
            raise InputError(
                f"the kernel's density is negative at age {ages[column < 0][0]:g}{where}",
                fix="A kernel is never negative.",
            )
        if not column.any():
            raise InputError(
                f"the kernel has zero mass: its density is 0 at every age{where}", fix=layout
            )
