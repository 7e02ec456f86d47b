"""Where the infected of a state belong among the uninfected, keeping every conserved total.

Ordinarily each infected individual becomes a susceptible one of the same population. That fails
where a compartment counts pairs: an infected couple is two individuals, and in a pair approximation
SI becomes two of SS in one convention and one in another. There the weights are read from the
totals that the equations conserve, such as SS + 2 SI + II.

A total l . x is conserved if l . f(x) = 0 for any state and parameters. With L the matrix of such
totals, an infected compartment i has the weights w that solve L[:, homes] w = L[:, i].
"""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from epiphase.base.arrays import Floats
from epiphase.base.errors import InputError
from epiphase.model.description import Model
from epiphase.model.expr.evaluate import evaluate
from epiphase.model.expr.tree import Delayed, Expression, Symbol, names, walk
from epiphase.model.flows.hosts import most_susceptible, pathogens, susceptible_sources
from epiphase.model.instances import Instances
from epiphase.model.transitions import transitions

#: (an infected compartment, an uninfected one, what each member of the first adds to the second)
Returns = list[tuple[str, str, float]]

#: A total is conserved if its rate is below this share of the largest at arbitrary states.
_ROUNDING = 1e-9
#: The rates are tried in this many groups, so that each has a neighbour.
_GROUPS = ("1", "2", "3")


def returns(model: Model) -> Returns:
    """As far as the form of the equations tells. A pathogen that they show has no entry."""
    homes = transitions(model).homes
    return _by_totals(model) or [(name, susceptible_sources(model, name)[0], 1.0) for name in homes]


def returns_at_points(instances: Instances) -> list[tuple[str, str, Floats]]:
    """The same with a weight for each point, whose rates may tell more; see `hosts`."""
    model, every = instances.model, np.ones(instances.count)
    if counts_pairs(model):
        return [(name, home, weight * every) for name, home, weight in returns(model)]
    free, found = pathogens(instances), []
    for name in transitions(model).homes:
        sources = susceptible_sources(model, name)
        chosen = most_susceptible(instances, sources) * np.where(free.get(name, False), 0.0, every)
        found += [(name, home, own) for home, own in zip(sources, chosen, strict=True)]
    return found


def is_guess(model: Model) -> bool:
    """Whether compartments overlap, and no conserved totals say how the infected are returned."""
    return transitions(model).overlaps and not _by_totals(model)


def counts_pairs(model: Model) -> bool:
    """Whether some compartment is known to count other things than individuals."""
    found = transitions(model)
    return found.overlaps or any(
        w != 1 or name not in found.homes for name, _, w in _by_totals(model)
    )


def _by_totals(model: Model) -> Returns:
    """The only weights that keep all conserved totals; empty where those decide nothing."""
    found = transitions(model)
    # A compartment that nothing reads may only count cases, and would add a total of its own.
    read = {name for node in model.equations.values() for name in names(node)}
    kept = sorted(name for name in model.compartments if found.overlaps or name in read)
    if model.over or not set(model.infected) <= set(kept):
        return []
    totals = _totals(tuple(model.equations[name] for name in kept))
    column = dict(zip(kept, totals.T, strict=True))
    uninfected = [name for name in kept if name not in model.infected]
    if found.overlaps:
        sources = {move.source for move in found.each if move.target in model.infected}
        homes = [name for name in uninfected if name in sources]
    elif len(totals) == 1 and all(abs(column[name][0]) > _ROUNDING for name in model.infected):
        # The home is the susceptible compartment, or failing that the one of single individuals.
        counted = [name for name in uninfected if abs(column[name][0]) > _ROUNDING]
        counted.sort(key=lambda name: round(abs(column[name][0]), 9))
        homes = ([name for name in counted if name in found.homes.values()] or counted)[:1]
    else:
        return []
    if not 0 < len(homes) <= len(totals):
        return []
    given, wanted = (np.stack([column[n] for n in own], axis=1) for own in (homes, model.infected))
    weights = np.round(np.linalg.pinv(given) @ wanted, 10)
    is_unique = np.linalg.matrix_rank(given, _ROUNDING) == len(homes)
    if not is_unique or np.abs(given @ weights - wanted).max() > _ROUNDING or (weights < 0).any():
        return []
    return [(model.infected[i], homes[h], weights[h, i]) for h, i in np.argwhere(weights)]


@lru_cache(maxsize=256)
def _totals(equations: tuple[Expression, ...]) -> Floats:
    """(total, equation): the left null space of the rates at seeded states and parameters."""
    generator, n, samples = np.random.default_rng(0), len(_GROUPS), 2 * len(equations)
    parts = [part for node in equations for part in walk(node)]
    pers = {part.name: int(part.per) for part in parts if isinstance(part, Symbol)}
    pers |= {part.kernel: 1 for part in parts if isinstance(part, Delayed)}
    values = {
        name: generator.uniform(0.2, 1, (*(n,) * per, *(1,) * (2 - per), samples))
        for name, per in sorted(pers.items())
    }
    try:
        each = [
            np.broadcast_to(evaluate(e, values, _GROUPS)[:, 0], (n, samples)) for e in equations
        ]
    except (InputError, IndexError):  # a label, an index or a series that these groups lack
        return np.zeros((0, len(equations)))
    if not (each and np.isfinite(rates := np.sum(each, axis=1)).all()):
        return np.zeros((0, len(equations)))
    vectors, sizes, _ = np.linalg.svd(rates)
    return vectors[:, sizes <= _ROUNDING * sizes[0]].T
