import numpy as np
import pytest
from scipy import signal

from eegfmri_app.eeg.heartbeats import beats_from_ecg, beats_from_eeg, find_heartbeats
from eegfmri_app.eeg.resampling import SFREQ, read_resampled
from eegfmri_app.simulate.artifacts_body import draw_beats, magnet_ecg
from tests.eeg.recordings import beat_accuracy, brain, real_eeg, simulated

TIMES_S = np.arange(30_000) / SFREQ
BEATS_S = draw_beats(119.5, np.random.default_rng(0), premature_share=0.03)
NOISE = np.random.default_rng(1).normal(0, 2e-5, len(TIMES_S))


@pytest.mark.parametrize(("record", "least"), [(100, 0.99), (108, 0.98)])
@pytest.mark.parametrize("sign", [1, -1])
def test_real_ecgs_either_way_up(shared_data, record, least, sign):
    stored = np.load(shared_data / "data" / "mitdb" / f"{record}.npz")
    beats = beats_from_ecg(signal.resample_poly(sign * 1e-3 * stored["signal"], 25, 36))
    assert min(beat_accuracy(beats.times_s, stored["beats"] / 360)) >= least


@pytest.mark.parametrize("flow", [0, 1, 2.5])
def test_r_peaks_are_found_under_a_t_wave_twice_their_height(flow):
    beats = beats_from_ecg(-magnet_ecg(TIMES_S, BEATS_S, flow) + NOISE)
    assert beat_accuracy(beats.times_s, BEATS_S, within_s=0.012) == (1, 1)


def test_a_faint_beat_is_put_back_and_a_false_one_is_dropped():
    ecg = magnet_ecg(TIMES_S, BEATS_S, 1) + NOISE
    ecg -= 0.8 * magnet_ecg(TIMES_S, BEATS_S[[40]], 1)
    ecg += 0.8 * magnet_ecg(TIMES_S, BEATS_S[[80]] + 0.45, 0)
    assert beat_accuracy(beats_from_ecg(ecg).times_s, BEATS_S) == (1, 1)


@pytest.mark.parametrize("ecg", [0 * NOISE, NOISE, brain(120)[0]], ids=["flat", "noise", "EEG"])
def test_a_lead_without_a_heart_gives_no_beats(ecg):
    assert beats_from_ecg(ecg) is None


@pytest.mark.parametrize("kept", [0.0, 0.8], ids=["flat", "comes off"])
def test_the_eeg_stands_in_for_a_poor_ecg(kept):
    made = simulated(sfreq=250, scanner=False, difficulty="hard")
    ecg = made.raw.get_data("ECG")
    ecg[:, round(kept * ecg.shape[1]) :] = 0
    beats = find_heartbeats(ecg, made.eeg())
    assert beats.source == "EEG"
    assert min(beat_accuracy(beats.times_s, made.beats_s, any_delay=True)) >= 0.98


@pytest.mark.parametrize("record", ["S002R01", "S002R02", "S079R02", "S079R03"])
def test_blinks_and_alpha_are_not_taken_for_heartbeats(shared_data, record):
    assert beats_from_eeg(read_resampled(real_eeg(shared_data, record), np.arange(64)).data) is None


def test_a_gradient_residual_is_not_taken_for_heartbeats():
    eeg = brain(60)
    burst = np.sin(2 * np.pi * 12 * TIMES_S[:15_000]) * (TIMES_S[:15_000] % 1 < 0.25)
    eeg += np.outer(np.linspace(-5e-5, 5e-5, len(eeg)), burst)
    assert beats_from_eeg(eeg) is None
