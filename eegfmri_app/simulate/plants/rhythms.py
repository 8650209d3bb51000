"""Rhythms that come in bursts and drive BOLD, and a BOLD response to the task."""

from dataclasses import dataclass

import numpy as np
from scipy import signal

from eegfmri_app.arrays import Floats
from eegfmri_app.simulate.scene import (
    SFREQ,
    Activity,
    Blob,
    Dipole,
    Point,
    Scene,
    band_noise,
    haemodynamic,
)
from eegfmri_app.stats import hrf


@dataclass(frozen=True)
class Rhythm:
    """Its truth is `<name>_amplitude`, for each volume."""

    name: str
    band_hz: tuple[float, float]
    position_mni: Point
    bold_percent: float
    """Standard deviation of its BOLD signal, with the sign of the coupling."""
    size_v: float = 6e-6
    """Between bursts, at the best electrode. A burst is about three times as large."""
    bold_mni: Point | None = None
    """None: at the source."""
    delay_s: float = 0.0
    """How much later than the canonical response the BOLD follows."""
    task_gain: float = 1.0
    """Factor on the amplitude during events."""
    tasks: tuple[str, ...] | None = None
    """None: in every task."""

    def __call__(self, scene: Scene, rng: np.random.Generator) -> Activity:
        if self.tasks is not None and scene.task not in self.tasks:
            return Activity()
        samples = scene.times_s.size
        during_task = _softened(scene.busy.astype(float))
        amplitude = (1 + 2 * bursts(samples, rng)) * (1 + (self.task_gain - 1) * during_task)
        waveform_v = self.size_v * amplitude * carrier(self.band_hz, samples, rng, scene.drift_hz)
        bold = haemodynamic(amplitude, lambda lags_s: hrf.canonical(lags_s - self.delay_s))
        return Activity(
            (Dipole(self.position_mni, waveform_v),),
            (Blob((self.bold_mni or self.position_mni,), self.bold_percent * bold),),
            {f"{self.name}_amplitude": scene.by_volume(amplitude)},
        )


@dataclass(frozen=True)
class TaskResponse:
    """BOLD that follows the events, with no electrical counterpart."""

    centres_mni: tuple[Point, ...]
    bold_percent: float = 1.0

    def __call__(self, scene: Scene, rng: np.random.Generator) -> Activity:
        percent = self.bold_percent * rng.uniform(0.8, 1.2) * haemodynamic(scene.busy.astype(float))
        return Activity(blobs=(Blob(self.centres_mni, percent),))


def carrier(
    band_hz: tuple[float, float], samples: int, rng: np.random.Generator, drift_hz: float = 0.0
) -> Floats:
    """(samples,) a sine of unit deviation whose frequency wanders within a band."""
    wander = band_noise((0.1, 2.0), samples, rng)
    drift = band_noise((0.001, 0.1), samples, rng.spawn(1)[0])
    frequency_hz = np.mean(band_hz) + np.ptp(band_hz) / 6 * wander + drift_hz * drift
    return np.sqrt(2) * np.sin(2 * np.pi * (np.cumsum(frequency_hz) / SFREQ + rng.random()))


def bursts(samples: int, rng: np.random.Generator) -> Floats:
    """(samples,) near 1 for 6 to 14 s at a time, about a fifth of the time, and 0 between."""
    level = np.zeros(samples)
    start_s = rng.uniform(0, 30)
    while start_s * SFREQ < samples:
        end_s = start_s + rng.uniform(6, 14)
        level[round(start_s * SFREQ) : round(end_s * SFREQ)] = rng.uniform(0.7, 1.3)
        start_s = end_s + 6 + rng.exponential(30)
    return _softened(level)


def _softened(steps: Floats) -> Floats:
    window = signal.windows.hann(round(1.5 * SFREQ))
    return signal.oaconvolve(steps, window / window.sum(), mode="same")


ALPHA = Rhythm("alpha", (9.0, 11.0), (12.0, -86.0, 18.0), -1.0, size_v=9e-6, task_gain=0.6)
THETA = Rhythm("theta", (5.0, 7.0), (-4.0, 42.0, 38.0), 1.0)
BETA = Rhythm("beta", (19.0, 25.0), (-42.0, -22.0, 54.0), -1.0, size_v=4e-6)
RHYTHMS = (ALPHA, THETA, BETA)
VISUAL_RESPONSE = TaskResponse(((-30.0, -84.0, 0.0), (34.0, -82.0, 0.0)))
