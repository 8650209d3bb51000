"""Every cleaning method on hard simulated artifacts over real EEG; harm; heartbeats; ICA.

Run from the repository's root: OMP_NUM_THREADS=1 python -m benchmarks.eeg_methods
It needs the real data (EEGFMRI_TEST_DATA).
"""

import os
import sys
from pathlib import Path

import mne
import numpy as np
import sleepecg
from scipy import signal

from eegfmri_app.eeg.channels import electrode_positions
from eegfmri_app.eeg.filters import highpass
from eegfmri_app.eeg.heartbeats import beats_from_ecg
from eegfmri_app.eeg.onsets import locate_volumes
from eegfmri_app.eeg.resampling import SFREQ, read_resampled
from eegfmri_app.eeg.scanner import beat_samples, remove_gradient, remove_pulse
from eegfmri_app.settings.eeg import GradientSettings, PulseSettings
from eegfmri_app.simulate.artifacts import add_scanner_artifacts
from tests.eeg.recordings import (
    beat_accuracy,
    blinks_and_alpha,
    forced_power_ratios,
    real_eeg,
    score_db,
)

DATA = Path(os.environ.get("EEGFMRI_TEST_DATA", Path(__file__).resolve().parents[2] / "shared"))
BANDS_HZ = {"2-40": (2, 40), "alpha": (8, 12), "gamma": (30, 40)}
ROUTES = [
    ("lowrank", "lowrank"),
    *[(gradient, "lowrank") for gradient in ("volume", "slice", "fastr", "fastr+cancellation")],
    *[("lowrank", pulse) for pulse in ("template", "obs", "adaptive-obs", "ica-template")],
    ("volume", "template"),
    ("fastr+cancellation", "obs"),
]


def working(raw: mne.io.BaseRaw) -> np.ndarray:
    data = read_resampled(raw, np.arange(len(raw.ch_names))).data
    highpass(data, 0.5)
    return data


def hard_scores(seed: int) -> np.ndarray:
    """(routes, bands) in dB, on five minutes at 2 kHz."""
    raw = real_eeg(DATA, "S079R03", "S079R04", "S079R01").drop_channels("P1")
    truth = working(raw)
    onsets_s = np.arange(4, truth.shape[1] / SFREQ - 4, 2 * (1 + 20e-6))
    made = add_scanner_artifacts(
        signal.resample_poly(truth, 8, 1, axis=1),
        2000,
        electrode_positions(raw.info),
        onsets_s,
        np.random.default_rng(seed),
        blinks=False,
        difficulty="hard",
    )
    info = mne.create_info(len(truth) + 1, 2000, "eeg")
    recorded = working(mne.io.RawArray(np.vstack([made.eeg, made.ecg]), info))
    volumes = locate_volumes(recorded[:-1], np.ceil(onsets_s * 2000) / 2000)
    halfway = {}
    for name in dict(ROUTES):
        method, _, cancel = name.partition("+")
        halfway[name] = recorded.copy()
        settings = GradientSettings(method=method, noise_cancellation=bool(cancel))
        remove_gradient(halfway[name], volumes, settings)
    beats = beat_samples(beats_from_ecg(halfway["lowrank"][-1]))
    scores = []
    for gradient, pulse in ROUTES:
        eeg = halfway[gradient][:-1].copy()
        remove_pulse(eeg, beats, PulseSettings(method=pulse), seed)
        scores.append([score_db(eeg, truth, band_hz) for band_hz in BANDS_HZ.values()])
    return np.array(scores)


def main() -> int:
    mne.set_log_level("ERROR")
    scores = np.array([hard_scores(seed) for seed in (11, 12)])
    print(f"Hard artifacts, dB in {', '.join(BANDS_HZ)}; mean of {len(scores)} seeds")
    for (gradient, pulse), row in zip(ROUTES, scores.mean(axis=0), strict=True):
        print(f"  {gradient:19}{pulse:13}" + "".join(f"{value:7.1f}" for value in row))
    met = bool((scores[:, :1, 0] > scores[:, 1:, 0]).all())

    for records in (("S002R01", "S002R02"), ("S079R02", "S079R03", "S079R04")):
        change = np.abs(forced_power_ratios(working(real_eeg(DATA, *records))) - 1).max()
        print(f"Forced onto {records[0][:4]}: band power changes by at most {change:.1%}")
        met &= change < 0.1

    for record in (100, 108):
        stored = np.load(DATA / "data" / "mitdb" / f"{record}.npz")
        ecg = signal.resample_poly(1e-3 * stored["signal"].astype(float), 25, 36)
        ours = beat_accuracy(beats_from_ecg(ecg).times_s, stored["beats"] / 360)
        peer = beat_accuracy(sleepecg.detect_heartbeats(ecg, SFREQ) / SFREQ, stored["beats"] / 360)
        print(
            f"Record {record}: sensitivity {ours[0]:.1%}, precision {ours[1]:.1%} "
            f"(SleepECG alone: {peer[0]:.1%}, {peer[1]:.1%})"
        )
        met &= record != 100 or min(ours) >= 0.99

    for subject in ("S002", "S079"):
        blinks, left, alpha = blinks_and_alpha(DATA, subject)
        print(
            f"ICA on {subject}: {blinks} blinks, {left:.1%} of them left; {alpha:.1%} of alpha kept"
        )
        met &= alpha >= 0.9 and (blinks == 0 or abs(left) < 0.1)
    return int(not met)


if __name__ == "__main__":
    sys.exit(main())
