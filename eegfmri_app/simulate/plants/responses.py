"""Sources whose band power drives the BOLD at the same place, each through its own response."""

from dataclasses import dataclass

import numpy as np
from scipy import signal

from eegfmri_app.simulate.plants.hrf_series import planted_response
from eegfmri_app.simulate.plants.rhythms import carrier
from eegfmri_app.simulate.scene import SFREQ, Activity, Blob, Dipole, Point, Scene, haemodynamic

BANDS_HZ = ((2.0, 4.0), (5.0, 7.0), (9.0, 11.0), (19.0, 25.0))
"""Inside delta, theta, alpha and beta."""
_SIZES_V = (12e-6, 10e-6, 10e-6, 7e-6)
_MEMORY_S = 2.0


@dataclass(frozen=True)
class Responder:
    """Four rhythms with independent power. The BOLD follows a weighted sum of their z-scores."""

    position_mni: Point
    weights: tuple[float, float, float, float]
    peak_s: float
    bold_percent: float = 1.0

    def __call__(self, scene: Scene, rng: np.random.Generator) -> Activity:
        samples, memory = scene.times_s.size, np.exp(-1 / (SFREQ * _MEMORY_S))
        slow = signal.lfilter([1], [1, -memory], rng.standard_normal((len(BANDS_HZ), samples)))
        # Faster changes of power would spill out of the band.
        slow = signal.oaconvolve(slow, signal.windows.hann(round(1.5 * SFREQ))[None], "same", 1)
        power = np.exp(0.6 * slow / slow.std(axis=1, keepdims=True))
        carriers = np.array([carrier(band_hz, samples, rng) for band_hz in BANDS_HZ])
        drive = (self.weights / power.std(axis=1)) @ power
        bold = haemodynamic(drive, lambda lags_s: planted_response(lags_s, self.peak_s))
        return Activity(
            (Dipole(self.position_mni, np.array(_SIZES_V) @ (np.sqrt(power) * carriers)),),
            (Blob((self.position_mni,), self.bold_percent * bold, sigma_mm=12.0),),
        )


RESPONDERS = (
    Responder((-43.0, -31.0, 61.0), (0.0, 0.0, -0.6, -0.8), 4.0),
    Responder((34.0, 32.0, 36.0), (0.6, 0.8, 0.0, 0.0), 5.0),
    Responder((11.0, -89.0, 23.0), (0.0, 0.6, -0.8, 0.0), 8.0),
)
"""Early and negative, usual and positive, late and mixed. Each lies where the cortex faces
outward, as its dipole does, so that sources of fixed orientation can see it."""
