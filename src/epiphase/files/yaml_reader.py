"""Read YAML with every scalar kept as typed, so that `NO`, `010` and `1e-3` survive.

The document is built from the parser's events. No tag is ever acted on, and the limits are
enforced while reading, before anything large has been built.
"""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import Any

import yaml

from epiphase.base.errors import InputError, Place
from epiphase.files.document import MAX_NESTING, Document, Key, Lines
from epiphase.files.text import decode, read_bytes

#: Room for a 300 x 300 matrix written out in full; anything larger belongs in a table file.
MAX_BYTES = 2_000_000
#: Characters that aliases may add. Nested aliases grow exponentially; honest ones add hundreds.
MAX_ALIAS_EXPANSION = 200_000

_LOADER = getattr(yaml, "CBaseLoader", yaml.BaseLoader)
_EMPTY = ("", "~", "null", "Null", "NULL")
_QUOTE_IT = (
    "Inside {...} or [...], put quotes round an expression that has commas or [ ]; "
    "or write one `name: value` to a line."
)


def read_yaml(path: Path) -> Document:
    return parse_yaml(decode(read_bytes(path, MAX_BYTES), str(path)).text, str(path))


def parse_yaml(text: str, file: str) -> Document:
    text = _untab(text)
    if odd := re.search(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]", text):
        raise InputError(
            f"there is a control character (U+{ord(odd.group()):04X}) here",
            Place(file, text.count("\n", 0, odd.start()) + 1),
            "Delete it, and save the file as plain text in UTF-8.",
        )
    try:
        return _Builder(yaml.parse(text, _LOADER), file).document()
    except yaml.MarkedYAMLError as error:
        raise _explain(error, text, file) from None
    except (yaml.YAMLError, UnicodeError) as error:
        raise InputError(f"this is not valid YAML: {error}", Place(file)) from None


def _untab(text: str) -> str:
    """YAML forbids indenting with tabs, but they are unambiguous if no line uses spaces."""
    text = re.sub(r"(?m)^[ \t]+$", "", text)
    if re.search(r"(?m)^ +[^ #]", text):
        return text
    return re.sub(r"(?m)^\t+", lambda tabs: "    " * len(tabs.group()), text)


def _explain(error: yaml.MarkedYAMLError, text: str, file: str) -> InputError:
    context = error.context or ""
    unfinished = any(word in context for word in ("flow", "quoted", "simple key"))
    mark = (error.context_mark if unfinished else None) or error.problem_mark
    lines = text.split("\n")
    number = min(mark.line, len(lines) - 1) if mark else 0
    line = lines[number]
    if "\t" in line[: len(line) - len(line.lstrip())]:
        fix = "Indent with spaces, not with a mixture of tabs and spaces."
    elif _at_minus(error, lines):
        number = error.problem_mark.line if error.problem_mark else number
        fix = (
            "A minus with a space after it starts an item of a list. In an expression, leave "
            "the space out, as in -beta * S, or put quotes round the whole. "
            "In a list, indent all items alike."
        )
    elif "flow" in context:
        fix = f"Check that every bracket is closed. {_QUOTE_IT}"
    elif "quoted" in context:
        fix = "Close the quotes; write a path with / and not with \\."
    elif "simple key" in context:
        fix = "Write `name: value`, with a space after the colon."
    else:
        fix = (
            "Check the indentation, and that each name has a colon and a space after it. "
            "Put quotes round text that contains ': ' or starts with a sign such as * or [."
        )
    return InputError(f"this is not valid YAML: {error.problem}", Place(file, number + 1), fix)


def _at_minus(error: yaml.MarkedYAMLError, lines: list[str]) -> bool:
    mark = error.problem_mark
    if mark is None or mark.line >= len(lines):
        return False
    return lines[mark.line].startswith(("- ", "-\t"), mark.column)


@dataclass(frozen=True)
class _Node:
    data: Any
    lines: Lines
    size: int = 1
    height: int = 0


class _Builder:
    def __init__(self, events: Iterator[Any], file: str) -> None:
        self.events = events
        self.file = file
        self.anchors: dict[str, _Node] = {}
        self.expansion = 0

    def document(self) -> Document:
        found: _Node | None = None
        for event in self.events:
            if isinstance(event, yaml.DocumentStartEvent):
                node = self.node(next(self.events), 0, False)
                if node.data is not None and found is not None:
                    raise self.error("a second document starts here", event, "Remove the `---`.")
                found = found if node.data is None else node
        if found is None:
            raise InputError("the file is empty", Place(self.file))
        return Document(found.data, self.file, found.lines)

    def error(self, cause: str, event: Any, fix: str | None = None) -> InputError:
        return InputError(cause, Place(self.file, event.start_mark.line + 1), fix)

    def node(self, event: Any, depth: int, in_flow: bool) -> _Node:
        if isinstance(event, yaml.AliasEvent):
            return self.alias(event, depth)
        self.check_depth(depth, event)
        if event.tag and not re.fullmatch(
            r"!|tag:yaml.org,2002:(str|int|float|seq|map)", event.tag
        ):
            raise self.error(f"the YAML tag '{event.tag}' has no meaning here", event, "Remove it.")
        if isinstance(event, yaml.ScalarEvent):
            node = self.scalar(event, in_flow)
        elif isinstance(event, yaml.SequenceStartEvent):
            node = self.sequence(event, depth)
        else:
            node = self.mapping(event, depth)
        if event.anchor:
            self.anchors[event.anchor] = node
        return node

    def check_depth(self, depth: int, event: Any) -> None:
        if depth > MAX_NESTING:
            raise self.error(f"values are nested more than {MAX_NESTING} deep", event)

    def alias(self, event: Any, depth: int) -> _Node:
        if event.anchor not in self.anchors:
            raise self.error(f"the alias '*{event.anchor}' has no finished anchor above it", event)
        node = self.anchors[event.anchor]
        self.check_depth(depth + node.height, event)
        self.expansion += node.size
        if self.expansion > MAX_ALIAS_EXPANSION:
            raise self.error(
                f"aliases expand to more than {MAX_ALIAS_EXPANSION:,} characters",
                event,
                "Give the repeated value a name under `parameters`, and use that name.",
            )
        return node

    def scalar(self, event: Any, in_flow: bool) -> _Node:
        text, plain = event.value.strip(), not event.style
        if plain and in_flow and text.count("(") > text.count(")"):
            raise self.error(f"'{text}' is cut off before its closing bracket", event, _QUOTE_IT)
        if plain and re.fullmatch(r"[“„][^“”]*[”“]|‘[^‘’]*’", text):
            text, plain = text[1:-1], False  # a word processor has curled the quotes
        data = None if plain and text in _EMPTY else text
        return _Node(data, Lines(event.start_mark.line + 1), len(text) + 1)

    def sequence(self, start: Any, depth: int) -> _Node:
        items, events = [], []
        while not isinstance(event := next(self.events), yaml.SequenceEndEvent):
            items.append(self.node(event, depth + 1, bool(start.flow_style)))
            events.append(event)
        if start.flow_style and (number := _split_number(events)):
            fix = (
                "Write numbers without commas (0.5, 1000), and a space after each comma of a list."
            )
            raise self.error(f"'{number}' could be one number or two", start, fix)
        return _collect([item.data for item in items], dict(enumerate(items)), start)

    def mapping(self, start: Any, depth: int) -> _Node:
        own: dict[Key, _Node] = {}
        merged: dict[Key, _Node] = {}
        while not isinstance(event := next(self.events), yaml.MappingEndEvent):
            if not isinstance(event, yaml.ScalarEvent):
                raise self.error("a name is expected before the colon", event, _QUOTE_IT)
            name = self.scalar(event, bool(start.flow_style))
            key = name.data or event.value
            if key in own:
                cause = f"'{key}' is given twice; the first is on line {own[key].lines.line}"
                raise self.error(cause, event, "Keep one of them.")
            value = self.node(next(self.events), depth + 1, bool(start.flow_style))
            if key == "<<":
                merged = self.merge(value, event) | merged
            else:
                lines = Lines(name.lines.line, value.lines.parts)
                own[key] = _Node(value.data, lines, value.size + len(key), value.height)
        parts = merged | own
        return _collect({key: part.data for key, part in parts.items()}, parts, start)

    def merge(self, value: _Node, event: Any) -> dict[Key, _Node]:
        several = isinstance(value.data, list)
        sources = zip(value.data, value.lines.parts.values(), strict=True) if several else None
        parts: dict[Key, _Node] = {}
        for data, lines in sources or [(value.data, value.lines)]:
            if not isinstance(data, dict):
                raise self.error("`<<` takes the alias of a mapping", event)
            share = value.size // max(len(data), 1) + 1
            for key, part in data.items():
                parts.setdefault(key, _Node(part, lines.parts[key], share, value.height - 1))
        return parts


def _split_number(events: list[Any]) -> str | None:
    """The first number of a list like [0,5, 1,5], whose commas alternate in having a space."""
    if len(events) < 4 or len(events) % 2:
        return None
    if not all(getattr(event, "value", "").lstrip("-").isdigit() for event in events):
        return None
    tight = [b.start_mark.index == a.end_mark.index + 1 for a, b in pairwise(events)]
    alternating = all(tight[::2]) and not any(tight[1::2])
    return f"{events[0].value},{events[1].value}" if alternating else None


def _collect(data: Any, parts: dict[Any, _Node], start: Any) -> _Node:
    return _Node(
        data,
        Lines(start.start_mark.line + 1, {key: part.lines for key, part in parts.items()}),
        1 + sum(part.size for part in parts.values()),
        1 + max((part.height for part in parts.values()), default=0),
    )
