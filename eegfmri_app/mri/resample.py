"""The one spatial interpolation from raw BOLD to the template, and the combination of echoes."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from eegfmri_app.arrays import Bools, Floats
from eegfmri_app.mri.distortion import Distortion
from eegfmri_app.mri.grids import Volume, transform


@dataclass(frozen=True)
class Resampler:
    """Reads raw volumes at fixed places in the head, however it moved and was distorted."""

    reference: Volume
    points: Floats
    """(points, 3) in the reference's world, free of distortion."""
    distortion: Distortion | None = None

    def series(self, volumes: Iterable[Floats], matrices: Floats) -> Floats:
        """(volumes, points). `matrices` carry the reference's world to each volume's."""
        gain = 1.0 if self.distortion is None else self.distortion.stretch(self.points)
        ends = np.array(self.reference.data.shape)[:, None] - 1
        series = np.empty((len(matrices), len(self.points)), np.float32)
        for row, data, voxels in zip(series, volumes, self._voxels(matrices), strict=True):
            # A quadratic B-spline blurs far less than a linear one, at half a cubic's cost.
            row[:] = gain * ndimage.map_coordinates(
                data, np.clip(voxels, 0, ends), order=2, mode="mirror"
            )
        return series

    def covered(self, matrices: Floats) -> Bools:
        """(points,) which stay in the field of view for at least nine tenths of the run."""
        some = matrices[:: 1 + len(matrices) // 50]
        ends = np.array(self.reference.data.shape)[:, None] - 0.5
        inside = sum(((at >= -0.5) & (at <= ends)).all(axis=0) for at in self._voxels(some))
        return np.asarray(inside >= 0.9 * len(some))

    def _voxels(self, matrices: Floats) -> Iterator[Floats]:
        # The field moves with the head; the direction in which it displaces stays the scanner's.
        shifts = 0.0 if self.distortion is None else self.distortion.shifts(self.points).T
        to_voxels = np.linalg.inv(self.reference.affine)
        for matrix in matrices:
            yield transform(to_voxels @ matrix, self.points).T + shifts


def combine_echoes(echoes: Iterable[Floats], factors: Iterable[float], steady: Bools) -> Floats:
    """The mean of echoes (volumes, voxels), weighted in each voxel by temporal SNR times a factor.

    The SNR is taken over the `steady` volumes. The echoes are overwritten, to spare memory.
    """
    total, weights = None, np.zeros(1)
    stream = iter(echoes)
    for factor in factors:
        series = next(stream)
        weight = factor * temporal_snr(series, steady) + np.float32(1e-6)
        series *= weight
        total = series if total is None else np.add(total, series, out=total)
        weights = weights + weight
        del series
    assert total is not None
    total /= weights
    return total


def temporal_snr(series: Floats, usable: Bools) -> Floats:
    """(voxels,) mean over standard deviation of (volumes, voxels), 0 where there is no signal."""
    ratios = []
    for start in range(0, series.shape[1], 4096):
        block = series[usable, start : start + 4096]
        mean = np.maximum(block.mean(axis=0), 0)
        ratios.append(mean / np.maximum(block.std(axis=0), 1e-4 * mean + 1e-30))
    return np.concatenate(ratios)
