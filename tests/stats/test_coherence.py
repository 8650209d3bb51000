import numpy as np
import pytest
from mne_connectivity import spectral_connectivity_epochs
from scipy import stats

from eegfmri_app.stats.coherence import (
    band_bins,
    imaginary_coherence,
    leakage_floor,
    segment_offsets,
)
from eegfmri_app.stats.edges import to_edges
from eegfmri_app.stats.information import Histograms

BINS = band_bins(125, 250.0, [(0.5, 4), (4, 8), (8, 12), (12, 30), (30, 60)])


def mean_coherence(series):
    starts = np.arange(series.shape[1] // 500) * 500
    return imaginary_coherence(series, starts, 500, 125, BINS).mean(axis=1)


def test_two_seconds_hold_seven_segments_and_no_frequency_is_in_two_bands():
    assert segment_offsets(500, 125).tolist() == [0, 62, 125, 188, 250, 312, 375]
    assert BINS.sum(axis=1).tolist() == [1, 2, 2, 9, 15]
    assert BINS.sum(axis=0).max() == 1


def test_imaginary_coherence_agrees_with_mne_connectivity():
    rng = np.random.default_rng(0)
    series = 1e-12 * (3 + rng.standard_normal((5, 5)) @ rng.standard_normal((5, 1200)))
    series[1] += np.roll(series[0], 5)
    ours = imaginary_coherence(series, np.array([0, 613]), 500, 125, BINS)
    segments = np.array([series[:, 613 + first :][:, :125] for first in segment_offsets(500, 125)])
    with pytest.warns(RuntimeWarning, match="cycles"):
        theirs = spectral_connectivity_epochs(
            segments, method="imcoh", mode="fourier", sfreq=250, fmin=2, fmax=58, verbose=False
        )
    by_bin = to_edges(np.abs(theirs.get_data("dense")).T)
    assert np.allclose(ours[:, 1], BINS[:, 1:30] @ by_bin / BINS.sum(axis=1)[:, None], atol=1e-5)


def test_a_lag_raises_it_zero_lag_mixing_lowers_it_and_silence_gives_zero():
    first, second = np.random.default_rng(0).standard_normal((2, 150_000))
    mixed, lagged = 0.9 * first + np.sqrt(0.19) * second, np.roll(first, 7) + 0.3 * second
    _, _, alpha, _, gamma = mean_coherence(np.array([first, second, mixed, lagged, 0 * first]))
    assert gamma[:2] == pytest.approx([0.22, 0.10], abs=0.01)
    assert alpha[2] > 0.85
    assert alpha[3] == 0


def test_the_leakage_floor_is_what_mixed_noise_gives_in_each_band():
    rng = np.random.default_rng(1)
    mixing = rng.standard_normal((8, 4))
    floor = leakage_floor(mixing @ mixing.T, 500, 125, BINS, rng)
    measured = mean_coherence(mixing @ rng.standard_normal((4, 400_000)))
    assert np.abs(floor - measured).max() < 0.035
    assert floor.mean(axis=1) == pytest.approx(measured.mean(axis=1), abs=0.007)
    assert np.ptp(floor[2]) > 0.08


def test_normalised_information_follows_its_formula():
    rng = np.random.default_rng(0)
    x = rng.standard_normal(300)
    others = np.column_stack([x**2, rng.standard_normal(300), x, np.ones(300)])
    found = Histograms(np.tile(x[:, None], 4), 5).normalised_information(others)
    for y, value in zip(others.T[:2], found, strict=False):
        joint = np.histogram2d(x, y, 5)[0]
        singles = stats.entropy(joint.sum(axis=0)) + stats.entropy(joint.sum(axis=1))
        assert value == pytest.approx(singles / stats.entropy(joint.ravel()))
    assert found[2:] == pytest.approx([2, 1])
