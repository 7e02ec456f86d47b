"""The text of a flow diagram: a short label for each box and arrow, and the key to them."""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache
from itertools import count

from matplotlib.font_manager import FontProperties
from matplotlib.textpath import text_to_path

from epiphase.figures import style
from epiphase.figures.diagram.arrows import Arrow, definitions, own_end
from epiphase.figures.diagram.mathtext import Writer
from epiphase.model.description import Model
from epiphase.model.expr.resolve import per_of
from epiphase.model.expr.tree import (
    Expression,
    Index,
    J,
    K,
    Symbol,
    children,
    map_children,
    names,
    walk,
)
from epiphase.model.flows.stages import stage_counts
from epiphase.model.indices.letters import free_letters
from epiphase.model.printing import as_written

#: Points: the type of a rate, and of a compartment's name.
RATE_SIZE, NAME_SIZE = 9.0, 11.5
#: Inches: a longer rate gets a letter, and a longer line of the key is left to the equations.
LONGEST_RATE, LONGEST_KEY = 0.95, 6.6
#: An expression of more nodes than this fits no line, and is slow to measure.
MOST_NODES = 150
MOST_KEYS = 24
FONT = {"family": "STIXGeneral", "math_fontfamily": "stix"}


@lru_cache(maxsize=1024)
def extent(text: str, size: float = RATE_SIZE) -> tuple[float, float]:
    """The width and height of some lines of mathtext, in inches."""
    font = FontProperties(family=FONT["family"], math_fontfamily="stix", size=size)
    with style.journal():
        lines = [
            text_to_path.get_text_width_height_descent(line, font, ismath=True)
            for line in text.split("\n")
        ]
    return max(line[0] for line in lines) / 72, sum(max(x[1], size) + 2 for x in lines) / 72


class Labels:
    """`boxes` has the text of each compartment, `rates` of each arrow, and `key` of each line."""

    def __init__(self, model: Model, arrows: Sequence[Arrow], groups: int) -> None:
        self.model = model
        self.write = Writer(groups > 1 or _needs_subscripts(model, arrows))
        self._defined = {name: node for name, node in definitions(model).items() if children(node)}
        self._names = {node: self._symbol(name, node) for name, node in self._defined.items()}
        self._letters: dict[str, tuple[Expression, Expression]] = {}
        self._used: set[str] = set()
        self.boxes = {
            name: f"${self.write.name(name, own_end(model, name).at)}$"
            for name in model.compartments
        }
        self.stages = {name: f"${self.write(n)}$ stages" for name, n in stage_counts(model).items()}
        self.rates = [self._rate(arrow) for arrow in arrows]
        self.key = self._key()

    def _symbol(self, name: str, node: Expression) -> Expression:
        """A name for an expression, with the subscripts on which that depends."""
        if (indices := self.model.indices) is None:
            return Symbol(name, per_of(as_written(self.model, node)))
        headings = getattr(self.model.scope.dialect, "headings", {})
        letters = headings.get(name) or indices.in_order(free_letters(node))
        return Index(Symbol(name), letters) if letters else Symbol(name)

    def _named(self, node: Expression) -> Expression:
        return self._names.get(node) or map_children(node, self._named)

    def _fitting(self, node: Expression, longest: float) -> str | None:
        if sum(1 for _ in walk(node)) > MOST_NODES:
            return None
        text = self.write(as_written(self.model, node))
        return text if extent(f"${text}$")[0] <= longest else None

    def _rate(self, arrow: Arrow) -> str:
        node = self._named(arrow.rate)
        self._used |= names(node)
        text = self._fitting(node, LONGEST_RATE) or self.write(self._letter(node, arrow))
        rate = f"$[{text}]$" if arrow.source and not arrow.per_head else f"${text}$"
        return "\n".join([rate, *self._subscripts(arrow)])

    def _letter(self, node: Expression, arrow: Arrow) -> Expression:
        for symbol, own in self._letters.values():
            if own == node:
                return symbol
        model = self.model
        taken = {*model.scope.names, *model.scope.definitions, *model.kernels}
        taken |= set(model.indices.every_letter if model.indices else ())
        stems = {name.replace("λ", "lambda").split("_")[0].rstrip("0123456789") for name in taken}
        choices = ["lambda"] * arrow.is_infection + list("ruvwxyz")
        stem = next((own for own in choices if own not in stems), "rate")
        numbered = (f"{stem}{number}" for number in count(1))
        name = next(own for own in numbered if own not in taken and own not in self._letters)
        self._letters[name] = self._symbol(name, arrow.rate), node
        return self._letters[name][0]

    def _subscripts(self, arrow: Arrow) -> list[str]:
        """A line such as a → a + 1, where an arrow does not join the same group of both ends."""
        ends = [
            dict(zip(own_end(self.model, end.name).at, end.at, strict=True)) if end else {}
            for end in (arrow.source, arrow.target)
        ]
        notes = []
        for own in ends[0] | ends[1]:
            before, after = (end.get(own) for end in ends)
            if before and after and before != after:
                notes.append(rf"{Writer()(before)}{{\to}}{Writer()(after)}")
            elif (only := before or after) and only != own:
                notes.append(f"{Writer()(own)}{{=}}{Writer()(only)}")
        return [f"$({', '.join(notes)})$".replace("+", "{+}")] if notes else []

    def _key(self) -> list[str]:
        """What each letter stands for, and each definition that a label or such a line uses."""
        entries, waiting = list(self._letters.values()), dict(self._defined)
        while name := next((own for own in waiting if own in self._used), None):
            node = waiting.pop(name)
            entries.append((self._names[node], map_children(node, self._named)))
            self._used |= names(entries[-1][1])
        lines = []
        for symbol, node in entries[: max(MOST_KEYS, len(self._letters))]:
            head, text = self.write(symbol), self._fitting(node, LONGEST_KEY - 0.8)
            lines.append(f"${head} = {text}$" if text else f"${head}$: see the equations")
        return lines


def _needs_subscripts(model: Model, arrows: Sequence[Arrow]) -> bool:
    """Whether the model would be misread without them, even in a single group."""
    nodes = [part for arrow in arrows for part in walk(as_written(model, arrow.rate))]
    subscripts = [index for node in nodes if isinstance(node, Index) for index in node.at]
    ends = [index for a in arrows for end in (a.source, a.target) if end for index in end.at]
    loops = any(arrow.source == arrow.target for arrow in arrows)
    counts_groups = sum(node in (K, J) for node in nodes) > len(subscripts)
    return loops or counts_groups or not set(subscripts) <= {K, J} or not set(ends) <= {K}
