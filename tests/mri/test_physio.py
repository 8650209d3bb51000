from functools import partial

import numpy as np
import pytest

from eegfmri_app.mri import physio
from eegfmri_app.mri.denoise import denoise
from eegfmri_app.mri.timing import SliceTiming

ONSETS_S = 2.0 * np.arange(200)
SLICES = SliceTiming(np.arange(30) / 15, 0, 2.0)


def beats(seed):
    return np.cumsum(np.random.default_rng(seed).normal(0.9, 0.07, 500)) - 10


def share_removed(series, harmonics):
    nuisance = np.column_stack([np.ones(len(series)), *harmonics])
    return (
        1 - denoise(series, nuisance, np.ones(len(series), bool)).var() / series.var(axis=0).mean()
    )


@pytest.mark.parametrize("corrected", [False, True])
def test_retroicor_removes_a_pulse_in_every_slice_but_not_with_another_heart(corrected):
    times_s = ONSETS_S[:, None] + SLICES.times_s
    pulse = sum(np.exp(-(((times_s - beat - 0.3) / 0.18) ** 2)) for beat in beats(0))
    if corrected:
        pulse = np.array(list(SLICES.correct(pulse)))
    own, other = (
        physio.retroicor(
            partial(physio.cardiac_phase, beats(seed)), ONSETS_S, SLICES, corrected, (6, 4)
        )
        for seed in (0, 1)
    )
    assert share_removed(pulse, own) > 0.8
    assert share_removed(pulse, other) < 0.15


def test_beats_that_cover_little_of_the_run_give_no_terms():
    for few in (beats(0)[:100], np.empty(0)):
        phase = partial(physio.cardiac_phase, few)
        assert physio.retroicor(phase, ONSETS_S, SLICES, False, (6, 4)) == []


def test_the_cardiac_phase_is_unknown_in_a_gap_and_outside_the_beats():
    phase = physio.cardiac_phase(np.array([1.0, 2.0, 7.0]), np.array([0.5, 1.25, 4.0, 8.0]))
    np.testing.assert_allclose(phase, [np.nan, np.pi / 2, np.nan, np.nan])


def test_the_respiratory_phase_of_a_sine_is_its_own_phase_from_the_trough():
    trace = 500 - np.cos(2 * np.pi * 0.23 * np.arange(20_000) / 50)
    times_s = ONSETS_S[10:-10]
    phase = physio.respiratory_phase(trace, 50.0, times_s)
    assert np.abs(np.angle(np.exp(1j * (phase - 2 * np.pi * 0.23 * times_s)))).max() < 0.25
    assert np.isnan(physio.respiratory_phase(0 * trace, 50.0, times_s)).all()


@pytest.mark.parametrize("polarity", [1, -1])
def test_pulse_peaks_are_found_without_the_dicrotic_wave(polarity):
    true_s, times_s = beats(0)[12:70], np.arange(6000) / 100
    lags_s = times_s[:, None] - true_s
    wave = np.exp(-((lags_s / 0.08) ** 2)) + 0.35 * np.exp(-(((lags_s - 0.36) / 0.1) ** 2))
    found_s = physio.pulse_peaks(polarity * wave.sum(axis=1), 100.0)
    np.testing.assert_allclose(found_s[found_s < true_s[-1] + 0.2], true_s, atol=0.02)


def test_a_brief_rise_of_heart_rate_gives_a_peak_and_a_dip_and_a_missed_beat_nothing():
    steady = np.arange(-5.0, 400)
    assert np.ptp(physio.heart_rate_response(np.delete(steady, 200), ONSETS_S)) < 1e-6
    intervals_s = np.where(np.abs(steady - 100) < 2, 0.85, 1.0)
    response = physio.heart_rate_response(np.cumsum(intervals_s) - 5.5, ONSETS_S)
    assert ONSETS_S[[response.argmax(), response.argmin()]] - 100 == pytest.approx([4, 12.5], abs=2)
