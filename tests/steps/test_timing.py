import numpy as np
import pytest

from eegfmri_app.errors import DataError
from eegfmri_app.report.section import load_sections
from eegfmri_app.steps.timing import check_scanner_off, time_volumes
from tests.raw_data import (
    NAMES,
    RUN,
    gradient_signal,
    only_pair,
    write,
    write_bold,
    write_eeg,
    write_rows,
)

SFREQ, DURATION_S = 500, 32
ACQUIRED_S = 4.2 + np.arange(22)
ONSETS_S = ACQUIRED_S[2:]
EVENTS = f"sub-01/eeg/{RUN}_events.tsv"


def study(root, artifact=False, trigger=None, markers=None, bold=True):
    rng = np.random.default_rng(0)
    signal = gradient_signal(ACQUIRED_S if artifact else [], DURATION_S, SFREQ, rng, len(NAMES))
    if trigger is not None:
        signal = np.vstack([signal, trigger])
    write_eeg(root, RUN, signal, [*NAMES, "Trigger"][: len(signal)], SFREQ, markers)
    if bold:
        write_bold(root)


def timed(root, **selection):
    return time_volumes(only_pair(root, **selection), root / "out")


def pulses(onsets_s, width=5):
    channel = np.zeros(DURATION_S * SFREQ)
    channel[np.round(np.asarray(onsets_s) * SFREQ).astype(int)[:, None] + np.arange(width)] = 1
    return channel


def test_the_hybrid_study_is_timed_to_within_a_sample(hybrid_study, tmp_path):
    timing = time_volumes(only_pair(hybrid_study), tmp_path)
    truth_s = np.load(hybrid_study / "sourcedata" / "truth.npz")["volume_onsets"]
    np.testing.assert_allclose(timing.onsets_s, truth_s, rtol=0, atol=1 / 5000)
    assert (timing.artifact, timing.marker, timing.markers, timing.flags) == (True, "R128", 156, ())
    (section,) = load_sections(tmp_path)
    assert timing.rule in section["blocks"][0]["text"]
    assert section["blocks"][-1]["kind"] == "figure"


@pytest.mark.parametrize("artifact", [False, True])
def test_eeg_that_is_already_clean_is_recognised(tmp_path, artifact):
    study(tmp_path, artifact, markers={128: ONSETS_S})
    assert timed(tmp_path).artifact == artifact


def test_the_artifact_alone_gives_the_volumes(tmp_path):
    study(tmp_path, artifact=True)
    timing = timed(tmp_path)
    np.testing.assert_allclose(timing.onsets_s, ONSETS_S, atol=0.02)
    assert timing.marker is None and "dummies" in timing.flags[0]


@pytest.mark.parametrize(
    ("trigger", "marker"),
    [
        (1e-6 * (128 * pulses(ONSETS_S) + 3 * pulses(ONSETS_S[::3] - 0.1, 100)), "128"),
        (3.3e-3 * pulses(ONSETS_S) + np.random.default_rng(0).normal(0, 1e-5, 16_000), "Trigger"),
    ],
    ids=["codes that overlap", "analogue"],
)
def test_markers_are_read_from_a_trigger_channel(tmp_path, trigger, marker):
    study(tmp_path, trigger=trigger)
    timing = timed(tmp_path)
    np.testing.assert_allclose(timing.onsets_s, ONSETS_S, atol=1e-6)
    assert timing.marker == marker


@pytest.mark.parametrize("ticks_hz", [1, 5000])
def test_markers_are_read_from_any_column_in_seconds_or_samples(tmp_path, ticks_hz):
    study(tmp_path)
    rows = [[round(t * ticks_hz, 3), "n/a", "n/a", "$x_ <b>"] for t in ONSETS_S]
    header = ["onset", "duration", "trial_type", "kind"]
    write_rows(tmp_path / EVENTS, header, *rows, [9 * ticks_hz, 0, "go", "n/a"])
    timing = timed(tmp_path)
    np.testing.assert_allclose(timing.onsets_s, ONSETS_S, atol=1e-6)
    assert timing.marker == "$x_ <b>"


def test_a_broken_table_does_not_hide_the_recordings_markers(tmp_path):
    study(tmp_path, markers={128: ONSETS_S})
    write(tmp_path / EVENTS, "onset\tduration\nsoon\t1\n")
    assert "onset is 'soon'" in timed(tmp_path).flags[0]


def test_a_refusal_is_drawn_and_the_pairs_file_settles_it(tmp_path):
    study(tmp_path, markers={128: ACQUIRED_S})
    with pytest.raises(DataError, match=rf"{RUN}_eeg\.vhdr.*volume_offset"):
        timed(tmp_path)
    (section,) = load_sections(tmp_path / "out")
    assert "volume_offset" in section["attention"][0] and section["blocks"][-1]["kind"] == "figure"
    rows = ["bold", "eeg", "volume_offset"], [f"{RUN}_bold.nii.gz", f"{RUN}_eeg.vhdr", 2]
    timing = timed(tmp_path, pairs_file=write_rows(tmp_path / "pairs.tsv", *rows))
    np.testing.assert_allclose(timing.onsets_s, ONSETS_S, atol=1e-6)


def test_an_unpaired_eeg_must_be_free_of_the_gradient_artifact(tmp_path):
    study(tmp_path, bold=False)
    check_scanner_off(only_pair(tmp_path))
    study(tmp_path, artifact=True, bold=False)
    with pytest.raises(DataError, match="no BOLD run, but seems to hold a gradient artifact"):
        check_scanner_off(only_pair(tmp_path))
