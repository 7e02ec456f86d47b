"""A study's folder of results: whose it is, who may write to it, and replacing what it holds.

cube.zarr  summary.json  points.csv  figures/  report.html
.epiphase/lock           held by the one process that may write
.epiphase/cubes/KEY      a replacement for cube.zarr that is not yet complete
.epiphase/scratch/       anything that can be made again
.epiphase/job-logs/      the output of a batch system's jobs
.epiphase/damaged.json   the chunks that `epiphase verify` found damaged
.epiphase/drawn.json     what the figures were drawn from, and their files
"""

from __future__ import annotations

import shutil
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

from epiphase.base.errors import InputError, Place
from epiphase.base.locks import Held, is_held, locked
from epiphase.cube.disk import read_json, remove_unfinished
from epiphase.cube.store import CUBE_NAME, Cube, find_cube
from epiphase.sweep.progress import tell

#: The workers of a killed run may hold its lock for a moment before they notice and exit.
LOCK_GRACE_SECONDS = 2.0


@contextmanager
def exclusive(lock_file: Path, guarded: Path, wait: bool = False) -> Iterator[None]:
    """Hold the lock that lets one run write to `guarded`."""
    with ExitStack() as stack:
        try:
            stack.enter_context(locked(lock_file, LOCK_GRACE_SECONDS))
        except Held:
            if not wait:
                fix = "Wait for it to finish, or stop it."
                raise InputError("another run is writing here", Place(str(guarded)), fix) from None
            tell(f"Waiting for another run to finish with {guarded}")
            stack.enter_context(locked(lock_file))
        yield


@dataclass(frozen=True)
class Folder:
    path: Path

    @classmethod
    def of_results(cls, path: Path) -> Folder:
        """The folder of an existing cube, given either."""
        cube = Cube.open(find_cube(path))
        if cube.path.name != CUBE_NAME:
            fix = f"Put it in a folder of its own, under the name {CUBE_NAME}."
            raise InputError("this cube is not in a folder of results", Place(str(path)), fix)
        return cls(cube.path.parent)

    @property
    def cube(self) -> Path:
        return self.path / CUBE_NAME

    @property
    def summary(self) -> Path:
        return self.path / "summary.json"

    @property
    def table(self) -> Path:
        return self.path / "points.csv"

    @property
    def private(self) -> Path:
        return self.path / ".epiphase"

    @property
    def lock(self) -> Path:
        return self.private / "lock"

    @property
    def scratch(self) -> Path:
        return self.private / "scratch"

    @property
    def table_parts(self) -> Path:
        return self.scratch / "rows"

    @property
    def job_logs(self) -> Path:
        return self.private / "job-logs"

    @property
    def damage_note(self) -> Path:
        return self.private / "damaged.json"

    @property
    def drawing_note(self) -> Path:
        return self.private / "drawn.json"

    def replacement(self, key: str) -> Path:
        return self.private / "cubes" / key

    def require_ours(self) -> None:
        """Refuse a folder that holds someone else's files, or a cube of a newer format."""
        place, fix = Place(str(self.path)), "Choose a new or empty folder."
        if self.path.exists() and not self.path.is_dir():
            raise InputError("this is a file, not a folder", place, fix)
        if self.published() is None and self.path.exists() and not self.private.is_dir():
            others = sorted(item.name for item in self.path.iterdir() if item.name[0] != ".")
            if others:
                cause = f"this folder holds files that epiphase did not write, such as {others[0]}"
                raise InputError(cause, place, fix)

    @contextmanager
    def writing(self, wait: bool = False) -> Iterator[None]:
        self.require_ours()
        with exclusive(self.lock, self.path, wait):
            yield

    def is_being_written(self) -> bool:
        return is_held(self.lock)

    def published(self) -> Cube | None:
        return Cube.open(self.cube) if self.cube.exists() else None

    def replacements(self) -> list[Cube]:
        """Unfinished replacements. There are several if the study was edited again meanwhile."""
        return [Cube.open(path) for path in sorted(self.private.glob("cubes/*"))]

    def working_cube(self, key: str) -> Cube | None:
        """The cube in which the study with this key is being computed, or was."""
        published = self.published()
        if published is not None and published.key == key:
            return published
        return Cube.open(self.replacement(key)) if self.replacement(key).exists() else None

    def fresh_scratch(self, name: str) -> Path:
        """A path in the scratch folder at which there is nothing."""
        path = self.scratch / name
        shutil.rmtree(path, ignore_errors=True)
        self.scratch.mkdir(parents=True, exist_ok=True)
        return path

    def discard_damage(self) -> None:
        """Remove the chunks noted as damaged, which makes them work that is still to do."""
        noted = set(read_json(self.damage_note).get("chunks", []))
        for path in self.cube.glob("*/*") if noted else ():
            if path.relative_to(self.cube).as_posix() in noted:
                path.unlink()
        self.damage_note.unlink(missing_ok=True)

    def remove_drawings(self, but: Iterable[str] = ()) -> None:
        """Remove the figures and the report that were last drawn, and nothing of the user's."""
        drawn = set(read_json(self.drawing_note).get("files", [])) - set(but)
        for path in (*self.path.glob("*"), *self.path.glob("figures/*")):
            if path.relative_to(self.path).as_posix() in drawn:
                path.unlink()

    def withdraw(self) -> None:
        """Remove the published results, beginning with those that would describe a missing cube."""
        self.summary.unlink(missing_ok=True)
        self.table.unlink(missing_ok=True)
        self.remove_drawings()
        self.drawing_note.unlink(missing_ok=True)
        if self.cube.exists():
            # Renamed and not removed, so that a half-removed cube is never taken for a result.
            self.cube.rename(self.fresh_scratch("withdrawn"))

    def tidy(self) -> None:
        """Remove all that a finished run no longer needs."""
        if (self.private / "cubes").exists():
            (self.private / "cubes").rename(self.fresh_scratch("abandoned"))
        shutil.rmtree(self.scratch, ignore_errors=True)
        remove_unfinished(self.path)
        remove_unfinished(self.cube)
