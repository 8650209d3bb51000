"""Spatial smoothing of series that are stored only inside a mask."""

import numpy as np
from scipy import ndimage

from eegfmri_app.arrays import Bools, Floats
from eegfmri_app.mri.grids import FWHM_PER_SIGMA


def smooth(series: Floats, mask: Bools, voxel_mm: float | Floats, fwhm_mm: float) -> Floats:
    """Smooth (volumes, voxels in `mask`) by a Gaussian, weighting only voxels in the mask."""
    if fwhm_mm == 0:
        return series
    mask = mask[ndimage.find_objects(mask.astype(np.uint8))[0]]
    sigmas = np.broadcast_to(fwhm_mm / FWHM_PER_SIGMA / np.asarray(voxel_mm), 3)
    # On grids this small a matrix product for each axis is several times faster than a filter.
    x, y, z = (
        ndimage.gaussian_filter1d(np.eye(size, dtype=np.float32), sigma, mode="constant")
        for size, sigma in zip(mask.shape, sigmas, strict=True)
    )
    inside = np.flatnonzero(mask)
    volume = np.zeros(mask.size, np.float32)

    def blur(values: Floats | float) -> Floats:
        volume[inside] = values
        along_x = (x @ volume.reshape(len(x), -1)).reshape(mask.shape)
        return (y @ along_x @ z).ravel()[inside]

    weight = blur(1.0)
    smoothed = np.empty(series.shape, np.float32)
    for index, values in enumerate(series):
        smoothed[index] = blur(values) / weight
    return smoothed
