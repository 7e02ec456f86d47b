"""What the words of a heading say about its column."""

from __future__ import annotations

import re

from epiphase.files.labels import bare


def _any_of(words: str) -> frozenset[str]:
    return frozenset(words.split())


_AGES = _any_of("age ages agegrp agegroup alter alder edad leeftijd idade eta")
_CODES = _any_of(
    "region county country state area district city place location patch name label code id "
    "fips geoid zip"
)
_CLASSES = _any_of("group agegroup agegrp band index")
_LABELS = _CODES | _CLASSES | _any_of("age ages sex year")
_PAIRS = _any_of("from to origin destination residence work participant contact contacts")
_PEOPLE = _any_of(
    "population pop popestimate people persons inhabitants residents count counts number n total "
    "male female males females men women m f size"
)
_SCALES = _any_of("thousands millions estimate estimates resident census mid")
_RATES = _any_of(
    "rate rates per mean average median ratio days day weeks months hours duration period time "
    "probability risk coverage prevalence incidence density expectancy"
)
_UNITS = _any_of(
    "unit units years value values percent share text string integer numeric "
    "note notes remark remarks comment comments source"
)
_FILLERS = _any_of("of in the and")


def _words(heading: str) -> set[str]:
    return set(re.findall(r"[^\W\d]+", bare(heading))) - _FILLERS


def _only(heading: str, vocabulary: frozenset[str]) -> bool:
    return bool(words := _words(heading)) and words <= vocabulary


def heads_labels(heading: str) -> bool:
    """Return whether a heading has a word, such as `region`, that heads a column of labels."""
    return not _LABELS.isdisjoint(bare(heading).split())


def heads_ages(heading: str) -> bool:
    return not _AGES.isdisjoint(_words(heading))


def heads_codes(heading: str) -> bool:
    return not _CODES.isdisjoint(_words(heading)) and not heads_ages(heading)


def heads_classes(heading: str) -> bool:
    """Return whether 0, 1, 2 under this heading may number the bands, as under `age group`."""
    return not _CLASSES.isdisjoint(_words(heading))


def heads_people(heading: str) -> bool:
    """Return whether a heading says that its numbers count people, and says nothing else."""
    return _only(heading, _PEOPLE | _SCALES) and not _PEOPLE.isdisjoint(_words(heading))


def heads_rates(heading: str) -> bool:
    """Return whether a heading names a quantity that is averaged over people, and not added."""
    return not _RATES.isdisjoint(_words(heading))


def is_label_heading(cell: str) -> bool:
    """Return whether a cell can only head labels: `County name` does, `Kings County` does not."""
    naming = _LABELS | _AGES
    return _only(cell, naming | _PAIRS) and not naming.isdisjoint(_words(cell))


def is_heading(cell: str) -> bool:
    """Return whether a cell has only the words of headings and units."""
    return _only(cell, _LABELS | _AGES | _PAIRS | _PEOPLE | _SCALES | _RATES | _UNITS)
