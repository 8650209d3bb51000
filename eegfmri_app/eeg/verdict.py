"""Quality figures of a cleaning, and the ones that a person must look at."""

from dataclasses import dataclass

import numpy as np

from eegfmri_app.eeg.cleaning import Cleaning
from eegfmri_app.eeg.quality import harmonic_excess_db
from eegfmri_app.eeg.signals import Signals

_MOST_HARMONIC_DB = 3.0
_MOST_LOCKED = 0.25
_MOST_CHANNELS = 0.15
_MOST_TIME = 0.2
_MOST_SATURATED = 0.001
_LEAST_CLEAR = 0.9
_HIGHEST_BAND_HZ = 60.0
"""Where the default bands of the analyses end."""
_USUAL_AMPLITUDE_V = (1e-6, 6e-5)


@dataclass(frozen=True)
class Quality:
    """Shares run from 0 to 1. None stands for what could not be measured."""

    harmonics_before_db: float | None
    harmonics_after_db: float | None
    """Power at the worst slice harmonic over the power beside it, in the median channel."""
    beat_locked_before: float | None
    beat_locked_after: float | None
    heart_rate_bpm: float | None
    channels_lost: float
    time_lost: float
    saturated: float
    amplitude_v: float
    """RMS from 1 to 40 Hz, in the median channel."""


def measure_quality(signals: Signals, cleaning: Cleaning) -> Quality:
    def harmonics_db(stage: str) -> float | None:
        if not cleaning.harmonics_hz.size:
            return None
        snapshot = cleaning.stages[stage]
        excess = harmonic_excess_db(snapshot.hertz, snapshot.power, cleaning.harmonics_hz)
        return float(np.median(excess, axis=0).max())

    locked = {stage: snapshot.locked_share for stage, snapshot in cleaning.beats.items()}
    beats, clean = cleaning.heartbeats, cleaning.stages["clean"]
    band = clean.power[:, (clean.hertz >= 1) & (clean.hertz <= 40)]
    good = [name not in cleaning.bad_channels for name in signals.info.ch_names]
    return Quality(
        harmonics_before_db=harmonics_db("recorded"),
        harmonics_after_db=harmonics_db("clean"),
        beat_locked_before=locked.get("before"),
        beat_locked_after=locked.get("after"),
        heart_rate_bpm=60 / float(np.median(np.diff(beats.times_s))) if beats else None,
        channels_lost=1 - float(np.mean(good)),
        time_lost=float(cleaning.bad[cleaning.scan].mean()),
        saturated=float(signals.lost[good, cleaning.scan].mean()),
        amplitude_v=float(np.sqrt(np.median(band.sum(axis=1)) * clean.hertz[1])),
    )


def quality_flags(
    quality: Quality, signals: Signals, cleaning: Cleaning, pulse_expected: bool
) -> tuple[str, ...]:
    """`pulse_expected`: the EEG is raw from the magnet, and pulse removal was not turned off."""
    flags = []
    if (quality.harmonics_after_db or 0) > _MOST_HARMONIC_DB:
        flags.append(
            f"Gradient artifact is left: {quality.harmonics_after_db:.1f} dB above the EEG at a "
            "slice harmonic. Do not trust power near the slice harmonics."
        )
    if (quality.beat_locked_after or 0) > _MOST_LOCKED:
        flags.append(
            f"Pulse artifact is left: {quality.beat_locked_after:.0%} of the EEG's power follows "
            "the heartbeat. Results from delta to beta may reflect the heart."
        )
    if pulse_expected and cleaning.heartbeats is None:
        flags.append(
            "No heartbeats were found, so the pulse artifact was not removed. Check the ECG."
        )
    elif pulse_expected and cleaning.pulse is None and cleaning.loop_share is None:
        flags.append(
            "The EEG has a gradient artifact but nothing locked to the heartbeats, so no pulse "
            "artifact was removed. Check that the ECG belongs to this recording."
        )
    if cleaning.pulse and cleaning.heartbeats and cleaning.heartbeats.clear_share < _LEAST_CLEAR:
        flags.append(
            f"Heartbeats are clear in only {cleaning.heartbeats.clear_share:.0%} of the "
            "recording. Pulse artifact may be left in the rest."
        )
    if quality.channels_lost > _MOST_CHANNELS:
        flags.append(f"{quality.channels_lost:.0%} of the EEG channels were interpolated.")
    if quality.time_lost > _MOST_TIME:
        flags.append(f"{quality.time_lost:.0%} of the EEG lies in bad segments.")
    if quality.saturated > _MOST_SATURATED:
        flags.append(
            f"In the channels that were kept, {quality.saturated:.1%} of the samples are "
            "saturated or missing. The EEG under them is lost."
        )
    if not _USUAL_AMPLITUDE_V[0] < quality.amplitude_v < _USUAL_AMPLITUDE_V[1]:
        flags.append(
            f"The cleaned EEG has an RMS of {quality.amplitude_v * 1e6:.3g} µV, which is unlike "
            "EEG. Check the file's units, and the figures for artifact that is left."
        )
    if signals.lowpass_hz < _HIGHEST_BAND_HZ:
        flags.append(
            f"The recording holds nothing above {signals.lowpass_hz:g} Hz. End the analyses' bands "
            "there, or their results above it rest on what the filter left."
        )
    return tuple(flags)
