"""Both levels on a real Slurm of one node, on loopback: `make cluster`, as root."""

import os
import shutil
import socket
import subprocess
import tempfile
import time
from pathlib import Path

import pytest

from tests.command import app, numbers

pytestmark = pytest.mark.cluster

CONFIGURATION = """\
ClusterName=test
SlurmctldHost={host}(127.0.0.1)
AuthInfo=socket={folder}/munge.sock
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
StateSaveLocation={folder}
SlurmdSpoolDir={folder}/spool
SlurmctldPidFile={folder}/controller.pid
SlurmdPidFile={folder}/node.pid
ProctrackType=proctrack/linuxproc
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU_Memory
SlurmdParameters=config_overrides
MinJobAge=3600
NodeName={host} NodeAddr=127.0.0.1 CPUs=2 RealMemory=8000
PartitionName=all Nodes=ALL Default=YES
"""


@pytest.fixture
def slurm():
    """The environment in which Slurm's commands find it."""
    folder = Path(tempfile.mkdtemp())
    folder.chmod(0o755)
    host = socket.gethostname().split(".")[0]
    (folder / "slurm.conf").write_text(CONFIGURATION.format(host=host, folder=folder))
    environment = os.environ | {"SLURM_CONF": str(folder / "slurm.conf")}
    subprocess.run(["mungekey", "-c", "-k", folder / "key"], check=True)
    munge = (
        f"munged -F -S {folder}/munge.sock --key-file {folder}/key --pid-file {folder}/munge.pid"
    )
    daemons = []
    for command in (f"{munge} --seed-file {folder}/seed", "slurmctld -D", "slurmd -D"):
        daemons.append(subprocess.Popen(command.split(), env=environment))
        time.sleep(2)
    try:
        for _ in range(60):
            if (
                subprocess.run(["sinfo", "-ho", "%t"], env=environment, capture_output=True).stdout
                == b"idle\n"
            ):
                break
            time.sleep(1)
        else:
            pytest.fail("Slurm did not start")
        yield environment
    finally:
        for daemon in reversed(daemons):
            daemon.terminate()
            daemon.wait()
        shutil.rmtree(folder)


def test_slurm_gives_the_numbers_of_the_local_run(slurm, tiny_study, tmp_path):
    (tmp_path / "slurm.yml").write_text("plugin: SLURM\nplugin_args: {sbatch_args: --time=30}\n")
    for name, options in (("local", []), ("slurm", ["--use-plugin", tmp_path / "slurm.yml"])):
        for level in ("participant", "group"):
            words = [level, "--participant-label", "01", "--analyses", "power", *options]
            app(tiny_study, tmp_path / name, *words, env=slurm)
    for folder in ("sub-01", "group"):
        assert numbers(tmp_path / "slurm" / folder) == numbers(tmp_path / "local" / folder) != {}
    jobs = app("-h", "--states=all", "-o", "%T %m", command=["squeue"], env=slurm).splitlines()
    assert len(jobs) == 8 and all(job.startswith("COMPLETED") for job in jobs)
    assert len(set(jobs)) > 3, "each node asks for its own memory"
