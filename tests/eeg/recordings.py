"""Small simulated recordings with a known truth, and the score of a cleaning."""

from dataclasses import dataclass
from functools import cache, lru_cache
from itertools import pairwise

import mne
import numpy as np
from scipy import signal

from eegfmri_app.eeg.channels import electrode_positions
from eegfmri_app.eeg.cleaning import clean_signals
from eegfmri_app.eeg.filters import band_passed, highpass, power_spectra
from eegfmri_app.eeg.onsets import locate_volumes
from eegfmri_app.eeg.resampling import SFREQ, read_resampled
from eegfmri_app.eeg.scanner import remove_gradient, remove_pulse
from eegfmri_app.eeg.signals import read_signals
from eegfmri_app.settings.eeg import ChannelSettings, EegSettings, GradientSettings, PulseSettings
from eegfmri_app.simulate.artifacts import add_scanner_artifacts
from eegfmri_app.simulate.artifacts_body import draw_beats

NAMES = mne.channels.make_standard_montage("biosemi32").ch_names
FRONT, BACK = ("Fp1", "Fp2"), ("O1", "Oz", "O2")
EDGES_HZ = (1, 4, 8, 12, 30, 40)


@cache
def cap():
    return mne.create_info(NAMES, SFREQ, "eeg").set_montage("fsaverage_1005")


def brain(duration_s, seed=0):
    """EEG (channels, samples) at the working rate: many 1/f sources, alpha, and sensor noise."""
    rng = np.random.default_rng(seed)
    positions = electrode_positions(cap())
    depth = rng.uniform(0.4, 0.8, (80, 1))
    centre = positions.mean(axis=0)
    places = centre + depth * (positions[rng.integers(len(NAMES), size=80)] - centre)
    offsets = positions[:, None] - places
    maps = (offsets * rng.standard_normal((80, 3))).sum(2) / np.linalg.norm(offsets, axis=2) ** 3
    maps /= np.linalg.norm(maps, axis=0)
    sources = signal.lfilter([1], [1, -0.92], rng.standard_normal((80, round(duration_s * SFREQ))))
    sources[:6] += 4 * band_passed(sources[:6], 9, 11)
    eeg = band_passed(maps @ sources + 0.2 * rng.standard_normal((32, sources.shape[1])), 1, 90)
    return eeg * np.float32(12e-6 / eeg.std())


@dataclass(frozen=True)
class Simulated:
    raw: mne.io.RawArray
    """EEG, then the ECG, then any wire loops."""
    truth: np.ndarray
    onsets_s: np.ndarray
    """Exact, and with two dummy volumes first."""
    beats_s: np.ndarray
    blinks_s: np.ndarray

    @property
    def markers_s(self):
        """What an amplifier records of the volumes after the dummies."""
        sfreq = self.raw.info["sfreq"]
        return np.ceil(self.onsets_s[2:] * sfreq) / sfreq

    def signals(self, raw=None):
        loops = tuple(name for name in self.raw.ch_names if name.startswith("CWL"))
        return read_signals(raw or self.raw, loops, ChannelSettings())

    def eeg(self):
        data = read_resampled(self.raw, np.arange(len(NAMES))).data
        highpass(data, 0.5)
        return data


@lru_cache(maxsize=4)
def simulated(sfreq=1000, volumes=60, tr_s=1.5, ppm=30, seed=0, scanner=True, **artifacts):
    truth = brain(8 + (volumes + 2) * tr_s, seed)
    onsets_s = 4.0003 + tr_s * (1 + ppm * 1e-6) * np.arange(volumes + 2)
    made = add_scanner_artifacts(
        signal.resample_poly(truth, sfreq, round(SFREQ), axis=1, window=("kaiser", 8)),
        sfreq,
        electrode_positions(cap()),
        onsets_s if scanner else onsets_s[:0],
        np.random.default_rng(seed),
        **{"blinks": False, "n_slices": round(15 * tr_s), **artifacts},
    )
    loops = [f"CWL{number + 1}" for number in range(len(made.loops))]
    kinds = ["eeg"] * len(NAMES) + ["ecg"] + ["misc"] * len(loops)
    info = mne.create_info([*NAMES, "ECG", *loops], sfreq, kinds).set_montage("fsaverage_1005")
    raw = mne.io.RawArray(np.vstack([made.eeg, made.ecg, made.loops]), info, verbose="ERROR")
    return Simulated(raw, truth, onsets_s, made.beats_s, made.blinks_s)


def score_db(cleaned, truth, band_hz=(2, 40), span_s=(4, -4)):
    """The truth's power over the error's in the median channel, in the average reference."""
    span = slice(*(round(edge_s * SFREQ) for edge_s in span_s))
    length = min(cleaned.shape[1], truth.shape[1])
    true, error = (
        band_passed(part - part.mean(axis=0), *band_hz)[:, span]
        for part in (truth[:, :length], cleaned[:, :length] - truth[:, :length])
    )
    return float(np.median(10 * np.log10((true**2).sum(axis=1) / (error**2).sum(axis=1))))


def real_eeg(shared_data, *records):
    """Real EEG from outside a scanner, joined end to end."""
    raws = [
        mne.io.read_raw_edf(shared_data / "data" / "eegbci" / f"{name}.edf", verbose="ERROR")
        for name in records
    ]
    for raw in raws:
        mne.datasets.eegbci.standardize(raw)
        raw.crop(0, raw.times[-1] - 1.5).set_montage("fsaverage_1005")
    return mne.concatenate_raws(raws, verbose="ERROR")


def beat_accuracy(found_s, true_s, within_s=0.1, any_delay=False):
    """Sensitivity and precision. `any_delay` forgives an offset that all beats share."""
    gaps_s = found_s[:, None] - true_s
    if any_delay:
        gaps_s -= np.median(gaps_s[np.arange(len(found_s)), np.abs(gaps_s).argmin(axis=1)])
    hits = int((np.abs(gaps_s).min(axis=0) < within_s).sum())
    return hits / len(true_s), hits / len(found_s)


def blinks_and_alpha(shared_data, subject):
    """What ICA does to a minute with the eyes open and a minute with them closed.

    Returns the number of blinks, the share of their height that is left at Fp1 and Fp2, and the
    share of eyes-closed alpha power that is kept at O1, Oz and O2.
    """
    raw = real_eeg(shared_data, f"{subject}R01", f"{subject}R02")
    frontal, occipital = [], []
    for ignore in (("ica",), ()):
        signals = read_signals(raw, (), ChannelSettings())
        clean_signals(signals, None, EegSettings(), ignore=ignore)
        eyes_open, eyes_closed = np.array_split(signals.data, 2, axis=1)
        front, back = ([signals.names.index(n) for n in names] for names in (FRONT, BACK))
        frontal.append(band_passed(eyes_open[front], 1, 10).mean(axis=0))
        hertz, power = power_spectra(eyes_closed[back])
        occipital.append(power[:, (hertz >= 8) & (hertz <= 12)].sum())
    peaks = signal.find_peaks(frontal[0], height=80e-6, distance=100)[0]
    left = frontal[1][peaks].sum() / frontal[0][peaks].sum() if peaks.size else np.nan
    return len(peaks), float(left), float(occipital[1] / occipital[0])


def forced_power_ratios(eeg, seed=0):
    """Band power after both default removals over that before, (channels, bands), on clean EEG."""
    duration_s = eeg.shape[1] / SFREQ
    beats_s = draw_beats(duration_s, np.random.default_rng(seed), premature_share=0)
    data = eeg.copy()
    remove_gradient(data, locate_volumes(data, np.arange(1, duration_s - 2, 2)), GradientSettings())
    remove_pulse(data, np.rint(beats_s * SFREQ).astype(int), PulseSettings(), seed)
    hertz, before = power_spectra(eeg - eeg.mean(axis=0))
    after = power_spectra(data - data.mean(axis=0))[1]
    bands = np.array([(hertz >= low) & (hertz < high) for low, high in pairwise(EDGES_HZ)]).T
    return after @ bands / (before @ bands)
