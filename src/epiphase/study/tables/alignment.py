"""Put a table's values in the order of the study's groups: by label, or by nesting age bands."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from epiphase.base.arrays import Floats
from epiphase.base.errors import InputError, suggest
from epiphase.files.labels import Band, age_bands, is_band, match_labels, row_numbers
from epiphase.files.settings import some
from epiphase.study.tables.layouts import Content

#: What a spreadsheet makes of 5-9 and 10-14.
_DATE = re.compile(r"\d{4}-\d\d-\d\d.*|\d+[-/. ]+[A-Za-z]{3}|[A-Za-z]{3}[-/. ]+\d\d")
#: A census that stops at this age has left out almost nobody.
_FEW_ARE_OLDER = 100


def looks_like_people(values: Floats) -> bool:
    """Whether a vector could be a population: counts, thousands, shares or percentages."""
    shares = any(math.isclose(values.sum(), whole, rel_tol=0.01) for whole in (1, 100))
    counts = (values % 1 == 0).all() or np.median(values) >= 100
    return bool((values >= 0).all() and (shares or counts))


def align(content: Content, groups: Sequence[str], weights: Content | None = None) -> Floats:
    """`weights` is the population with which narrower age bands are averaged."""
    if weights is not None:
        return _merge(content, groups, weights)
    choices = (content.labels or (), *content.other_labels)
    matches = [(match_labels(groups, own), own) for own in choices]
    found, labels = min(matches, key=lambda match: match[0].count(None))
    if None not in found:
        return _by_label(content, groups, labels, found)
    if content.labels is None:
        return _by_position(content, groups)
    order = row_numbers(labels)
    if order and len(order) == len(groups):
        ordered = _take(content.values, np.argsort(order).tolist())
        return _by_position(replace(content, values=ordered), groups)
    if (wide := age_bands(groups)) and (bands := _own_bands(content)):
        return _add_up(content, _nesting(content, *bands, groups, wide), groups)
    banded = [at for at, label in enumerate(content.labels) if is_band(label)]
    mostly_bands = len(labels) / 2 < len(banded) < len(labels)
    if wide and mostly_bands and content.values.ndim == 1 and not any(map(_DATE.fullmatch, labels)):
        _report_spare(content, [label for label in content.labels if not is_band(label)])
        kept = [content.labels[at] for at in banded]
        return align(
            replace(content, values=content.values[banded], labels=kept, other_labels=()), groups
        )
    if content.sparse and len(found) - found.count(None) == len(labels):
        absent = [group for group, at in zip(groups, found, strict=True) if at is None]
        content.warnings.append(f"these groups are in no row, so they get 0: {some(absent)}")
        padded = np.pad(content.values, (0, 1))
        return _take(padded, [len(labels) if at is None else at for at in found])
    raise _no_row(content.file, groups, labels, found)


def _take(values: Floats, positions: Sequence[int]) -> Floats:
    return values[np.ix_(*[positions] * values.ndim)]


def _own_bands(content: Content) -> tuple[Sequence[str], list[Band]] | None:
    for labels in (content.labels or (), *content.other_labels):
        if bands := age_bands(labels, lower_limits=True):
            return labels, bands
    return None


def _by_position(content: Content, groups: Sequence[str]) -> Floats:
    if len(content.values) != len(groups):
        raise InputError(
            f"'{content.file}' has no labels and {len(content.values)} rows, "
            f"but there {'is 1 group' if len(groups) == 1 else f'are {len(groups)} groups'}",
            fix="List its groups, in its order, under `groups`.",
        )
    content.remarks.append("no labels, so taken in the order of the groups")
    return content.values


def _by_label(
    content: Content, groups: Sequence[str], labels: Sequence[str], found: list[int | None]
) -> Floats:
    positions = [at for at in found if at is not None]
    pairs = zip(groups, positions, strict=True)
    respelt = next((f" ('{labels[at]}' is '{g}')" for g, at in pairs if labels[at] != g), "")
    reordered = " and reordered" * (positions != sorted(positions))
    content.remarks.append(f"matched by label{respelt}{reordered}")
    _report_spare(content, [labels[at] for at in sorted(set(range(len(labels))) - set(positions))])
    return _take(content.values, positions)


def _report_spare(content: Content, labels: list[str]) -> None:
    if labels:
        content.warnings.append(f"these are in no group, and were left out: {some(labels)}")


def _no_row(
    file: str, groups: Sequence[str], labels: Sequence[str], found: list[int | None]
) -> InputError:
    lacking, used = groups[found.index(None)], set(found)
    spare = [label for at, label in enumerate(labels) if at not in used]
    fix = f"Its labels that match no group are: {some(spare)}." if spare else "Add a row for it."
    if dates := list(filter(_DATE.fullmatch, spare)):
        fix = f"A spreadsheet seems to have turned an age band into the date '{dates[0]}'."
    elif age_bands(groups) and all(map(is_band, labels)) and not age_bands(labels, True):
        fix = "Its age bands overlap, so they cannot be added up. Remove any subtotals."
    elif len(spare) < len(labels) and (near := suggest(lacking, spare[:1000])):
        fix = f"{near} Spell it the same way in both places."
    return InputError(f"'{file}' has nothing for the group '{lacking}'", fix=fix)


def _nesting(
    content: Content,
    labels: Sequence[str],
    narrow: list[Band],
    groups: Sequence[str],
    wide: list[Band],
) -> Floats:
    """1 where the file's band lies in the group, with the axes (group, band)."""
    file = content.file
    inside = np.array([[w.low <= b.low and b.high <= w.high for b in narrow] for w in wide])
    for label, band, placed in zip(labels, narrow, inside.T, strict=True):
        met = [at for at, w in enumerate(wide) if w.low < band.high and band.low < w.high]
        if placed.any() or not met:
            continue
        fix = "A band is never split. Use a table with narrower bands, or with the same edges."
        if all(band.low <= wide[at].low and wide[at].high <= band.high for at in met):
            covered = some([groups[at] for at in met])
            cause = f"'{file}' is coarser than the study's groups: its band '{label}' covers"
            raise InputError(f"{cause} {covered}", fix=fix)
        edge, group = next(
            (edge, groups[at]) for at in met for edge in wide[at] if band.low < edge < band.high
        )
        raise InputError(
            f"the edge at {edge:g} of the group '{group}' cuts the band '{label}' of '{file}', "
            "so the bands do not nest",
            fix=fix,
        )
    for group, band, members in zip(groups, wide, inside, strict=True):
        age = band.low
        for member in sorted(narrow[at] for at in np.flatnonzero(members)):
            age = member.high if member.low == age else age
        # A census may stop at its oldest band without calling it open.
        at_end = math.isinf(band.high) and age == max(narrow).high and age > band.low
        if age < band.high and not at_end:
            raise InputError(f"'{file}' has nothing for age {age:g}, in the group '{group}'")
        if age < min(band.high, _FEW_ARE_OLDER):
            content.warnings.append(f"it stops before age {age:g}, but the group '{group}' is open")
    _report_spare(content, [labels[at] for at in np.flatnonzero(~inside.any(axis=0)).tolist()])
    return inside.astype(float)


def _add_up(content: Content, inside: Floats, groups: Sequence[str]) -> Floats:
    count = len(content.values)
    if inside.sum(axis=1).max() == 1:
        content.remarks.append("matched by age")
        return _take(content.values, inside.argmax(axis=1).tolist())
    if content.values.ndim == 2:
        raise InputError(
            f"'{content.file}' has {count} age bands, and the study {len(groups)} wider ones",
            fix="To merge them, weighted by population, add `merge_by: {file: POPULATION}`.",
        )
    content.remarks.append(f"{count} age bands added up into {len(groups)}")
    if not looks_like_people(content.values):
        content.warnings.append(
            "narrower bands were added up, which suits a population; to average a rate, "
            "add `merge_by: {file: POPULATION}`"
        )
    return np.array([math.fsum(content.values[members > 0]) for members in inside])


def _merge(content: Content, groups: Sequence[str], weights: Content) -> Floats:
    """The mean over each group's people; for a matrix, of their contacts with each whole group."""
    if weights.values.ndim != 1:
        raise InputError(f"`merge_by` takes a population, but '{weights.file}' is a matrix")
    order = row_numbers(content.labels) if content.labels else range(len(content.values))
    if order and len(weights.values) == len(order):
        values = _take(content.values, np.argsort(order).tolist())
        content = replace(content, values=values, labels=weights.labels)
    wide, bands = age_bands(groups), _own_bands(content)
    if wide is None or bands is None:
        lacking = "the study's groups" if wide is None else f"the rows of '{content.file}'"
        raise InputError(
            f"`merge_by` merges age bands, but {lacking} are not labelled as age bands",
            fix="Write the wider bands under `groups`, as in [0-19, 20-64, 65+]. A table without "
            "labels needs a population with the same bands.",
        )
    labels, narrow = bands
    inside = _nesting(content, labels, narrow, groups, wide)
    people = align(weights, labels if weights.labels == labels else list(map(str, narrow)))
    members = inside * people
    if (people < 0).any() or not members.any(axis=1).all():
        raise InputError(f"'{weights.file}' has a negative count, or nobody in one of the groups")
    content.remarks.append(
        f"{len(labels)} age bands merged into {len(groups)}, weighted by '{weights.file}'"
    )
    content.warnings.extend(f"in '{weights.file}', {text}" for text in weights.warnings)
    means = (members / members.sum(axis=1, keepdims=True)) @ content.values
    return means @ inside.T if means.ndim == 2 else means
