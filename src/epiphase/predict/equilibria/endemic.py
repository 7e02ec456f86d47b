"""Equilibria with infection: the one that runs approach or circle, and the saddle below it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from epiphase.base.arrays import Booleans, Floats, Integers, ordered_sum
from epiphase.model.instances import Start
from epiphase.numerics.homotopy import fixed_point_homotopy
from epiphase.numerics.lu import with_entries
from epiphase.numerics.matrices import Jacobians, adding_matrix
from epiphase.numerics.newton import Newton
from epiphase.numerics.roots import Root, root_near, scale_of
from epiphase.predict.starts import seeded
from epiphase.predict.threshold.cure import cure
from epiphase.system.frozen import Frozen

#: Nearer than this share of each group, a root is the disease-free state: at R0 = 1 Newton's
#: method stalls at about a hundredth of this distance.
_DISTINCT = 1e-10
#: The homotopy begins with nearly everyone infected, so that it meets the uppermost equilibrium.
_SEED_SHARE = 0.9
#: The saddle is bracketed to this share of its distance from the nearer neighbour.
_BRACKET = 0.02
#: Halving prevalence reaches `_DISTINCT` in 33 steps, and bisection needs as many beside a fold.
_MOST_TRIALS = 80
_CORRECTED, _MOST_CORRECTIONS = 1e-5, 12


@dataclass(frozen=True)
class Search:
    """All arrays of states have the axes (state, point), and include any delay nodes."""

    field: Frozen
    #: NaN where there is none.
    disease_free: Floats
    #: A state with the conserved totals that are wanted, if the study gives a start.
    totals: Floats | None

    def take(self, points: Integers) -> Search:
        totals = None if self.totals is None else self.totals.take(points, axis=1)
        return Search(self.field.take(points), self.disease_free.take(points, axis=1), totals)

    def with_constant_past(self, compartments: Floats) -> Floats:
        """The whole state after the (state, point) compartments have long been constant."""
        system = self.field.system
        return system.initial(Start(system.states.unpack(compartments)))

    def near(self, guesses: Sequence[Floats]) -> Root:
        """The root near the guess that has the most infected states, or else near the next."""
        shape, system = self.disease_free.shape, self.field.system
        root = Root.missing(shape)
        if not guesses:
            return root
        stacked = np.stack(guesses)
        infected = system.infected[: system.compartment_states]
        merit = (stacked[:, infected] > 0).sum(axis=1)
        for _ in guesses:
            points = np.flatnonzero(merit.any(axis=0) & np.isnan(root.state[0]))
            if not len(points):
                break
            best, own = merit[:, points].argmax(axis=0), self.take(points)
            merit[best, points] = 0
            guess = np.ascontiguousarray(stacked[best, :, points].T)
            guess[self.field.accumulators[: len(guess), None] & ~np.isfinite(guess)] = 0.0
            own.record(
                root, points, root_near(own.field, own.with_constant_past(guess), own.totals)
            )
        return root

    def from_afar(self, root: Root, points: Integers) -> None:
        """Overwrite `root` at those of the `points` where the homotopy ends with infection."""
        system = self.field.system
        if not len(points):
            return
        own = self.take(points)
        base = own.disease_free
        if own.totals is not None:
            base = np.where(np.isnan(base), own.totals, base)
        seed = system.states.pack(
            seeded(system.source.model, system.states.unpack(base), _SEED_SHARE)
        )
        seed = own.with_constant_past(seed)
        if own.totals is not None:
            # A long infected past would fill the chains, and so add to a conserved total.
            seed[system.states.is_node] = own.totals[system.states.is_node]
        own.record(root, points, fixed_point_homotopy(own.field, seed, own.totals))

    def record(self, root: Root, points: Integers, found: Root) -> None:
        good = np.flatnonzero(self._has_infection(found.state))
        root.state[:, points[good]] = found.state.take(good, axis=1)
        root.growing[:, points[good]] = found.growing.take(good, axis=1)

    def _has_infection(self, state: Floats) -> Booleans:
        matters = ~self.field.accumulators
        distance = np.where(matters[:, None], np.abs(state - self.disease_free), 0.0)
        size = self.field.system.states.largest_in_group(self.disease_free)
        largest = self.disease_free.max(axis=0)
        size = np.where(size > 0, size, np.where(largest > 0, largest, 1.0))
        near = distance <= _DISTINCT * size
        infection = state[self.field.system.infected & matters].max(axis=0, initial=0)
        return (infection > 0) & ~near.all(axis=0)

    def saddle(self, endemic: Floats) -> Root:
        """The equilibrium between a stable disease-free state and the `endemic` one.

        Prevalence is held at a trial value by curing the infected at whatever rate that takes.
        The rate is positive between the two equilibria, and negative below the saddle.
        """
        count = endemic.shape[1]
        low, high, above = np.zeros(count), np.ones(count), endemic.copy()
        guess, stride = np.full(endemic.shape, np.nan), np.full(count, 0.5)
        points = np.arange(count)
        for _ in range(_MOST_TRIALS):
            lower, upper, base = low[points], high[points], self.disease_free[:, points]
            trial = upper - stride[points] * (upper - lower)
            start = base + (above[:, points] - base) * (trial / upper)
            state, rate = self.take(points)._held(start)
            stride[points] = np.where(np.isnan(rate), stride[points] / 2, 0.5)
            low[points[rate <= 0]], high[points[rate > 0]] = trial[rate <= 0], trial[rate > 0]
            above[:, points[rate > 0]] = state[:, rate > 0]
            closed = high[points] - low[points] <= _BRACKET * np.minimum(low, 1 - high)[points]
            guess[:, points[closed]] = state[:, closed]
            points = points[~closed & (high[points] > _DISTINCT) & (stride[points] > 1e-2)]
            if not len(points):
                break
        root = Root.missing(endemic.shape)
        self.record(root, np.arange(count), root_near(self.field, guess, self.totals))
        infected = self.field.system.infected
        below = ordered_sum(root.state[infected]) < (1 - 1e-9) * ordered_sum(endemic[infected])
        return Root(np.where(below, root.state, np.nan), root.growing)

    def _held(self, state: Floats) -> tuple[Floats, Floats]:
        """The x and r with f(x) + r C x = 0 and the prevalence of `state`, where C is `cure`.

        Newton's step for this bordered system is found by block elimination: it is the step at a
        fixed r, plus the multiple of the response to r that leaves prevalence as it is.
        """
        field, infected = self.field, self.field.system.infected
        judged, signed = ~field.accumulators[:, None], field.signed[:, None]
        states, rates = np.full(state.shape, np.nan), np.full(state.shape[1], np.nan)
        rate = ordered_sum(field.rates(state)[infected]) / ordered_sum(state[infected])
        newton = Newton(_Treated(field.system, field.time, cure(field.system), rate), state)
        for _ in range(_MOST_CORRECTIONS):
            correction, treated, state = newton.correction(), newton.field, newton.state
            response = correction.resolvent.step_and_drift(treated.cured(state))[0]
            extra = -ordered_sum(correction.step[infected]) / ordered_sum(response[infected])
            step = np.where(correction.free, correction.step + extra * response, 0.0)
            scale = scale_of(field, state)
            error = np.where(judged, np.abs(step) / scale, 0.0).max(axis=0)
            state, rate = state + step, treated.rate + extra
            valid = ~(judged & ~signed & (state < -_CORRECTED * scale)).any(axis=0)
            done = valid & (error <= _CORRECTED)
            states[:, newton.points[done]], rates[newton.points[done]] = state[:, done], rate[done]
            newton.field = replace(treated, rate=rate)
            if not newton.go_on(state, valid & (error > _CORRECTED)):
                break
        return states, rates


@dataclass(frozen=True)
class _Treated(Frozen):
    """The field f(x) + r C x, in which the infected are cured at the `rate` r."""

    #: The rows, columns and values of C.
    cure: tuple[Integers, Integers, Floats]
    rate: Floats

    def cured(self, state: Floats) -> Floats:
        rows, columns, values = self.cure
        return adding_matrix(rows, len(state)) @ (values * state[columns])

    def rates(self, state: Floats) -> Floats:
        return super().rates(state) + self.rate * self.cured(state)

    def jacobian(self, state: Floats) -> Jacobians:
        rows, columns, values = self.cure
        return with_entries(super().jacobian(state), rows, columns, values * self.rate)

    def take(self, points: Integers) -> _Treated:
        return _Treated(self.system.take(points), self.time[points], self.cure, self.rate[points])
