"""A real Slurm of one node on loopback, with all its files in one folder. It needs root."""

import os
import subprocess
from contextlib import ExitStack, contextmanager

import psutil
import runs

CONFIGURATION = """\
ClusterName=test
SlurmctldHost=localhost(127.0.0.1)
SlurmctldPort={controller_port}
SlurmdPort={node_port}
SlurmUser=root
AuthInfo=socket={folder}/munge.socket
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SelectType=select/cons_tres
SelectTypeParameters=CR_Core
SchedulerParameters=batch_sched_delay=0
SlurmdParameters=config_overrides
ReturnToService=2
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd.pid
SlurmctldLogFile={folder}/slurmctld.log
SlurmdLogFile={folder}/slurmd.log
NodeName=localhost NodeAddr=127.0.0.1 CPUs=4 RealMemory=16000
PartitionName=main Nodes=ALL Default=YES State=UP
"""


class Slurm:
    def __init__(self, configuration):
        self.environment = os.environ | {"SLURM_CONF": str(configuration)}
        self.daemons = []

    def call(self, *command):
        done = subprocess.run(command, env=self.environment, capture_output=True, text=True)
        return done.stdout.split()

    def workers(self):
        """The processes of the running jobs."""
        rows = self.call("scontrol", "listpids")[5:]
        return [psutil.Process(int(pid)) for pid in rows[::5] if psutil.pid_exists(int(pid))]

    def jobs(self, states="PENDING,RUNNING"):
        return self.call("squeue", "--noheader", "--format=%i", f"--states={states}")


@contextmanager
def running(folder):
    ports = {"controller_port": runs.free_port(), "node_port": runs.free_port()}
    (folder / "slurm.conf").write_text(CONFIGURATION.format(folder=folder, **ports))
    (folder / "munge.key").write_bytes(os.urandom(128))
    (folder / "munge.key").chmod(0o600)
    slurm = Slurm(folder / "slurm.conf")
    files = [f"--{kind}-file={folder}/munge.{kind}" for kind in ("key", "pid", "log", "seed")]
    munge = ["munged", "--foreground", "--force", f"--socket={folder}/munge.socket", *files]
    # The daemons listen on the address of the host's name, so they get a name that is loopback.
    as_localhost = ["unshare", "--uts", "sh", "-c", 'hostname localhost && exec "$0" -D']
    with ExitStack() as stack:

        def start(command):
            slurm.daemons.append(stack.enter_context(runs.started(command, env=slurm.environment)))

        start(munge)
        runs.wait_until((folder / "munge.socket").exists, slurm.daemons[-1])
        start([*as_localhost, "slurmctld"])
        start([*as_localhost, "slurmd"])
        runs.wait_until(
            lambda: slurm.call("sinfo", "--noheader", "--format=%T") == ["idle"], slurm.daemons[-1]
        )
        try:
            yield slurm
        finally:
            slurm.call("scancel", "--partition=main")
            runs.wait_until(lambda: not slurm.jobs("PENDING,RUNNING,COMPLETING"))
