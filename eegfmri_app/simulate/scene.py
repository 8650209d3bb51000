"""One simulated run: its timing, and what is planted in its brain."""

import zlib
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TypeAlias

import numpy as np
import pandas as pd
from scipy import signal

from eegfmri_app.arrays import Bools, Floats
from eegfmri_app.stats import hrf

SFREQ = 250.0
LEAD_S = 24.0
"""EEG before the first volume."""
TAIL_S = 4.0
Point: TypeAlias = tuple[float, float, float]


@dataclass(frozen=True)
class Scene:
    """What a plant is told about a run."""

    subject: int
    task: str
    run: int
    volumes: int
    tr_s: float
    events: pd.DataFrame | None
    drift_hz: float = 0.0
    """Slow change of the rhythms' frequencies. EEG under a scanner artifact needs it: a rhythm that
    kept step with the TR for the whole run, as no real one does, would be removed with that."""

    @property
    def times_s(self) -> Floats:
        """(samples,) at `SFREQ`, from the first volume's onset. All planted series use these."""
        samples = round((LEAD_S + self.volumes * self.tr_s + TAIL_S) * SFREQ)
        return np.arange(samples) / SFREQ - LEAD_S

    @property
    def busy(self) -> Bools:
        """(samples,) whether any event is going on."""
        times_s = self.times_s
        busy = np.zeros(times_s.size, bool)
        if self.events is not None:
            for onset, duration in zip(self.events["onset"], self.events["duration"], strict=True):
                busy |= (times_s >= onset) & (times_s < onset + duration)
        return busy

    def by_volume(self, series: Floats) -> Floats:
        """(..., samples) averaged over each volume."""
        edges = np.rint((LEAD_S + np.arange(self.volumes + 1) * self.tr_s) * SFREQ).astype(int)
        return np.add.reduceat(series, edges, axis=-1)[..., :-1] / np.diff(edges)


@dataclass(frozen=True)
class Dipole:
    """It points away from the centre of the head."""

    position_mni: Point
    waveform_v: Floats
    """(samples,) as the electrode that sees it best records it."""


@dataclass(frozen=True)
class Blob:
    """BOLD signal that falls off as a Gaussian around each centre."""

    centres_mni: tuple[Point, ...]
    percent: Floats
    """(samples,) signal change at a centre: see `haemodynamic`."""
    sigma_mm: float = 10.0


@dataclass(frozen=True)
class Activity:
    dipoles: tuple[Dipole, ...] = ()
    blobs: tuple[Blob, ...] = ()
    truth: dict[str, Floats] = field(default_factory=dict)
    """Small arrays that tests compare with, by a name that no other plant uses."""


Plant: TypeAlias = Callable[[Scene, np.random.Generator], Activity]
"""Draws what varies from run to run from the generator. For an uncoupled study it is called
twice: the dipoles and truth come from one call, and the blobs from the other."""


def random_stream(seed: int, scene: Scene, purpose: str) -> np.random.Generator:
    label = zlib.crc32(f"{scene.task} {purpose}".encode())
    return np.random.default_rng([seed, scene.subject, scene.run, label])


def grow(plants: tuple[Plant, ...], scene: Scene, seed: int, coupled: bool) -> Activity:
    """All that the plants give for a run."""

    def draw(purpose: str) -> list[Activity]:
        return [
            plant(scene, random_stream(seed, scene, f"{purpose} {index}"))
            for index, plant in enumerate(plants)
        ]

    electric = draw("plant")
    vascular = electric if coupled else draw("other plant")
    return Activity(
        tuple(dipole for activity in electric for dipole in activity.dipoles),
        tuple(blob for activity in vascular for blob in activity.blobs),
        {name: value for activity in electric for name, value in activity.truth.items()},
    )


def haemodynamic(drive: Floats, kernel: hrf.Kernel = hrf.canonical) -> Floats:
    """(samples,) neural drive convolved with a response, with mean 0 and deviation 1."""
    response = kernel(np.arange(0, hrf.LENGTH_S, 1 / SFREQ))
    bold = signal.oaconvolve(drive - drive.mean(), response)[: drive.size]
    return (bold - bold.mean()) / (bold.std() or 1.0)


def band_noise(band_hz: tuple[float, float], samples: int, rng: np.random.Generator) -> Floats:
    """(samples,) Gaussian noise of unit deviation within a band."""
    frequencies_hz = np.fft.rfftfreq(samples, 1 / SFREQ)
    inside = (frequencies_hz >= band_hz[0]) & (frequencies_hz <= band_hz[1])
    spectrum = np.zeros(inside.size, complex)
    spectrum[inside] = rng.standard_normal((inside.sum(), 2)) @ [1, 1j]
    noise = np.fft.irfft(spectrum, samples)
    return noise / noise.std()
