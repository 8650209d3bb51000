"""3D arrays placed in world coordinates (RAS, mm), and sampling between them."""

from dataclasses import dataclass

import nibabel as nib
import numpy as np
from nibabel.affines import from_matvec
from numpy.typing import DTypeLike
from scipy import ndimage

from eegfmri_app.arrays import Bools, Floats

FWHM_PER_SIGMA = float(np.sqrt(8 * np.log(2)))


def transform(affine: Floats, points: Floats) -> Floats:
    """Apply a 4 x 4 affine to points (..., 3)."""
    return points @ affine[:3, :3].T + affine[:3, 3]


@dataclass(frozen=True)
class Volume:
    """A 3D array, and the affine from its voxel indices to the world."""

    data: Floats
    affine: Floats

    @classmethod
    def of(cls, image: nib.Nifti1Image) -> "Volume":
        """The first volume of an image, in single precision, with 0 for missing values."""
        first = (slice(None),) * 3 + (0,) * (len(image.shape) - 3)
        data = np.asarray(image.dataobj[first], dtype=np.float32)
        if not np.isfinite(data).all():
            data = np.nan_to_num(data, posinf=0, neginf=0)
        return cls(data, np.asarray(image.affine, dtype=float))

    @property
    def voxel_mm(self) -> Floats:
        """Edge lengths of a voxel."""
        return np.linalg.norm(self.affine[:3, :3], axis=0)

    @property
    def corners(self) -> Floats:
        """World positions (8, 3) of the corner voxels."""
        ends = np.array(self.data.shape) - 1.0
        return transform(self.affine, np.argwhere(np.ones((2, 2, 2))) * ends)

    def image(self, dtype: DTypeLike = np.float32) -> nib.Nifti1Image:
        """As a NIfTI image."""
        image = nib.Nifti1Image(self.data.astype(dtype), self.affine)
        image.set_qform(self.affine, code="aligned")
        image.header.set_xyzt_units("mm")
        return image

    def holding(self, data: Floats) -> "Volume":
        """Other values on the same grid."""
        return Volume(data.reshape(self.data.shape), self.affine)

    def moved(self, matrix: Floats) -> "Volume":
        """The same voxels, carried through the world by `matrix`, with no interpolation."""
        return Volume(self.data, matrix @ self.affine)

    def canonical(self) -> "Volume":
        """The same voxels, stored with the axes nearest to right, anterior and superior."""
        turn = nib.orientations.io_orientation(self.affine)
        affine = self.affine @ nib.orientations.inv_ornt_aff(turn, self.data.shape)
        data = nib.orientations.apply_orientation(self.data, turn)
        return Volume(np.ascontiguousarray(data), affine)

    def points(self, mask: Floats | None = None) -> Floats:
        """World positions (voxels, 3) of all voxels or of those in a mask, in C order."""
        chosen = np.ones(self.data.shape, bool) if mask is None else mask
        return transform(self.affine, np.argwhere(chosen).astype(float))

    def voxels(self, points: Floats) -> Floats:
        """Fractional voxel indices (points, 3) of world positions."""
        return transform(np.linalg.inv(self.affine), points)

    def contains(self, points: Floats) -> Bools:
        """Which world positions are in the field of view."""
        return self._holds(self.voxels(points))

    def sample(self, points: Floats, order: int = 1, extend: bool = False) -> Floats:
        """Values at world positions (points, 3). Outside: 0, or the edge's value if `extend`."""
        voxels = self.voxels(points)
        data = np.asarray(self.data, np.float32)
        values = ndimage.map_coordinates(data, voxels.T, order=order, mode="nearest")
        return values if extend else values * self._holds(voxels)

    def on(self, grid: "Volume", order: int = 1, extend: bool = False) -> "Volume":
        """Interpolated at another grid's voxels. Outside: 0, or the edge's value if `extend`."""
        matrix = (np.linalg.inv(self.affine) @ grid.affine).round(9)
        data, shape = np.asarray(self.data, np.float32), grid.data.shape
        mode = "nearest" if extend else "constant"
        if order == 1 and np.array_equal(matrix[:3, :3], np.diag(matrix.diagonal()[:3])):
            return grid.holding(_linear_by_axis(data, matrix, shape, mode))
        return grid.holding(
            ndimage.affine_transform(data, matrix, output_shape=shape, order=order, mode=mode)
        )

    def averaged_on(self, grid: "Volume") -> "Volume":
        """As `on`, after the blur that keeps a coarser grid from aliasing."""
        return self.blurred(self.antialias_mm(float(grid.voxel_mm.mean()))).on(grid)

    def antialias_mm(self, voxel_mm: float) -> Floats:
        """For each axis, the FWHM of the blur that suits sampling in voxels of another size."""
        return 0.8 * np.sqrt(np.maximum(voxel_mm**2 - self.voxel_mm**2, 0))

    def blurred(self, fwhm_mm: float | Floats) -> "Volume":
        """Smoothed by a Gaussian."""
        sigma = fwhm_mm / FWHM_PER_SIGMA / self.voxel_mm
        data = np.asarray(self.data, np.float32)
        return self.holding(ndimage.gaussian_filter(data, sigma, mode="nearest", truncate=3))

    def at(self, voxel_mm: float) -> "Volume":
        """Averaged into cubic voxels along the world's axes, over the same field of view."""
        return self.averaged_on(box(self.corners, voxel_mm))

    def _holds(self, voxels: Floats) -> Bools:
        x, y, z = (
            (voxels[..., axis] >= -0.5) & (voxels[..., axis] <= size - 0.5)
            for axis, size in enumerate(self.data.shape)
        )
        return x & y & z


def _linear_by_axis(data: Floats, matrix: Floats, shape: tuple[int, ...], mode: str) -> Floats:
    """What `ndimage.affine_transform` gives for finite data and a diagonal matrix, but faster."""
    weights = []
    for axis, size in enumerate(shape):
        at = matrix[axis, 3] + matrix[axis, axis] * np.arange(size)[None]
        units = np.eye(data.shape[axis])
        weights.append(
            np.array([ndimage.map_coordinates(u, at, order=1, mode=mode) for u in units])
        )
    x, y, z = weights
    result = np.empty(shape, np.float32)
    # Slab by slab, as the whole in double precision would take much memory.
    for slab, shares in zip(result, x.T, strict=True):
        near = np.flatnonzero(shares)
        slab[:] = y.T @ np.tensordot(shares[near], data[near], 1) @ z
    return result


def box(points: Floats, voxel_mm: float, margin_mm: float = 0.0) -> Volume:
    """An empty grid along the world's axes that holds the points (points, 3)."""
    low, high = points.min(axis=0) - margin_mm, points.max(axis=0) + margin_mm
    shape = np.floor((high - low) / voxel_mm + 1e-3).astype(int) + 1
    return Volume(np.zeros(shape, np.float32), from_matvec(np.eye(3) * voxel_mm, low))


def depth_mm(mask: Volume) -> Floats:
    """Distance of each voxel in a mask from the nearest voxel outside it; 0 outside."""
    return np.asarray(ndimage.distance_transform_edt(mask.data > 0, sampling=mask.voxel_mm))


def grown(mask: Volume, distance_mm: float) -> Bools:
    """The voxels in a mask or within a distance of it."""
    return depth_mm(mask.holding(mask.data <= 0)) <= distance_mm


def largest_part(mask: Bools) -> Bools:
    """The largest connected part of a mask, with its holes filled."""
    labels, count = ndimage.label(mask)
    if count == 0:
        return mask
    return np.asarray(ndimage.binary_fill_holes(labels == np.bincount(labels[mask]).argmax()))


def foreground(volume: Volume, fraction: float = 0.15) -> Bools:
    """The head or brain against the air: the largest part over a fraction of the bright level."""
    return largest_part(volume.data > fraction * np.percentile(volume.data, 98))


def flattened(volume: Volume, mask: Bools | None = None) -> Volume:
    """An echo-planar image over its local level in `mask` (by default the head): about 1 in tissue.

    A receive array can make the cortex five times as bright as the middle of the brain. Repeated
    passes follow that steep rise at the edge, which one wide blur would not.
    """
    bright = float(np.percentile(volume.data if mask is None else volume.data[mask], 98))
    if bright <= 0:
        return volume.holding(np.zeros_like(volume.data))
    flat, coarse = volume.data / bright, box(volume.corners, 6.0)
    for fraction in (0.12, 0.3, 0.4):
        tissue = volume.holding((flat > fraction) & (True if mask is None else mask))
        total, weight = (
            part.averaged_on(coarse).blurred(35.0).data
            for part in (volume.holding(flat * tissue.data), tissue)
        )
        # Far from any tissue the level tends to its mean, so that noise there stays dark.
        level = (total + 0.01 * total.sum() / max(weight.sum(), 1e-9)) / (weight + 0.01)
        flat = flat / np.maximum(coarse.holding(level).on(volume, extend=True).data, 1e-3)
    return volume.holding(np.clip(flat, 0, 2.5))
