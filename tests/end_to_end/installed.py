"""Installing the package outside the checkout, and running that copy."""

import subprocess
import sys
import sysconfig
import venv
from pathlib import Path

from tests.conftest import REPOSITORY


def run(*words, **options):
    result = subprocess.run(list(map(str, words)), capture_output=True, text=True, **options)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


def install(folder, source):
    """Make an environment with this package from `source`, and return its command.

    It borrows the dependencies of the one that runs the tests, so nothing is downloaded.
    """
    venv.create(folder, symlinks=True)
    packages = sysconfig.get_path("purelib", vars={"base": folder})
    Path(packages, "borrowed.pth").write_text(sysconfig.get_path("purelib"))
    python = folder / "bin" / "python"
    options = ("--no-deps", "--no-index", "--no-build-isolation")
    run(python, "-m", "pip", "install", *options, source, cwd=folder)
    where = run(python, "-c", "import eegfmri_app; print(eegfmri_app.__file__)", cwd=folder)
    assert where.startswith(str(folder))
    return folder / "bin" / "eegfmri-app"


def from_wheel(folder):
    options = ("--no-deps", "--no-index", "--no-build-isolation")
    run(sys.executable, "-m", "pip", "wheel", *options, "-w", folder / "dist", REPOSITORY)
    return install(folder / "venv", next((folder / "dist").glob("*.whl")))


def from_git(folder):
    """From a local git URL of the work tree as it is, whether committed or not."""
    repository = folder / "repository"
    run("git", "init", "-q", repository)
    git = ("git", f"--git-dir={repository / '.git'}", f"--work-tree={REPOSITORY}")
    run(*git, "add", "-A")
    run(*git, "-c", "user.name=test", "-c", "user.email=test@example.org", "commit", "-qm", "Test")
    return install(folder / "venv", f"git+{repository.as_uri()}")
