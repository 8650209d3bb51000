"""The two scanner stages of cleaning: whether each is called for, and what it achieved."""

from dataclasses import dataclass

import numpy as np

from eegfmri_app.arrays import Floats, Ints
from eegfmri_app.eeg import pulse_classic
from eegfmri_app.eeg.filters import band_passed
from eegfmri_app.eeg.gradient import repair_edges
from eegfmri_app.eeg.gradient_classic import cancel_noise, remove_gradient_classic
from eegfmri_app.eeg.gradient_lowrank import remove_gradient_lowrank
from eegfmri_app.eeg.heartbeats import Heartbeats, beats_from_eeg, find_heartbeats
from eegfmri_app.eeg.onsets import Volumes
from eegfmri_app.eeg.pulse_lowrank import remove_pulse_lowrank
from eegfmri_app.eeg.quality import locked_shares, probes
from eegfmri_app.eeg.resampling import SFREQ
from eegfmri_app.settings.eeg import GradientSettings, PulseSettings

_PULSE_PRESENT = 0.03
"""The share of the median channel's power in the mean beat from which there is an artifact. The
heart's own field, outside a magnet, is usually much weaker."""


@dataclass(frozen=True)
class Removal:
    method: str
    modes: int | None = None
    """Ways in which the artifact changed between repeats; the low-rank model counts them."""


def remove_gradient(data: Floats, volumes: Volumes, settings: GradientSettings) -> Removal:
    """Clean `data` (channels, samples) in place."""
    if volumes.slice_period is None and settings.method in ("slice", "fastr"):
        settings = settings.model_copy(update={"method": "volume"})
    artifact = data.copy() if settings.noise_cancellation else None
    modes = None
    if settings.method == "lowrank":
        modes = remove_gradient_lowrank(data, volumes)
    else:
        remove_gradient_classic(data, volumes, settings)
    if artifact is not None:
        artifact -= data
        cancel_noise(data, artifact)
    repair_edges(data, volumes)
    return Removal(settings.method, modes)


def heartbeats_of(eeg: Floats, ecgs: Floats, settings: PulseSettings) -> Heartbeats | None:
    if settings.heartbeats == "eeg":
        return beats_from_eeg(eeg)
    return find_heartbeats(ecgs, eeg if settings.heartbeats == "auto" else None)


def beat_samples(heartbeats: Heartbeats) -> Ints:
    return np.asarray(np.rint(heartbeats.times_s * SFREQ), int)


def wants_pulse_removal(eeg: Floats, beats: Ints, settings: PulseSettings) -> bool:
    """Decided by evidence, so that EEG from outside the magnet, or cleaned before, is spared."""
    if settings.when == "always":
        return True
    shares = locked_shares(band_passed(probes(eeg), 2, 30), beats)
    return bool(np.median(shares) >= _PULSE_PRESENT)


def remove_pulse(data: Floats, beats: Ints, settings: PulseSettings, seed: int) -> Removal:
    """Clean `data` (channels, samples) in place."""
    match settings.method:
        case "lowrank":
            return Removal(settings.method, remove_pulse_lowrank(data, beats))
        case "template":
            pulse_classic.remove_pulse_template(data, beats, settings.window)
        case "obs":
            pulse_classic.remove_pulse_obs(data, beats, settings.basis)
        case "adaptive-obs":
            pulse_classic.remove_pulse_adaptive_obs(data, beats)
        case "ica-template":
            pulse_classic.remove_pulse_ica_template(data, beats, settings.window, seed)
    return Removal(settings.method)
