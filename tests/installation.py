"""Install as users do, outside the checkout, and go from `epiphase init` to a phase diagram.

    python3 tests/installation.py [PYTHON ...]
    python3 tests/installation.py --conda [VERSION ...]

For each Python, one clean environment gets a wheel built from the work tree, and another the
last commit through a git URL. This needs only the standard library, git and an index.
With --conda, micromamba builds environment.yml instead, for each version of Python.
"""

import argparse
import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
import zipfile
from functools import partial
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
#: Where the wheel keeps each folder of the repository.
SHIPPED = {"src/": ""} | {
    name: f"epiphase/{name}" for name in ("workflow/", "profiles/", "config/")
}

IN_PYTHON = """
import sys, warnings
import epiphase, xarray
warnings.simplefilter("error")
assert epiphase.__file__.startswith(sys.argv[1]), epiphase.__file__
cube = xarray.open_zarr("results/example/cube.zarr")
assert cube.epiphase.disagreements().empty
point = epiphase.solve_instance("config/studies/example.yaml", c=150, p=0)
assert point.R0 == cube.R0.sel(c=150, p=0) > 1
"""


def call(*command, **options):
    done = subprocess.run(command, capture_output=True, text=True, **options)
    if done.returncode:
        sys.exit(f"{' '.join(map(str, command))} failed:\n{done.stdout}{done.stderr}")
    return done.stdout + done.stderr


def new_environment(python, folder):
    call(python, "-m", "venv", folder)
    return folder / "bin"


def build_wheel(scratch):
    tools = new_environment(sys.executable, scratch / "builder")
    call(tools / "pip", "wheel", "--no-deps", "--wheel-dir", scratch, ROOT)
    (wheel,) = scratch.glob("epiphase-*.whl")
    expected = {
        shipped + name.removeprefix(source)
        for source, shipped in SHIPPED.items()
        for name in call("git", "ls-files", source, cwd=ROOT).splitlines()
    }
    with zipfile.ZipFile(wheel) as archive:
        missing = expected - set(archive.namelist())
    assert not missing, f"the wheel lacks {sorted(missing)}"
    print(f"{wheel.name} holds all {len(expected)} files", flush=True)
    return wheel


def try_pip(python, requirement, folder):
    tools = new_environment(python, folder / "environment")
    call(tools / "pip", "install", "--no-compile", requirement)
    run_template(folder, installed_in=folder)


def try_conda(version, folder):
    """The file installs the package from the folder that it is in, so that is the work tree."""
    file, pinned = ROOT / "environment.yml", [f"python={version}"] if version else []
    create = ["create", "--yes", "--prefix", folder / "environment", "--file", file, *pinned]
    call("micromamba", *create, cwd=ROOT)
    run_template(folder, installed_in=ROOT)


def run_template(folder, installed_in):
    """Run a new project with the programs of `folder`/environment."""
    tools = folder / "environment" / "bin"
    environment = {
        **{name: value for name, value in os.environ.items() if not name.startswith("PYTHON")},
        "PATH": f"{tools}{os.pathsep}{os.environ['PATH']}",
        "EPIPHASE_CACHE": str(folder / "cache"),
    }
    project = folder / "my project"
    call("epiphase", "init", project, cwd=folder, env=environment)
    inside = {"cwd": project, "env": environment}
    printed = call("snakemake", "--cores", "all", **inside)
    assert "Warning" not in printed, printed
    results = project / "results" / "example"
    assert (results / "figures" / "phase_diagram.png").read_bytes().startswith(b"\x89PNG")
    assert (results / "report.html").exists()
    verdicts = json.loads((results / "summary.json").read_text("utf-8"))["verdicts"]
    assert verdicts["agrees"] == sum(verdicts.values()) > 0, verdicts
    assert "Nothing to be done" in call("snakemake", "--cores", "all", **inside)
    call("python", "-c", IN_PYTHON, installed_in, **inside)


def report(source, attempt, scratch):
    began = time.monotonic()
    with tempfile.TemporaryDirectory(dir=scratch) as folder:
        attempt(Path(folder))
        version = call(Path(folder, "environment", "bin", "python"), "--version").strip()
    print(f"{version}, from {source}: passed in {time.monotonic() - began:.0f} s", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--conda", action="store_true")
    parser.add_argument("pythons", nargs="*")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory(prefix="epiphase-installation-") as scratch:
        if arguments.conda:
            if not shutil.which("micromamba"):
                sys.exit("micromamba must be on the PATH.")
            for version in arguments.pythons or [None]:
                report("environment.yml", partial(try_conda, version), scratch)
            return
        sources = {"a wheel": build_wheel(Path(scratch)), "a git URL": f"git+{ROOT.as_uri()}"}
        for python in arguments.pythons or [sys.executable]:
            for source, requirement in sources.items():
                report(source, partial(try_pip, python, requirement), scratch)


if __name__ == "__main__":
    main()
