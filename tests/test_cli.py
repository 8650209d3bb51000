import os
import resource
import shutil
import subprocess
import sys
import tomllib

import mne
import numpy as np
import pybv
import pytest

from eegfmri_app.bids.derivative import locked
from eegfmri_app.cli import main
from tests.command import COMMAND, app, checksums, table

EEG = "sub-01/eeg/sub-01_task-blocks_eeg"
QUICK = ("participant", "--eeg-only", "--ignore", "ica")


@pytest.fixture
def study(tiny_study, tmp_path):
    return shutil.copytree(tiny_study, tmp_path / "bids")


@pytest.mark.parametrize(
    ("words", "code", "says"),
    [
        ("{empty} {out} participant", 16, "not a BIDS dataset"),
        ("{bids} {out} session", 17, "'session'"),
        ("{bids} {out} participant --participant_label 09", 18, "no subject '09'"),
        ("{bids} {out} participant --task rest", 18, "blocks"),
        ("{bids} {out} participant --analyses powr", 64, "powr"),
        ("{bids} {out} participant --n_cpus 0", 64, "at least 1"),
        ("{bids} {out} participant --config {out}.toml", 64, "out.toml"),
        ("{bids} {out} participant --use-plugin {out}.yml", 64, "out.yml"),
        ("{bids} {out} participant --eeg-only --analyses power", 64, "--eeg-only"),
        ("{bids} {bids}/out participant", 64, "never written to"),
        ("{bids} {out} participant -w {bids}/work", 64, "never written to"),
        ("{bids}/nothing {out} participant", 66, "not a folder"),
        ("{bids} {out} --task blocks participant", 64, "before any option"),
        ("{bids} {out} participant --dry-run --derivatives fmriprep={empty}", 66, "no sub-*"),
        ("{bids} {out} group", 66, "participant level first"),
        ("{bids} {out} participant --analyses states", 66, "are needed"),
        ("{bids} {empty}/file/out participant --eeg-only", 73, "Cannot write"),
    ],
)
def test_bad_input_gets_one_message_and_its_exit_code(
    tiny_study, tmp_path, capsys, words, code, says
):
    (tmp_path / "empty").mkdir()
    (tmp_path / "empty" / "file").touch()
    places = {"bids": tiny_study, "out": tmp_path / "out", "empty": tmp_path / "empty"}
    assert main([word.format(**places) for word in words.split()]) == code
    printed = capsys.readouterr().err
    assert printed.count("Error: ") == 1 and says in printed


@pytest.mark.parametrize(("closed", "code"), [("bids", 66), ("out", 73)])
def test_a_folder_that_may_not_be_opened_is_named(tmp_path, monkeypatch, capsys, closed, code):
    def refuse(_):  # modes would not do, since root may open anything
        raise PermissionError(13, "Permission denied", str(tmp_path / closed / "sub-01"))

    (tmp_path / "bids").mkdir()
    monkeypatch.setattr("eegfmri_app.levels.gather.find_cohort", refuse)
    assert main([str(tmp_path / "bids"), str(tmp_path / "out"), "group"]) == code
    assert f"{closed}/sub-01" in capsys.readouterr().err


def test_help_imports_nothing_heavy():
    words = [sys.executable, "-X", "importtime", "-m", "eegfmri_app", "--help"]
    result = subprocess.run(words, capture_output=True, text=True, check=True)
    assert "--negative-control" in result.stdout
    assert not {"numpy", "pydantic", "nipype"} & set(result.stderr.split())


def test_written_settings_hold_the_flags(capsys):
    assert main(["--write-config", "--seed", "5", "--head-model", "template"]) == 0
    settings = tomllib.loads(capsys.readouterr().out)
    assert settings["seed"] == 5 and settings["head"]["model"] == "template"


def test_a_dry_run_says_which_analyses_the_data_support(tiny_study, tmp_path, capsys):
    assert main([str(tiny_study), str(tmp_path), "participant", "--dry-run"]) == 0
    lines = [" ".join(line.split()[:4]) for line in capsys.readouterr().out.splitlines()]
    assert "power 2 of 2" in lines and "states 0 of 2" in lines
    assert list(table(tmp_path / "sub-01" / "sub-01_runs.tsv")["status"]) == ["ready"]


def test_a_truncated_eeg_fails_its_run_alone(study, tmp_path):
    data = study / f"{EEG}.eeg"
    data.write_bytes(data.read_bytes()[:1001])
    before, out = checksums(study), tmp_path / "out"
    assert "sub-01_task-blocks_eeg" in app(study, out, *QUICK, expect=1)
    statuses = [table(out / f"sub-{s}" / f"sub-{s}_runs.tsv")["status"][0] for s in ("01", "02")]
    assert statuses == ["failed", "done"] and not (out / "sub-01" / "eeg").exists()
    assert "failed" in (out / "sub-01.html").read_text() and checksums(study) == before


def test_truncated_images_are_named(study, tmp_path):
    (study / "sub-02" / "anat" / "sub-02_T1w.nii.gz").unlink()
    for name in ("sub-01/anat/sub-01_T1w.nii.gz", "sub-02/func/sub-02_task-blocks_bold.nii.gz"):
        (study / name).write_bytes((study / name).read_bytes()[:200_000])
    printed = app(
        study, tmp_path / "out", "participant", "--analyses", "none", "--ignore", "ica", expect=1
    )
    first, second = (line for line in printed.splitlines() if line.startswith("Error"))
    assert "sub-01_T1w.nii.gz" in first and second.count("sub-02_task-blocks_bold.nii.gz") == 2
    assert "Unexpected" not in printed and not list(tmp_path.glob("out/sub-*/func"))


@pytest.mark.parametrize("everywhere", [False, True])
def test_nans_and_flat_channels_are_mended_or_refused(study, tmp_path, everywhere):
    raw = mne.io.read_raw_brainvision(study / f"{EEG}.vhdr", verbose="ERROR")
    data, markers = raw.get_data(), np.rint(raw.annotations.onset * 1000).astype(int)
    data[slice(None) if everywhere else 3] = 0
    pybv.write_brainvision(
        data=data,
        sfreq=1000,
        ch_names=raw.ch_names,
        fname_base="sub-01_task-blocks_eeg",
        folder_out=study / "sub-01" / "eeg",
        events=[{"onset": int(m), "description": 128, "type": "Response"} for m in markers],
        overwrite=True,
    )
    stored = np.memmap(study / f"{EEG}.eeg", np.float32, "r+").reshape(-1, len(data))
    stored[50_000:50_400] = np.nan
    stored.base.flush()
    out = tmp_path / "out"
    printed = app(study, out, *QUICK, "--participant-label", "01", expect=int(everywhere))
    if everywhere:
        assert "flat" in printed and "Unexpected" not in printed
        return
    clean = out / EEG.replace("_eeg", "_desc-clean")
    assert np.isfinite(
        mne.io.read_raw_brainvision(f"{clean}_eeg.vhdr", verbose="ERROR").get_data()
    ).all()
    assert table(f"{clean}_channels.tsv")["status"][3] == "bad"
    notes = table(f"{clean}_annotations.tsv")
    assert ((notes["onset"] <= 50) & (notes["onset"] + notes["duration"] >= 50.4)).any()


def test_a_disk_that_takes_no_more_leaves_no_half_written_file(tiny_study, tmp_path):
    def limit_files():
        resource.setrlimit(resource.RLIMIT_FSIZE, (1_000_000, 1_000_000))

    words = [tiny_study, tmp_path, *QUICK, "--participant-label", "01"]
    assert "has room" in app(*words, expect=73, preexec_fn=limit_files)
    assert not (tmp_path / "sub-01" / "eeg").exists()


def test_two_commands_cannot_write_one_subject(tiny_study, tmp_path, capsys):
    with locked([tmp_path / "sub-02" / "log"]):
        assert main([str(tiny_study), str(tmp_path), *QUICK]) == 73
    assert "Another command" in capsys.readouterr().err


def test_the_work_goes_on_when_no_one_reads_what_it_prints(tiny_study, tmp_path):
    reading, writing = os.pipe()
    os.close(reading)
    words = [*COMMAND, tiny_study, tmp_path, "participant", "--dry-run"]
    result = subprocess.run(words, stdout=writing, stderr=subprocess.PIPE)
    os.close(writing)
    assert (result.returncode, result.stderr) == (0, b"")
