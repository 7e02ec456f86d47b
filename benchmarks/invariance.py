"""Check on seeded random models what must hold for any model.

    python benchmarks/invariance.py [--models 2000] [--seed 0] [--first 0] [--processes 2]

R0 and the outcome must not change with the order of the compartments or groups, the units of time
and population, the phase of the forcing, or an unconnected compartment. R0 must be the one that
`invasion.py` finds, and must exceed 1 exactly where a small seed invades.

Each run that is wrong or undecided is printed, and written as a study file to --out. Model i is
run again by `--first i --models 1`. Exits with 1 if any run is wrong, or over 0.5% are undecided.
"""

import argparse
import multiprocessing
import os
import sys
import time
from collections import Counter
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from itertools import groupby
from pathlib import Path

import numpy as np
import yaml
from invasion import CENTRE, invasion_of
from random_models import WIRINGS, log_uniform, model_of
from threadpoolctl import threadpool_limits

from epiphase.base.outcomes import Outcome, Reason
from epiphase.base.solver_settings import SolverSettings
from epiphase.model.instances import Start
from epiphase.observe.batches import observe
from epiphase.predict.threshold.reproduction import reproduction_number
from epiphase.study.load import load_study

#: The relative error allowed in R0 at an equilibrium, and on a cycle.
R0_AT_REST, R0_ON_CYCLE = 1e-7, 1e-4
#: Limits that differ by more than this share count as different attractors in a cube too.
SAME_LIMIT = 1e-3
SEED_SIZE = 1e-9
MOST_UNDECIDED = 0.005
FORCING = {
    "seasons": {"season": "1 + amplitude * cos(2 * pi * (t / T + phase))"},
    "births": {"season": "1 + amplitude * cos(2 * pi * (t / T + phase))"},
    "terms": {"season": "1 + amplitude * where(mod(t + phase * T, T) < term * T, 1, -1)"},
    "narrow": {
        "campaign": f"exp(-(sin(pi * (t / T + phase - {CENTRE})) / (pi * width))^2 / 2)"
        " / (width * T * sqrt(2 * pi))"
    },
}
PRESSURE = {
    "mass": "{0}",
    "standard": "{0} / N[j]",
    "saturating": "{0} / (1 + saturation[j] * {0})",
}


@dataclass(frozen=True)
class Variant:
    """One way to write a model. Its group k is the original's `order[k]`."""

    name: str
    model: object
    order: np.ndarray
    time: float = 1.0
    size: float = 1.0
    #: The compartments are reordered, and an unconnected one is added.
    shuffled: bool = False
    #: The start is a small seed on the attractor of the uninfected.
    seeded: bool = False


@dataclass(frozen=True)
class Run:
    """What epiphase says of a variant, in the original's units and order of groups."""

    r0: float
    outcome: Outcome
    reason: Reason
    #: (compartment, group)
    limit: np.ndarray
    persists: np.ndarray
    period: float


def model_file(family, shuffled):
    """Return the family as epiphase's model file."""
    definitions = {"N": " + ".join(family.hosts)} | FORCING.get(family.forcing, {})
    if "handling" in family.parameters:
        definitions["hunger"] = "1 / (1 + handling * N)"
    for name, force in family.forces.items():
        definitions[f"{name}_load"] = " + ".join(" * ".join(pair) for pair in force.carriers)
        load = f"delayed({name}_load[j], lag[j])" if force.delayed else f"{name}_load[j]"
        total = f"sum({force.contacts}[k, j] * {PRESSURE[family.incidence].format(load)})"
        definitions[name] = f"season * {total}" if family.seasonal_contacts else total
    flows = [
        {"from": f.source, "to": f.target, "rate": " * ".join(f.factors), "infection": f.infection}
        for f in family.flows
    ]
    names = family.shuffled if shuffled else family.compartments
    file = {
        "compartments": list(names),
        "infected": [name for name in names if name in family.infected],
        "parameters": {name: parameter.per for name, parameter in family.parameters.items()},
        "definitions": definitions,
        "flows": [{key: value for key, value in flow.items() if value} for flow in flows],
    }
    if shuffled:
        file["equations"] = {"Z": "0.7 - 0.2 * Z"}
    if family.kernel:
        file["parameters"]["lag"] = "kernel"
    if family.forcing == "pulses":
        jump = {"S": "(1 - coverage) * S", "V": "V + coverage * S"}
        file["events"] = [{"every": "T", "first": "(1 - phase) * T", "set": jump}]
    elif family.forcing != "none":
        file["period"] = "T"
    return file


def study_of(variant):
    """Return the variant as a study that `epiphase run` accepts."""
    model, family = variant.model, variant.model.family
    parameters = {name: np.asarray(value).tolist() for name, value in model.values.items()}
    if family.kernel:
        shape = {"shape": model.shape} if family.kernel == "gamma" else {}
        parameters["lag"] = {"kernel": family.kernel, "mean": float(model.delay), **shape}
    return {
        "model": model_file(family, variant.shuffled),
        "groups": model.groups,
        "parameters": parameters,
        "starts": {"only": {name: value.tolist() for name, value in model.start.items()}},
    }


def variants_of(model, invasion, rng):
    """Return the original, and then the variants that apply to it."""
    same = np.arange(model.groups)
    time, size = float(log_uniform(rng, 1e-3, 1e3)), float(log_uniform(rng, 1e-4, 1e8))

    def seeded(state):
        return replace(model, start=dict.fromkeys(model.start, SEED_SIZE * state["S"]) | state)

    found = [
        Variant("original", model, same),
        Variant("units", model.with_units(time, size), same, time, size),
        Variant("seed", seeded(invasion.state), same, seeded=True),
    ]
    if model.groups > 1:
        order = same
        while (order == same).all():
            order = rng.permutation(same)
        found.append(Variant("groups", model.with_groups(order), order))
    if model.family.forcing != "none":
        shifted = seeded(invasion.later_state).with_values(phase=np.array(invasion.later_phase))
        found.append(Variant("phase", shifted, same, seeded=True))
    return [*found, Variant("compartments", model, same, shuffled=True)]


@lru_cache(maxsize=8)
def _templates(family, groups, shuffled):
    """A place for the instances of one study of this kind, since loading one takes time."""
    return []


def batch_of(variants):
    """Return the instances and the start of variants that share their equations."""
    first, models = variants[0], [variant.model for variant in variants]
    groups, loaded = (
        first.model.groups,
        _templates(first.model.family, first.model.groups, first.shuffled),
    )
    if not loaded:
        loaded += load_study(study_of(first)).batches(np.arange(1))
    instances = loaded[0].instances

    def stacked(values):
        array = np.stack(values, axis=-1).astype(float)
        return array.reshape(*array.shape[:-1], *[1] * (3 - array.ndim), len(models))

    values = {name: stacked([m.values[name] for m in models]) for name in first.model.values}
    fields = {
        "mean": stacked([m.delay for m in models]),
        "shape": stacked([m.shape for m in models]),
    }
    kernels = {
        name: replace(kernel, fields={key: fields[key] for key in kernel.fields})
        for name, kernel in instances.kernels.items()
    }
    names = instances.model.compartments
    state = stacked([[m.start.get(name, np.zeros(groups)) for name in names] for m in models])
    return replace(instances, count=len(models), values=values, kernels=kernels), Start(state)


def solve(variants):
    """Return a `Run` for each of these variants, which share their equations."""
    instances, start = batch_of(variants)
    seen = observe(instances, start, SolverSettings())
    r0 = reproduction_number(instances, start)
    rows = [instances.model.compartments.index(name) for name in variants[0].model.start]
    return [
        Run(
            r0[i],
            Outcome(seen.outcome[i]),
            Reason(seen.reason[i]),
            seen.limit[i][rows][:, np.argsort(variant.order)] / variant.size,
            seen.persists[i][np.argsort(variant.order)],
            seen.period[i] / variant.time,
        )
        for i, variant in enumerate(variants)
    ]


def faults(variant, run, original, r0, invades, tolerance):
    """Yield ("wrong" or "undecided", what was seen) for each check that a run does not pass."""
    label = f"{run.outcome.name.lower()} ({run.reason.name.lower()})"
    if np.isnan(run.r0):
        yield "undecided", f"R0 is NaN, and should be {r0:.9g}"
    elif abs(run.r0 / r0 - 1) > tolerance or (run.r0 > 1) != invades:
        yield "wrong", f"R0 is {run.r0:.9g}, and should be {r0:.9g}"
    elif abs(run.r0 / original.r0 - 1) > tolerance:
        yield "wrong", f"R0 is {run.r0:.9g}, and the original's {original.r0:.9g}"
    if run.outcome == Outcome.FAILED:
        yield "wrong", label
    elif run.outcome == Outcome.UNDECIDED:
        yield "undecided", label
    elif variant.seeded:
        # A growing population is `unbounded` whether or not the seed grows with it.
        growing = variant.model.family.demography == "growth"
        if not growing and (run.outcome != Outcome.DISEASE_FREE) != invades:
            yield "wrong", f"{label}, but the seed {'invades' if invades else 'dies out'}"
    elif original.outcome not in (Outcome.UNDECIDED, Outcome.FAILED):
        yield from (("wrong", text) for text in _differences(run, original, label))


def _differences(run, original, label):
    if run.outcome != original.outcome:
        yield f"{label}, but the original is {original.outcome.name.lower()}"
    elif (run.persists != original.persists).any():
        yield f"infection persists in {run.persists}, but in the original in {original.persists}"
    elif run.outcome in (Outcome.ENDEMIC, Outcome.PERIODIC):
        error = np.abs(run.limit - original.limit).max() / original.limit.max()
        if not error <= SAME_LIMIT:
            yield f"the limit differs from the original's by {error:.2g} of its largest entry"
        if abs(run.period / original.period - 1) > SAME_LIMIT:
            yield f"the period is {run.period:.6g}, and the original's {original.period:.6g}"


def calibrated(seed, index):
    """Return a model's variants, its R0, whether a seed invades, and the tolerance for R0.

    Transmission is scaled to a random R0 from 0.4 to 5, which for one model in six is instead
    between 1e-3 and 3e-2 away from 1.
    """
    model, rng = model_of(seed, index), np.random.default_rng([seed, index, 3])
    r0 = float(log_uniform(rng, 0.4, 5))
    if rng.random() < 1 / 6:
        r0 = float(1 + rng.choice([-1, 1]) * log_uniform(rng, 1e-3, 3e-2))
    invasion = invasion_of(model)
    factor = r0 / invasion.r0()
    variants = variants_of(model.with_transmission(factor), invasion, rng)
    tolerance = R0_AT_REST if invasion.steps is None else R0_ON_CYCLE
    return variants, r0, invasion.growth(factor) > 0, tolerance


def check(seed, index, out=None):
    """Return one model's counts, and a line for each fault. `out` gets the studies at fault."""
    try:
        variants, *truth = calibrated(seed, index)
    except (RuntimeError, ValueError) as error:
        return Counter(wrong=1), [f"wrong: model {index} has no reference: {error}"]
    family, counts, lines = variants[0].model.family, Counter(models=1, runs=len(variants)), []
    name = f"model {index} ({family.demography}, {family.incidence}, forcing {family.forcing})"
    try:
        runs = solve(variants[:-1]) + solve(variants[-1:])
    except Exception as error:
        found = [[("wrong", f"{type(error).__name__}: {error}")]] * len(variants)
    else:
        found = [list(faults(*pair, runs[0], *truth)) for pair in zip(variants, runs, strict=True)]
        counts[runs[0].outcome] += 1
    for variant, own in zip(variants, found, strict=True):
        if own:
            counts["wrong" if "wrong" in dict(own) else "undecided"] += 1
            lines += [f"{kind}: {name}, {variant.name}: {text}" for kind, text in own]
        if out and any(found) and (own or variant is variants[0]):
            out.mkdir(parents=True, exist_ok=True)
            text = yaml.safe_dump(study_of(variant), sort_keys=False, default_flow_style=None)
            (out / f"seed{seed}_model{index}_{variant.name}.yaml").write_text(text, "utf-8")
    return counts, lines


def check_family(seed, out, indices):
    """Check models of one family, and return their counts by their demography."""
    counts, began = Counter(), time.process_time()
    with threadpool_limits(1):
        for index in indices:
            own, lines = check(seed, index, out)
            counts += own
            for line in lines:
                print(f"  {line}", flush=True)
    counts["CPU s"] = time.process_time() - began
    return model_of(seed, indices[0]).family.demography, counts


def row(label, cells):
    print(f"| {label:<12} |", " | ".join(f"{cell:>9}" for cell in cells), "|", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--models", type=int, default=2000)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--first", type=int, default=0, help="the number of the first model")
    parser.add_argument("--processes", type=int, default=os.cpu_count())
    parser.add_argument("--out", type=Path, default=Path("results/invariance"))
    options = parser.parse_args()
    indices = range(options.first, options.first + options.models)
    families = [list(own) for _, own in groupby(indices, lambda index: index // WIRINGS)]
    task, table = partial(check_family, options.seed, options.out), {}
    with multiprocessing.get_context("spawn").Pool(options.processes) as pool:
        for demography, counts in pool.imap_unordered(task, families):
            table.setdefault(demography, Counter()).update(counts)

    total, columns = (
        sum(table.values(), Counter()),
        ("models", "runs", "wrong", "undecided", "CPU s"),
    )
    row("demography", columns)
    for label, counts in [*sorted(table.items()), ("all", total)]:
        row(label, [round(counts[name]) for name in columns])
    structures = {model_of(options.seed, index).structure for index in indices}
    print(f"{len(structures)} different structures, from {len(families)} sets of equations")
    outcomes = (f"{total[own]} {own.name.lower()}" for own in Outcome if total[own])
    print("Outcomes of the originals:", ", ".join(outcomes))
    return total["wrong"] > 0 or total["undecided"] > MOST_UNDECIDED * total["runs"]


if __name__ == "__main__":
    sys.exit(main())
