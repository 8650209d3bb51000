"""The generated files, Boutiques, brainlife and the Singularity recipe."""

import json
import os
import shlex
import shutil
import sys
import tomllib
from pathlib import Path

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name
from spython.main.parse.parsers import SingularityParser

from eegfmri_app import __version__, fetch
from eegfmri_app.arguments import make_parser
from tests.command import app, table
from tests.conftest import REPOSITORY
from tools.generate import generated

BIN = Path(sys.executable).parent
DESCRIPTOR = REPOSITORY / "boutiques" / "eegfmri-app.json"


@pytest.fixture
def environment(tmp_path):
    return os.environ | {"PATH": f"{BIN}{os.pathsep}{os.environ['PATH']}", "HOME": str(tmp_path)}


def test_generated_files_are_up_to_date():
    stale = [path.name for path, text in generated().items() if path.read_text("utf-8") != text]
    assert stale == [], "run `make generated`"
    assert f"version: {__version__}\n" in (REPOSITORY / "CITATION.cff").read_text()


def test_the_lock_meets_the_declared_dependencies():
    pins = dict(line.split("==") for line in (REPOSITORY / "requirements.lock").read_text().split())
    project = tomllib.loads((REPOSITORY / "pyproject.toml").read_text())["project"]
    for needed in map(Requirement, project["dependencies"]):
        assert pins[canonicalize_name(needed.name)] in needed.specifier


def test_every_input_of_the_descriptor_reaches_the_parser(tmp_path, environment):
    examples = {"Flag": True, "Number": 20, "File": "file", "String": "fmriprep=x"}
    invocation = {}
    for each in json.loads(DESCRIPTOR.read_text())["inputs"]:
        value = each.get("value-choices", [examples[each["type"]]])[0]
        invocation[each["id"]] = [value] if each.get("list") else value
    (tmp_path / "all.json").write_text(json.dumps(invocation))
    words = ["exec", "simulate", DESCRIPTOR, "-i", tmp_path / "all.json"]
    line = app(*words, command=[BIN / "bosh"], env=environment).strip().splitlines()[-1]
    parsed = vars(make_parser().parse_args(shlex.split(line)[1:]))
    assert [name for name, value in parsed.items() if not value] == ["write_config"]


def test_bosh_runs_the_example(tiny_study, tmp_path, environment):
    (tmp_path / "demo").mkdir()
    (tmp_path / "demo" / "bids").symlink_to(tiny_study)
    words = [
        "exec",
        "launch",
        "--skip-data-collection",
        DESCRIPTOR,
        DESCRIPTOR.with_name("invocation.json"),
    ]
    app(*words, command=[BIN / "bosh"], env=environment, cwd=tmp_path)
    assert list(table(tmp_path / "demo/eeg-only/sub-01/sub-01_runs.tsv")["status"]) == ["done"]


def test_the_brainlife_app_runs_its_example(tiny_study, tmp_path, environment):
    config = json.loads((REPOSITORY / "brainlife" / "config.json").read_text())
    endings = {"t1": "T1w.nii.gz", "bold": "bold.nii.gz", "events": "events.tsv"}
    endings |= {key: f"eeg.{key}" for key in ("vhdr", "vmrk", "eeg")} | {"channels": "channels.tsv"}
    for key, ending in endings.items():
        (tmp_path / config[key]).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(next(tiny_study.glob(f"sub-01/*/*_{ending}")), tmp_path / config[key])
    (tmp_path / "config.json").write_text(
        json.dumps(config | {"analyses": "power", "ignore": "ica"})
    )
    app(command=[REPOSITORY / "main"], env=environment, cwd=tmp_path)
    assert list(tmp_path.glob("output/sub-01/power/*alphaAbsolute_stat-z_statmap.nii.gz"))
    assert "BOLD against EEG power" in (tmp_path / "report" / "html" / "index.html").read_text()


@pytest.mark.parametrize(
    ("config", "code", "says"),
    [
        ({"negative_control": "yes"}, 64, "true or false"),
        ({"Negative-Control": True}, 64, "negative_control"),
        ({}, 73, "in the way"),
    ],
)
def test_the_brainlife_app_guesses_no_switch_and_deletes_no_dataset(tmp_path, config, code, says):
    (tmp_path / "config.json").write_text(json.dumps(config))
    (tmp_path / "bids" / "sub-01").mkdir(parents=True)
    assert says in app(command=[REPOSITORY / "main"], cwd=tmp_path, expect=code)
    assert (tmp_path / "bids" / "sub-01").is_dir()


def test_the_singularity_recipe_installs_the_lock_and_runs_the_command():
    (recipe,) = SingularityParser(str(REPOSITORY / "singularity.def")).parse().values()
    assert f"ARG BASE={recipe.fromHeader}\n" in (REPOSITORY / "Dockerfile").read_text()
    sources = {line.split()[0] for line in recipe.files}
    assert len(sources) == 6 and all((REPOSITORY / source).exists() for source in sources)
    assert any("requirements.lock" in line for line in recipe.install)
    assert "eegfmri-app" in recipe.cmd and len(set(recipe.environ)) == 2


def test_fetch_goes_on_past_a_failed_download_and_reports_it(monkeypatch, capsys):
    def offline(**_):
        raise OSError("no network")

    asked = []
    monkeypatch.setattr("nilearn.datasets.fetch_atlas_smith_2009", offline)
    monkeypatch.setattr("eegfmri_app.resources.templates.require_space", asked.append)
    assert fetch.main(["smith10", "MNI152NLin6Asym"]) == 66
    printed = capsys.readouterr()
    assert (
        asked == ["MNI152NLin6Asym"] and "smith10" in printed.err and "6Asym: ready" in printed.out
    )
