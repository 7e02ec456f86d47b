"""Telling the user how far a run has got."""

from __future__ import annotations

import sys
import time
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import TextIO

#: A log file gets a line this often; a terminal gets a live bar.
SECONDS_BETWEEN_LINES = 5.0

Advance = Callable[[int], None]


_logs: ContextVar[tuple[TextIO, ...]] = ContextVar("logs", default=())


def tell(message: str) -> None:
    for stream in (sys.stderr, *_logs.get()):
        # A full disk must not hide the message that says so.
        with suppress(OSError):
            print(message, file=stream, flush=True)


@contextmanager
def copy_messages_to(path: Path) -> Iterator[None]:
    """Keep a log of the messages, and of any traceback, while the user still sees them."""
    with path.open("w", encoding="utf-8", errors="backslashreplace") as log:
        before = _logs.set((log,))
        try:
            yield
        except Exception:
            traceback.print_exc(file=log)
            raise
        finally:
            _logs.reset(before)


def counted_in_words(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def duration(seconds: float) -> str:
    for unit, length in (("days", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:,.0f} {unit}"
    return f"{max(seconds, 1):.0f} s"


@contextmanager
def progress(label: str, total: int) -> Iterator[Advance]:
    """A function to call with each number of points finished, and with 0 while waiting."""
    if not sys.stderr.isatty():
        yield _lines(label, total)
        return
    from rich import progress as bars
    from rich.console import Console

    # Without a thread of its own, so that workers can still be forked.
    with bars.Progress(
        bars.TextColumn("{task.description}", markup=False),
        bars.BarColumn(),
        bars.TextColumn("{task.completed:,} of {task.total:,} points"),
        bars.TimeRemainingColumn(elapsed_when_finished=True),
        console=Console(stderr=True),
        auto_refresh=False,
        speed_estimate_period=3600,
    ) as bar:
        task = bar.add_task(label, total=total)
        yield lambda points: bar.update(task, advance=points, refresh=True)
    for log in _logs.get():
        print(f"{label}: {total:,} points", file=log)


def _lines(label: str, total: int) -> Advance:
    began = told = time.monotonic()
    done = 0

    def advance(points: int) -> None:
        nonlocal done, told
        done += points
        now = time.monotonic()
        if points and done == total:
            tell(f"{label}: {counted_in_words(total, 'point')} in {duration(now - began)}")
        elif points and now - told >= SECONDS_BETWEEN_LINES:
            told = now
            left = duration((now - began) * (total - done) / done)
            tell(f"{label}: {done:,} of {total:,} points, about {left} remaining")

    return advance
