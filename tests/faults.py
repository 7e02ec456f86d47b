"""Break runs in many ways, and check that the same command then finishes each one exactly.

    python tests/faults.py [--kills N] [--seed N]

tests/pipeline/test_faults.py is the short form.
"""

import argparse
import os
import random
import resource
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import runs

from epiphase.cube.store import Cube

WORKER_KILLS = 3


class Bench:
    """A study, its command, and what an uninterrupted run of it leaves."""

    def __init__(self, folder, shape, block_points, workflow=False):
        self.shape = shape
        self.ended_first = False
        self.study = runs.write_study(folder / "studies" / "grid.yaml", runs.sis_grid(*shape))
        self.out = folder / "results" / "grid"
        if workflow:
            self.command = [*runs.snakemake(folder, "--cores", 2), f"block_points={block_points}"]
        else:
            options = ["--cores", 2, "--no-figures", "--block-points", block_points]
            self.command = runs.epiphase("run", self.study, "--out", self.out, *options)
        began = time.monotonic()
        runs.complete(self.command)
        self.seconds = time.monotonic() - began
        self.expected = runs.files_of(self.out)

    def clear(self):
        shutil.rmtree(self.out.parent)

    def recover(self):
        """The same command finishes, leaves alone the blocks that were done, and is exact."""
        published = self.out / "cube.zarr"
        is_ours = (published / ".zattrs").exists() and (
            (published / ".zattrs").read_bytes() == self.expected["cube.zarr/.zattrs"]
        )
        done = runs.finished_blocks(self.out) if is_ours else {}
        runs.complete(self.command)
        assert done.items() <= runs.finished_blocks(self.out).items(), "a block was done again"
        assert runs.differences(runs.files_of(self.out), self.expected) == []
        return len(done)

    def kill_after(self, seconds):
        """SIGKILL to the whole process group, or with None, as soon as a block is finished."""
        with runs.started(self.command) as process:
            if seconds is None:
                runs.wait_until(lambda: runs.finished_blocks(self.out), process)
            else:
                with suppress(subprocess.TimeoutExpired):
                    process.wait(seconds)
            self.ended_first = process.poll() is not None
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
            runs.wait_until(lambda: not runs.members(process))

    def kill_run(self, seconds=None):
        self.clear()
        self.kill_after(seconds)
        return self.recover()

    def kill_growing_run(self, seconds):
        """Earlier results are whole at any moment at which the folder has a cube."""
        self.clear()
        rows, columns = self.shape
        runs.write_study(self.study, runs.sis_grid(rows // 2 + 1, columns))
        runs.complete(self.command)
        earlier = Cube.open(self.out / "cube.zarr").key, runs.values_of(self.out)
        runs.write_study(self.study, runs.sis_grid(rows, columns))
        self.kill_after(seconds)
        if (self.out / "cube.zarr").exists():
            cube = Cube.open(self.out / "cube.zarr")
            assert cube.is_complete()
            assert cube.key != earlier[0] or not runs.differences(
                runs.values_of(self.out), earlier[1]
            )
        return self.recover()

    def kill_worker(self, after_blocks=1):
        """The run itself must survive this."""
        self.clear()
        with runs.started(self.command) as process:
            runs.wait_until(lambda: len(runs.finished_blocks(self.out)) >= after_blocks, process)
            servers = {server for server, _ in runs.listening(runs.members(process))}
            workers = [server for server in servers if server.parent() in servers]
            min(workers, key=lambda worker: worker.pid).kill()
            runs.finish(process)
        assert runs.differences(runs.files_of(self.out), self.expected) == []

    def size_limits(self):
        """Limits on a file's size that stop the metadata, a block, and the joined table."""
        sizes = {name: len(content) for name, content in self.expected.items()}
        blocks = Cube.open(self.out / "cube.zarr").blocks.count
        table = sizes["points.csv"]
        return sizes["cube.zarr/.zmetadata"] // 2, table // blocks // 2, table // 2

    def run_out_of_space(self, limit):
        def restrict():
            resource.setrlimit(resource.RLIMIT_FSIZE, (limit, limit))

        self.clear()
        output = runs.complete(self.command, status=1, preexec_fn=restrict)
        assert "Make room on the disk" in output, output
        assert not (self.out / "summary.json").exists()
        return self.recover()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--kills", type=int, default=200)
    arguments = parser.parse_args()
    chance = random.Random(arguments.seed)
    # Each line should reach a log as it is printed.
    sys.stdout.reconfigure(line_buffering=True)
    with tempfile.TemporaryDirectory() as temporary:
        # This fills the compile cache, so that the timed runs below are like those that follow.
        Bench(Path(temporary) / "first", (3, 3), 9)
        command = Bench(Path(temporary) / "command", (201, 300), 1500)
        workflow = Bench(Path(temporary) / "workflow", (201, 300), 1500, workflow=True)
        for number in range(arguments.kills):
            name, bench = ("snakemake", workflow) if number % 3 == 2 else ("epiphase", command)
            seconds = chance.uniform(0, bench.seconds)
            growing = number % 4 == 3
            doing = "growing an axis" if growing else "a new study"
            while True:
                print(f"{number + 1}: killing {name} after {seconds:.2f} s of {doing}")
                kept = (bench.kill_growing_run if growing else bench.kill_run)(seconds)
                # A run that has already ended is not killed, and does not count.
                if not bench.ended_first:
                    break
                seconds *= 0.6
            print(f"ok: {kept} blocks kept")
        for _ in range(WORKER_KILLS):
            blocks = chance.randrange(1, 20)
            command.kill_worker(blocks)
            print(f"ok: a worker killed after {blocks} blocks")
        for limit in command.size_limits():
            kept = command.run_out_of_space(limit)
            print(f"ok: no file beyond {limit:,} bytes could be written; {kept} blocks kept")
    print("Every result equals the uninterrupted run's, bit for bit.")


if __name__ == "__main__":
    main()
