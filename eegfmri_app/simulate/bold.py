"""BOLD signal from planted blobs, its noise, and head movement."""

import numpy as np
from scipy import ndimage, signal

from eegfmri_app.arrays import Floats
from eegfmri_app.simulate.scene import Blob, Scene

_SLOW_PERCENT = 0.5
_SLOW_MEMORY_S = 4.0
_SLOW_SIGMA_MM = 4.0
_THERMAL_PERCENT = 0.6


def blob_signal(
    blobs: tuple[Blob, ...], points_mni: Floats, scene: Scene, times_s: Floats
) -> Floats:
    """(times, points) percent signal change at (points, 3)."""
    weights = np.zeros((len(blobs), len(points_mni)), np.float32)
    series = np.zeros((len(times_s), len(blobs)), np.float32)
    for index, blob in enumerate(blobs):
        squared = [np.square(points_mni - centre).sum(axis=1) for centre in blob.centres_mni]
        weights[index] = np.exp(-0.5 * np.min(squared, axis=0) / blob.sigma_mm**2)
        series[:, index] = np.interp(times_s, scene.times_s, blob.percent)
    return series @ weights


def bold_noise(
    shape: tuple[int, ...], voxel_mm: float, scene: Scene, rng: np.random.Generator
) -> Floats:
    """(volumes, *shape) percent: a part that is smooth in space and time, and a white one."""
    white = rng.standard_normal((scene.volumes, *shape), np.float32)
    slow = ndimage.gaussian_filter(white, _SLOW_SIGMA_MM / voxel_mm, axes=(1, 2, 3), truncate=2.5)
    memory = np.exp(-scene.tr_s / _SLOW_MEMORY_S)
    for volume in range(1, scene.volumes):
        slow[volume] = memory * slow[volume - 1] + np.sqrt(1 - memory**2) * slow[volume]
    slow *= _SLOW_PERCENT / slow[-1].std()
    return slow + _THERMAL_PERCENT * rng.standard_normal(slow.shape, np.float32)


def head_motion(volumes: int, rng: np.random.Generator) -> Floats:
    """(volumes, 6) translations in mm and rotations in radians: drift, tremor and two nods."""
    steps = 0.01 * rng.standard_normal((volumes, 6))
    steps[rng.choice(np.arange(5, volumes), 2)] = rng.uniform(-0.35, 0.35, (2, 6))
    tremor = signal.lfilter([0.01], [1, -0.5], rng.standard_normal((volumes, 6)), axis=0)
    return (np.cumsum(steps, axis=0) + tremor) / [1, 1, 1, 50, 50, 50]
