import tracemalloc

import mne
import numpy as np
import pytest
from scipy import signal

from eegfmri_app.errors import UnsupportedError
from eegfmri_app.sources.power import band_envelope, band_power, filter_arguments, source_strength

SFREQ = 250
BANDS = [(0, 4), (1, 4), (8, 12), (12, 15), (30, 44)]


def waxing_noise(channels, seconds, rng):
    gains = np.exp(0.4 * rng.standard_normal((channels, seconds))).repeat(SFREQ, axis=1)
    return 1e-5 * gains * rng.standard_normal(gains.shape)


def filtered(data, band):
    return mne.filter.filter_data(data, SFREQ, **filter_arguments(band, SFREQ), verbose="ERROR")


def epoch_means(series, onsets_s, duration_s):
    starts, length = np.rint(onsets_s * SFREQ).astype(int), round(duration_s * SFREQ)
    return np.array([series[:, start : start + length].mean(1) for start in starts])


def assert_follows(ours, theirs):
    assert min(np.corrcoef(a, b)[0, 1] for a, b in zip(ours.T, theirs.T, strict=True)) >= 0.99
    assert np.mean(ours) == pytest.approx(np.mean(theirs), rel=0.02)


# 160 channels take the route through the samples, and 12 the route through the covariances.
@pytest.mark.parametrize(("channels", "orientations"), [(12, 3), (160, 1), (12, None)])
@pytest.mark.parametrize("duration_s", [0.652, 2.0])
def test_power_and_envelope_follow_filter_and_hilbert(channels, orientations, duration_s):
    rng = np.random.default_rng(0)
    data = waxing_noise(channels, 60, rng)
    kernel = orientations and 1e-3 * rng.standard_normal((5, orientations, channels))
    onsets_s = np.arange(4.1, 54, duration_s * 1.0001)
    arguments = data, SFREQ, BANDS, onsets_s, duration_s, kernel
    for band, power, envelope in zip(
        BANDS, band_power(*arguments), band_envelope(*arguments), strict=True
    ):
        sources = data[:, None] if kernel is None else kernel @ data
        squares = np.square(np.abs(signal.hilbert(filtered(sources, band)))).sum(1)
        assert_follows(power, epoch_means(squares, onsets_s, duration_s))
        assert_follows(envelope, epoch_means(np.sqrt(squares), onsets_s, duration_s))


def test_strength_is_the_mean_length_of_the_dipole():
    rng = np.random.default_rng(0)
    data, kernel = waxing_noise(3, 60, rng), rng.standard_normal((200, 3, 3))
    onsets_s = np.arange(60.0)
    lengths = np.linalg.norm(kernel @ filtered(data, (1, 45)), axis=1)
    ours = source_strength(data, SFREQ, (1, 45), onsets_s, 1.0, kernel)
    assert_follows(ours, epoch_means(lengths, onsets_s, 1.0))


def test_a_sine_has_its_squared_amplitude_in_its_own_band_alone():
    data = 3 * np.sin(2 * np.pi * 10 * np.arange(30 * SFREQ) / SFREQ)[None]
    power = band_power(data, SFREQ, [(4, 8), (8, 12), (12, 15)], np.arange(4, 26, 2), 2)
    np.testing.assert_allclose(power[1], 9, rtol=0.01)
    assert power[[0, 2]].max() < 1e-3


def test_an_artifact_in_bad_samples_does_not_spread():
    data = waxing_noise(4, 40, np.random.default_rng(0))
    good = np.ones(data.shape[1], bool)
    good[20 * SFREQ : 22 * SFREQ] = False
    spoiled = np.where(good, data, 1e4 * data)
    arguments = SFREQ, [(8, 12)], np.arange(0, 40, 2), 2
    clean, others = band_power(data, *arguments)[0], np.arange(20) != 10
    assert (band_power(spoiled, *arguments)[0, 9] > 100 * clean[9]).all()
    gated = band_power(spoiled, *arguments, good_samples=good)[0]
    np.testing.assert_allclose(gated[others], clean[others], rtol=0.25)


def test_epochs_outside_the_recording_are_nan():
    data = waxing_noise(2, 10, np.random.default_rng(0))
    power = band_power(data, SFREQ, [(0.1, 4)], np.array([-1, 0, 8, 9]), 2)
    assert np.isnan(power[0]).all(1).tolist() == [True, False, False, True]
    assert np.isnan(band_power(data, SFREQ, [(8, 12)], np.array([20]), 2)).all()


def test_a_band_above_the_nyquist_frequency_is_refused():
    with pytest.raises(UnsupportedError, match="more than 120 Hz"):
        band_power(np.ones((1, 1000)), 100, [(30, 60)], np.array([0]), 2)


@pytest.mark.parametrize("measure", [band_power, band_envelope])
def test_sources_by_samples_is_never_formed(measure):
    rng = np.random.default_rng(0)
    data, kernel = waxing_noise(16, 120, rng), rng.standard_normal((3000, 3, 16))
    tracemalloc.start()
    measure(data, SFREQ, [(8, 12)], np.arange(0, 120, 2), 2, kernel)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 4 * 3000 * 3 * data.shape[1] / 100
