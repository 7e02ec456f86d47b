import errno
import shutil
import signal

import pytest
import runs
from distributed import Client, LocalCluster

from epiphase.app.running import run_study
from epiphase.cli import main
from epiphase.cube.store import Cube
from epiphase.study.load import load_study
from epiphase.sweep import batch
from epiphase.sweep.execution import Execution

# A shell's background job ignores Ctrl-C, and the commands that tests start would inherit that.
signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture(scope="module")
def client():
    """A worker in this very process, which starts at once and sees what a test patches."""
    http = "127.0.0.1:0"
    with (
        LocalCluster(
            n_workers=1,
            threads_per_worker=1,
            processes=False,
            protocol="tcp://",
            host="127.0.0.1",
            dashboard_address=http,
            worker_dashboard_address=http,
            memory_limit=0,
        ) as cluster,
        Client(cluster, set_as_default=False) as found,
    ):
        yield found


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out"


@pytest.fixture
def run(client, out):
    """Run a study, given as a dict or a path, in blocks of three points."""

    def run(study, out=out, block_points=3, figures=False):
        execution = Execution(client=client, block_points=block_points)
        return run_study(load_study(study), out, execution, figures)

    return run


@pytest.fixture(scope="module")
def _finished_once(client, tmp_path_factory):
    out = tmp_path_factory.mktemp("finished")
    run_study(load_study(runs.sis_study()), out, Execution(client=client, block_points=3), False)
    return out


@pytest.fixture
def finished(_finished_once, out):
    """`out`, holding the results of `runs.sis_study()` in four blocks."""
    return shutil.copytree(_finished_once, out)


@pytest.fixture
def computed(monkeypatch):
    """The flat index of each point that is solved from now on."""
    points, compute = [], batch.compute

    def counting(layout, chosen, *rest):
        points.extend(chosen.tolist())
        compute(layout, chosen, *rest)

    monkeypatch.setattr(batch, "compute", counting)
    return points


@pytest.fixture
def disk_fills(monkeypatch):
    """Call it to make every block after the first fail to be written; `undo` makes room."""
    with monkeypatch.context() as patch:
        write_block = Cube.write_block

        def failing(cube, block, values):
            if block:
                raise OSError(errno.ENOSPC, "No space left on device")
            write_block(cube, block, values)

        def fill(run, study, client):
            patch.setattr(Cube, "write_block", failing)
            with pytest.raises(OSError, match="No space"):
                run(study)
            # The only worker finishes any block that it had begun before it takes this.
            client.submit(int, pure=False, priority=-10).result()
            patch.undo()

        yield fill


@pytest.fixture
def command(capsys):
    """Run a command in this process, and return its status and all that it printed."""

    def command(*arguments):
        capsys.readouterr()
        status = 0
        try:
            main(list(map(str, arguments)))
        except SystemExit as end:
            status = end.code
        return status, "".join(capsys.readouterr())

    return command
