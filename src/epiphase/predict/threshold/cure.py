"""How the infected of a state are returned to the uninfected, keeping every conserved total.

Ordinarily each infected individual becomes a susceptible one of the same population. That fails
where compartments count overlapping things, as individuals and their pairs do: a pair SI becomes
two of SS in one convention, and one in another. There the weights are read from the totals that
the equations conserve, such as SS + 2 SI + II.
"""

from __future__ import annotations

import numpy as np

from epiphase.base.arrays import Floats, Integers, ordered_sum
from epiphase.base.errors import InputError
from epiphase.model.expr.evaluate import evaluate
from epiphase.model.instances import Instances
from epiphase.model.transitions import transitions
from epiphase.system.system import System

#: (an infected compartment, an uninfected one, what each member of the first adds to the second)
Returns = list[tuple[str, str, float]]

#: A total is conserved if its rate is below this share of the largest at arbitrary states.
_ROUNDING = 1e-9


def returns(instances: Instances) -> Returns:
    """A pathogen in the environment has no entry."""
    by_totals = _by_totals(instances) if transitions(instances.model).overlaps else None
    homes = transitions(instances.model).homes
    return by_totals or [(name, home, 1.0) for name, home in homes.items()]


def is_guess(instances: Instances) -> bool:
    """Whether compartments overlap, and no conserved totals say how the infected are returned."""
    return transitions(instances.model).overlaps and _by_totals(instances) is None


def cured(instances: Instances, state: Floats) -> Floats:
    """A (compartment, group, point) state with the infected moved back among the uninfected."""
    model, state = instances.model, state.copy()
    index = model.compartments.index
    for name, home, weight in returns(instances):
        into = model.kept_in(home, state.shape[1])
        np.add.at(state[index(home)], into, weight * state[index(name)])
    state[[index(name) for name in model.infected]] = 0
    return state


def cure(system: System) -> tuple[Integers, Integers, Floats]:
    """The rows, columns and values of the matrix that returns the infected at rate 1."""
    model, table = system.source.model, system.states
    infected = np.flatnonzero(system.infected)
    entries = [(infected, infected, -1.0)]
    for name, home, weight in returns(system.source):
        own = table.rows(model.compartments.index(name))
        into = table.rows(model.compartments.index(home))[model.kept_in(home, table.groups)]
        entries.append((into[own >= 0], own[own >= 0], weight))
    rows, columns, values = np.concatenate([np.broadcast_arrays(*entry) for entry in entries], 1)
    return rows.astype(np.int64), columns.astype(np.int64), values[:, None]


def _by_totals(instances: Instances) -> Returns | None:
    """The only weights that keep all conserved totals, or None.

    A total l . x is conserved if l . f(x) = 0 for any state and parameters. With L the matrix of
    such totals, an infected compartment i has the weights w that solve L[:, sources] w = L[:, i].
    """
    model = instances.model
    try:
        rates = _arbitrary_rates(instances)
    except InputError:
        return None
    if not np.isfinite(rates).all():
        return None
    vectors, sizes, _ = np.linalg.svd(rates)
    totals = vectors[:, sizes <= _ROUNDING * sizes[0]].T
    infected_from = {
        move.source for move in transitions(model).each if move.target in model.infected
    }
    sources = sorted(set(model.compartments).difference(model.infected).intersection(infected_from))
    given, wanted = (
        totals[:, [model.compartments.index(name) for name in names]]
        for names in (sources, model.infected)
    )
    if not 0 < len(sources) <= len(totals) or np.linalg.matrix_rank(given, _ROUNDING) < len(
        sources
    ):
        return None
    weights = np.round(np.linalg.pinv(given) @ wanted, 12)
    if np.abs(given @ weights - wanted).max() > _ROUNDING or (weights < 0).any():
        return None
    return [(model.infected[i], sources[s], weights[s, i]) for s, i in np.argwhere(weights)]


def _arbitrary_rates(instances: Instances) -> Floats:
    """(compartment, sample): the rates, summed over the groups, at seeded states and parameters."""
    model, n, generator = instances.model, len(instances.groups), np.random.default_rng(0)
    samples = 2 * len(model.compartments)
    pers = {name: int(parameter.per) for name, parameter in model.parameters.items()}
    pers |= dict.fromkeys((*model.compartments, *model.kernels), 1) | {"t": 0}
    values = {
        name: generator.uniform(0.2, 1, (*(n,) * per, *(1,) * (2 - per), samples))
        for name, per in sorted(pers.items())
    }
    return np.stack(
        [
            ordered_sum(np.broadcast_to(rate[:, 0], (n, samples))[present])
            for name, present in zip(model.compartments, model.presence(n), strict=True)
            for rate in [evaluate(model.equations[name], values, instances.groups)]
        ]
    )
