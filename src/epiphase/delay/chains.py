"""Delay chains: linear differential equations whose output is `delayed(X, kernel)`.

A gamma kernel becomes a few stages with exponential waiting times, and any other kernel a chain
of elements in age. For a constant X every node equals X and the weights sum to the kernel's mass,
so no equilibrium or threshold depends on the refinement.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from epiphase.base.arrays import Booleans, Floats, Integers, ordered_sum
from epiphase.delay import elements
from epiphase.delay.history import Past, Window, element_window, gamma_window, window_means
from epiphase.delay.kernels import kernel_mass
from epiphase.delay.profiles import Profile, distinct_rows, profiles
from epiphase.model.instances import Instances, Kernel

INFLOW = -1

#: A gamma kernel takes a stage for each unit of its shape; past this, elements need fewer.
_LARGEST_CHAIN = 64
#: A shape this near a whole number is that number, blurred by the arithmetic of an axis.
_WHOLE = 1e-9

# A chain's code is its kind, plus _KINDS times its length, doubled, plus 1 if some delay is 0.
_NONE, _ERLANG, _GAMMA, _BOUNDED, _UNBOUNDED = range(5)
_KINDS = 5

#: Frequencies at which a chain is checked, in units of its kernel's scale: 12 to a factor of ten.
_FREQUENCIES = 10.0 ** np.arange(-9, 9, 1 / 12)


@dataclass(frozen=True)
class Chain:
    """node[row]' is the sum of rate * node[column], where the column `INFLOW` is X itself.

    The delayed quantity is the sum of weights * nodes, plus direct * X. The last two axes of
    every array of numbers are (k, point), or of length 1.
    """

    rows: Integers
    columns: Integers
    rates: Floats
    weights: Floats
    #: The mass where the delay is 0, else 0.
    direct: Floats
    #: The mean age of the past that each node holds.
    ages: Floats
    #: Whether the chain is the kernel itself, at any refinement.
    exact: bool
    #: Whether a positive X keeps all nodes and the output positive.
    positive: bool
    windows: tuple[Window, ...]


def chain_shapes(kernel: Kernel, groups: Sequence[str], refinement: int) -> Integers:
    """A code for each point. Points with the same code have chains of the same structure."""
    shape = _gamma_shape(kernel)
    stages = np.ceil(shape.max(axis=0))
    kind = np.where((shape == np.ceil(shape)).all(axis=0), _ERLANG, _GAMMA)
    short = stages <= _LARGEST_CHAIN
    if not short.all():
        bounded = profiles(kernel, groups).spread(lambda profile: profile.bounded).all(axis=0)
        kind = np.where(short, kind, np.where(bounded, _BOUNDED, _UNBOUNDED))
    instant = _is_instant(kernel)
    code = np.where(instant.all(axis=0), _NONE, kind + _KINDS * np.where(short, stages, 0))
    return (2 * code + instant.any(axis=0)).astype(np.int64)


def has_exact_chains(instances: Instances) -> Booleans:
    """Whether each point's chains are the kernels themselves, at every refinement."""
    exact = np.ones(instances.count, np.bool_)
    for kernel in instances.kernels.values():
        exact &= np.isin(chain_shapes(kernel, instances.groups, 0) // 2 % _KINDS, (_NONE, _ERLANG))
    return exact


def linear_chain(kernel: Kernel, groups: Sequence[str], refinement: int) -> Chain:
    """The chain of points that share a code. Each refinement about doubles the resolution."""
    stages, kind = divmod(int(chain_shapes(kernel, groups, refinement)[0]) // 2, _KINDS)
    mass = kernel_mass(kernel, groups)[:, 0]
    instant = _is_instant(kernel)
    direct, delayed = np.where(instant, mass, 0.0), np.where(instant, 0.0, mass)
    if kind == _NONE:
        no_entries, no_nodes = np.empty(0, np.int64), np.empty((0, 1, 1))
        return Chain(no_entries, no_entries, no_nodes, no_nodes, direct, no_nodes, True, True, ())
    if kind in (_ERLANG, _GAMMA):
        branches = 1 if kind == _ERLANG else _branch_count(refinement)
        return _gamma_chain(kernel, stages, branches, delayed, direct)
    return _element_chain(kernel, groups, refinement, kind == _BOUNDED, delayed, direct)


def fill_chain(chain: Chain, past: Past, count: int) -> Floats:
    """The nodes' values at t = 0, for this many points."""
    if not chain.windows:
        return np.empty((0, 1, 1))
    with np.errstate(all="ignore"):
        return np.concatenate([window_means(window, past, count) for window in chain.windows])


def resolved_frequency(
    kernel: Kernel, groups: Sequence[str], refinement: int, error: float
) -> Floats:
    """Up to which angular frequency the chains of points that share a code are this accurate.

    The error is that of the response to a sine wave, as a share of the mass.
    """
    kind = int(chain_shapes(kernel, groups, refinement)[0]) // 2 % _KINDS
    if kind in (_NONE, _ERLANG):
        return np.full(1, np.inf)
    if kind == _GAMMA:
        shape = _gamma_shape(kernel)
        shapes, which = distinct_rows([shape])
        reach = np.array([_gamma_reach(one, refinement, error) for (one,) in shapes])[which]
        scale = kernel.fields["mean"][:, 0] / shape
    else:
        found = profiles(kernel, groups)
        count = elements.element_count(refinement, kind == _BOUNDED)
        reach, scale = found.spread(lambda one: _element_reach(one, count, error)), found.scale
    with np.errstate(divide="ignore"):
        return (reach / scale).min(axis=0)


@lru_cache(4096)
def _gamma_reach(shape: float, refinement: int, error: float) -> float:
    whole = np.ceil(shape) - 1
    means, shares = _exponential_mixture(shape - whole, _branch_count(refinement))
    stage = 1 / (1 + 1j * _FREQUENCIES)
    mixture = shares @ (1 / (1 + 1j * _FREQUENCIES * means[:, None]))
    return _last_frequency(np.abs(mixture * stage**whole - stage**shape) <= error)


@lru_cache(4096)
def _element_reach(profile: Profile, count: int, error: float) -> float:
    own, finer = (elements.response(profile, n, _FREQUENCIES) for n in (count, 2 * count))
    return _last_frequency(np.abs(own - finer) <= error)


def _last_frequency(accurate: Booleans) -> float:
    return np.inf if accurate.all() else float(_FREQUENCIES[max(int(accurate.argmin()) - 1, 0)])


def _branch_count(refinement: int) -> int:
    return 2 ** (refinement + 1)


def _gamma_shape(kernel: Kernel) -> Floats:
    """The shape (k, point) of the gamma density that this kernel is, or infinity."""
    if kernel.family == "exponential":
        return np.ones((1, 1))
    if kernel.family == "weibull":
        return np.where(kernel.fields["shape"][:, 0] == 1, 1.0, np.inf)
    if kernel.family != "gamma":
        return np.full((1, 1), np.inf)
    shape = kernel.fields["shape"][:, 0]
    return np.where(np.abs(shape - np.round(shape)) < _WHOLE, np.round(shape), shape)


def _is_instant(kernel: Kernel) -> Booleans:
    extent = kernel.fields.get("mean", kernel.fields.get("to"))
    return np.zeros((1, 1), bool) if extent is None else extent[:, 0] == 0


def _idle_where_zero(scale: Floats) -> Floats:
    """A group without delay has nodes only because other groups do. They carry no weight."""
    return np.where(scale > 0, scale, scale.max(axis=0))


def _gamma_chain(kernel: Kernel, stages: int, branches: int, mass: Floats, direct: Floats) -> Chain:
    """Parallel stages for the shape's fraction, then one stage for each further unit of it."""
    shape = _gamma_shape(kernel)
    scale = _idle_where_zero(kernel.fields["mean"][:, 0]) / shape
    whole = np.ceil(shape) - 1
    fractions, which = distinct_rows([shape - whole])
    mixtures = np.array([_exponential_mixture(fraction, branches) for (fraction,) in fractions])
    means, shares = np.moveaxis(mixtures, 0, -1)[..., which]
    one = np.ones((1, *shape.shape))

    entries = []
    for branch in range(branches):
        entries += [(branch, INFLOW, 1 / means[branch]), (branch, branch, -1 / means[branch])]
    for node in range(branches, branches + stages - 1):
        feeds = enumerate(shares) if node == branches else [(node - 1, one[0])]
        entries += [(node, source, share) for source, share in feeds] + [(node, node, -one[0])]
    rows, columns, rates = map(np.array, zip(*entries, strict=True))

    later = np.arange(1.0, stages)[:, None, None]
    weights = np.concatenate([shares * (whole == 0), 1.0 * (later == whole)])
    shapes = shape - whole + later
    now = np.zeros((1, 1))
    windows = [gamma_window(now, scale * mean, one) for mean in means]
    windows += [gamma_window(now, scale, shapes)] if stages > 1 else []
    ages = np.concatenate([means, shapes]) * scale
    exact = branches == 1
    return Chain(
        rows, columns, rates / scale, weights * mass, direct, ages, exact, True, tuple(windows)
    )


@lru_cache(4096)
def _exponential_mixture(shape: float, count: int) -> tuple[Floats, Floats]:
    """Means and shares of exponentials that mix to a gamma density of scale 1 and shape <= 1.

    Such a gamma variable is an exponential one times an independent Beta(shape, 1 - shape). The
    Gauss rule of that beta density keeps the first 2 * count - 1 moments, with positive shares.
    It comes from the recurrence of the Jacobi polynomials (Golub and Welsch 1969).
    """
    if shape == 1:
        return np.ones(count), np.full(count, 1 / count)
    n = np.arange(1.0, count)
    odd = np.append(shape, (n + shape) / (2 * (2 * n + 1)))
    even = (n - shape) / (2 * (2 * n - 1))
    coupling = np.diag(np.sqrt(odd[:-1] * even), -1)
    means, vectors = np.linalg.eigh(np.diag(odd + np.append(0.0, even)) + coupling)
    return means, vectors[0] ** 2 / ordered_sum(vectors[0] ** 2)


def _element_chain(
    kernel: Kernel,
    groups: Sequence[str],
    refinement: int,
    bounded: bool,
    mass: Floats,
    direct: Floats,
) -> Chain:
    """A chain of elements and, where the kernel has no end, one stage for the rest of its tail."""
    shapes = profiles(kernel, groups)
    count = elements.element_count(refinement, bounded)
    widths = shapes.spread(lambda profile: elements.discretise(profile, count)[0])
    widths = widths * _idle_where_zero(shapes.scale)
    weights = shapes.spread(lambda profile: elements.discretise(profile, count)[1])
    starts = np.cumsum(np.concatenate([np.zeros_like(widths[:1]), widths[:-1]]), axis=0)

    element, row, column = np.indices((count, *elements.RATES.shape)).reshape(3, -1)
    rows, columns = element * elements.NODES + row, element * elements.NODES + column - 1
    rates = elements.RATES[row, column][:, None, None] / widths[element]
    ages = starts[:-1, None] + widths[:-1, None] * elements.POINTS[:, None, None]
    ages = ages.reshape(-1, *widths.shape[1:])
    windows = [element_window(starts[i], widths[i], count) for i in range(count)]
    if not bounded:
        last = len(ages)
        rows, columns = np.append(rows, [last, last]), np.append(columns, [last - 1, last])
        rates = np.concatenate([rates, 1 / widths[-1:], -1 / widths[-1:]])
        ages = np.concatenate([ages, starts[-1:] + widths[-1:]])
        windows.append(gamma_window(starts[-1], widths[-1], np.ones((1, 1, 1))))
    weights = weights[: len(ages)] * mass
    return Chain(rows, columns, rates, weights, direct, ages, False, False, tuple(windows))
