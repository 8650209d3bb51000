"""A command on some of a subject's runs, after one on all of them."""

import json
import shutil
from dataclasses import replace

from eegfmri_app.bids.dataset import find_subjects
from eegfmri_app.cli import main
from eegfmri_app.config import defaults
from eegfmri_app.jobs import with_earlier
from eegfmri_app.levels.command import Command
from eegfmri_app.levels.eeg_jobs import plan_eeg
from eegfmri_app.levels.stored import store_settings, stored_settings
from eegfmri_app.levels.subject_jobs import Planner
from tests.command import app, checksums, started
from tests.raw_data import write, write_bold, write_eeg

RUN = "sub-01_task-blocks"


def test_a_narrower_command_keeps_results_of_more_runs_until_those_are_excluded(
    tiny_study, tmp_path
):
    bids, out = shutil.copytree(tiny_study, tmp_path / "bids"), tmp_path / "out"
    for path in [*bids.glob(f"sub-01/func/{RUN}_*"), *bids.glob(f"sub-01/eeg/{RUN}_*")]:
        shutil.copy(path, path.with_name(path.name.replace(RUN, f"{RUN}_run-2")))
        path.rename(path.with_name(path.name.replace(RUN, f"{RUN}_run-1")))
    (only_first := tmp_path / "filter.json").write_text('{"bold": {"run": 1}}')
    words = [bids, out, "participant", "--participant-label", "01", "--analyses", "power"]
    words += ["--ignore", "ica", "--nprocs", "1"]

    def runs_used():
        record = json.loads((out / "sub-01" / "power" / f"{RUN}_record.json").read_text())
        return [run["run"] for run in record["Runs"]]

    app(*words)
    before = checksums(out / "sub-01" / "power")
    printed = app(*words, "--bids-filter-file", only_first)
    assert runs_used() == ["1", "2"] and checksums(out / "sub-01" / "power") == before
    for text in (printed, (out / "sub-01.html").read_text()):
        assert f"would have dropped {RUN}_run-2" in text

    (pairs := tmp_path / "pairs.tsv").write_text(f"bold\teeg\texclude\n{RUN}_run-2_bold\tn/a\ttrue")
    assert started(app(*words, "--pairs", pairs)) == {f"{RUN} power"}
    assert runs_used() == ["1"]


def test_the_head_comes_from_the_t1w_also_where_no_bold_run_is_selected(tiny_study, tmp_path):
    bids = shutil.copytree(tiny_study, tmp_path / "bids", ignore=shutil.ignore_patterns("func"))
    command, settings = Command(bids, tmp_path / "out", tmp_path / "work"), defaults()
    subject = find_subjects(bids)[0]
    runs = [plan_eeg(pair, command, settings) for pair in subject.pairs]
    jobs = Planner(command, settings, 1).plan(subject, runs)
    assert "sub-01 anatomy" in {job.name for job in with_earlier(jobs)}


def test_settings_of_steps_that_did_not_run_stay_as_they_were(tmp_path):
    bids, out = tmp_path / "bids", tmp_path / "out"
    command = Command(bids, out, out, ignore=frozenset({"ica", "physio"}))
    store_settings(command, "01", defaults())
    store_settings(replace(command, eeg_only=True, ignore=frozenset({"pulse"})), "01", defaults())
    before = stored_settings(out, "01")
    assert before["ignore"] == ["physio", "pulse"]

    write_bold(bids)
    write_eeg(bids).with_suffix(".eeg").unlink()
    assert main([str(bids), str(out), "participant", "--eeg-only", "--seed", "7"]) == 66
    assert stored_settings(out, "01") == before


def test_a_t1w_without_content_is_named(tmp_path):
    bids, out = tmp_path / "bids", tmp_path / "out"
    write_bold(bids)
    write_eeg(bids)  # too short to be aligned, which keeps this quick
    write(bids / "sub-01" / "anat" / "sub-01_T1w.nii.gz")
    printed = app(bids, out, "participant", "--analyses", "none", "--nprocs", "1", expect=1)
    for text in (printed, (out / "sub-01.html").read_text()):
        assert "sub-01_T1w.nii.gz has no content" in text
