"""Which index sets a model file declares, and which of them each of its names is over."""

from __future__ import annotations

import re
from collections.abc import Sequence

from epiphase.base.errors import InputError, Place, suggest
from epiphase.files.document import Document
from epiphase.model.expr.tree import Letter
from epiphase.model.indices.sets import IndexSets, Sets
from epiphase.model.settings import ModelSettings


def declared_sets(
    settings: ModelSettings, document: Document
) -> tuple[IndexSets | None, dict[str, Sets]]:
    """The fields `indices` and `over` of the model."""
    letters, place = settings.indices, document.place
    own = settings.compartments if isinstance(settings.compartments, dict) else {}
    listed = {n: p.per for n, p in settings.parameters.items() if isinstance(p.per, list)}
    for key, names in (("compartments", own), ("parameters", listed)):
        for name, sets in names.items():
            _check_known(sets, list(letters), place(key, name))
    over: dict[str, Sets] = {name: tuple(sets) for name, sets in own.items()}
    if not letters:
        return None, over | dict.fromkeys(settings.shared, ())
    for name in settings.compartments:
        over.setdefault(name, () if name in settings.shared else tuple(letters))
        if len(set(over[name])) < len(over[name]):
            raise InputError(f"'{name}' is over one set twice", place("compartments", name))
        if over[name] and name in settings.shared:
            raise InputError(f"'{name}' is shared, so it has no index sets", place("shared"))
    for name, given in letters.items():
        if not given:
            fix = f"Write `{name}: [a, b]`: one letter for the equations, and one for sums."
            raise InputError(f"the index set '{name}' has no letter", place("indices", name), fix)
        if not any(name in sets for sets in over.values()):
            raise InputError(f"no compartment is over '{name}'", place("indices", name))
    indices = IndexSets.of(letters, over.values())
    for name, declared in settings.parameters.items():
        try:
            if wanted := _sets_of_parameter(declared.per, indices):
                indices.split(wanted)
                over[name] = wanted
        except InputError as error:
            raise error.at(place("parameters", name)) from None
    return indices, over


def _check_known(sets: Sequence[str], known: list[str], place: Place) -> None:
    for name in sets:
        if name not in known:
            fix = (
                suggest(name, known)
                or f"Declare it with its letters: `indices: {{{name}: [a, b]}}`."
            )
            raise InputError(f"there is no index set '{name}'", place, fix)


def _sets_of_parameter(per: str | list[str], indices: IndexSets) -> Sets:
    if isinstance(per, list):
        return tuple(per)
    if per in ("group", "pair") and len(indices.blocks) > 1:
        fix = f"List its index sets, as in [{indices.names[0]}], or write `scalar`."
        raise InputError(
            f"`{per}` has no one meaning, since there are several kinds of group", fix=fix
        )
    return indices.blocks[0] * {"group": 1, "pair": 2}.get(per, 0)


def split_heading(key: str) -> tuple[str, list[str] | None]:
    """The name and the subscripts of a key such as `force[a, r]`; None if it has no subscripts."""
    if match := re.fullmatch(r"([^\[\]]*)\[([^\[\]]*)\]\s*", key):
        return match[1].strip(), [part.strip() for part in match[2].split(",")]
    return key, None


def heading_letters(key: str, indices: IndexSets | None, place: Place) -> tuple[Letter, ...] | None:
    """The letters in such a key. Without index sets, [k] and [k, j] are allowed and say nothing."""
    name, given = split_heading(key)
    if given is None or (indices is None and given in (["k"], ["k", "j"])):
        return None
    known = indices.every_letter if indices else {}
    if not set(given) <= set(known) or len(set(given)) < len(given):
        fix = f"The letters are: {', '.join(known)}." if known else f"Write `{name}:`."
        raise InputError(f"the subscripts of '{key}' must be different letters", place, fix)
    return tuple(known[letter] for letter in given)
