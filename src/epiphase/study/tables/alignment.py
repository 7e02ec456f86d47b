"""Put a table's values in the order of the study's groups: by label, or by nesting age bands."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from epiphase.base.arrays import Floats
from epiphase.base.errors import InputError, suggest
from epiphase.files.headings import heads_people, heads_rates
from epiphase.files.labels import Band, age_bands, is_age, match_labels, row_numbers
from epiphase.files.settings import some
from epiphase.study.tables.content import Content, Naming

#: What a spreadsheet makes of 5-9 and 10-14.
_DATE = re.compile(r"\d{4}-\d\d-\d\d.*|\d+[-/. ]+[A-Za-z]{3}|[A-Za-z]{3}[-/. ]+\d\d")
#: A census that stops at this age has left out almost nobody.
_FEW_ARE_OLDER = 100
#: Durations in days stay below this, and the bands of a census seldom do.
_CROWD = 1000


def looks_like_people(values: Floats) -> bool:
    """Whether a vector could be a population: counts, thousands, shares or percentages."""
    shares = any(math.isclose(values.sum(), whole, rel_tol=0.01) for whole in (1, 100))
    counts = (values % 1 == 0).all() or np.median(values) >= 100
    return bool((values >= 0).all() and (shares or counts))


def align(
    content: Content, wanted: Naming, weights: Content | None = None, name: str = ""
) -> Floats:
    """Return the table's values for the `wanted` groups.

    `weights` is the population with which narrower age bands are averaged, and `name` is what
    the study calls the table.
    """
    groups = wanted.labels
    if weights is not None:
        return _merge(content, groups, weights)
    if content.namings and len(content.values) != len(groups):
        _refuse_row_numbers(content, wanted)
    if content.naming is None and not content.other_namings:
        return _by_position(content, groups)
    matches = [(match_labels(groups, own.labels), own) for own in content.namings]
    found, naming = min(matches, key=lambda match: match[0].count(None))
    if None not in found:
        _refuse_lower_limits(content, naming, groups)
        return _by_label(content, groups, naming.labels, found)
    if content.naming is None:
        return _by_position(content, groups)
    labels = naming.labels
    order = row_numbers(labels)
    if order and len(order) == len(groups) and not _bands_beside(content, groups):
        ordered = _take(content.values, np.argsort(order).tolist())
        return _by_position(replace(content, values=ordered), groups)
    if (wide := age_bands(groups)) and (bands := _own_bands(content)):
        return _add_up(content, _nesting(content, *bands, groups, wide), groups, name)
    own = content.naming.labels
    banded = [at for at, label in enumerate(own) if is_age(label)]
    mostly_bands = len(own) / 2 < len(banded) < len(own)
    if wide and mostly_bands and content.values.ndim == 1 and not any(map(_DATE.fullmatch, own)):
        _report_spare(content, [label for label in own if not is_age(label)])
        kept = replace(content.naming, labels=[own[at] for at in banded])
        rest = replace(content, values=content.values[banded], naming=kept, other_namings=())
        return align(rest, wanted, name=name)
    if content.sparse and len(found) - found.count(None) == len(labels):
        absent = [group for group, at in zip(groups, found, strict=True) if at is None]
        content.warnings.append(f"these groups are in no row, so they get 0: {some(absent)}")
        padded = np.pad(content.values, (0, 1))
        return _take(padded, [len(labels) if at is None else at for at in found])
    raise _no_row(content, groups, naming, found)


def ask_for_groups(content: Content) -> str:
    """Return the advice for groups that have no labels by which this table could be matched."""
    if any(naming.may_be_ages for naming in content.namings):
        return "List the age bands under `groups`, as in [0-19, 20-64, 65+]."
    return f"List the groups' labels under `groups`. This table has: {some(content.labels or ())}."


def _refuse_row_numbers(content: Content, wanted: Naming) -> None:
    """Refuse to pick a table's rows by numbers that only count the groups."""
    ages = wanted.only_counts and any(naming.may_be_ages for naming in content.namings)
    if ages or wanted.is_invented:
        raise InputError(
            f"'{content.file}' has {len(content.values)} rows, but the {len(wanted.labels)} "
            "groups are only numbered, so it cannot be matched to them",
            fix=ask_for_groups(content),
        )


def _as_lower_limits(groups: Sequence[str]) -> str | None:
    """Return the advice to write as bands groups such as 0, 5, 10, which may be lower limits."""
    if not all(group.isdecimal() for group in groups):
        return None
    bands = age_bands(groups, lower_limits=True)
    if bands is None or all(b.low == a.low + 1 for a, b in pairwise(sorted(bands))):
        return None
    return f"If the groups are age bands, write `groups: [{', '.join(map(str, bands))}]`."


def _refuse_lower_limits(content: Content, naming: Naming, groups: Sequence[str]) -> None:
    """Refuse groups that are either some of a table's ages, or bands that begin at those ages."""
    advice = _as_lower_limits(groups)
    if advice and naming.may_be_ages and sum(map(is_age, naming.labels)) > len(groups):
        if naming.title and content.values.ndim == 1:
            advice += (
                f' For those rows alone, add `where: {{"{naming.title}": [{", ".join(groups)}]}}`.'
            )
        raise InputError(
            f"the groups {some(groups)} could be single rows of '{content.file}', "
            "or the lower limits of age bands",
            fix=advice,
        )


def _take(values: Floats, positions: Sequence[int]) -> Floats:
    return values[np.ix_(*[positions] * values.ndim)]


def _own_bands(content: Content) -> tuple[Sequence[str], list[Band]] | None:
    for naming in content.namings:
        if not naming.only_counts and (bands := age_bands(naming.labels, lower_limits=True)):
            return naming.labels, bands
    return None


def _bands_beside(content: Content, groups: Sequence[str]) -> bool:
    """Return whether a table that numbers its rows also has ages, by which it can be matched."""
    own = _own_bands(content)
    return bool(age_bands(groups) and own and not row_numbers(own[0]))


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
    content: Content, groups: Sequence[str], naming: Naming, found: list[int | None]
) -> InputError:
    labels, lacking, used = naming.labels, groups[found.index(None)], set(found)
    spare = [label for at, label in enumerate(labels) if at not in used]
    fix = f"Its labels that match no group are: {some(spare)}." if spare else "Add a row for it."
    if dates := list(filter(_DATE.fullmatch, spare)):
        fix = f"A spreadsheet seems to have turned an age band into the date '{dates[0]}'."
    elif age_bands(groups) and naming.only_counts:
        fix = _not_ages(naming)
    elif age_bands(groups) and (codes := [label for label in labels if not is_age(label)]):
        fix = f"Its labels that are no age bands are: {some(codes)}."
    elif age_bands(groups) and not age_bands(labels, True):
        fix = "Its age bands overlap. Leave out any subtotal with `where: {COLUMN: {not: LABEL}}`."
    elif naming.may_be_ages and (advice := _as_lower_limits(groups)):
        fix = advice
    elif len(spare) < len(labels) and (near := suggest(lacking, spare[:1000])):
        fix = f"{near} Spell it the same way in both places."
    return InputError(f"'{content.file}' has nothing for the group '{lacking}'", fix=fix)


def _not_ages(naming: Naming) -> str:
    fix = f"Its labels ({some(naming.labels, 3)}) only count its rows."
    if naming.title and naming.labels[0].isdigit():
        return f'{fix} If they are ages, add `labels: "{naming.title}"`.'
    return f"{fix} Label them with their age bands, or give it one row for each group."


def _nesting(
    content: Content,
    labels: Sequence[str],
    narrow: list[Band],
    groups: Sequence[str],
    wide: list[Band],
) -> Floats:
    """1 where the file's band lies in the group, with the axes (group, band)."""
    file, wide = content.file, _opened(content, labels, narrow, groups, wide)
    inside = np.array([[w.low <= b.low and b.high <= w.high for b in narrow] for w in wide])
    for label, band, placed in zip(labels, narrow, inside.T, strict=True):
        met = [at for at, w in enumerate(wide) if w.low < band.high and band.low < w.high]
        if placed.any() or not met:
            continue
        fix = "A band is never split. Use a table with narrower bands, or with the same edges."
        if math.isinf(band.high) and band.low >= max(wide).low:
            fix += f" If the last group has everyone older, write it as {max(wide).low:g}+."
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


def _opened(
    content: Content,
    labels: Sequence[str],
    narrow: list[Band],
    groups: Sequence[str],
    wide: list[Band],
) -> list[Band]:
    """Return the groups' bands, with the last one open if it ends at 100 or more only for form.

    That is so if its end falls inside the table's last band, or the table ends at such an age too.
    """
    last, oldest = max(wide), max(narrow)
    within = last.low <= oldest.low < last.high != oldest.high
    if not within or math.isinf(last.high) or min(last.high, oldest.high) < _FEW_ARE_OLDER:
        return wide
    label, group = labels[narrow.index(oldest)], groups[wide.index(last)]
    content.remarks.append(f"all of its last band '{label}' counted in the group '{group}'")
    return [Band(last.low, math.inf) if band == last else band for band in wide]


def _counts_people(content: Content, name: str) -> bool:
    """Return whether a vector's headings, name or sizes show that adding it up makes sense."""
    if any(map(heads_rates, [name, *content.quantities])):
        return False
    if any(map(heads_people, content.quantities)):
        return True
    # Small whole numbers may as well be days or contacts, whatever they add up to.
    values = content.values
    evident = heads_people(name) or np.median(values) >= _CROWD or values.max() < 1
    percentages = math.isclose(values.sum(), 100, rel_tol=0.01) and bool((values % 1).any())
    return looks_like_people(values) and bool(evident or percentages)


def _add_up(content: Content, inside: Floats, groups: Sequence[str], name: str) -> Floats:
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
    if not _counts_people(content, name):
        content.warnings.append(
            "narrower bands were added up, which suits a population; to average a rate "
            "or a duration, add `merge_by: {file: POPULATION}`"
        )
    return np.array([math.fsum(content.values[members > 0]) for members in inside])


def _merge(content: Content, groups: Sequence[str], weights: Content) -> Floats:
    """The mean over each group's people; for a matrix, of their contacts with each whole group."""
    if weights.values.ndim != 1:
        raise InputError(f"`merge_by` takes a population, but '{weights.file}' is a matrix")
    order = row_numbers(content.labels) if content.labels else range(len(content.values))
    source = content.file
    if order and len(weights.values) == len(order):
        source = weights.file
        values = _take(content.values, np.argsort(order).tolist())
        content = replace(content, values=values, naming=weights.naming)
    wide, bands = age_bands(groups), _own_bands(content)
    if wide and not bands and content.naming and content.naming.only_counts:
        cause = f"`merge_by` cannot tell the ages of the rows of '{source}'"
        raise InputError(cause, fix=_not_ages(content.naming))
    if wide is None or bands is None:
        lacking = "the study's groups" if wide is None else f"the rows of '{content.file}'"
        raise InputError(
            f"`merge_by` merges age bands, but {lacking} are not labelled as age bands",
            fix="Write the wider bands under `groups`, as in [0-19, 20-64, 65+]. A table without "
            "labels needs a population with the same bands.",
        )
    labels, narrow = bands
    inside = _nesting(content, labels, narrow, groups, wide)
    own = labels if weights.labels == labels else list(map(str, narrow))
    people = align(weights, Naming(own, declared=True), name="population")
    members = inside * people
    if (people < 0).any() or not members.any(axis=1).all():
        raise InputError(f"'{weights.file}' has a negative count, or nobody in one of the groups")
    content.remarks.append(
        f"{len(labels)} age bands merged into {len(groups)}, weighted by '{weights.file}'"
    )
    content.warnings.extend(f"in '{weights.file}', {text}" for text in weights.warnings)
    means = (members / members.sum(axis=1, keepdims=True)) @ content.values
    return means @ inside.T if means.ndim == 2 else means
