"""The image, built by buildah on a base from debootstrap: `make container`, as root."""

import os
import shutil
import subprocess
import sys

import pytest

from tests.command import app, numbers, table
from tests.conftest import REPOSITORY

pytestmark = pytest.mark.container

STRANGER = "23456:23456"


def output(*words):
    environment = os.environ | {"BUILDAH_ISOLATION": "chroot"}
    result = subprocess.run(
        [*map(str, words)], env=environment, stdout=subprocess.PIPE, text=True, check=True
    )
    return result.stdout.strip()


@pytest.fixture(scope="module")
def image(tmp_path_factory):
    """buildah's command, and a container of the image."""
    folder = tmp_path_factory.mktemp("image")
    buildah = [
        "buildah",
        "--root",
        folder / "store",
        "--runroot",
        folder / "run",
        "--storage-driver",
        "vfs",
    ]
    # The base finds its packages among wheels that this machine's pip fetched.
    wheels = [sys.executable, "-m", "pip", "download", "--quiet", "-d", folder / "wheels"]
    output(*wheels, "--no-deps", "-r", REPOSITORY / "requirements.lock")
    output(*wheels, "hatchling", "setuptools", "wheel")
    mirror = output(
        "apt-get", "indextargets", "--format", "$(REPO_URI)", "Release: bookworm"
    ).split()[0]
    packages = "--include=python3,python3-venv"
    output("debootstrap", "--variant=minbase", packages, "bookworm", folder / "base", mirror)
    (folder / "base" / "etc" / "pip.conf").write_text(
        "[global]\nno-index = true\nfind-links = /wheels\n"
    )
    base = output(*buildah, "from", "scratch")
    output(*buildah, "add", "-q", base, folder / "base", "/")
    output(*buildah, "commit", "-q", "--rm", base, "localhost/base")
    build = ["bud", "--pull-never", "--build-arg", "BASE=localhost/base", "-t", "localhost/app"]
    output(*buildah, *build, "-v", f"{folder / 'wheels'}:/wheels:ro", REPOSITORY)
    yield buildah, output(*buildah, "from", "--pull-never", "localhost/app")
    shutil.rmtree(folder, ignore_errors=True)


def test_the_image_is_not_root_and_starts_the_command(image):
    buildah, container = image
    form = "{{.OCIv1.Config.User}} {{.OCIv1.Config.Entrypoint}}"
    assert output(*buildah, "inspect", "--format", form, container) == "1000 [eegfmri-app]"
    assert output(*buildah, "run", container, "--", "eegfmri-app", "--version").startswith(
        "eegfmri-app"
    )


def test_both_levels_run_as_under_singularity(image, tiny_study, tmp_path):
    """An unknown user, no home to write to, a foreign PYTHONPATH, no network, read-only input."""
    (buildah, container), out, foreign = image, tmp_path / "out", tmp_path / "foreign"
    for folder in (out, foreign):
        folder.mkdir()
        folder.chmod(0o777)
    (foreign / "numpy.py").write_text("raise ImportError('the host\\'s NumPy')")
    (foreign / "short.toml").write_text("[task.denoise]\nconfounds = []")
    mounts = [
        f"--volume={m}" for m in (f"{tiny_study}:/data:ro", f"{out}:/out", f"{foreign}:/host:ro")
    ]
    options = ["--user", STRANGER, "--env", "HOME=/host", "--env", "PYTHONPATH=/host", *mounts]
    inside = [
        "unshare",
        "--net",
        *buildah,
        "run",
        "--isolation",
        "chroot",
        *options,
        container,
        "--",
    ]
    for level in ("participant", "group"):
        words = ["/data", "/out", level, "--participant-label", "01", "--analyses", "power", "task"]
        app(*words, "--config", "/host/short.toml", command=[*inside, "eegfmri-app"])
    assert list(table(out / "sub-01" / "sub-01_runs.tsv")["status"]) == ["done"]
    assert len(numbers(out / "sub-01" / "task")) > 20 and (out / "group.html").is_file()
