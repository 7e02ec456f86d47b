"""Search the feasible region for a state at which a candidate Lyapunov function rises.

The derivative is exact: the candidate is differentiated along the model's equations. In a model
with delays a state has two parts, the present and a constant past, which are sampled apart.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from epiphase.base.arrays import Floats, Integers, ordered_sum, take_points
from epiphase.model.expr.tree import ONE, Delayed, Expression, Per, Symbol, T, call, map_children
from epiphase.model.theorem import varies
from epiphase.predict.theorems.candidate import weighted, weights_of
from epiphase.predict.theorems.differentiate import rate_of_change, substitute
from epiphase.predict.theorems.points import TheoremPoints
from epiphase.predict.theorems.region import Region, Spread, population
from epiphase.predict.theorems.values import columns_at_once, value_and_size

#: A derivative counts as positive above this share of the terms that cancel in it. Equilibria
#: and weights are a hundred times as accurate.
POSITIVE = 1e-9
#: The search goes in at least this many rounds: half over the region, half around the best state.
ROUNDS = 32
LARGEST_ROUND = 256
#: Around the best state, logarithms move by between these, and stay within these of a group's size.
MOVES = (0.003, 2.0)
LIMITS = (1e-12, 1e6)
SEED = 0


@dataclass(frozen=True)
class Finding:
    """The worst state found from each point. States are NaN unless the derivative is positive."""

    #: 0 where it is positive by no more than rounding.
    derivative: Floats
    #: (point, compartment, group)
    state: Floats
    past: Floats


def search(setting: TheoremPoints, samples: int) -> Finding:
    seeker = _Seeker(setting)
    size = max(1, min(samples // ROUNDS, LARGEST_ROUND, seeker.step))
    sizes = [min(size, samples - first) for first in range(0, samples, size)]
    at_once = max(1, seeker.step // size)
    parts = [
        seeker.run(np.arange(first, min(first + at_once, setting.count)), sizes)
        for first in range(0, setting.count, at_once)
    ]
    derivative, states = (np.concatenate(part, axis=-1) for part in zip(*parts, strict=True))
    states = np.moveaxis(states, -1, 1)
    return Finding(derivative, states[0], states[-1])


class _Seeker:
    def __init__(self, setting: TheoremPoints) -> None:
        model, written = setting.instances.model, setting.claim.lyapunov
        assert written is not None
        self.setting, self.region, self.weights = setting, Region(setting), weights_of(setting)
        self.past = {name: Symbol(f"past {name}", Per.GROUP) for name in model.compartments}
        rates = {name: setting.prepare(node) for name, node in model.equations.items()}
        along = rate_of_change(setting.prepare(written), rates | {T.name: ONE})
        self.derivative = self._with_constant_past(along)
        self.constants = setting.frame(self.derivative, *self.region.trees)
        self.step = columns_at_once(len(setting.instances.groups), along, *model.equations.values())
        self.used = [place for place, name in enumerate(self.past) if varies(written, [name])]
        self.parts = 2 if model.kernels else 1

    def _with_constant_past(self, node: Expression) -> Expression:
        if isinstance(node, Delayed):
            return call("*", Symbol(node.kernel, Per.GROUP), substitute(node.of, self.past))
        return map_children(node, self._with_constant_past)

    def run(self, points: Integers, sizes: list[int]) -> tuple[Floats, Floats]:
        """The derivative, and the state with the axes (part, compartment, group, point)."""
        generator = np.random.default_rng(SEED)
        rest = self.setting.equilibrium
        rest = np.broadcast_to(take_points(rest, points), (*rest.shape[:2], len(points)))
        best = np.full((self.parts, *rest.shape), np.nan)
        record, derivative = np.full(len(points), -np.inf), np.full(len(points), np.nan)
        for number, size in enumerate(sizes):
            if 2 * number < len(sizes):
                states = np.stack([_anywhere(rest, size, generator) for _ in range(self.parts)])
            else:
                states = _near(best, population(rest), size, generator)
            now = np.tile(generator.random(size) * self.setting.horizon, len(points))
            scores, derivatives = self._score(states, now, np.repeat(points, size))
            winners = scores.reshape(-1, size).argmax(axis=1) + size * np.arange(len(points))
            better = scores[winners] > record
            winners = winners[better]
            record[better], derivative[better] = scores[winners], derivatives[winners]
            best[..., better] = states[..., winners]
        derivative = np.where(record > 0, derivative, np.minimum(derivative, 0.0))
        return derivative, np.where(record > 0, best, np.nan)

    def _score(self, states: Floats, now: Floats, owner: Integers) -> tuple[Floats, Floats]:
        """A score that is positive where the derivative is, and the derivative.

        Any derivative is near 0 close to the equilibrium. Dividing by the squared distance keeps
        the search from ending there, and leaves it to find the worst direction.
        """
        frame = self.constants.take(owner).plus({T.name: now[None, None]})
        # A candidate is most likely to fail on the boundary, so states outside are put there.
        inside = np.all([self.region.enter(x, frame, reflect=False) for x in states], axis=0)
        past = {self.past[name].name: x for name, x in self.setting.named(states[-1]).items()}
        frame = frame.plus(self.setting.named(states[0]) | past)
        weights = take_points(self.weights, owner)
        terms, sizes = value_and_size(self.derivative, frame)
        derivative, size = weighted(terms, weights), weighted(sizes, abs(weights))
        here, rest = states[0][self.used], take_points(self.setting.equilibrium, owner)[self.used]
        distance = ordered_sum(ordered_sum(np.square((here - rest) / (here + rest))))
        score = (derivative / size - POSITIVE) / distance
        return np.where(inside & np.isfinite(score), score, -np.inf), np.broadcast_to(
            derivative, len(now)
        )


def _anywhere(rest: Floats, size: int, generator: np.random.Generator) -> Floats:
    """In about half of the states every amount is near the equilibrium's. In many, some groups
    are at equilibrium, since the others' terms could hide one group's fault."""
    quantiles = generator.random((*rest.shape[:2], size))
    # Coupling terms vanish where all groups depart alike, so a wrong weight shows near there.
    alike = generator.random(size) < 0.25
    quantiles = np.where(alike, quantiles[:, :1], quantiles)
    states = Spread.at(quantiles / generator.choice([1, 3], size)).around(rest)
    groups = rest.shape[1]
    moving = np.ceil(np.float_power(groups, 2 * generator.random(size)) - 0.5)
    ranks = generator.random((groups, size)).argsort(axis=0)
    resting = np.maximum(rest, LIMITS[0] * population(rest)).repeat(size, axis=2)
    departs = (ranks < moving) | alike
    departs = departs & (generator.random((len(rest), 1, size)) < 1 - alike / 2)
    return np.where(np.tile(departs, rest.shape[2]), states, resting)


def _near(best: Floats, total: Floats, size: int, generator: np.random.Generator) -> Floats:
    """Moves of every length, in anything from one amount to all."""
    shape = (*best.shape[:3], 1, size)
    lengths = np.exp(generator.uniform(np.log(MOVES[0]), np.log(MOVES[1]), size))
    shares = np.float_power(best[..., 0].size, -generator.random(size))
    moves = generator.standard_normal(shape) * lengths * (generator.random(shape) < 2 * shares)
    states = np.clip(best[..., None] * np.exp(moves), *(end * total[..., None] for end in LIMITS))
    return states.reshape(*best.shape[:3], -1)
