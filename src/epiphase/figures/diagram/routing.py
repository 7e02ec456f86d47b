"""The course of each arrow and the place of its label, in inches.

Each takes, in turn, the cheapest of a few candidates. To run through a box or a label is a *clash*,
which costs far more than to cross another arrow, and that more than to leave the usual place.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import chain, product

import numpy as np

from epiphase.base.arrays import Booleans, Floats
from epiphase.figures.diagram.grid import Cells

#: Inches: a birth's or death's arrow, the clearance of all things, and the least gaps of boxes.
STUB, MARGIN, COLUMN_GAP, ROW_GAP = 0.27, 0.03, 0.55, 0.72
#: Inches within which two arrows touch.
NEAR = 0.05
CLASH = 1000.0
#: The gaps are widened by these factors until nothing clashes.
SPREADS = (1.0, 1.3, 1.7)
_BENDS = (0.35, 0.6, 0.9, 1.25, 1.7)
#: The directions, in degrees and in order of preference, of arrows with one box.
_DEATHS = (270, 90, 0, 305, 235, 55, 125, 180, 330, 210, 30, 150)
_BIRTHS = (180, 90, 0, 125, 55, 270, 235, 305, 150, 210, 30, 330)
_LOOPS = (90, 270, 0, 180, 50, 130, 310, 230)

Size = tuple[float, float]


@dataclass(frozen=True)
class Request:
    source: str | None
    target: str | None
    #: Of its label; None if it has none.
    size: Size | None


@dataclass
class Drawing:
    """A rectangle is (left, bottom, right, top). Arrows are numbered as they were requested."""

    boxes: dict[str, Floats]
    courses: dict[int, Floats] = field(default_factory=dict)
    labels: dict[int, Floats] = field(default_factory=dict)
    cost: float = 0
    clashes: int = 0

    @property
    def bounds(self) -> Floats:
        points = np.vstack([self._rectangles().reshape(-1, 2), *self.courses.values()])
        return np.concatenate([points.min(axis=0), points.max(axis=0)])

    def take(self, number: int, options: Iterator[_Option]) -> None:
        """Give an arrow the cheapest of some courses or labels. Their own costs must rise."""
        others = [course for own, course in self.courses.items() if own != number]
        lines = np.vstack([np.empty((0, 2)), *others])
        rectangles = self._rectangles()
        best: tuple[float, _Option] | None = None
        for option in options:
            cost, course, label = option
            if best and best[0] <= cost:
                break
            if course is not None:
                cost += CLASH * _inside(course, rectangles, MARGIN / 2).any(axis=0).sum()
                cost += CLASH * _inside(course[3:-3], rectangles, 2 * MARGIN).any() / 100
                if best and best[0] <= cost:
                    continue
                touching = _touching(course, lines)
                cost += 1.2 * touching.sum() + 20 * touching[[0, -1]].sum()
            if label is not None:
                own = self.courses[number] if course is None else course
                cost += CLASH * _overlapping(label, rectangles).sum()
                cost += CLASH * _inside(np.vstack([lines, own]), label[None], MARGIN / 2).any()
                # A label beside two arrows could be read as either's.
                cost += 4 * _inside(lines, label[None], 3 * MARGIN).any()
            if best is None or cost < best[0]:
                best = cost, option
        assert best is not None
        cost, (_, course, label) = best
        self.cost += cost
        self.clashes += cost >= CLASH
        if course is not None:
            self.courses[number] = course
        if label is not None:
            self.labels[number] = label

    def _rectangles(self) -> Floats:
        return np.array([*self.boxes.values(), *self.labels.values()])


#: A cost, a course, and the rectangle of a label.
_Option = tuple[float, Floats | None, Floats | None]


def arranged(cells: Cells, sizes: Mapping[str, Size], requests: Sequence[Request]) -> Drawing:
    """The tightest drawing in which nothing clashes, or else the one with the fewest clashes."""
    far = {
        number
        for number, own in enumerate(requests)
        if own.source and own.target and math.dist(cells[own.source], cells[own.target]) > 1.9
    }
    tried = []
    for spread in SPREADS:
        boxes = _boxes(cells, sizes, requests, spread)
        # Long arrows may take their course before the short ones do, or go round them all.
        for late in [set(), far] if far else [far]:
            tried.append(_routed(Drawing(boxes), requests, late))
        if not all(drawing.clashes for drawing in tried):
            break
    return min(tried, key=lambda drawing: drawing.cost)


def _boxes(
    cells: Cells, sizes: Mapping[str, Size], requests: Sequence[Request], spread: float
) -> dict[str, Floats]:
    columns = max(column for column, _ in cells.values()) + 1
    widths = [max([0.0] + [sizes[n][0] for n in cells if cells[n][0] == c]) for c in range(columns)]
    gaps = [COLUMN_GAP] * columns
    for request in requests:
        if request.source and request.target and request.size:
            left, right = sorted(cells[name][0] for name in (request.source, request.target))
            if right == left + 1:
                gaps[left] = max(gaps[left], request.size[0] + 0.26)
    lefts = np.cumsum([0, *(np.array(widths) + spread * np.array(gaps))])
    pitch = max(height for _, height in sizes.values()) + spread * ROW_GAP
    return {
        name: _around(np.array([lefts[column] + widths[column] / 2, -row * pitch]), sizes[name])
        for name, (column, row) in cells.items()
    }


def _routed(drawing: Drawing, requests: Sequence[Request], late: set[int]) -> Drawing:
    boxes = drawing.boxes
    ends = {
        number: (boxes[own.source], boxes[own.target])
        for number, own in enumerate(requests)
        if own.source and own.target and own.source != own.target
    }
    pairs = {number: {requests[number].source, requests[number].target} for number in ends}

    def join(numbers: set[int]) -> None:
        order = sorted(numbers, key=lambda own: (math.dist(*map(_centre, ends[own])), own))
        for number in order:
            twins = [own for own in pairs if pairs[own] == pairs[number]]
            lane = 0.13 * ((len(twins) - 1) / 2 - twins.index(number)) if len(twins) < 4 else 0
            detours = _detours(*ends[number], drawing.bounds)
            drawing.take(number, chain(_courses(*ends[number], lane), detours))
        for number in order:
            if size := requests[number].size:
                drawing.take(number, _beside(drawing.courses[number], size))

    join(set(ends) - late)
    others = [number for number in range(len(requests)) if number not in ends]
    for number in sorted(others, key=lambda own: requests[own].target is not None):
        request = requests[number]
        box = boxes[request.source or request.target or ""]
        drawing.take(number, (_loops if request.source == request.target else _stubs)(box, request))
    join(late)
    return drawing


def _courses(source: Floats, target: Floats, lane: float) -> Iterator[_Option]:
    """A straight line, `lane` to one side if others join the same boxes, and then wider arcs."""
    start, end = _centre(source), _centre(target)
    along = end - start
    normal = np.array([-along[1], along[0]]) / np.hypot(*along)
    normal *= 1 if (normal[1], normal[0]) > (0, 0) else -1
    start, end = start + lane * normal, end + lane * normal
    for bend in (0, *(side * own for own in _BENDS for side in (1, -1))):
        pull = bend * normal
        points = _bezier(start, start + 0.2 * along + pull, end - 0.2 * along + pull, end)
        yield 5 * abs(bend) + 0.5 * (bend < 0), _trimmed(points, source, target), None


def _detours(source: Floats, target: Floats, bounds: Floats) -> Iterator[_Option]:
    """Courses along the gaps between rows and columns, or round the whole drawing."""
    left, bottom, right, top = bounds + 0.14 * np.array([-1, -1, 1, 1])
    start, end = _centre(source), _centre(target)
    routes = []
    for side in (1, -1):
        # From the corners, since births and deaths take the middle of each side.
        a, b = (
            _centre(box) + np.array([side * sign * ((box[2] - box[0]) / 2 + 0.26), 0])
            for box, sign in ((source, 1), (target, -1))
        )
        for y in (top, bottom):
            rise = np.array([0, math.copysign(0.42, y - start[1])])
            routes.append([a + rise, (a[0], y), (b[0], y), b + rise])
    for x in (left, right, target[0] - COLUMN_GAP / 2, target[2] + COLUMN_GAP / 2):
        for up, down in product((0.55, -0.55), repeat=2):
            a, b = (
                point + np.array([math.copysign(0.45, x - point[0]), rise])
                for point, rise in ((start, up), (end, down))
            )
            routes.append([a, (x, a[1]), (x, b[1]), b])
    lines = [np.array([start, *route, end]) for route in routes]
    lengths = [np.cumsum([0, *np.hypot(*np.diff(line, axis=0).T)]) for line in lines]
    for line, along in sorted(zip(lines, lengths, strict=True), key=lambda pair: pair[1][-1]):
        steps = np.arange(0, along[-1], 0.02)
        # A running mean rounds the corners.
        points = [np.convolve(np.interp(steps, along, x), np.ones(9) / 9, "valid") for x in line.T]
        yield 9 + along[-1] / 4, _trimmed(np.column_stack(points), source, target), None


def _beside(course: Floats, size: Size) -> Iterator[_Option]:
    for cost, share in enumerate((0.5, 0.4, 0.6, 0.3, 0.7, 0.2, 0.8)):
        at = min(int(share * len(course)), len(course) - 2)
        along = course[at + 1] - course[at]
        normal = np.array([-along[1], along[0]]) / np.hypot(*along)
        normal *= 1 if (round(normal[1], 6), normal[0]) > (0, 0) else -1
        for side in (1, -1):
            reach = np.abs(normal) @ size / 2 + MARGIN
            yield cost + 0.4 * (side < 0), None, _around(course[at] + side * reach * normal, size)


def _stubs(box: Floats, request: Request) -> Iterator[_Option]:
    for longer, length in enumerate((STUB, 1.8 * STUB)):
        for rank, angle in enumerate(_DEATHS if request.source else _BIRTHS):
            heading = _heading(angle)
            start = _centre(box) + heading * _to_edge(box[2:] - box[:2], heading, MARGIN)
            course = start + np.linspace(0, length, 12)[:, None] * heading
            label = _beyond(course[-1], heading, request.size)
            yield 0.5 * rank + 6 * longer, course if request.source else course[::-1], label


def _loops(box: Floats, request: Request) -> Iterator[_Option]:
    for rank, angle in enumerate(_LOOPS):
        heading = _heading(angle)
        across = np.array([heading[1], -heading[0]])
        foot = _centre(box) + heading * (_to_edge(box[2:] - box[:2], heading, 0) - 0.04)
        left, right = (foot + 0.42 * heading + side * 0.27 * across for side in (-1, 1))
        course = _trimmed(
            _bezier(foot - 0.04 * across, left, right, foot + 0.04 * across), box, box
        )
        yield 0.5 * rank, course, _beyond(foot + 0.32 * heading, heading, request.size)


def _beyond(tip: Floats, heading: Floats, size: Size | None) -> Floats | None:
    if size is None:
        return None
    return _around(tip + heading * _to_edge(np.array(size), heading, MARGIN), size)


def _heading(degrees: float) -> Floats:
    return np.array([math.cos(math.radians(degrees)), math.sin(math.radians(degrees))])


def _to_edge(size: Floats, heading: Floats, margin: float) -> float:
    """The distance from a rectangle's centre to `margin` beyond its edge."""
    return float(((size / 2 + margin) / np.maximum(np.abs(heading), 1e-9)).min())


def _bezier(*controls: Floats) -> Floats:
    """Points of a cubic Bézier curve, closer together than any label is thin."""
    length = np.hypot(*np.diff(controls, axis=0).T).sum()
    t = np.linspace(0, 1, int(length / 0.02) + 8)[:, None]
    weights = np.hstack([(1 - t) ** 3, 3 * t * (1 - t) ** 2, 3 * t**2 * (1 - t), t**3])
    return weights @ np.array(controls)


def _trimmed(points: Floats, source: Floats, target: Floats) -> Floats:
    outside = np.flatnonzero(~_inside(points, np.array([source, target]), MARGIN * 0.6).any(axis=1))
    return points[outside[0] : outside[-1] + 1]


def _centre(rectangle: Floats) -> Floats:
    return (rectangle[:2] + rectangle[2:]) / 2


def _around(centre: Floats, size: Size) -> Floats:
    return np.concatenate([centre - np.array(size) / 2, centre + np.array(size) / 2])


def _inside(points: Floats, rectangles: Floats, margin: float) -> Booleans:
    """(point, rectangle)"""
    x, y = points[:, :1], points[:, 1:]
    left, bottom, right, top = rectangles.T
    return (x > left - margin) & (x < right + margin) & (y > bottom - margin) & (y < top + margin)


def _touching(course: Floats, points: Floats) -> Booleans:
    """Where a course comes too near to some points to be told from them."""
    around = np.concatenate([course.min(axis=0), course.max(axis=0)])
    x, y = points[_inside(points, around[None], NEAR)[:, 0]].T
    close = (np.abs(course[:, :1] - x) < NEAR) & (np.abs(course[:, 1:] - y) < NEAR)
    return np.asarray(close.any(axis=1))


def _overlapping(one: Floats, rectangles: Floats) -> Booleans:
    apart = (one[:2] > rectangles[:, 2:] + MARGIN) | (one[2:] < rectangles[:, :2] - MARGIN)
    return np.asarray(~apart.any(axis=1))
