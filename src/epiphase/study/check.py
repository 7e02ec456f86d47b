"""Check a study's numbers at every point of its grid, before anything is solved.

Each value is checked only along the axes on which it depends, a bounded number of points at a
time, so that neither a million points nor a thousand groups take long.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from epiphase.base.arrays import Floats, Integers
from epiphase.base.errors import InputError, Place
from epiphase.delay.kernels import check_kernel
from epiphase.model.expr import tree
from epiphase.model.expr.evaluate import evaluate, group_positions
from epiphase.model.expr.tree import Per
from epiphase.model.flows.stages import MOST_STAGES, stage_counts
from epiphase.model.instances import Kernel
from epiphase.model.timing.series import extremes
from epiphase.study.description import TARGET, Study, start_key
from epiphase.study.quantities import Alternatives, Setting, involves_pairs
from epiphase.study.values import check_groups_exist

#: Numbers in one array of a check: 16 MB.
_ARRAY_SIZE = 2_000_000
_MOST_POINTS = 65_536
#: A start this little below 0 is a subtraction's rounding, which deserves its own advice.
_ROUNDING = 1e-14


@dataclass(frozen=True)
class _Rule:
    subject: str
    per: Per
    minimum: float | None = 0.0
    maximum: float | None = None
    #: How a user can allow a value that is out of range.
    remedy: str | None = None
    one_number: str = "Give one number; a model's parameter can also be declared `group` or `pair`."


def _rules(study: Study) -> dict[str, _Rule]:
    rules = {}
    for name, parameter in study.model.parameters.items():
        remedy = (
            f"If {name} may be negative, declare it in the model file as "
            f"{{per: {parameter.per.name.lower()}, min: -inf}}."
        )
        low, high = parameter.minimum, parameter.maximum
        rules[name] = _Rule(f"'{name}'", parameter.per, low, high, remedy if low == 0 else None)
    for label in study.given_states:
        for compartment in study.model.compartments:
            is_shared = study.model.over.get(compartment) == ()
            per = Per.SCALAR if is_shared else Per.GROUP
            rules[start_key(label, compartment)] = _Rule(
                start_key(label, compartment), per, one_number="Give one number: it is shared."
            )
    if study.calibrate:
        rules[TARGET] = _Rule(TARGET, Per.SCALAR)
    return rules


def check_shapes(study: Study, groups_place: Place) -> None:
    """Refuse a value that varies in more ways than the model allows. One point shows that."""
    _check_model_indices(study, groups_place)
    rules, quantities = _rules(study), study.quantities
    _, setting = next(study.settings(np.zeros(1, dtype=np.int64), {}, {}))
    values = quantities.evaluate(rules, setting)
    for name, rule in rules.items():
        quantity = quantities.named[name]
        if isinstance(quantity.value, Alternatives):
            for option, place in zip(quantity.value.options, quantity.value.places, strict=True):
                _check_shape(rule, quantities.value(option, values), place)
        _check_shape(rule, values[name], quantity.place)
    _check_stages(study)


def _check_shape(rule: _Rule, value: Floats, place: Place | None) -> None:
    found = Per.PAIR if value.shape[1] > 1 else Per(value.shape[0] > 1)
    if found > rule.per:
        words = ("is one number", "has a value for each group", "has one for each pair of groups")
        raise InputError(
            f"{rule.subject} {words[rule.per]}, but what is given {words[found]}",
            place,
            "Give a number or a list, or add up over j with sum(...)."
            if rule.per
            else rule.one_number,
        )


def _check_model_indices(study: Study, place: Place) -> None:
    model = study.model
    trees = [*model.dynamics, *model.new_infections.values(), model.next_generation]
    trees += [node for event in model.events for node in (*event.times, event.every)]
    if model.indices is None:
        ends = (end for flow in model.flows for end in (flow.source, flow.target) if end)
        trees += [tree.Index(tree.ONE, end.at) for end in ends if end.at]
    trees += model.theorem.expressions if model.theorem else []
    try:
        for node in filter(None, trees):
            check_groups_exist(node, study.groups, None)
            indexed = (part for part in tree.walk(node) if isinstance(part, tree.Index))
            for index in {index for part in indexed for index in part.at}:
                group_positions(index, {}, study.groups)
    except InputError as error:
        raise InputError(f"in the model's equations, {error.cause}", place, error.fix) from None


def check_study(study: Study) -> None:
    """Refuse a value that is out of range or not finite, or a bad kernel, anywhere on the grid."""
    rules, named = _rules(study), study.quantities.named
    by_axes: dict[frozenset[str], list[str]] = {}
    # In the order of evaluation, so that a cause is reported and not what follows from it.
    for name in named:
        if name in rules or name in study.model.kernels:
            by_axes.setdefault(named[name].axes, []).append(name)
    for axes, names in by_axes.items():
        for points, setting in _sweep(study, axes, names):
            values, series = study.quantities.evaluate(names, setting), study.series_at(setting)
            for name in names:
                if name in rules:
                    for value in extremes(values[name], series.get(name)):
                        _check_range(study, name, rules[name], value, points)
                else:
                    _check_kernel(study, name, values[name])
    _check_histories(study)
    _check_event_times(study)


def _check_event_times(study: Study) -> None:
    named = study.quantities.named
    for event in study.model.events:
        for node in filter(None, (event.every, *event.times)):
            names = sorted(tree.names(node) & named.keys())
            axes = frozenset().union(*(named[name].axes for name in names))
            for points, setting in _sweep(study, axes, names):
                values = study.quantities.evaluate(names, setting)
                times = evaluate(node, values, study.groups)[0, 0]
                valid = np.isfinite(times) & (times > 0 if node is event.every else times >= 0)
                if not valid.all():
                    at = int(valid.argmin())
                    shown = study.coordinates(points[at : at + 1]).items()
                    where = ", ".join(f"{axis} = {own[0]}" for axis, own in shown if axis in axes)
                    fault = "interval is {:.12g}{}, but it must be finite and above 0"
                    if node is not event.every:
                        fault = "time is {:.12g}{}, but it must be finite and not negative"
                    cause = "the event's " + fault.format(times[at], where and f" at {where}")
                    raise InputError(cause, event.place, "Change the value or the sweep.")


def _check_stages(study: Study) -> None:
    """Done as a study is loaded, since the model itself follows from these numbers."""
    named = study.quantities.named
    for row, (name, node) in enumerate(stage_counts(study.model).items()):
        used = sorted(tree.names(node))
        for points, setting in _sweep(
            study, frozenset().union(*(named[x].axes for x in used)), used
        ):
            counts = study.stages(setting, len(points))[row]
            bad = ~(
                (np.abs(counts - np.round(counts)) < 1e-9) & (counts >= 1) & (counts <= MOST_STAGES)
            )
            if bad.any():
                raise InputError(
                    f"{name} has {counts[bad][0]:.12g} stages, but that must be a whole number "
                    f"from 1 to {MOST_STAGES}",
                    named[used[0]].place if used else study.place,
                    "List whole numbers, as in [1, 2, 5]. For a fixed wait, use a delay kernel.",
                )


def _sweep(
    study: Study, axes: frozenset[str], names: list[str]
) -> Iterator[tuple[Integers, Setting]]:
    """The points along `axes` at which every other axis has its first value."""
    varied = [bool(axes)] if study.sample else [name in axes for name in study.dimensions]
    shape = [length if varies else 1 for length, varies in zip(study.shape, varied, strict=True)]
    count, step = math.prod(shape), _points_at_once(study, names)
    for first in range(0, count, step):
        points = np.arange(first, min(first + step, count))
        if shape:
            points = np.ravel_multi_index(np.unravel_index(points, shape), study.shape)
        for positions, setting in study.settings(points, {}, {}):
            yield points[positions], setting


def _points_at_once(study: Study, names: list[str]) -> int:
    named = study.quantities.named
    swept = [named[name].value for name in study.quantities.needed_for(names) if named[name].axes]
    size = len(study.groups) ** (2 if any(map(involves_pairs, swept)) else 1)
    return max(1, min(_MOST_POINTS, _ARRAY_SIZE // size))


def _check_range(study: Study, name: str, rule: _Rule, value: Floats, points: Integers) -> None:
    low = -np.inf if rule.minimum is None else rule.minimum
    high = np.inf if rule.maximum is None else rule.maximum
    least, greatest = value.min(), value.max()
    if low <= least and greatest <= high and np.isfinite([least, greatest]).all():
        return
    bad = ~(np.isfinite(value) & (value >= low) & (value <= high))
    point, k, j = np.argwhere(bad.transpose(2, 0, 1))[0]
    number = value[k, j, point]
    if not np.isfinite(number):
        fault = "it must be a finite number"
        fix = "Look for a division by 0, or a log or root of a negative number; where(...) can "
        fix += "avoid them."
    elif number < low:
        fault = "it cannot be negative" if low == 0 else f"the least allowed is {low:g}"
        fix = f"Change the value or the sweep. {rule.remedy or ''}".strip()
        if low == 0 and number > -_ROUNDING:
            fix = "If this is only rounding, write max(0, ...) round the expression."
    else:
        fault, fix = f"the greatest allowed is {high:g}", "Change the value or the sweep."
    where = _in_groups(study.groups, value.shape, k, j) + _at_point(study, name, points[point])
    cause = f"{rule.subject} is {number:.12g}{where}, but {fault}"
    raise InputError(cause, _place(study, name, points[point]), fix)


def _in_groups(groups: tuple[str, ...], shape: tuple[int, ...], k: int, j: int) -> str:
    if shape[1] > 1:
        return f" for the pair ({groups[k]}, {groups[j]})"
    return f" in group {groups[k]}" if shape[0] > 1 else ""


def _at_point(study: Study, name: str, point: int) -> str:
    axes = study.quantities.named[name].axes
    shown = [
        f"{axis} = {values[0] if isinstance(values[0], str) else format(values[0], '.12g')}"
        for axis, values in study.coordinates(np.array([point])).items()
        if axis in axes and (axis != name or isinstance(values[0], str))
    ]
    return f" at {', '.join(shown)}" if shown else ""


def _place(study: Study, name: str, point: int) -> Place | None:
    quantity = study.quantities.named[name]
    if isinstance(quantity.value, Alternatives):
        return quantity.value.places[study.indices(np.array([point]))[name][0]]
    return quantity.place


def _check_kernel(study: Study, name: str, kernel: Kernel) -> None:
    check_kernel(kernel, study.groups)
    if name in study.model.shared_kernels and _differs_by_group(kernel):
        raise InputError(
            f"the kernel '{name}' differs by group, but the model applies one group's kernel to "
            "another group's past",
            kernel.place,
            f"Give every group the same kernel, or write delayed(X[j], {name}[j]) in the model.",
        )


def _differs_by_group(kernel: Kernel) -> bool:
    arrays = [*kernel.fields.values(), *kernel.scope.values()]
    if kernel.densities is not None:
        arrays.append(kernel.densities.T)
    by_number = kernel.density is not None and "k" in tree.names(kernel.density)
    return by_number or any((array != array[:1]).any() for array in arrays)


def _check_histories(study: Study) -> None:
    """How far back a history matters is the solver's to find; it must at least be valid at 0."""
    named = study.quantities.named
    for label, history in study.histories.items():
        for compartment, past in history.items():
            names = [name for name in tree.names(past) if name in named]
            axes = frozenset().union(*(named[name].axes for name in names))
            for _, setting in _sweep(study, axes, names):
                values = study.quantities.evaluate(names, setting) | {"t": np.zeros((1, 1, 1))}
                place = named[start_key(label, compartment)].place
                try:
                    value = evaluate(past, values, study.groups)
                except InputError as error:
                    raise error.at(place) from None
                if not (np.isfinite(value) & (value >= 0)).all():
                    cause = f"the history of {start_key(label, compartment)} is negative or not "
                    raise InputError(f"{cause}finite at t = 0", place)
