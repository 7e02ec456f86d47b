"""The memory term of a delay functional: the integral of A(r) X(t - r) over r >= 0.

A is the kernel's tail. Stored times are too far apart to integrate over, so the run is solved
again at the Lobatto points of finer panels. Only X is replaced by a polynomial on each panel: A
is integrated against it between its own knots, so its jumps and its scale cost no accuracy.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.polynomial import Polynomial

from epiphase.base.arrays import Floats, Integers
from epiphase.base.solver_settings import SolverSettings
from epiphase.delay.profiles import Profile, distinct_rows, profiles
from epiphase.model.expr.evaluate import evaluate
from epiphase.model.expr.tree import Call, Expression, Symbol, T, names
from epiphase.model.instances import Start
from epiphase.numerics.quadrature import gauss_panels
from epiphase.predict.theorems.points import TheoremPoints
from epiphase.predict.theorems.values import Frame, value

#: The five-point rule is accepted once the coarser rules agree with it to this share of the
#: term's greatest value. Its own error is then a hundredth of that, or less.
AGREEMENT = 1e-3
#: Beyond this many panels to a stored step, the disagreement is kept as the term's error.
MOST_PANELS = 16
#: Stored numbers of the runs that are solved again at once.
SOLVED_ENTRIES = 2**22
#: The share of a kernel's mass that is old enough to be left out.
FORGOTTEN = 1e-13
#: Panels between the kernel's knots for a history, so that a jump in it costs about a thousandth.
HISTORY_PANELS = 200
#: They are evenly spaced until only this share of the kernel's mass is left.
HISTORY_TAIL = 1e-4

_NODES = (1 + np.array([-1, -np.sqrt(3 / 7), 0, np.sqrt(3 / 7), 1])) / 2


def _lagrange(used: list[int]) -> list[Polynomial]:
    """For each node, the polynomial that is 1 there and 0 at the other used nodes."""
    found = [Polynomial([0.0])] * len(_NODES)
    for node in used:
        roots = Polynomial.fromroots([_NODES[other] for other in used if other != node])
        found[node] = roots / roots(_NODES[node])
    return found


_FINE = _lagrange([0, 1, 2, 3, 4])
#: The fine rule, and its differences from two coarser ones. One is not enough: under a kernel
#: much shorter than a panel, the symmetric rule errs just as the fine one does.
_RULES = (
    _FINE,
    *(
        [fine - coarse for fine, coarse in zip(_FINE, _lagrange(used), strict=True)]
        for used in ([0, 2, 4], [1, 2, 3, 4])
    ),
)


@dataclass(frozen=True)
class _Tails:
    """The tail of each (k, point) is `mass` times that of `distinct[which]`, a scaled profile."""

    distinct: list[tuple[Profile, float]]
    which: Integers
    mass: Floats

    def take(self, points: Integers) -> _Tails:
        used, which = np.unique(self.which[:, points], return_inverse=True)
        distinct = [self.distinct[number] for number in used]
        return _Tails(distinct, which.reshape(-1, len(points)), self.mass[:, points])


def remembered(
    node: Call, setting: TheoremPoints, start: Start, times: Floats, solver: SolverSettings
) -> tuple[Floats, Floats]:
    """A prepared `memory(X, kernel)` at evenly spaced times, and its error: (k, point, time)."""
    of, kernel = node.arguments
    assert isinstance(kernel, Symbol)
    tails = _tails(setting, kernel)
    before = _from_history(of, setting, start, tails, times)
    found, error = np.zeros((2, *before.shape))
    pending, panels = np.arange(setting.count), 1
    while pending.size:
        entries = 4 * panels * len(times) * start.state[..., 0].size
        pieces = -(-len(pending) * entries // SOLVED_ENTRIES)
        for points in np.array_split(pending, min(pieces, len(pending))):
            values = _at_nodes(of, setting, points, start, times, panels, solver)
            step = times[1] / panels
            found[:, points], error[:, points] = _convolve(values, tails.take(points), step, panels)
        total = abs(found[:, pending] + before[:, pending])
        counted = np.isfinite(total)
        scale = total.max(axis=2, where=counted, initial=0.0, keepdims=True)
        rough = (counted & (error[:, pending] > AGREEMENT * scale)).any(axis=(0, 2))
        pending, panels = pending[rough & (panels < MOST_PANELS)], 2 * panels
    return found + before, error + (AGREEMENT if start.history else 0.0) * abs(before)


def _tails(setting: TheoremPoints, kernel: Symbol) -> _Tails:
    instances = setting.instances
    shape = (len(instances.groups), instances.count)
    shapes = profiles(instances.kernels[kernel.name], instances.groups)
    rows, which = distinct_rows([shapes.which.astype(float), shapes.scale])
    distinct = [(shapes.distinct[int(number)], scale) for number, scale in rows]
    mass = np.broadcast_to(setting.constant(kernel)[:, 0], shape)
    return _Tails(distinct, np.broadcast_to(which, shape), mass)


def _rule(profile: Profile, scale: float, edges: Floats) -> tuple[Floats, Floats, Integers]:
    """Ages and weights, (piece, node), for integrals against a tail; and each piece's last edge."""
    if scale == 0:
        return np.zeros((0, 1)), np.zeros((0, 1)), np.zeros(0, np.int64)
    knots = profile.knots * scale
    knots = knots[: np.count_nonzero(profile.tail(profile.knots) > FORGOTTEN) + 1]
    cuts = np.union1d(knots, edges[edges < knots[-1]])
    ages, weights = gauss_panels(cuts[:-1], cuts[1:])
    owners = np.searchsorted(edges, cuts[:-1], side="right") - 1
    return ages, weights * profile.tail(ages / scale), owners


def _from_history(
    of: Expression, setting: TheoremPoints, start: Start, tails: _Tails, times: Floats
) -> Floats:
    """The part that lies before t = 0."""
    constants = setting.frame(of)
    if names(of) & {T.name, *start.history}:
        return _from_written_history(of, setting, start, constants, tails, times)
    held = value(of, constants.plus(setting.named(start.state)))[:, 0, :, None]
    beyond = np.zeros((len(tails.distinct), len(times)))
    for row, tail in zip(beyond, tails.distinct, strict=True):
        _, weights, owners = _rule(*tail, times)
        row[::-1] = np.cumsum(np.bincount(owners, weights.sum(axis=1), len(times))[::-1])
    return _times(beyond[tails.which] * tails.mass[..., None], held)


def _from_written_history(
    of: Expression,
    setting: TheoremPoints,
    start: Start,
    constants: Frame,
    tails: _Tails,
    times: Floats,
) -> Floats:
    groups = setting.instances.groups
    found = np.zeros((*tails.which.shape, len(times)))
    for point in range(setting.count):
        only = np.array([point])
        own, frame = start.take(only), constants.take(only)
        for number in np.unique(tails.which[:, point]):
            profile, scale = tails.distinct[number]
            if scale == 0:
                continue
            # The weights of one rule in s = -t serve every time, at which the tail is A(t + s).
            reach = scale * profile.age_at(FORGOTTEN)
            even = np.linspace(0, 1, HISTORY_PANELS + 1) * scale * profile.age_at(HISTORY_TAIL)
            edges = np.union1d(even, np.minimum(scale * profile.knots[::4], reach))
            edges = np.append(edges[edges < reach], reach)
            shares = _history_weights(profile, scale, edges, times)
            ago = gauss_panels(edges[:-1], edges[1:])[0].reshape(1, 1, -1)
            past = setting.named(own.state) | {T.name: -ago}
            for name, written in own.history.items():
                past[name] = evaluate(written, {**own.scope, T.name: -ago}, groups)
            values = np.broadcast_to(value(of, frame.plus(past)), (len(groups), 1, ago.size))
            for k in np.flatnonzero(tails.which[:, point] == number):
                found[k, point] = _times(shares, values[k]).sum(axis=1)
    return found * tails.mass[..., None]


def _history_weights(profile: Profile, scale: float, edges: Floats, times: Floats) -> Floats:
    """(time, node): the tail at each node of these panels, scaled to its exact integral."""
    ago, weights = (array.ravel() for array in gauss_panels(edges[:-1], edges[1:]))
    shares = np.zeros((len(times), len(ago)))
    recent = times < edges[-1]
    shares[recent] = weights * profile.tail((times[recent, None] + ago) / scale)
    _, exact, owners = _rule(profile, scale, times)
    beyond = np.cumsum(np.bincount(owners, exact.sum(axis=1), len(times))[::-1])[::-1]
    totals = shares.sum(axis=1)
    return shares * np.where(totals > 0, beyond / totals, 0.0)[:, None]


def _at_nodes(
    of: Expression,
    setting: TheoremPoints,
    points: Integers,
    start: Start,
    times: Floats,
    panels: int,
    solver: SolverSettings,
) -> Floats:
    """X at the nodes of all panels, which share their ends: (k, point, node)."""
    from epiphase.integrate.batches import trajectories

    count = (len(times) - 1) * panels
    nodes = np.append((np.arange(count)[:, None] + _NODES[:-1]).ravel() / count, 1) * times[-1]
    paths = trajectories(setting.instances.take(points), start.take(points), nodes, solver)
    state = paths.transpose(2, 3, 0, 1).reshape(*paths.shape[2:], -1)
    moving = setting.named(state) | {T.name: np.tile(nodes, len(points))[None, None]}
    values = value(of, setting.frame(of).take(np.repeat(points, len(nodes))).plus(moving))
    return np.broadcast_to(values[:, 0], state.shape[1:]).reshape(-1, len(points), len(nodes))


def _convolve(values: Floats, tails: _Tails, step: float, panels: int) -> tuple[Floats, Floats]:
    """The part since t = 0, at every `panels`-th edge, and its error."""
    count, size = values.shape[2] // 4, len(_NODES)
    weights = [_panel_weights(*tail, step, count) for tail in tails.distinct]
    # Each panel has its own copy of its ends, and as many panels of zeros come before t = 0.
    padded = np.zeros(2 * count * size)
    nodes = (4 * np.arange(count)[:, None] + np.arange(size)).ravel()
    sums = np.zeros((len(_RULES), *values.shape[:2], count // panels + 1))
    for k, point in np.ndindex(tails.which.shape):
        rules = weights[tails.which[k, point]]
        padded[len(nodes) :] = values[k, point, nodes]
        windows = sliding_window_view(padded[len(nodes) - rules.shape[1] :], rules.shape[1])
        sums[:, k, point] = np.einsum("rw,tw->rt", rules, windows[:: panels * size])
    found, *differences = sums * tails.mass[..., None]
    # Some weights are negative, which would give an infinite X either sign.
    lost = np.where(np.isnan(values).any(axis=2, keepdims=True), np.nan, np.inf)
    return np.where(np.isfinite(found), found, lost), 2 * np.abs(differences).max(axis=0)


def _panel_weights(profile: Profile, scale: float, step: float, count: int) -> Floats:
    """For each rule, the weights of the nodes of the panels that are remembered, oldest first."""
    ages, weights, owners = _rule(profile, scale, np.linspace(0, step * count, count + 1))
    kept = owners < count
    within, weights, owners = ages[kept] / step - owners[kept, None], weights[kept], owners[kept]
    sums = [
        [np.bincount(owners, (weights * basis(within)).sum(axis=1), 1) for basis in rule]
        for rule in _RULES
    ]
    # The nodes are symmetric, so reversing their ages puts them in the order of time.
    return np.array(sums).transpose(0, 2, 1).reshape(len(_RULES), -1)[:, ::-1].copy()


def _times(weights: Floats, values: Floats) -> Floats:
    """A value may be infinite, as G(0) is, and then counts only where it has some weight."""
    return np.where(weights == 0, 0.0, weights * values)
