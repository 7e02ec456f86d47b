"""What a reader sees in a figure."""

from itertools import combinations

import numpy as np
from matplotlib.colors import to_hex
from matplotlib.text import Text


def colours_at(ax, points):
    """The colour of the drawn pixel at each (x, y)."""
    canvas = ax.figure.canvas
    canvas.draw()
    pixels = np.asarray(canvas.buffer_rgba())
    places = ax.transData.transform(points).astype(int)
    return [to_hex(pixels[-1 - y, x] / 255) for x, y in places]


def legend(figure):
    return [text.get_text() for each in figure.legends for text in each.get_texts()]


def titles(figure):
    return [ax.get_title("left") for ax in figure.axes]


def marks(ax, marker):
    """The (x, y) of every mark of one shape."""
    return {
        tuple(xy) for line in ax.lines if line.get_marker() == marker for xy in line.get_xydata()
    }


def printed(figure):
    """Each text that is drawn, with its box in pixels."""
    found, draw = [], Text.draw

    def record(text, renderer):
        if text.get_visible() and text.get_text():
            found.append((text.get_text(), text.get_window_extent(renderer)))
        draw(text, renderer)

    Text.draw = record
    try:
        figure.canvas.draw()
    finally:
        Text.draw = draw
    return found


def collisions(figure):
    """Texts that leave the page or overlap. Slanted ones are exempt: their boxes are too wide."""
    texts = [(text, box.padded(-1)) for text, box in printed(figure)]
    slanted = {t.get_text() for t in figure.findobj(Text) if t.get_rotation() % 90}
    outside = [text for text, box in texts if figure.bbox.count_contains(box.corners()) < 4]
    pairs = combinations([entry for entry in texts if entry[0] not in slanted], 2)
    return outside + [(a, b) for (a, one), (b, other) in pairs if one.overlaps(other)]
