"""The small project that `epiphase init` writes."""

from __future__ import annotations

from pathlib import Path

from epiphase.app.workflow import packaged
from epiphase.base.errors import InputError, Place
from epiphase.study import schemas

TEMPLATE = Path(__file__).parent / "template"
EXAMPLE = "config/studies/example.yaml"
IGNORED = ".snakemake/\n/results/\n"


def _sources() -> dict[str, Path]:
    """Each file of a new project, and what it is a copy of."""
    return {
        "Snakefile": TEMPLATE / "Snakefile",
        "config/config.yaml": TEMPLATE / "config.yaml",
        EXAMPLE: TEMPLATE / "example.yaml",
        # Copies, since a path into one person's installation is of no use to their colleagues.
        **{
            f"config/schemas/{name}": schemas.FOLDER / name for name in ("study.json", "model.json")
        },
        **{
            name: packaged(name)
            for name in (
                "profiles/default/config.yaml",
                "workflow/profiles/slurm/config.yaml",
                "workflow/profiles/slurm/dask.yaml",
            )
        },
    }


def write_project(folder: Path) -> list[str]:
    """Write the files that are missing, and name them. If any is in the way, write nothing."""
    contents = {name: source.read_bytes() for name, source in _sources().items()}
    fix = "Nothing was written. Choose a new or empty folder."
    # Snakemake would take our Snakefile and profile for those of a workflow that is there.
    for name in (*contents, "workflow/Snakefile"):
        path = folder / name
        if blocking := [
            parent for parent in path.parents if _exists(parent) and not parent.is_dir()
        ]:
            raise InputError("this is a file, not a folder", Place(str(blocking[0])), fix)
        if _exists(path) and not (path.is_file() and path.read_bytes() == contents.get(name)):
            raise InputError("this file is already there", Place(str(path)), fix)
    contents[".gitignore"] = IGNORED.encode()
    missing = [name for name in contents if not _exists(folder / name)]
    for name in missing:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        with (folder / name).open("xb") as file:
            file.write(contents[name])
    return missing


def _exists(path: Path) -> bool:
    return path.exists() or path.is_symlink()
