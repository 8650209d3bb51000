import numpy as np
import pytest

from eegfmri_app.eeg.channels import find_bad_channels, repair_matrix
from eegfmri_app.eeg.filters import band_passed
from eegfmri_app.eeg.segments import as_segments, find_bad_samples
from tests.eeg.recordings import NAMES, brain, cap

NOISE = np.random.default_rng(1).standard_normal((32, 15_000)).astype("f4")
NONE_LOST = np.zeros(NOISE.shape, bool)


@pytest.mark.parametrize("rows", [slice(None), slice(None, None, 2)], ids=["32", "16"])
@pytest.mark.parametrize("lowpass_hz", [30, 90])
def test_sound_eeg_has_nothing_bad(rows, lowpass_hz):
    eeg = band_passed(brain(60), 1, lowpass_hz)[rows]
    assert find_bad_channels(eeg, NONE_LOST[rows], 0.4) == {}
    assert not find_bad_samples(eeg, NONE_LOST[rows], 4).any()


def test_each_kind_of_bad_channel_is_named():
    eeg, lost = brain(60), NONE_LOST.copy()
    eeg[1] = 0
    eeg[5] = 1e-5 * NOISE[0]
    eeg[9, :1000] += 5e-4 * NOISE[1, :1000]
    eeg[14] += 5e-5 * band_passed(NOISE[2:3], 75, 80)[0]
    lost[20, ::20] = True
    assert find_bad_channels(eeg, lost, 0.4) == {
        1: "flat",
        5: "unlike every other channel",
        9: "large signal that no other channel shares",
        14: "high-frequency noise",
        20: "saturated or missing",
    }


def test_trouble_in_all_channels_is_a_bad_segment_and_no_bad_channel():
    eeg, lost = brain(60), NONE_LOST.copy()
    eeg[:, 2500:2750] += 2e-4 * NOISE[:, :250]
    eeg[:, 5000:7000] = 0
    lost[:, 10_000:10_500] = True
    assert find_bad_channels(eeg, lost, 0.4) == {}
    segments_s = as_segments(find_bad_samples(eeg, lost, 4))
    np.testing.assert_allclose(segments_s, [[10, 11], [20, 28], [40, 42]], atol=0.6)


def test_alpha_that_swells_when_the_eyes_close_is_not_a_bad_segment():
    eeg = brain(60)
    envelope = np.pad(np.hanning(2500), (5000, 7500))
    eeg += 1.5e-4 * NOISE[:, :1] * envelope * np.sin(2 * np.pi * 10 * np.arange(15_000) / 250)
    assert not find_bad_samples(eeg, NONE_LOST, 4).any()


def test_repair_restores_a_smooth_field_in_the_average_reference():
    field = np.array([channel["loc"][:3] @ [1.0, 2.0, 3.0] for channel in cap()["chs"]])
    good = np.array([name not in ("C3", "Pz") for name in NAMES])
    repaired = repair_matrix(cap(), good) @ field[good]
    np.testing.assert_allclose(repaired, field - field.mean(), atol=0.1 * field.std())
