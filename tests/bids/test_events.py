import numpy as np
import pytest

from eegfmri_app.bids.events import find_events
from eegfmri_app.errors import DataError
from eegfmri_app.steps.records import VolumeTiming
from tests.raw_data import RUN, only_pair, write, write_bold, write_eeg, write_rows

FIRST_S, VOLUMES = 12.0, 100
TIMING = VolumeTiming(FIRST_S + np.arange(VOLUMES), True, "10", VOLUMES, "")
ONSETS_S = np.array([20.5, 43.25, 70.0])
FUNC, EEG = f"sub-01/func/{RUN}_events.tsv", f"sub-01/eeg/{RUN}_events.tsv"


def events_of(root, tables, stimuli_s=(), **selection):
    write_bold(root, volumes=VOLUMES)
    write_eeg(root, signal=np.zeros((8, 12_000)), sfreq=100, markers={1: stimuli_s})
    for name, rows in tables.items():
        write_rows(root / name, ["onset", "duration", "trial_type"], *rows)
    return find_events(only_pair(root, **selection), TIMING)


def task(shift_s=0.0, onsets_s=ONSETS_S):
    return [[onset_s + shift_s, 2, "007"] for onset_s in onsets_s]


def volumes(shift_s):
    return [[shift_s + volume, "n/a", "10"] for volume in range(VOLUMES)]


@pytest.mark.parametrize(
    ("tables", "stimuli_s"),
    [
        ({FUNC: task()}, ()),
        ({FUNC: task(), EEG: task(FIRST_S)}, ()),
        ({EEG: task(FIRST_S) + volumes(FIRST_S)}, ()),
        ({FUNC: volumes(0), EEG: task(FIRST_S)}, ()),
        ({FUNC: task(FIRST_S) + volumes(FIRST_S)}, ()),
        (dict.fromkeys([FUNC, EEG], task() + volumes(0)), ()),
        (dict.fromkeys([FUNC, EEG], task(FIRST_S)), ONSETS_S + FIRST_S),
        (dict.fromkeys([FUNC, EEG], task()), ONSETS_S + FIRST_S),
        ({"task-rest_events.tsv": task()}, ONSETS_S + FIRST_S),
    ],
)
def test_events_come_out_on_the_bold_clock(tmp_path, tables, stimuli_s):
    events = events_of(tmp_path, tables, stimuli_s)
    np.testing.assert_allclose(events.table.onset, ONSETS_S)
    assert events.table.trial_type.tolist() == ["007"] * 3
    assert events.table.duration.tolist() == [2] * 3
    assert events.flags == ()


@pytest.mark.parametrize(("onsets_s", "shift_s"), [([1.0, 50.0], 0), ([30.0, 95.0], FIRST_S)])
def test_a_copy_that_fits_the_scan_on_one_clock_only_is_on_that_clock(tmp_path, onsets_s, shift_s):
    events = events_of(tmp_path, dict.fromkeys([FUNC, EEG], task(shift_s, onsets_s)))
    np.testing.assert_allclose(events.table.onset, onsets_s)


def test_a_copy_without_evidence_is_flagged_and_can_be_overruled(tmp_path):
    tables = dict.fromkeys([FUNC, EEG], task())
    events = events_of(tmp_path, tables)
    np.testing.assert_allclose(events.table.onset, ONSETS_S - FIRST_S)
    assert "events_clock" in events.flags[0]
    rows = ["bold", "eeg", "events_clock"], [f"{RUN}_bold.nii.gz", f"{RUN}_eeg.vhdr", "BOLD"]
    events = events_of(tmp_path, tables, pairs_file=write_rows(tmp_path / "pairs.tsv", *rows))
    np.testing.assert_allclose(events.table.onset, ONSETS_S)


def test_onsets_in_samples_are_converted(tmp_path):
    rows = [[round(row[0] * 5000), 0, row[2]] for row in task(FIRST_S) + volumes(FIRST_S)]
    np.testing.assert_allclose(events_of(tmp_path, {EEG: rows}).table.onset, ONSETS_S)


def test_onsets_in_milliseconds_are_refused(tmp_path):
    with pytest.raises(DataError, match="the scan lasts 100 s"):
        events_of(tmp_path, {FUNC: task(0, 1000 * ONSETS_S)})


def test_the_recordings_own_markers_are_no_task(tmp_path):
    write(tmp_path / "events.json", {"265": {"LongName": "Artifact:pulse"}})
    rows = [
        [0, 0, "New Segment"],
        [1, 0, "SyncStatus/Sync On"],
        [30, 0, "265"],
        [40, 1, "BAD_move"],
    ]
    assert events_of(tmp_path, {EEG: rows + volumes(FIRST_S)}).table is None


def test_trial_types_that_sound_technical_stay(tmp_path):
    kinds = ["bad", "bad_news", "R", "scanner noise", "artifact", "boundary"]
    events = events_of(tmp_path, {FUNC: [[i, 0, kind] for i, kind in enumerate(kinds)]})
    assert events.table.trial_type.tolist() == kinds


def test_rows_that_are_left_out_and_near_twins_are_flagged(tmp_path):
    rows = [[1, 0, "face"], [2, 0, "Face"], ["n/a", 0, "face"], [4, 0, "n/a"]]
    events = events_of(tmp_path, {FUNC: rows})
    assert events.table.trial_type.tolist() == ["face", "Face"]
    for flag, words in zip(events.flags, ["line 4", "line 5", "'Face' and 'face'"], strict=True):
        assert words in flag


def test_a_run_without_bold_keeps_the_recordings_clock(tmp_path):
    write_eeg(tmp_path)
    write_rows(tmp_path / EEG, ["onset", "trial_type", "value"], [1.5, "Stimulus", "S 20"])
    assert find_events(only_pair(tmp_path), None).table.to_numpy().tolist() == [
        [1.5, 0, "Stimulus/S 20"]
    ]


def test_a_table_without_durations_is_flagged(tmp_path):
    assert events_of(tmp_path, {FUNC: task()}).flags == ()
    write_rows(tmp_path / FUNC, ["onset", "durations", "trial_type"], *task())
    (flag,) = find_events(only_pair(tmp_path), TIMING).flags
    assert "no column duration" in flag
