"""What the group level takes from the participant level's outputs, and what it refuses."""

import json
import shutil

import pytest

from eegfmri_app.analyses.finished import analyse_member
from eegfmri_app.analyses.power.settings import Settings
from eegfmri_app.bids.derivative import describe_dataset
from eegfmri_app.cli import main
from eegfmri_app.levels.stored import update_settings
from eegfmri_app.report.section import ReportSection, load_sections
from eegfmri_app.simulate.aligned import write_aligned_study
from eegfmri_app.simulate.study import Study
from tests.command import app, numbers, table


@pytest.fixture(scope="module")
def finished(tmp_path_factory, leadfields):
    out = tmp_path_factory.mktemp("finished")
    describe_dataset(out, False, [])
    study = Study(subjects=4, volumes=60, channels=32, tasks=("rest",))
    for run in write_aligned_study(out, study, 12, leadfields):
        analyse_member("power", run.entities, [run], [], Settings(bands={"a": (8, 12)}), {}, 0, 99)
        stored = {"seed": 0, "power": {"cluster_forming_p": 0.02}, "ignore": []}
        update_settings(out, {"sub": run.entities["sub"]}, stored)
    return out


@pytest.fixture
def words(finished, tmp_path):
    """The command's arguments, on a copy: outputs must not depend on where they lie."""
    for label in ("01", "02", "03", "04", "05"):
        (tmp_path / "bids" / f"sub-{label}").mkdir(parents=True)
    return [str(tmp_path / "bids"), str(shutil.copytree(finished, tmp_path / "out")), "group"]


def edit(path, change):
    content = json.loads(path.read_text())
    change(content)
    path.write_text(json.dumps(content))


def test_it_takes_the_subjects_settings_and_names_who_is_missing_or_differs(words, tmp_path):
    out = tmp_path / "out"
    next(out.glob("sub-04/power/*_stat-effect_statmap.nii.gz")).unlink()
    edit(out / "sub-02/log/sub-02_settings.json", lambda c: c["Settings"].update(ignore=["ica"]))
    printed = app(*words, "--nprocs", "2")
    assert "sub-05 has no participant-level results" in printed and "leaves out sub-04" in printed
    assert set(table(out / "group" / "power" / "task-rest_tests.tsv")["n"]) == {3}
    used = json.loads((out / "group" / "log" / "settings.json").read_text())["Settings"]["power"]
    assert used["cluster_forming_p"] == 0.02 and list(used["bands"]) == ["a"]
    assert "preprocessed differently: `ignore`" in (out / "group.html").read_text()
    first = numbers(out / "group")
    app(*words, "--nprocs", "1", "-w", tmp_path / "other")
    assert numbers(out / "group") == first


def test_it_refuses_to_mix_templates(words, tmp_path, capsys):
    edit(next(tmp_path.glob("out/sub-03/aligned/*_run.json")), lambda c: c.update(Space="Other"))
    assert main(words) == 64
    assert '"Other" for sub-03' in capsys.readouterr().err


def test_it_refuses_to_change_what_the_subjects_ran_with(words, tmp_path, capsys):
    (tmp_path / "settings.toml").write_text("[power.denoise]\nsmoothing_fwhm_mm = 2")
    assert main([*words, "--config", str(tmp_path / "settings.toml")]) == 64
    assert "power.denoise.smoothing_fwhm_mm" in capsys.readouterr().err


def test_it_names_a_setting_that_only_the_participant_level_could_apply(words, tmp_path, capsys):
    for label in ("01", "02", "03", "04"):
        ran = {"pool_visits": False, "eeg": {"highpass_hz": 1.0}}
        update_settings(tmp_path / "out", {"sub": label}, ran)
    update_settings(tmp_path / "out", {}, {"hrf": {"earlier": 1}})
    (config := tmp_path / "settings.toml").write_text("pool_visits = true\n[eeg]\nhighpass_hz = 1")
    assert main([*words, "--analyses", "none", "--config", str(config)]) == 0
    printed = capsys.readouterr().err
    assert "`pool_visits` is not applied" in printed and "highpass_hz" not in printed
    assert "earlier" in (tmp_path / "out" / "group" / "log" / "settings.json").read_text()


def test_an_analysis_that_is_asked_for_must_have_results(words, capsys):
    assert main([*words, "--analyses", "hrf"]) == 66
    assert "results of hrf" in capsys.readouterr().err


def test_a_failed_registration_opens_the_report_with_how_to_exclude_it(words, tmp_path):
    out = tmp_path / "out"
    fits = {
        "01": {"warp_fit": 0.7, "coregistration_fit": 0.2},
        "02": {"coregistration_fit": 0.2},  # enough, straight to the template
        "03": {"warp_fit": 0.3, "coregistration_fit": 0.5},
    }
    for label, quality in fits.items():
        path = next(out.glob(f"sub-{label}/aligned/*_run.json"))
        edit(path, lambda content, quality=quality: content.update(Quality=quality, Flags=[]))
    ReportSection("head", "Head", attention=["The template is used."]).save(out, {"sub": "04"})
    assert main([*words, "--analyses", "none"]) == 0
    (overview,) = load_sections(out / "group")
    first, *_, last = overview["attention"]
    assert first.startswith("A registration failed in sub-01_task-rest, sub-03_task-rest, so")
    assert "--participant-label" in first and "sub-04_task-rest" in last
    assert ["sub-04", "task-rest", "The template is used."] in overview["blocks"][1]["rows"]
