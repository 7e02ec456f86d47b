"""What the uninfected do in the long run at each point, and so which method gives its R0.

Root finding gives an equilibrium or a forced cycle quickly and exactly. It is used only where the
uninfected are known to approach it: by linear theory, or because a run of them arrives there. All
other points are followed in time; see `invasion/follow.py`.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from epiphase.base.arrays import Booleans, Floats, Integers
from epiphase.model.expr.tree import Delayed, walk
from epiphase.model.flows.totals import is_guess
from epiphase.model.instances import Instances, Start
from epiphase.model.transitions import transitions
from epiphase.predict.invasion.arrival import arrives
from epiphase.predict.invasion.follow import Followed, follow
from epiphase.predict.threshold.cure import cured, without_past_infection
from epiphase.predict.threshold.disease_free import (
    DiseaseFree,
    disease_free_state,
    is_linear,
    late_time,
    uninfected_part,
)
from epiphase.predict.threshold.events import depends_on_course
from epiphase.predict.threshold.linearisation import (
    Linearisation,
    frozen_reproduction,
    linearised,
    subset,
)
from epiphase.predict.threshold.populations import population_totals
from epiphase.predict.threshold.undisturbed import undisturbed
from epiphase.system.build import systems
from epiphase.system.forcing import Forcing, forcing
from epiphase.system.states import StateTable

#: The logarithm of a conserved total's multiplier is well within this of zero.
_NEUTRAL = 1e-6
#: An eigenvalue's real part is zero within this share of its size, as at a centre.
_CENTRE = 1e-9
#: A population below this share of its start has died out.
_EXTINCT = 1e-20
#: So small a share of infected cannot change R0, wherever they are counted.
_FEW_INFECTED = 1e-7


@dataclass(frozen=True, eq=False)
class Background:
    """A batch's disease-free states, and how its points depend on time."""

    instances: Instances
    disease_free: DiseaseFree
    timing: Forcing
    #: Whether the uninfected approach `disease_free`, so that R0 is taken there.
    holds: Booleans
    #: What was found at the other points.
    followed: Followed

    @classmethod
    def of(cls, instances: Instances, start: Start | None) -> Background:
        unplaced, start = needs_disease_free(instances, start), start and drained(instances, start)
        rest, timing = disease_free_state(instances, start), forcing(instances)
        exists = ~np.isnan(rest.state).any(axis=(0, 1))
        allowed = np.isfinite(timing.established)
        # With no susceptible compartment the infected are just left out, and a note is enough.
        if transitions(instances.model).homes:
            allowed &= ~unplaced
        may_follow = allowed & ~depends_on_course(instances).any(axis=0)
        if any(event.condition for event in instances.model.events):
            allowed &= undisturbed(instances, start, rest, timing) | ~exists
        start = start or Start(rest.state)
        may_follow &= allowed & np.isfinite(start.state).all(axis=(0, 1))

        holds = exists & allowed & np.isfinite(timing.settled)
        stable = np.zeros(instances.count, np.bool_)
        dies_out = np.zeros(instances.count, np.bool_)
        if (points := np.flatnonzero(holds)).size:
            own = start if len(points) == instances.count else start.take(points)
            holds[points], stable[points], dies_out[points] = _is_approached(
                subset(instances, points), own, rest.state[..., points], timing.take(points)
            )
        followed = Followed.blank(instances)
        if (points := np.flatnonzero(may_follow & ~holds)).size:
            followed.put(
                points, follow(instances.take(points), start.take(points), dies_out[points])
            )
        # The way to a stable state may be too long to follow, with no other attractor in sight.
        holds |= stable & np.isnan(followed.r0)
        rest.state[..., ~allowed] = np.nan
        return cls(instances, rest, timing, holds, followed)

    @property
    def autonomous(self) -> Booleans:
        return np.isnan(self.timing.period) & np.isfinite(self.timing.settled)

    @property
    def periodic(self) -> Integers:
        return np.flatnonzero(self.holds & ~self.autonomous)

    def linearisations(self) -> Iterator[tuple[Integers, Linearisation]]:
        """For the points whose uninfected approach an equilibrium, under constant rates."""
        chosen = np.flatnonzero(self.holds & self.autonomous)
        if not len(chosen):
            return
        time = late_time(self.timing)[chosen]
        states = StateTable.of(self.instances).pack(self.disease_free.state).take(chosen, axis=1)
        for points, linear in linearised(subset(self.instances, chosen), time, states):
            yield chosen[points], linear


def drained(instances: Instances, start: Start) -> Start:
    """The start with no infection left in its delays, where the disease-free state needs that."""
    if not instances.kernels or not (closed := disease_free_state(instances, None).ambiguous).any():
        return start
    emptied = without_past_infection(instances, start)
    return replace(emptied, state=np.where(closed, emptied.state, start.state))


def needs_disease_free(instances: Instances, start: Start | None) -> Booleans:
    """Whether the disease-free state hangs on a guess of where the start's infected belong."""
    if start is None or not is_guess(instances.model):
        return np.zeros(instances.count, np.bool_)
    infected = start.state[np.isin(instances.model.compartments, instances.model.infected)]
    matters = infected.max(axis=(0, 1)) > _FEW_INFECTED * start.state.max(axis=(0, 1))
    return matters & disease_free_state(instances, None).ambiguous


def _is_approached(
    instances: Instances, start: Start, state: Floats, timing: Forcing
) -> tuple[Booleans, Booleans, Booleans]:
    """Whether R0 may be taken at `state`, because the uninfected go there from `start`; whether it
    is known to be stable; and whether it is of no use since a population dies out there.
    """
    model = instances.model
    rows = ~np.isin(model.compartments, model.infected)
    if not rows.any():
        every = np.ones(instances.count, np.bool_)
        return every, every, ~every
    reduced = uninfected_part(instances)
    own, linear = forcing(reduced), is_linear(reduced.model)
    delayed = any(isinstance(p, Delayed) for node in reduced.model.dynamics for p in walk(node))
    # A linear equilibrium was found from the start, and its stability was tested then.
    certain = np.full(instances.count, linear and not delayed) & np.isnan(own.period)
    stable, time, target = certain.copy(), late_time(timing), state.copy()
    if (points := np.flatnonzero(own.period > 0)).size:
        from epiphase.predict.threshold.mean_cycle import forced_cycle

        cycle = forced_cycle(reduced.take(points), state[rows][..., points])
        stable[points] = cycle.log_multiplier <= _NEUTRAL
        certain[points] = linear & (cycle.log_multiplier < -_NEUTRAL)
        time[points] = cycle.time
        target[np.ix_(rows, np.arange(state.shape[1]), points)] = cycle.state
    approached = certain.copy()
    if (points := np.flatnonzero(~certain)).size:
        approached[points] = arrives(
            instances.take(points),
            start.take(points),
            target[..., points],
            time[points],
            own.period[points],
        )
    if (points := np.flatnonzero(~approached & np.isnan(own.period))).size and not delayed:
        for part, system in systems(reduced.take(points)):
            at = points[part]
            leading = system.jacobian(
                system.states.pack(state[rows][..., at]), time[at]
            ).leading_eigenvalue()
            stable[at] = leading.real < -_CENTRE * np.abs(leading)
    singular = _depends_on_direction(instances, start, state, time)
    return approached & ~singular, stable & ~singular, singular


def _depends_on_direction(
    instances: Instances, start: Start, state: Floats, time: Floats
) -> Booleans:
    """Whether a population dies out, and F V^-1 on the way differs from that with nobody left.

    With standard incidence it does: S / N has a limit, but no value at N = 0.
    """
    first, last = (population_totals(instances.model, x) for x in (start.state, state))
    found = np.asarray((last < _EXTINCT * first).any(axis=0))
    if (points := np.flatnonzero(found)).size:
        own, at_end = instances.take(points), state[..., points]
        on_the_way = at_end + 1e-40 * cured(own, start.state[..., points])
        near, there = (frozen_reproduction(own, time[points], x) for x in (on_the_way, at_end))
        found[points] = ~np.isclose(near, there, rtol=1e-9, atol=1e-15)
    return found
