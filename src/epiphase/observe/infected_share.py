"""The long-run share of the hosts that is infected.

The hosts are the populations, in the sense of `model/transitions`, that have a susceptible
compartment. That leaves out a pathogen in the environment, and variables such as an opinion. A
compartment on which no rate depends counts if individuals also leave it. One that nobody leaves is
a count of deaths or cases, unless the population is closed and it has stopped filling.

At an equilibrium the share is read from the limit, and the tests of motion take its time mean.
Where the population grows for ever or shrinks to nothing, the limit says nothing of the proportions
p_i = x_i / sum_j x_j. There the run is followed further, over windows of growing length, until

    <p_i> = integral of w(s) p_i dt / integral of w(s) dt,    w(s) = exp(-1 / (s (1 - s))),

is the same in two windows in a row. Here s is the share of the window that has passed; the weight
averages out seasons and oscillations of any period.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from epiphase.base.arrays import Booleans, Floats, Integers, ordered_sum
from epiphase.base.outcomes import Outcome, Reason
from epiphase.base.patterns import alike
from epiphase.base.solver_settings import SolverSettings
from epiphase.integrate.components import components_of
from epiphase.integrate.runs import Runs, Status
from epiphase.integrate.steps import Steps, bump, integrals, next_records
from epiphase.model.description import Model
from epiphase.model.expr.tree import Call, Expression, Symbol, names, walk
from epiphase.model.flows.hosts import pathogens
from epiphase.model.flows.totals import counts_pairs
from epiphase.model.terms import terms_of
from epiphase.model.transitions import host_populations, transitions
from epiphase.observe.classification import Classification
from epiphase.system.rewriting.complements import written_compartments
from epiphase.system.system import System

#: A compartment that nobody leaves has stopped filling if a record changes it by under this share.
_FILLED = 1e-6
#: Hosts whose limit is below this share of the population may be shrinking to nothing.
_SHRUNK = 1e-6
#: The first window is this share of the run's age, and later ones double up to the second.
_FIRST_WINDOW, _LONGEST_WINDOW = 1 / 64, 1 / 2
#: Proportions have converged if, at their present pace, doubling the age would move them so little.
_CONVERGED = 1e-4
#: An infected share that is below this and still falling is zero.
_NEGLIGIBLE = 1e-10
#: The hosts are followed while their number is within this factor of 1, so products stay finite.
_RANGE = 1e140


@dataclass(frozen=True)
class Hosts:
    """Flags over the compartments' states."""

    living: Booleans
    infected: Booleans
    #: The compartments of a closed population that nobody leaves, such as the immune for life.
    sinks: Booleans

    @classmethod
    def of(cls, system: System, points: Integers) -> Iterator[tuple[Integers, Hosts]]:
        """The `points`, in parts that have the same hosts."""
        # This is asked at every search, and hashing the equations would add a tenth to its cost.
        model, hosts = system.layout.derived.get(("hosts",), (None, None))
        if model is not system.source.model:
            hosts = _find_hosts(system)
            system.layout.derived["hosts",] = (system.source.model, hosts)
        instances, size = system.source.take(system.points[points]), len(hosts.living)
        pathogen = np.zeros((size, len(points)), np.bool_)
        for name, free in pathogens(instances).items():
            pathogen[system.states.variable[:size] == instances.model.compartments.index(name)] = (
                free
            )
        for part in alike(pathogen):
            kept = ~pathogen[:, part[0]]
            yield (
                points[part],
                replace(hosts, living=hosts.living & kept, infected=hosts.infected & kept),
            )

    def share(self, states: Floats) -> Floats:
        """The infected share in one run's (node, step, state) record; NaN if no host is written."""
        if not self.infected.any():
            return np.full(states.shape[:2], np.nan)
        filled = self.sinks & (np.abs(states[-1, -1] - states[0, 0]) <= _FILLED * states[-1, -1])
        total = states[..., self.living | filled].sum(axis=2)
        return states[..., self.infected].sum(axis=2) / np.maximum(total, 1e-300)

    def with_share(self, states: Floats) -> Floats:
        """The record, with the infected share as one more column."""
        return np.concatenate([states, self.share(states)[..., None]], axis=2)


def _find_hosts(system: System) -> Hosts:
    model, size = system.source.model, system.compartment_states
    moves = transitions(model).each

    def flag(chosen: set[str | None]) -> Booleans:
        return system.states.flag([name in chosen for name in model.compartments])[:size]

    members = set() if counts_pairs(model) or _implies_susceptibles(model) else _members(model)
    members -= set(model.compartments[written_compartments(model) :])
    left = flag({move.source for move in moves})
    is_closed = all((move.source in members) == (move.target in members) for move in moves)
    unread = components_of(system).accumulators[:size] & ~left
    living = flag(members) & ~unread
    sinks = flag(members) & unread & is_closed
    return Hosts(living, living & system.infected[:size], sinks)


def _implies_susceptibles(model: Model) -> bool:
    """Whether the susceptible are not written, but stand in the incidence as 1 - I - R does."""

    def is_infected(node: Expression) -> bool:
        match node:
            case Call("+", parts):
                return any(map(is_infected, parts))
        return isinstance(node, Symbol) and node.name in model.infected

    return any(
        move.is_infection and move.source in (None, *model.infected)
        for move in transitions(model).each
    ) and any(
        isinstance(part, Call) and part.operation == "-" and is_infected(part.arguments[1])
        for node in model.new_infections.values()
        for part in walk(node)
    )


def _members(model: Model) -> set[str | None]:
    """The host populations, and the recovered whose inflow is named unlike the infected's outflow.

    Those are fed by infected hosts alone. Unlike a pathogen or news of the disease, they enter the
    equations of the infected only as part of a total that also holds the susceptible.
    """
    found, populations = transitions(model), host_populations(model)
    members: set[str | None] = {
        name
        for name in model.compartments
        for own in populations
        if own.includes(name) or own.counts(name) or name in (*own.members, *own.counted)
    }
    susceptible, infected = {own.counted[0] for own in populations}, members & set(model.infected)
    acting = {
        name
        for own in model.infected
        for term in terms_of(model.equations[own], model.compartments, model.infected)
        for factor, _ in term.factors
        if susceptible.isdisjoint(names(factor))
        for name in names(factor)
    }
    for move in found.each:
        feeders = names(move.rate) & set(model.compartments)
        if move.source is None and feeders and feeders <= infected:
            own = next((own for own in found.populations if move.target in own), ())
            if acting.isdisjoint(own) and set(model.infected).isdisjoint(own):
                members.update(own)
    return members


def set_infected_shares(classification: Classification, settings: SolverSettings) -> None:
    """Store the share of each run that has just been labelled, unless its test of motion did."""
    outcome = classification.seen.outcome[classification.numbers]
    labelled = np.flatnonzero(
        np.isin(outcome, (Outcome.ENDEMIC, Outcome.DISEASE_FREE, Outcome.UNBOUNDED))
    )
    if labelled.size:
        for chosen, hosts in Hosts.of(classification.runs.system, labelled):
            if hosts.infected.any():
                _set_shares(classification, chosen, hosts, settings)


def _set_shares(
    classification: Classification, chosen: Integers, hosts: Hosts, settings: SolverSettings
) -> None:
    runs, seen, numbers = classification.runs, classification.seen, classification.numbers[chosen]
    outcome = seen.outcome[numbers]
    complements = runs.system.states.compartments - classification.compartments
    limit = np.pad(np.moveaxis(seen.limit[numbers], 0, -1), ((0, complements), (0, 0), (0, 0)))
    limit = runs.system.states.pack(limit)
    counted = hosts.living | hosts.sinks
    total = ordered_sum(np.where(np.isinf(limit), 0.0, limit)[counted])
    endemic, free = outcome == Outcome.ENDEMIC, outcome == Outcome.DISEASE_FREE
    with np.errstate(all="ignore"):
        seen.infected_share[numbers[endemic]] = (ordered_sum(limit[hosts.infected]) / total)[
            endemic
        ]
    seen.infected_share[numbers[free]] = 0.0
    shrinks = free & (total < _SHRUNK * runs.population[chosen]) & ~runs.never_infected()[chosen]
    grows = (outcome == Outcome.UNBOUNDED) & (seen.reason[numbers] == Reason.SUSTAINED_GROWTH)
    if (changes := shrinks | grows).any():
        seen.infected_share[numbers[changes]] = _followed(
            runs.take(chosen[changes]), hosts, settings
        )


def _followed(runs: Runs, hosts: Hosts, settings: SolverSettings) -> Floats:
    """The share to which each run converges, or NaN if it does not within `max_steps` more."""
    shares, going = np.full(runs.count, np.nan), np.arange(runs.count)
    runs.steps = 0
    window, earlier = _FIRST_WINDOW, np.full((runs.count, hosts.living.sum() + 1), np.nan)
    while going.size:
        means = _window_means(runs, hosts, window * runs.t, settings)
        change, share, before = np.abs(means - earlier), means[:, -1], earlier[:, -1]
        steady = change[:, :-1].max(axis=1) <= _CONVERGED * window
        gone = steady & (share < _NEGLIGIBLE) & (share < (1 - _CONVERGED) * before)
        gone |= steady & (share == 0) & ~_is_rising(runs, hosts)
        done = gone | (steady & (share > 0) & (change[:, -1] <= _CONVERGED * window * share))
        shares[going[done]] = np.where(gone, 0.0, share)[done]
        rest = np.flatnonzero(~done & ~np.isnan(share))
        runs, going, earlier = runs.take(rest), going[rest], means[rest]
        window = min(2 * window, _LONGEST_WINDOW)
    return shares


def _is_rising(runs: Runs, hosts: Hosts) -> Booleans:
    """Whether infection that is too rare for a float gains on the hosts."""
    state, size = runs.true_state(), len(hosts.living)
    rates = runs.system.rates(state, runs.t)[:size]
    with np.errstate(all="ignore"):
        growth = ordered_sum(rates[hosts.living]) / ordered_sum(state[:size][hosts.living])
    own = runs.components.by_state(runs.growth, np.nan)[:size][hosts.infected]
    return np.fmax.reduce(own, axis=0) > growth


def _window_means(runs: Runs, hosts: Hosts, lengths: Floats, settings: SolverSettings) -> Floats:
    """(run, column): the hosts' mean proportions and then the infected share, or NaN on failure."""
    began, sums = runs.t.copy(), np.zeros((runs.count, hosts.living.sum() + 2))
    runs.until, runs.status = began + lengths, Status.SPENT
    while True:
        # Errors and troughs are measured against the hosts that are left, and not those that were.
        present = np.abs(runs.true_state()[runs.living]).max(axis=0)
        going = (runs.status == Status.SPENT) & (present > 1 / _RANGE) & (present < _RANGE)
        runs.population[going] = present[going]
        steps = going * np.minimum(
            np.maximum(runs.steps // 8, 200), settings.max_steps - runs.steps
        )
        if not (steps > 0).any():
            break
        for run, own in next_records(runs, steps, settings, detect_events=False):
            sums[run] += _weighted_integrals(own, hosts, began[run], lengths[run])
    with np.errstate(all="ignore"):
        return np.where((runs.status == Status.ARRIVED)[:, None], sums[:, 1:] / sums[:, :1], np.nan)


def _weighted_integrals(steps: Steps, hosts: Hosts, began: float, length: float) -> Floats:
    """The integrals of the weight, and of it times each proportion and the infected share."""
    living = steps.states[..., hosts.living]
    with np.errstate(all="ignore"):
        proportions = living / living.sum(axis=2, keepdims=True)
    share = proportions[..., hosts.infected[hosts.living]].sum(axis=2, keepdims=True)
    columns = np.concatenate([np.ones_like(share), proportions, share], axis=2)
    weights = bump((steps.times - began) / length)[..., None]
    return integrals(steps.times, weights * columns).sum(axis=0)
