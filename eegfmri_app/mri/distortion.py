"""Susceptibility distortion of echo-planar images, and fields from phase differences."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from eegfmri_app.arrays import Bools, Floats
from eegfmri_app.errors import DataError
from eegfmri_app.mri.grids import Volume, foreground


@dataclass(frozen=True)
class Readout:
    axis: int
    """The stored axis along which phase was encoded."""
    time_s: float
    """Total readout time, negative where the encoding ran against the axis (`j-`)."""


@dataclass(frozen=True)
class Distortion:
    """Tissue at voxel v appears at v + field * readout time, along the readout's axis."""

    field_hz: Volume
    """On the BOLD reference's grid, at the true positions of the tissue."""
    readout: Readout

    def shifts(self, points: Floats) -> Floats:
        """(points, 3) in voxels, for world positions (points, 3)."""
        along = self.field_hz.sample(points, extend=True) * self.readout.time_s
        return np.outer(along, np.eye(3)[self.readout.axis])

    def stretch(self, points: Floats) -> Floats:
        """(points,) how far tissue was spread, and so by how much it was dimmed."""
        slope = np.gradient(self.field_hz.data * self.readout.time_s, axis=self.readout.axis)
        return np.clip(1 + self.field_hz.holding(slope).sample(points, extend=True), 0.1, 4)

    def undo(self, image: Volume) -> Volume:
        """A corrected copy of an image on the field's grid."""
        points = image.points()
        voxels = image.voxels(points) + self.shifts(points)
        values = ndimage.map_coordinates(image.data, voxels.T, order=2, mode="nearest")
        return image.holding((values * self.stretch(points)).astype(np.float32))


def as_radians(phase: Floats) -> Floats:
    """Phase that is stored in radians or in a scanner's integers, such as 0 to 4095."""
    low, high = float(phase.min()), float(phase.max())
    if max(-low, high) < 2 * np.pi + 0.01:
        return phase
    # The noise around the head takes every phase, so the extremes are a full turn apart.
    return (phase - low) / (high - low) * 2 * np.pi - np.pi


def reliable_voxels(magnitude: Volume) -> Bools:
    """Where a field map has enough signal: the head, less its noisy outermost voxels."""
    mask = ndimage.binary_erosion(foreground(magnitude, 0.25), border_value=1)
    if mask.sum() < 100:
        raise DataError("its magnitude image shows no head")
    return np.asarray(mask)


def field_from_phase(difference_rad: Volume, mask: Bools, echo_gap_s: float) -> Volume:
    """The field in Hz, from the later echo's phase less the earlier one's."""
    from skimage.restoration import unwrap_phase

    wrapped = np.angle(np.exp(1j * difference_rad.data.astype(float)))
    unwrapped = unwrap_phase(np.ma.masked_array(wrapped, ~mask), rng=0).filled(0)
    # Unwrapping leaves whole turns open. The scanner is tuned so that most tissue is near 0 Hz.
    unwrapped -= 2 * np.pi * np.round(np.median(unwrapped[mask]) / (2 * np.pi))
    return difference_rad.holding(unwrapped / (2 * np.pi * echo_gap_s))


def regularised(field_hz: Volume, mask: Bools) -> Volume:
    """A measured field without its spikes and noise, and carried on beyond `mask`."""
    nearest = ndimage.distance_transform_edt(
        ~mask, field_hz.voxel_mm, return_distances=False, return_indices=True
    )
    filled = ndimage.median_filter(field_hz.data[tuple(nearest)], 3)
    return field_hz.holding(filled).blurred(4.0)
