"""A study's folder of results: what it holds, whose it is, and who may write to it.

cube.zarr  summary.json  points.csv  figures/  report.html
earlier/                 results and files that were in the way, and were not ours to remove
.epiphase/lock           held by the one process that may write
.epiphase/cubes/KEY      a replacement for cube.zarr that is not yet complete
.epiphase/scratch/       anything that can be made again
.epiphase/job-logs/      the output of a batch system's jobs
.epiphase/damaged.json   the chunks that `epiphase verify` found damaged; damaged-KEY.json likewise
.epiphase/drawn.json     what the figures were drawn from, and their files
.epiphase/written.json   the hash of each file that we wrote beside the cube
"""

from __future__ import annotations

import shutil
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from epiphase.base.errors import InputError, Place
from epiphase.base.locks import Held, is_held, locked
from epiphase.cube.disk import read_json, remove_unfinished, write_json
from epiphase.cube.store import CUBE_NAME, SUMMARY_NAME, Chunk, Cube, find_cube
from epiphase.sweep.progress import tell
from epiphase.sweep.results.written import Written

#: The workers of a killed run may hold its lock for a moment before they notice and exit.
LOCK_GRACE_SECONDS = 2.0

TABLE_NAME = "points.csv"
#: The summary is the sign of finished results, so it is the first to go and the last to come.
SUMMARIES = (SUMMARY_NAME, TABLE_NAME)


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
        return self.path / SUMMARY_NAME

    @property
    def table(self) -> Path:
        return self.path / TABLE_NAME

    @property
    def earlier(self) -> Path:
        return self.path / "earlier"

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
    def written(self) -> Written:
        return Written(self.path, self.private / "written.json", self.earlier / "files")

    @property
    def drawing_note(self) -> Path:
        return self.private / "drawn.json"

    def replacement(self, key: str) -> Path:
        return self.private / "cubes" / key

    def damage_note(self, cube: Path) -> Path:
        name = "damaged.json" if cube.name == CUBE_NAME else f"damaged-{cube.name}.json"
        return self.private / name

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
        return [Cube.open(path) for path in sorted(self.private.glob("cubes/[!.]*"))]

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

    def noted_damage(self, cube: Cube) -> list[Chunk]:
        """Return the chunks of a cube that `epiphase verify` found wrong."""
        files = read_json(self.damage_note(cube.path)).get("chunks", [])
        return [chunk for chunk in map(cube.chunk_at, files) if chunk]

    def discard_damage(self, cube: Cube) -> None:
        cube.discard(self.noted_damage(cube))
        self.damage_note(cube.path).unlink(missing_ok=True)

    def drawings(self) -> list[str]:
        """Return the figures and the report that were last drawn, of those that are still here."""
        note = read_json(self.drawing_note)
        # A note from before hashes were recorded is the only record of the files that it lists.
        unhashed = [] if note.get("hashed") else note.get("files", [])
        drawn = {*self.written.hashes(), *unhashed} - {*SUMMARIES}
        present = (*self.path.glob("*"), *self.path.glob("figures/*"))
        return [name for p in present if (name := p.relative_to(self.path).as_posix()) in drawn]

    def outdate_drawings(self) -> None:
        if note := read_json(self.drawing_note):
            write_json(self.drawing_note, note | {"key": None})

    def retire(self, name: str) -> None:
        """Take away the summary or the table. One that the user has edited is set aside."""
        if self.written.is_edited(name):
            self.written.set_aside(name)
        self.written.remove([name])

    def tidy(self) -> None:
        """Remove all that a finished run no longer needs."""
        with suppress(OSError):
            (self.private / "cubes").rmdir()
        shutil.rmtree(self.scratch, ignore_errors=True)
        remove_unfinished(self.path)
        remove_unfinished(self.cube)
