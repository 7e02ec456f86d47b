"""The record of the files that we wrote beside a cube. No other file is removed or overwritten.

A file is ours while it has the SHA-256 that was recorded for it, so one that the user has edited
is theirs. Where such a file is in the way, it is moved to `earlier/files/`.
"""

from __future__ import annotations

import filecmp
import hashlib
import itertools
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path

from epiphase.cube.disk import read_json, write_json
from epiphase.sweep.progress import tell


@dataclass(frozen=True)
class Written:
    """Files are named by their POSIX paths within `folder`."""

    folder: Path
    record: Path
    #: Where the user's files go when they are in the way.
    aside: Path

    def hashes(self) -> dict[str, str]:
        return read_json(self.record)

    def is_intact(self, name: str) -> bool:
        """Return whether the file is there, and is as we recorded writing it."""
        path, recorded = self.folder / name, self.hashes().get(name)
        return recorded is not None and path.is_file() and _sha256(path) == recorded

    def is_edited(self, name: str) -> bool:
        """Return whether we recorded writing this file, and it has other content now."""
        return name in self.hashes() and (self.folder / name).exists() and not self.is_intact(name)

    def install(self, files: Mapping[str, Path]) -> None:
        """Move finished files to their names, in order, and record them."""
        for name, new in files.items():
            path, content = self.folder / name, _sha256(new)
            is_same = path.is_file() and filecmp.cmp(path, new, shallow=False)
            if path.exists() and not (is_same or self.is_intact(name)):
                self.set_aside(name)
            path.parent.mkdir(exist_ok=True)
            new.replace(path)
            write_json(self.record, self.hashes() | {name: content})

    def remove(self, names: Iterable[str]) -> None:
        """Remove these files of ours, except any that the user has edited."""
        names = list(names)
        for name in names:
            if not self.is_edited(name):
                (self.folder / name).unlink(missing_ok=True)
        self.forget(names)

    def forget(self, names: Iterable[str]) -> None:
        hashes = self.hashes()
        if kept_out := hashes.keys() & names:
            write_json(self.record, {name: hashes[name] for name in hashes if name not in kept_out})

    def set_aside(self, name: str) -> None:
        moved = move_without_overwriting(self.folder / name, self.aside / name)
        tell(f"{self.folder / name} is not as epiphase wrote it, and was moved to {moved}")


def numbered(path: Path) -> Iterator[Path]:
    """Yield the path itself, and then the same with -2, -3 and so on before its suffix."""
    yield path
    yield from (path.with_stem(f"{path.stem}-{number}") for number in itertools.count(2))


def move_without_overwriting(source: Path, wanted: Path) -> Path:
    """Move a file to `wanted`, numbered if that is taken, and return where it went."""
    wanted.parent.mkdir(parents=True, exist_ok=True)
    return source.rename(next(path for path in numbered(wanted) if not path.exists()))


def _sha256(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
