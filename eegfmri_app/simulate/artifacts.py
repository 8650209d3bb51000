"""What a scanner and a body add to EEG: gradient and pulse artifacts, blinks, and an ECG."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from eegfmri_app.arrays import Floats
from eegfmri_app.simulate.artifacts_body import (
    blink_series,
    draw_beats,
    magnet_ecg,
    pulse_series,
)
from eegfmri_app.simulate.artifacts_gradient import gradient_series, head_pose

Difficulty = Literal["plain", "hard"]

_CHUNK_SAMPLES = 50_000
_CHEST = np.array([[0.3, 0.3, -0.9]])


@dataclass(frozen=True)
class ScannerRecording:
    """A simulated recording in volts, and the truth about its heartbeats and blinks."""

    eeg: Floats  # (channels, samples)
    ecg: Floats  # (samples,)
    loops: Floats  # (loops, samples): carbon wire loops, which see artifacts and no brain
    beats_s: Floats
    blinks_s: Floats


def add_scanner_artifacts(
    eeg: Floats,
    sfreq: float,
    positions: Floats,
    onsets_s: Floats,
    rng: np.random.Generator,
    *,
    n_slices: int = 30,
    pulse: bool = True,
    blinks: bool = True,
    n_loops: int = 0,
    difficulty: Difficulty = "plain",
) -> ScannerRecording:
    """Lay artifacts over `eeg` (channels, samples), which is left as it is.

    `positions` (channels, 3) are the electrodes, with x to the right and y to the nose.
    `onsets_s` holds the start of every volume on the EEG's clock, dummy volumes included, and is
    empty when the scanner is off. With "hard", the head never rests, the leads vibrate, the heart
    has premature beats, and the pulse artifact has ten parts that each change on their own.
    """
    hard = difficulty == "hard"
    n_channels, n_samples = eeg.shape
    times_s = np.arange(n_samples) / sfreq
    scalp = _directions(positions)
    places = np.vstack([scalp, _CHEST, scalp[rng.choice(n_channels, n_loops, replace=False)]])
    data = np.zeros((len(places), n_samples), np.float32)
    data[:n_channels] = eeg

    beats_s = draw_beats(times_s[-1], rng, premature_share=0.02 if hard else 0.0)
    if pulse:
        sources = pulse_series(times_s, beats_s, rng, hard=hard)
        maps = _scalp_maps(places, len(sources), rng, roughness=0.1 if hard else 0.25)
        maps[n_channels] = 0
        data += maps.astype(np.float32) @ sources.astype(np.float32)
    data[n_channels] += magnet_ecg(times_s, beats_s, flow=float(pulse) * (1.4 if hard else 0.7))
    if hard:
        data[n_channels] *= -1

    blinks_s = np.empty(0)
    if blinks:
        blinks_s = np.sort(rng.uniform(1, times_s[-1] - 1, round(times_s[-1] / 6)))
        data[:n_channels] += np.outer(_eye_map(scalp), blink_series(times_s, blinks_s, rng))

    if len(onsets_s) > 1:
        waves = gradient_series(times_s, onsets_s, n_slices, rng, vibration=hard)
        pose = head_pose(times_s, rng, restless=hard)
        maps = _scalp_maps(places, len(pose) * len(waves), rng, roughness=0.4).astype(np.float32)
        for start in range(0, n_samples, _CHUNK_SAMPLES):
            span = slice(start, start + _CHUNK_SAMPLES)
            moving = pose[:, None, span] * waves[None, :, span]
            data[:, span] += maps @ moving.reshape(maps.shape[1], -1)

    data += 5e-7 * rng.standard_normal(data.shape, np.float32)
    return ScannerRecording(
        data[:n_channels], data[n_channels], data[n_channels + 1 :], beats_s, blinks_s
    )


def _directions(positions: Floats) -> Floats:
    """Unit vectors from the centre of the sphere that fits the electrodes best."""
    design = np.column_stack([2 * positions, np.ones(len(positions))])
    centre = np.linalg.lstsq(design, (positions**2).sum(axis=1))[0][:3]
    offsets = positions - centre
    return np.asarray(offsets / np.linalg.norm(offsets, axis=1, keepdims=True))


def _scalp_maps(places: Floats, count: int, rng: np.random.Generator, roughness: float) -> Floats:
    """Smooth fields of unit RMS, (places, count), plus what each lead's own path adds."""
    fields = np.cos(places @ rng.normal(0, 1.3, (3, count)) + rng.uniform(0, 2 * np.pi, count))
    fields -= fields.mean(axis=0)
    maps = fields / fields.std(axis=0) + roughness * rng.standard_normal(fields.shape)
    return np.asarray(maps / np.sqrt((maps**2).mean(axis=0)))


def _eye_map(scalp: Floats) -> Floats:
    eyes = np.array([[-0.35, 0.9, -0.25], [0.35, 0.9, -0.25]])
    distances = np.linalg.norm(scalp[:, None] - eyes, axis=2)
    field = (1 / (0.15 + distances**2) ** 1.5).sum(axis=1)
    return np.asarray(field / field.max(), np.float32)
