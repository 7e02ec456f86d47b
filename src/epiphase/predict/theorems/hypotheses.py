"""Find the first hypothesis of a theorem that fails at each point."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from epiphase.base.arrays import Booleans, Floats, Integers
from epiphase.model import theorem
from epiphase.model.expr.tree import Expression, T
from epiphase.numerics.graphs import everywhere
from epiphase.predict.theorems.points import TheoremPoints
from epiphase.predict.theorems.region import Region, Spread
from epiphase.predict.theorems.values import Frame, columns_at_once, holds

#: States at which a hypothesis on compartments is tried. Each amount then has 32 values in each
#: third of a `Spread`, so a failure on a sixteenth of the even range is always seen.
SAMPLES = 96
#: A state of many groups tries many amounts at once, and costs their number squared.
FEWEST_SAMPLES = 12
SAMPLED_AMOUNTS = 2400
SEED = 0


def first_failures(setting: TheoremPoints, starts: Sequence[Floats]) -> Integers:
    """For each (point, start), a position in `theorem.causes`; 0 where every hypothesis holds."""
    causes = theorem.causes(setting.instances.model.theorem)
    stated = setting.claim.hypotheses
    of_start = {name: node for name, node in stated.items() if theorem.uses(node, "start")}
    shared = _check(setting, {name: stated[name] for name in stated if name not in of_start})
    blamed = {
        name: np.where(
            _lacks_equilibrium(setting, node), causes.index("no_equilibrium"), causes.index(name)
        )
        for name, node in stated.items()
    }
    failures = np.zeros((len(starts), setting.count), np.int64)
    for row, start in zip(failures, starts, strict=True):
        met = shared | _check(replace(setting, start=start), of_start)
        for name in reversed(list(stated)):
            np.copyto(row, blamed[name], where=~met[name])
    return failures.T


def strong_components(setting: TheoremPoints) -> Integers:
    """The components, (group, point), of the first reducible matrix; all 1 if there is none."""
    labels = np.ones((len(setting.instances.groups), setting.count), np.int64)
    for graph in reversed(setting.claim.graphs):
        setting.constant(graph)
        found = setting.graphs[graph.arguments[0]]
        np.copyto(labels, found, where=(found > 1).any(axis=0))
    return labels


def _lacks_equilibrium(setting: TheoremPoints, node: Expression) -> Booleans:
    lacking: Booleans = np.zeros(1, bool)
    if theorem.uses(node, "disease_free") or setting.varies(node):
        lacking = ~everywhere(np.isfinite(setting.disease_free))
    if theorem.uses(node, "endemic"):
        lacking = lacking | ~everywhere(np.isfinite(setting.endemic))
    return lacking


def _check(setting: TheoremPoints, stated: Mapping[str, Expression]) -> dict[str, Booleans]:
    met: dict[str, Booleans] = {}
    for name, node in stated.items():
        if not setting.varies(node):
            prepared = setting.prepare_condition(node)
            met[name] = everywhere(holds(prepared, setting.frame(prepared)))
    if len(met) < len(stated):
        met |= _check_on_samples(setting, {n: stated[n] for n in stated if n not in met})
    return met


def _check_on_samples(
    setting: TheoremPoints, stated: Mapping[str, Expression]
) -> dict[str, Booleans]:
    """Hypotheses share a sample where they can, and one that all points share is tried once."""
    region = Region(setting)
    together: dict[tuple[bool, bool], dict[str, Expression]] = defaultdict(dict)
    for name, node in stated.items():
        prepared = setting.prepare_condition(node)
        at_endemic = theorem.uses(node, "endemic") or theorem.uses(region.written, "endemic")
        together[at_endemic, setting.frame(prepared).columns == 1][name] = prepared
    step = columns_at_once(len(setting.instances.groups), region.written, *stated.values())
    met: dict[str, Booleans] = {}
    for (at_endemic, _), trees in together.items():
        centre = setting.endemic if at_endemic else setting.disease_free
        frame = setting.frame(*trees.values(), *region.trees)
        found = _try(list(trees.values()), region, centre, frame, step)
        met |= dict(zip(trees, found, strict=True))
    return met


def _try(
    trees: list[Expression], region: Region, centre: Floats, constants: Frame, step: int
) -> Booleans:
    """(tree, point): whether it holds at each sampled state of the region, and there are some."""
    quantiles, times = _latin_hypercube(*centre.shape[:2])
    count = max(constants.columns, centre.shape[2])
    centre = np.broadcast_to(centre, (*centre.shape[:2], count))
    met, tried = np.ones((len(trees), count), bool), np.zeros(count, bool)
    for chosen in _pieces(len(times), step):
        spread = Spread.at(quantiles[..., chosen])
        for points in _pieces(count, max(1, step // len(chosen))):
            now = np.tile(times[chosen] * region.setting.horizon, len(points))[None, None]
            frame = constants.take(np.repeat(points, len(chosen))).plus({T.name: now})
            state = spread.around(centre[..., points])
            inside = region.enter(state, frame)
            frame = frame.plus(region.setting.named(state))
            tried[points] |= inside.reshape(len(points), -1).any(axis=1)
            for row, tree in zip(met, trees, strict=True):
                passed = everywhere(holds(tree, frame)) | ~inside
                row[points] &= passed.reshape(len(points), -1).all(axis=1)
    return met & tried


def _pieces(count: int, step: int) -> list[Integers]:
    return [np.arange(first, min(first + step, count)) for first in range(0, count, step)]


def _latin_hypercube(compartments: int, groups: int) -> tuple[Floats, Floats]:
    """Quantiles of the amounts, (compartment, group, sample), and of the time."""
    samples = min(SAMPLES, max(FEWEST_SAMPLES, SAMPLED_AMOUNTS // groups))
    generator = np.random.default_rng(SEED)
    strata = np.tile(np.arange(samples), (compartments * groups + 1, 1))
    quantiles = (generator.permuted(strata, axis=1) + generator.random(strata.shape)) / samples
    return quantiles[1:].reshape(compartments, groups, samples), quantiles[0]
