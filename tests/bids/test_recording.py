import edfio
import numpy as np
import pytest
import scipy.io

from eegfmri_app.bids import formats
from eegfmri_app.bids.markers import file_trains
from eegfmri_app.bids.recording import open_recording
from eegfmri_app.errors import DataError
from tests.raw_data import NAMES, RUN, folder_for, only_pair, write, write_eeg, write_rows

SFREQ, MARKERS_S = 500, [0.5, 1.502]
SIGNAL = 1e-6 * np.random.default_rng(0).integers(-999, 999, (len(NAMES) + 1, 3 * SFREQ))
CHANNELS = [*NAMES, "ECG"]


def save(root, form, unit="uV"):
    stem = folder_for(root, RUN, "eeg") / f"{RUN}_eeg"
    if form in ("vhdr", "dat"):
        path = write_eeg(root, RUN, SIGNAL, CHANNELS, SFREQ, {128: MARKERS_S})
        if form == "dat":  # vectorised, and with the names that it had before it was renamed
            samples = np.fromfile(stem.with_suffix(".eeg"), "<f4").reshape(-1, len(CHANNELS))
            np.ascontiguousarray(samples.T).tofile(stem.with_suffix(".dat"))
            stem.with_suffix(".eeg").rename(stem.with_name("old.eeg"))
            text = path.read_text("utf-8").replace(f"{RUN}_eeg", "old")
            write(path, text.replace("=MULTIPLEXED", "=VECTORIZED\nDataPoints=1500"))
    elif form in ("edf", "bdf"):
        signal, file = (
            (edfio.EdfSignal, edfio.Edf) if form == "edf" else (edfio.BdfSignal, edfio.Bdf)
        )
        signals = [
            signal(1e6 * row, SFREQ, label=f"EEG {name.upper()}-Ref", physical_dimension=unit)
            for name, row in zip(CHANNELS, SIGNAL, strict=True)
        ]
        notes = [edfio.EdfAnnotation(onset_s, None, "R128") for onset_s in MARKERS_S]
        file(signals, annotations=notes).write(stem.with_suffix(f".{form}"))
    else:
        microvolts = (1e6 * SIGNAL).astype("<f4")
        if form == "fdt":
            microvolts.T.copy().tofile(stem.with_suffix(".fdt"))
        events = [("R128", onset_s * SFREQ + 1) for onset_s in MARKERS_S]
        content = {
            "data": "old.fdt" if form == "fdt" else microvolts,
            "nbchan": len(CHANNELS),
            "pnts": SIGNAL.shape[1],
            "trials": 1,
            "srate": float(SFREQ),
            "chanlocs": np.array([(name,) for name in CHANNELS], [("labels", object)]),
            "event": np.array(events, [("type", object), ("latency", float)]),
        }
        scipy.io.savemat(stem.with_suffix(".set"), content, appendmat=False)
    return only_pair(root).eeg


@pytest.mark.parametrize("form", ["vhdr", "dat", "edf", "bdf", "set", "fdt"])
def test_every_format_gives_the_same_recording(tmp_path, form):
    recording = open_recording(save(tmp_path, form))
    assert not recording.raw.preload
    assert recording.raw.ch_names == CHANNELS
    assert recording.raw.get_channel_types() == ["eeg"] * len(NAMES) + ["ecg"]
    signal = np.hstack(list(recording.chunks(range(len(CHANNELS)))))
    np.testing.assert_allclose(signal, SIGNAL, atol=2e-8)
    (train,) = [train for train in file_trains(recording) if train.label == "R128"]
    np.testing.assert_allclose(train.onsets_s, MARKERS_S, atol=1e-6)


def test_an_edf_without_units_is_in_microvolts_unless_the_table_says_otherwise(tmp_path):
    save(tmp_path, "edf", unit="")
    write_rows(tmp_path / "channels.tsv", ["name", "type", "units"], ["Fp2", "EEG", "mV"])
    signal = open_recording(only_pair(tmp_path).eeg).raw.get_data([0, 1])
    np.testing.assert_allclose(signal / [[1], [1000]], SIGNAL[:2], atol=2e-8)


def test_brainvision_markers_keep_their_length_and_code_page(tmp_path):
    eeg = save(tmp_path, "vhdr")
    with eeg.path.with_suffix(".vmrk").open("ab") as file:
        file.write(
            "Mk9=Bad Interval,5 µV\\1 flat,1001,250,0\nMk10=Late,,9999,1,0\n".encode("cp1252")
        )
    last = open_recording(eeg).raw.annotations[-1]
    assert (last["description"], last["onset"], last["duration"]) == (
        "Bad Interval/5 µV, flat",
        2,
        0.5,
    )


def test_the_quick_look_at_an_edf_finds_its_markers(tmp_path):
    names, onsets_s = formats.edf_markers(save(tmp_path, "edf").path)
    assert (names, onsets_s.tolist()) == (["R128"] * 2, MARKERS_S)


@pytest.mark.parametrize("form", ["dat", "edf", "bdf", "fdt"])
def test_a_header_that_claims_more_than_its_file_holds_is_refused(tmp_path, form):
    eeg = save(tmp_path, form)
    data = eeg.path.with_suffix(f".{form}")
    data.write_bytes(data.read_bytes()[:-100])
    with pytest.raises(DataError, match="header claims"):
        open_recording(eeg)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("NumberOfChannels=9", "NumberOfChannels=999999999", "channels; the limit is 1,024"),
        ("SamplingInterval=2000", "SamplingInterval=2", "a second; the limit is 50,000"),
        ("SamplingInterval=2000", "SamplingInterval=20000000000", "hours; the limit is 8"),
        ("SamplingInterval=2000", "SamplingInterval=0", "no valid SamplingInterval"),
        ("[Channel Infos]", "", "cannot be read as EEG"),
    ],
)
def test_a_header_past_the_limits_is_refused(tmp_path, old, new, message):
    eeg = save(tmp_path, "vhdr")
    write(eeg.path, eeg.path.read_text("utf-8").replace(old, new))
    with pytest.raises(DataError, match=message):
        open_recording(eeg)


OTHERS = {
    "EKG": "ecg",
    "ECG1": "ecg",
    "VEOG": "eog",
    "EMG2": "emg",
    "CWL1": "misc",
    "GSR_MR_100": "misc",
    "Resp": "resp",
    "Trigger": "stim",
    "X9": "misc",
}


@pytest.mark.parametrize("listed_as", [None, "EEG"])
def test_kinds_come_from_names_where_types_are_wrong_or_absent(tmp_path, listed_as):
    names = ["FP1", "Fp2.", "'c3'", "T3", "CZ..", "EEG O1-REF", *OTHERS]
    write_eeg(tmp_path, names=names)
    if listed_as:
        write_rows(tmp_path / "channels.tsv", ["name", "type"], *([n, listed_as] for n in names))
    recording = open_recording(only_pair(tmp_path).eeg)
    assert recording.raw.ch_names == ["Fp1", "Fp2", "C3", "T7", "Cz", "O1", *OTHERS]
    assert recording.raw.get_channel_types() == ["eeg"] * 6 + list(OTHERS.values())
    assert recording.loops == ("CWL1",)
    assert any("X9" in note for note in recording.notes)


def test_the_table_gives_specific_types_and_bad_channels(tmp_path):
    write_eeg(tmp_path, names=[*NAMES, "32", "EKG"])
    rows = [
        "name  type  status",
        "'Fp1’  eog  good",
        "'Cz'  EEG  BAD",
        "32  ECG  n/a",
        "EKG  MISC  good",
    ]
    write(tmp_path / "task-rest_channels.tsv", "\n".join(rows))
    write(tmp_path / "task-rest_eeg.json", {"PowerLineFrequency": "n/a", "SamplingFrequency": 250})
    recording = open_recording(only_pair(tmp_path).eeg)
    assert recording.raw.get_channel_types() == ["eog", *["eeg"] * 7, "ecg", "ecg"]
    assert recording.raw.info["bads"] == ["Cz"]
    assert (recording.line_hz, recording.sfreq_hz) == (None, 500)
    assert any("250 Hz" in note for note in recording.notes)


def test_an_invalid_eeg_sidecar_costs_only_the_line_frequency(tmp_path, caplog):
    write_eeg(tmp_path)
    write(tmp_path / "eeg.json", {"PowerLineFrequency": "50"})
    assert open_recording(only_pair(tmp_path).eeg).line_hz == 50
    write(tmp_path / "eeg.json", '{"PowerLineFrequency": 50')
    assert open_recording(only_pair(tmp_path).eeg).line_hz is None
    assert "not valid JSON" in caplog.text
