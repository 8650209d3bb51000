"""EEG-fMRI patterns made directly as arrays, to check the tests that compare them.

Sources lie on a ring. Some components are real: a bump in one band, a bump of BOLD that follows it
in time, and both the same in every half of the group. The rest are smooth noise.
"""

from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np
from scipy import ndimage

from eegfmri_app.arrays import Floats

BoldPlace: TypeAlias = Literal["same", "elsewhere", "uncoupled"]

_SOURCES, _BANDS, _SAMPLES, _SUBJECTS = 240, 3, 60, 8


@dataclass(frozen=True)
class PatternStudy:
    eeg: Floats
    """(3, components, bands, sources): for the whole group, then for each half."""
    regressors: Floats
    """(subjects, samples, components)"""
    bold: Floats
    """(subjects, samples, sources)"""
    networks: Floats
    """(networks, sources) the bumps of BOLD, and a few more. Wider ones fluctuate more slowly."""


def simulate_patterns(
    rng: np.random.Generator, place: BoldPlace, components: int = 16, real: int = 8
) -> PatternStudy:
    """With `elsewhere`, each bump of BOLD lies at random, whatever its EEG pattern."""
    centres = rng.uniform(0, _SOURCES, real)
    eeg = 0.1 * _smooth(rng.standard_normal((3, components, _BANDS, _SOURCES)), 8, -1)
    eeg[:, np.arange(real), np.arange(real) % _BANDS] += _bumps(centres, np.full(real, 30.0))

    regressors = _smooth(rng.standard_normal((_SUBJECTS, _SAMPLES, components)), 1.5, 1)
    widths = np.concatenate([np.full(real, 30.0), np.linspace(4, 40, 4)])
    at = rng.uniform(0, _SOURCES, len(widths))
    if place == "same":
        at[:real] = centres
    networks = _bumps(at, widths)
    courses = np.stack(
        [0.3 * _smooth(rng.standard_normal((_SUBJECTS, _SAMPLES)), w / 10, 1) for w in widths], -1
    )
    if place != "uncoupled":
        courses[..., :real] += 0.5 * rng.choice([-1, 1], real) * regressors[..., :real]
    noise = _smooth(rng.standard_normal((_SUBJECTS, _SAMPLES, _SOURCES)), 1, -1)
    return PatternStudy(eeg, regressors, courses @ networks + noise, networks)


def _bumps(centres: Floats, widths: Floats) -> Floats:
    steps = np.abs(np.arange(_SOURCES) - centres[:, None])
    return np.exp(-0.5 * (np.minimum(steps, _SOURCES - steps) / widths[:, None]) ** 2)


def _smooth(noise: Floats, sigma: float, axis: int) -> Floats:
    smoothed = ndimage.gaussian_filter1d(noise, sigma, axis, mode="wrap")
    return (smoothed - smoothed.mean(axis, keepdims=True)) / smoothed.std()
