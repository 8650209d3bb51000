import mne
import numpy as np
import pytest

from eegfmri_app.eeg.filters import highpass, power_spectra, remove_line_noise
from eegfmri_app.eeg.resampling import SFREQ, read_between, read_resampled


def resampled(data, sfreq, picks=None):
    raw = mne.io.RawArray(data, mne.create_info(len(data), sfreq, "eeg"), verbose="ERROR")
    return read_resampled(raw, np.arange(len(data)) if picks is None else np.array(picks))


def waves(hertz, sfreq, duration_s=30):
    return np.sin(2 * np.pi * np.outer(hertz, np.arange(round(duration_s * sfreq)) / sfreq) + 1)


@pytest.mark.parametrize("sfreq", [200, 250, 512, 1000, 2048, 5000, 10_000])
def test_the_passband_keeps_its_size_and_timing(sfreq):
    found = resampled(waves([3, 40, 65], sfreq), sfreq).data
    np.testing.assert_allclose(found[:, 99:-99], waves([3, 40, 65], SFREQ)[:, 99:-99], atol=2e-4)


def test_nothing_above_the_stopband_folds_back():
    assert np.abs(resampled(waves([113, 240, 760], 5000), 5000).data[:, 99:-99]).max() < 1e-4


def test_channels_come_in_the_order_asked_for():
    found = resampled(np.arange(5.0)[:, None] * np.full(3000, 1e-5), 1000, [3, 1, 4]).data
    np.testing.assert_allclose(found[:, 100], [3e-5, 1e-5, 4e-5], rtol=1e-5)


def test_saturated_and_missing_samples_are_marked_and_sound_ones_are_not():
    data = 2e-3 * waves([7.3, 7.3, 7.3], 5000) + np.random.default_rng(0).normal(0, 1e-5, 150_000)
    data[1] = np.maximum(data[1], -1.8e-3)
    data[2, 50_000:55_000] = np.nan
    found = resampled(data, 5000)
    assert np.isfinite(found.data).all()
    assert not found.lost[0].any()
    assert found.lost[1].mean() == pytest.approx(np.arccos(0.9) / np.pi, abs=0.04)
    assert np.flatnonzero(found.lost[2]).tolist() == list(range(2500, 2750))


@pytest.mark.parametrize("start", [100.0, 100.37, 99.5])
def test_reading_between_samples_matches_the_formula(start):
    expected = np.sin(2 * np.pi * np.outer([10, 100], start + np.arange(300)) / SFREQ + 1)
    found = read_between(waves([10, 100], SFREQ), start, 300)
    np.testing.assert_allclose(found, expected, atol=1e-3)


def test_the_highpass_removes_offsets_and_keeps_delta():
    data = waves([2.0], SFREQ) + 500
    highpass(data, 0.5)
    np.testing.assert_allclose(data[:, 1500:-1500], waves([2], SFREQ)[:, 1500:-1500], atol=2e-3)


def test_spectra_sum_to_the_variance():
    hertz, power = power_spectra(3 * waves([12.3], SFREQ))
    assert power.sum() * hertz[1] == pytest.approx(4.5, rel=0.01)


@pytest.mark.parametrize(("mains_hz", "stated_hz"), [(50, None), (60, None), (60, 60)])
def test_line_noise_is_found_and_removed(mains_hz, stated_hz):
    noise = np.random.default_rng(0).standard_normal((4, 7500))
    data = noise + 3 * waves([mains_hz + 0.03], SFREQ)
    assert remove_line_noise(data, stated_hz) == mains_hz
    assert (data - noise)[:, 500:-500].std() < 0.15


def test_no_notch_is_cut_where_there_is_no_line_noise():
    noise = np.random.default_rng(0).standard_normal((4, 7500))
    data = noise.copy()
    assert remove_line_noise(data, 50) is None
    np.testing.assert_array_equal(data, noise)
