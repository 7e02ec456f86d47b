"""The growth of a vanishingly small seed of infection.

The seed is given the size exp(-1e6). The solver's scale factors carry it, so it obeys the model's
own equations linearised along the motion of the uninfected, and never acts on them. Its mean growth
rate over a span of time is the weighted Birkhoff average (Das, Sander, Saiki and Yorke 2017)

    r = integral of w(s) L'(t) dt / integral of w(s) dt,    w(s) = exp(-1 / (s (1 - s))),

where L is its log size, and s goes from 0 to 1 over the span. For periodic and quasi-periodic
motion this converges faster than any power of the span.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from epiphase.base.arrays import Booleans, Floats
from epiphase.base.solver_settings import SolverSettings
from epiphase.integrate.components import Components
from epiphase.integrate.runs import Runs, Status
from epiphase.integrate.steps import Steps, bump, integrals, next_records
from epiphase.integrate.thresholds import EMPTY, FAMILY_FLOOR
from epiphase.model.transitions import transitions
from epiphase.system.jacobian import dependence

#: The seed's log scale. It still has ten decimals, and leaves room for any growth that matters.
DEPTH = -1e6
#: A span has at least this many steps, for the quadrature of the weight. They are recorded so many
#: at a time.
_FEWEST_STEPS, _RECORDED = 128, 2000


def spreading_components(runs: Runs) -> Booleans:
    """The components of infection that act on themselves. The others only collect it."""
    components = runs.components
    links = dependence(runs.system.layout, ~components.of_infection).tocoo()
    own = components.of_state[links.row]
    loops = components.of_infection[links.row] & (own == components.of_state[links.col])
    return np.isin(np.arange(components.count), own[loops])


def sow(runs: Runs) -> None:
    """Put a seed in every infected compartment, in each group that has hosts for it."""
    runs.components = _apart_from_hosts(runs)
    system, components = runs.system, runs.components
    model, table = system.source.model, system.states
    present, found = table.unpack(runs.state) > 0, transitions(model)
    seeded = np.ones(present.shape, np.bool_)
    for name, home in found.homes.items():
        members = next(own for own in found.populations if home in own)
        seeded[model.compartments.index(name)] = model.in_each_group(present, members).any(axis=0)
    rows = np.flatnonzero(system.infected & components.of_infection)
    state = runs.state.copy()
    size = np.where(runs.population > 0, runs.population, 1.0)
    state[rows], runs.population = table.pack(seeded)[rows] * size * np.exp(FAMILY_FLOOR), size
    own = runs.components.is_infection
    runs.log_scale[own], runs.growth[own], runs.step = DEPTH, np.nan, 0.0
    runs.move_to(state)
    # Recorded steps are kept short only near a component's highest size.
    runs.highest_log_size[own] = 0.0


def _apart_from_hosts(runs: Runs) -> Components:
    """The components, with those of infection in families of their own.

    Infected hosts that give birth are otherwise in their hosts' family. The seed's components would
    then be scaled one by one, and would feed one another in the wrong ratios.
    """
    components, derived = runs.components, runs.system.layout.derived
    if ("apart", components) not in derived:
        family = np.unique(
            2 * components.family + runs.components.is_infection, return_inverse=True
        )[1]
        derived["apart", components] = replace(components, family=family)
    return derived["apart", components]


def log_size(runs: Runs) -> Floats:
    """That of the seed's largest spreading component."""
    return runs.log_size[spreading_components(runs)].max(axis=0, initial=EMPTY)


def bury(runs: Runs) -> None:
    """Bring the seed back to its first depth, keeping its composition."""
    own, now = runs.components.is_infection, log_size(runs)
    runs.log_scale[own] += np.where(now > EMPTY, DEPTH - now, 0.0)
    runs.move_to(runs.state.copy())


def mean_growth(
    runs: Runs, span: Floats, settings: SolverSettings, steps: float
) -> tuple[Floats, Floats]:
    """Advance sown runs by the `span`, and return r and the weighted (row, run) mean of the state.

    Both are NaN for a run that does not arrive in so many `steps`.
    """
    bury(runs)
    spreading, began, first = spreading_components(runs), runs.t.copy(), runs.log_size.copy()
    runs.until, limit = began + span, runs.steps + steps
    runs.longest_step = np.minimum(runs.forcing.longest_step, span / _FEWEST_STEPS)
    slopes = np.zeros((runs.count, 1 + spreading.sum()))
    means = np.zeros((runs.count, 1 + runs.system.compartment_states))
    runs.status = Status.SPENT
    while (going := (runs.status == Status.SPENT) & (runs.steps < limit)).any():
        for run, own in next_records(runs, going * float(_RECORDED), settings, detect_events=False):
            rises = (own.log_sizes - first[:, run])[..., spreading]
            slope, mean = _weighted_integrals(own, rises, began[run], span[run])
            slopes[run] += slope
            means[run] += mean
    rates = np.where(runs.log_size[spreading].T > EMPTY, slopes[:, 1:] / slopes[:, :1], -np.inf)
    arrived = np.where(runs.status == Status.ARRIVED, 1.0, np.nan)
    return rates.max(axis=1, initial=-np.inf) * arrived, (means[:, 1:] / means[:, :1]).T * arrived


def _weighted_integrals(
    steps: Steps, rises: Floats, began: float, span: float
) -> tuple[Floats, Floats]:
    """The integrals of w' times (t, each rise of L), and of w times (1, each state).

    By parts, the ratios of the first are the weighted means of L', which need no derivative.
    """
    elapsed = (steps.times - began)[..., None]
    s = np.clip(elapsed / span, 1e-3, 1 - 1e-3)
    weight = bump(s)
    derivative = weight * (1 - 2 * s) / (s * (1 - s)) ** 2
    of_slopes = derivative * np.concatenate([elapsed, rises], axis=2)
    of_means = weight * np.concatenate([np.ones_like(s), steps.states], axis=2)
    return integrals(steps.times, of_slopes).sum(axis=0), integrals(steps.times, of_means).sum(
        axis=0
    )
