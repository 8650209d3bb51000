import numpy as np
import pytest

from eegfmri_app.mri.resample import combine_echoes
from eegfmri_app.mri.timing import SliceTiming, count_non_steady

INTERLEAVED = np.array([0, 3, 1, 4, 2, 5]) / 3
MULTIBAND = np.tile([0, 2, 1], 2) * 2 / 3


@pytest.mark.parametrize(("times_s", "axis"), [(INTERLEAVED, 2), (MULTIBAND, 0)])
def test_every_slice_is_moved_to_the_middle_of_the_acquisition(times_s, axis):
    onsets_s = 2.0 * np.arange(40)
    taken = np.sin(2 * np.pi * 0.09 * (onsets_s[:, None] + times_s))
    volumes = [np.moveaxis(np.tile(row, (2, 2, 1)), 2, axis) for row in taken]
    timing = SliceTiming(times_s, axis, 2.0)
    corrected = np.array(list(timing.correct(volumes))).reshape(40, -1)
    expected = np.sin(2 * np.pi * 0.09 * (onsets_s + times_s.max() / 2))
    assert np.abs(corrected - expected[:, None])[4:-4].max() < 0.02


@pytest.mark.parametrize("steady", [1, 3, 12])
def test_non_steady_volumes_neither_change_nor_leak_and_none_is_lost(steady):
    levels = [300.0, 200.0] + [100.0] * steady
    volumes = [np.full((1, 1, 6), level) for level in levels]
    corrected = list(SliceTiming(INTERLEAVED, 2, 2.0).correct(volumes, non_steady=2))
    np.testing.assert_allclose(corrected, volumes, rtol=1e-6)


def test_bright_first_volumes_are_counted_but_not_drift_or_a_later_spike():
    levels = 1000 + np.random.default_rng(0).normal(0, 0.3, 50) + 6 * np.exp(-np.arange(50) / 5)
    levels[20] = 1500
    assert count_non_steady(levels) == 0
    levels[:3] *= [1.4, 1.1, 1.03]
    assert count_non_steady(levels) == 3


def test_echoes_are_weighted_by_their_snr_in_each_voxel():
    rng = np.random.default_rng(0)
    first = 100 + rng.normal(size=(500, 2)) * [1, 8]
    second = 50 + rng.normal(size=(500, 2)) * [4, 1]
    first[0] = 900
    weights = [echo[1:].mean(axis=0) / echo[1:].std(axis=0) for echo in (first, second)]
    expected = (weights[0] * first + 2 * weights[1] * second) / (weights[0] + 2 * weights[1])
    combined = combine_echoes([first, second], [1, 2], steady=np.arange(500) > 0)
    np.testing.assert_allclose(combined, expected, rtol=1e-5)
