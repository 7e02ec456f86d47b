"""The column and row of each box: a layered drawing (Sugiyama, Tagawa and Toda 1981)."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from graphlib import TopologicalSorter
from statistics import fmean

#: A longer chain turns back in the row below.
MOST_COLUMNS = 6

#: A source, a target, and whether it is infection.
Link = tuple[str, str, bool]
Cells = dict[str, tuple[int, float]]


def cells_of(names: Sequence[str], links: Sequence[Link], infected: Collection[str]) -> Cells:
    """Individuals move from left to right, and each population has rows of its own."""
    forward = _forward(names, links)
    cells: Cells = {}
    top, alone = 0.0, []
    for members in _populations(names, forward):
        if len(members) == 1:
            alone += members
            continue
        layered = _layered(members, forward, infected)
        for first in range(0, max(column for column, _ in layered.values()) + 1, MOST_COLUMNS):
            band = {n: at for n, at in layered.items() if first <= at[0] < first + MOST_COLUMNS}
            least = min(row for _, row in band.values())
            for name, (column, row) in band.items():
                turned = first // MOST_COLUMNS % 2
                across = MOST_COLUMNS - 1 - (column - first) if turned else column - first
                cells[name] = across, top + row - least
            top = max(row for _, row in cells.values()) + 1
    width = max((column + 1 for column, _ in cells.values()), default=0)
    if top == 1 and width + len(alone) <= MOST_COLUMNS - 2:
        return cells | {name: (width + place, 0.0) for place, name in enumerate(alone)}
    width = max(width, MOST_COLUMNS - 2)
    return cells | {name: (i % width, top + i // width) for i, name in enumerate(alone)}


def _forward(names: Sequence[str], links: Sequence[Link]) -> list[Link]:
    """The links less those that close a cycle, in the file's order from its first susceptible."""
    reach = {name: {name} for name in names}
    kept = []
    first = [name for name in names if any(a == name and infects for a, _, infects in links)][:1]
    place = {name: number for number, name in enumerate(dict.fromkeys([*first, *names]))}

    def rank(link: Link) -> tuple[bool, bool, int]:
        return place[link[0]] > place[link[1]], not link[2], place[link[0]]

    for source, target, infects in sorted(links, key=rank):
        if source not in reach[target]:
            kept.append((source, target, infects))
            for own in reach.values():
                if source in own:
                    own |= reach[target]
    return kept


def _populations(names: Sequence[str], links: Sequence[Link]) -> list[list[str]]:
    label = {name: name for name in names}
    for source, target, _ in links:
        joined, into = label[target], label[source]
        label = {name: into if own == joined else own for name, own in label.items()}
    return [[n for n in names if label[n] == own] for own in dict.fromkeys(label.values())]


def _layered(members: Sequence[str], links: Sequence[Link], infected: Collection[str]) -> Cells:
    before = {name: [a for a, b, _ in links if b == name] for name in members}
    susceptible = {source for source, _, infects in links if infects and source not in infected}
    columns: dict[str, int] = {}
    for name in TopologicalSorter(before).static_order():
        # The vaccinated stand below the susceptible, and not between them and the infected.
        is_aside = name in susceptible or not any(source == name for source, _, _ in links)
        is_aside &= name not in infected and susceptible.issuperset(before[name])
        # So do strains that infect the same hosts, though one may displace the other.
        hosts = {a for a, b, infects in links if infects and b == name}
        rivals = {b for a, b, infects in links if infects and a in hosts}
        steps = (columns[own] + (not is_aside and own not in rivals) for own in before[name])
        columns[name] = max(steps, default=0)
    rows: dict[str, float] = {}
    for column in range(max(columns.values()) + 1):
        layer = [name for name in members if columns[name] == column]
        wanted = {
            name: fmean([rows[own] for own in before[name] if columns[own] == column - 1] or [0])
            for name in layer
        }
        layer.sort(key=wanted.__getitem__)
        last = -float("inf")
        for name in layer:
            rows[name] = last = max(wanted[name], last + 1)
        shift = fmean(rows[name] - wanted[name] for name in layer)
        rows |= {name: round(2 * (rows[name] - shift)) / 2 for name in layer}
    return {name: (columns[name], rows[name]) for name in members}
