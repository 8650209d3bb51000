import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from filelock import FileLock

REPOSITORY = Path(__file__).resolve().parent.parent


@pytest.fixture(scope="session")
def shared_data():
    """The folder of real data and tools, which is not part of the repository."""
    folder = Path(os.environ.get("EEGFMRI_TEST_DATA", REPOSITORY.parent / "shared"))
    if not (folder / "data").is_dir():
        stop = pytest.fail if os.environ.get("CI") else pytest.skip
        stop(f"no real data in {folder}; set EEGFMRI_TEST_DATA")
    return folder.resolve()


@pytest.fixture(scope="session")
def built_once(tmp_path_factory, worker_id):
    """`built_once(name, build)` gives a folder that `build(folder)` made once for all workers."""
    base = tmp_path_factory.getbasetemp()
    default = base if worker_id == "master" else base.parent
    cache = Path(os.environ.get("EEGFMRI_TEST_CACHE", default))
    cache.mkdir(parents=True, exist_ok=True)

    def get(name, build):
        folder, done = cache / name, cache / f"{name}.done"
        with FileLock(cache / f"{name}.lock"):
            if not done.exists():
                shutil.rmtree(folder, ignore_errors=True)
                build(folder)
                done.touch()
        return folder

    return get


@pytest.fixture(scope="session")
def hybrid_study(shared_data, built_once):
    """Real T1w, BOLD and EEG with synthetic scanner artifacts. Do not write to it."""

    def build(folder):
        tool = shared_data / "tools" / "hybrid_study.py"
        subprocess.run([sys.executable, "-B", tool, folder, "--clock-ppm", "20"], check=True)

    return built_once("hybrid", build)


@pytest.fixture(scope="session")
def leadfields(built_once):
    """A `cache_dir` for `write_aligned_study`, so that each montage is solved once."""
    return built_once("leadfields", Path.mkdir)


@pytest.fixture(scope="session")
def tiny_study(built_once):
    """Two simulated subjects of 40 volumes, for tests of the command. Do not write to it."""
    return built_once("tiny", lambda folder: simulate(folder, "--subjects=2", "--volumes=40"))


def simulate(folder, *options):
    command = [sys.executable, "-m", "eegfmri_app.simulate", folder, "--channels=32", "--nprocs=1"]
    subprocess.run([*command, *options], check=True, capture_output=True)
