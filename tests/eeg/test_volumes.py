import numpy as np
import pytest

from eegfmri_app.bids import brainvision
from eegfmri_app.bids.markers import group_markers
from eegfmri_app.eeg.volume_artifact import Scan
from eegfmri_app.eeg.volume_markers import MarkerTrain, find_chains
from eegfmri_app.eeg.volume_rules import BoldRun
from eegfmri_app.eeg.volumes import Evidence, align_volumes
from eegfmri_app.errors import DataError

SFREQ, PERIOD_S, VOLUMES = 5000.0, 2.00004, 60
RUN = BoldRun(2.0, VOLUMES)


def at(first, stop):
    """Onsets of volumes `first` to `stop`, where 0 is the first image."""
    return 14 + PERIOD_S * np.arange(first, stop)


def scan(first=-2, stop=VOLUMES, **changes):
    start_s, stop_s = 14 + PERIOD_S * np.array([first, stop])
    fields = {"cut_start": False, "cut_end": False} | changes
    return Scan(start_s + 0.002, stop_s - 0.01, PERIOD_S, 0.01, **fields)


TRUTH = at(0, VOLUMES)
SLICES = (TRUTH[:, None] + 0.0655 * np.arange(30)).ravel()


def align(markers, scans=(), run=RUN, duration_s=150.0, breaks_s=(), **options):
    trains = [
        MarkerTrain(name, "the recording", np.ceil(np.asarray(onsets_s) * SFREQ - 1e-6) / SFREQ)
        for name, onsets_s in markers.items()
    ]
    return align_volumes(Evidence(trains, scans, SFREQ, duration_s, breaks_s), run, **options)


def assert_right(found, expected=TRUTH, within_s=1 / SFREQ):
    np.testing.assert_allclose(found.onsets_s, expected, rtol=0, atol=within_s)


@pytest.mark.parametrize("scans", [[], [scan()]], ids=["cleaned", "raw"])
@pytest.mark.parametrize(
    "markers",
    [
        {"Response/R128": TRUTH, "Stimulus/S  1": TRUTH[::7] + 0.4},
        {"10": TRUTH, "47": np.arange(1.341, 150, 2), "SyncStatus/Sync On": np.arange(0, 150, 2)},
        {"9": np.delete(TRUTH, [20, 21])},
        {"9": np.delete(TRUTH, range(20, 35))},
        {"9": np.concatenate([TRUTH, TRUTH + 0.004, [30.7]])},
        {"s": np.delete(SLICES, [31, 300, 600])},
    ],
    ids=["tidy", "decoys", "lost", "many lost", "bounced", "slices"],
)
def test_markers_give_the_onsets_to_a_sample(markers, scans):
    found = align({name: np.sort(times) for name, times in markers.items()}, scans)
    assert_right(found)
    assert found.train.name == next(iter(markers))


def test_the_line_through_the_markers_is_finer_than_a_sample():
    assert np.ptp(align({"R128": TRUTH}).onsets_s - TRUTH) < 0.1 / SFREQ


def test_markers_are_followed_where_the_recording_lost_samples():
    stepped = TRUTH - 0.004 * (np.arange(VOLUMES) >= 30)
    assert_right(align({"R128": stepped}), stepped, 1.1 / SFREQ)


@pytest.mark.parametrize(
    "onsets_s", [at(0, 61), at(0, 58), at(2, 60), at(0, 1)], ids=["extra", "last", "first", "one"]
)
def test_the_artifact_settles_the_ends(onsets_s):
    found = align({"R128": onsets_s}, [scan()])
    assert_right(found)
    np.testing.assert_allclose(found.artifact_onsets_s, at(-2, 60), atol=1 / SFREQ)


def test_the_artifact_alone_gives_the_onsets_and_says_what_it_assumed():
    found = align({"Sync On": np.arange(0, 150, 2)}, [scan()])
    assert_right(found, within_s=0.003)
    assert found.train is None
    assert "artifact alone" in found.rule and "dummies" in found.flags[0]


@pytest.mark.parametrize("first", [-2, 0], ids=["marked", "unmarked"])
def test_dummies_may_have_images(first):
    assert_right(align({"R128": at(first, 60)}, [scan()], BoldRun(2.0, 62)), at(-2, 60))


def test_marked_dummies_are_skipped_and_flagged():
    found = align({"R128": at(-2, 60)}, [scan()])
    assert_right(found)
    assert "volume_offset to -2" in found.flags[0]


def test_the_marker_of_an_aborted_last_volume_is_dropped():
    assert_right(align({"R128": at(0, 61)}, [scan(stop=60.4)]))


@pytest.mark.parametrize("scans", [[], [scan(stop=62)]], ids=["cleaned", "raw"])
def test_volumes_without_images_are_refused_until_something_says_which(scans):
    markers = {"R128": at(0, 62)}
    with pytest.raises(DataError, match=r"volume_offset.*: 0 if .*; 2 if "):
        align(markers, scans)
    assert_right(align(markers, scans, offset=0))
    assert_right(align(markers, scans, offset=2), at(2, 62))
    assert_right(align(markers, scans, BoldRun(2.0, 60, discarded_by_user=2)), at(2, 62))


@pytest.mark.parametrize("offset", [-1, 3])
def test_an_offset_shifts_a_settled_alignment(offset):
    found = align({"R128": TRUTH}, [scan()], offset=offset)
    assert_right(found, at(offset, 60 + offset))
    assert f"{offset:+d}" in found.rule


def test_one_marker_without_an_artifact_is_used_if_named_and_flagged():
    with pytest.raises(DataError, match=r"'go' \(1\).*--volume-marker"):
        align({"go": [14.0]})
    found = align({"go": [14.0]}, marker="GO")
    assert_right(found, 14 + 2.0 * np.arange(60))
    assert "drift" in found.flags[0]


def test_the_amplifiers_ticks_are_never_taken_for_volumes():
    with pytest.raises(DataError, match="Nothing in the recording repeats"):
        align({"SyncStatus/Sync On": TRUTH})


def test_two_equal_trains_are_refused_until_one_is_named():
    markers = {"1": TRUTH, "Stimulus/S  2": TRUTH + 0.8}
    with pytest.raises(DataError, match="--volume-marker"):
        align(markers)
    assert_right(align(markers, marker="s2"), TRUTH + 0.8, 1.1 / SFREQ)
    assert_right(align(markers, [scan()]))
    with pytest.raises(DataError, match=r"No marker is called 'R128'.*'1' \(60\)"):
        align(markers, marker="R128")


@pytest.mark.parametrize("artifact", [False, True])
def test_two_scans_of_the_same_length_are_told_apart_by_the_offset(artifact):
    later = TRUTH + 80.4 * PERIOD_S
    arguments = {"R128": np.r_[TRUTH, later]}, [scan(), scan(78.4, 140.4)] * artifact
    with pytest.raises(DataError, match=r"2 scans could be this run.* 0 if .* 80 if "):
        align(*arguments, duration_s=310.0)
    assert_right(align(*arguments, duration_s=310.0, offset=80), later)


def test_a_scan_that_is_shorter_than_the_image_is_refused():
    with pytest.raises(DataError, match="60 volumes, but the gradient artifact holds 42"):
        align({"R128": at(0, 40)}, [scan(stop=40)])


@pytest.mark.parametrize("artifact", [False, True])
def test_an_eeg_that_ends_early_is_anchored_at_its_first_marker(artifact):
    found = align({"R128": at(0, 41)}, [scan(stop=40.5, cut_end=True)] * artifact, duration_s=95.0)
    assert_right(found)
    assert any("covers 40 of the 60" in flag for flag in found.flags)


@pytest.mark.parametrize("artifact", [False, True])
def test_an_eeg_that_starts_late_is_anchored_at_its_last_marker(artifact):
    scans = [Scan(0.0, TRUTH[-1] + 1.99 - 35, PERIOD_S, 0.01, True, False)] * artifact
    assert_right(align({"R128": at(11, 60) - 35}, scans), TRUTH - 35, 1.1 / SFREQ)


def test_a_pause_during_the_scan_is_refused_unless_every_volume_is_marked():
    assert_right(align({"R128": TRUTH}, [scan()], breaks_s=[0.0, 70.0]))
    with pytest.raises(DataError, match=r"paused or cut at 70\.0 s"):
        align({"R128": at(0, 1)}, [scan()], breaks_s=[0.0, 70.0])


def test_a_named_marker_that_does_not_keep_the_tr_is_refused():
    with pytest.raises(DataError, match="do not come every 2 s"):
        align({"R128": 14 + 2.16 * np.arange(60)}, marker="R128")


def test_a_refusal_replaces_a_guess_where_the_first_markers_are_too_irregular():
    onsets_s = at(0, 62) + np.r_[0.4, -0.4, np.zeros(60)]
    with pytest.raises(DataError, match="too irregular"):
        align({"R128": onsets_s})


def test_a_nameless_pulse_is_not_trusted_in_a_recording_cut_to_the_scan():
    whole = [Scan(0.0, 120.0, PERIOD_S, 0.01, True, True)]
    assert_right(align({"7": TRUTH - 14}, whole, duration_s=120.0), TRUTH - 14)
    with pytest.raises(DataError, match="volume_offset"):
        align({"7": TRUTH - 13.3}, whole, duration_s=120.0)


@pytest.mark.parametrize("marker", [None, "s"])
def test_real_volume_and_slice_markers_agree(shared_data, marker):
    folder = shared_data / "data" / "layouts" / "eeg_rest_fmri" / "derivatives"
    header = brainvision.read_header(next(folder.glob("sub-32/eeg/*.vhdr")))
    trains = group_markers(*brainvision.read_markers(header)[:2], "the recording")
    evidence = Evidence(trains, [], header.sfreq_hz, header.number("DataPoints") / header.sfreq_hz)
    found = align_volumes(evidence, BoldRun(2.16, 300), marker)
    assert found.train.label == (marker or "Scan Start")
    assert_right(found, 36 / 250 + 2.16 * np.arange(300), 1.1 / 250)
    heartbeats = [train for train in trains if train.label == "R"]
    assert heartbeats and not find_chains(heartbeats[0], 2.16, 250.0)


def test_a_steady_heart_is_no_scanner():
    beats_s = np.cumsum(np.random.default_rng(0).normal(1, 0.02, 600))
    assert find_chains(MarkerTrain("R", "", beats_s), 2.0, SFREQ) == []
