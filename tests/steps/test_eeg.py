import json
import runpy
import shutil
from dataclasses import replace

import mne
import numpy as np
import pandas as pd
import pybv
import pytest

from eegfmri_app.errors import DataError
from eegfmri_app.report.section import load_sections
from eegfmri_app.settings.eeg import EegSettings
from eegfmri_app.steps.eeg import clean_eeg
from eegfmri_app.steps.timing import time_volumes
from tests.eeg.recordings import beat_accuracy, score_db, simulated
from tests.raw_data import RUN, folder_for, only_pair, write_bold


def run_step(root, out_dir, ignore=("ica",)):
    pair = only_pair(root)
    return clean_eeg(pair, time_volumes(pair, out_dir), EegSettings(), ignore, 0, out_dir)


def sidecar(clean):
    return json.loads(clean.path.with_suffix(".json").read_text())


def write_study(root, made, extra=()):
    sfreq = made.raw.info["sfreq"]
    volumes = [
        {"onset": round(onset_s * sfreq), "type": "Response", "description": 128}
        for onset_s in made.markers_s
    ]
    write_bold(root, volumes=len(volumes), RepetitionTime=1.5)
    pybv.write_brainvision(
        data=made.raw.get_data(),
        sfreq=sfreq,
        ch_names=made.raw.ch_names,
        events=[*volumes, *extra],
        fname_base=f"{RUN}_eeg",
        folder_out=folder_for(root, RUN, "eeg"),
    )


@pytest.mark.parametrize("source", ["ECG", "EEG"])
def test_the_hybrid_study_reaches_its_goals(shared_data, hybrid_study, tmp_path, source):
    root = hybrid_study
    if source == "EEG":
        root = shutil.copytree(hybrid_study, tmp_path / "flat ECG")
        samples = np.memmap(next(root.glob("sub-*/eeg/*.eeg")), np.int16, "r+")
        samples.reshape(-1, 65)[:, -1] = 0
        samples.flush()
    clean = run_step(root, tmp_path / "out")

    truth = root / "sourcedata" / "truth.npz"
    scores = runpy.run_path(shared_data / "tools" / "score_eeg.py")["score_file"](truth, clean.path)
    assert scores["1-40"] >= 11
    assert min(scores.values()) >= 8
    assert sidecar(clean)["Cleaning"]["HeartbeatSource"] == source
    beats_s = np.load(truth)["beats"]
    assert min(beat_accuracy(clean.heartbeats_s, beats_s, any_delay=source == "EEG")) >= 0.99
    channels = pd.read_csv(next(clean.path.parent.glob("*_channels.tsv")), sep="\t")
    assert channels.query("status == 'bad'")["name"].tolist() == ["P1"]
    assert clean.flags == ()


def test_the_files_hold_the_eeg_its_markers_and_its_quality(tmp_path):
    made = simulated(blinks=True)
    extra = [
        {"onset": 20_000, "type": "Stimulus", "description": 7},
        {"onset": 30_000, "type": "Comment", "description": r"spike\1 left"},
        {"onset": 50_000, "type": "Comment", "description": "BAD_cough", "duration": 2000},
    ]
    write_study(tmp_path / "raw", made, extra)
    clean = run_step(tmp_path / "raw", tmp_path / "out", ignore=())

    raw = mne.io.read_raw_brainvision(clean.path, verbose="ERROR")
    assert raw.ch_names == [*clean.info.ch_names, "ECG"]
    assert score_db(raw.get_data(clean.info.ch_names), made.truth) > 10
    assert clean.rank == 30
    is_volume = raw.annotations.description == "Response/R128"
    np.testing.assert_allclose(raw.annotations.onset[is_volume], made.onsets_s[2:], atol=0.0031)
    others = raw.annotations[~is_volume]
    assert dict(zip(others.description, others.onset, strict=True)) == {
        "Stimulus/S  7": 20,
        "Comment/spike, left": 30,
        "Comment/BAD_cough": 50,
    }
    assert clean.bad_segments_s.tolist() == [[50, 52]]
    assert clean.residual.shape == (raw.n_times,)

    quality = sidecar(clean)["Quality"]
    assert quality["SliceHarmonicsBeforeDb"] > 15 > 3 > quality["SliceHarmonicsAfterDb"]
    assert quality["BeatLockedShareBefore"] > 0.5 > 0.2 > quality["BeatLockedShareAfter"]
    assert sidecar(clean)["Cleaning"]["IcaRemoved"] == ["ocular"]
    (section,) = (s for s in load_sections(tmp_path / "out" / "sub-01") if s["topic"] == "eeg")
    assert [block["kind"] for block in section["blocks"]].count("figure") == 3


def test_eeg_with_the_scanner_off_and_no_heartbeats_is_written_without_volumes(tmp_path):
    made = simulated(scanner=False, pulse=False)
    write_study(tmp_path / "raw", replace(made, raw=made.raw.copy().drop_channels("ECG")))
    pair = replace(only_pair(tmp_path / "raw"), bold=None)
    clean = clean_eeg(pair, None, EegSettings(), ("ica",), 0, tmp_path / "out")
    assert (clean.quality["gradient_removal"], clean.quality["pulse_removal"]) == ("none", "none")
    assert (clean.heartbeats_s.size, clean.residual, clean.flags) == (0, None, ())
    assert not mne.io.read_raw_brainvision(clean.path, verbose="ERROR").annotations


def test_trigger_codes_and_breathing_are_handed_on(tmp_path):
    made = simulated(scanner=False, pulse=False)
    times_s = made.raw.times
    extra = [5.0 * ((times_s >= 20) & (times_s < 20.1)), 1e-3 * np.sin(times_s)]
    added = mne.io.RawArray(extra, mne.create_info(["TRIGGER", "RESP"], 1000), verbose="ERROR")
    raw = made.raw.copy().add_channels([added], force_update_info=True)
    write_study(tmp_path / "raw", replace(made, raw=raw))
    pair = replace(only_pair(tmp_path / "raw"), bold=None)
    clean = clean_eeg(pair, None, EegSettings(), ("ica",), 0, tmp_path / "out")
    markers = mne.io.read_raw_brainvision(clean.path, verbose="ERROR").annotations
    assert (list(markers.description), list(markers.onset)) == (["Comment/TRIGGER/5"], [20])
    np.testing.assert_allclose(clean.breathing, extra[1][::4], atol=1e-5)


def test_a_refusal_names_the_file_and_writes_no_eeg(tmp_path):
    made = simulated(scanner=False, pulse=False)
    write_study(tmp_path / "raw", made)
    settings = EegSettings(channels={"lowest_mm": 500})
    with pytest.raises(DataError, match=f"{RUN}_eeg.vhdr: 0 EEG channels"):
        clean_eeg(only_pair(tmp_path / "raw"), None, settings, (), 0, tmp_path / "out")
    assert not list(tmp_path.glob("out/**/*.vhdr"))
