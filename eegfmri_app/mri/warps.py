"""Nonlinear maps of points between the template and a subject."""

from dataclasses import dataclass

import nibabel as nib
import numpy as np

from eegfmri_app.arrays import Floats
from eegfmri_app.mri.grids import Volume, transform

LPS = np.array([-1.0, -1.0, 1.0])
"""Turns RAS coordinates into ITK's, and back."""


@dataclass(frozen=True)
class Mapping:
    """x -> affine x + shifts(x). Beyond their grid, the shifts keep the value at its edge."""

    affine: Floats
    shifts: Floats
    """(x, y, z, 3) in mm."""
    grid_affine: Floats

    @classmethod
    def from_shifts(cls, total: Floats, grid_affine: Floats) -> "Mapping":
        """From x -> x + total(x). The affine that fits the grid's faces carries on outside it."""
        grid = Volume(total[..., 0], grid_affine)
        faces = np.ones(grid.data.shape, bool)
        faces[1:-1, 1:-1, 1:-1] = False
        points = grid.points(faces)
        design = np.column_stack([points, np.ones(len(points))])
        affine = np.eye(4)
        affine[:3] = np.linalg.lstsq(design, points + total[faces], rcond=None)[0].T
        return cls(affine, total - _affine_shifts(affine, grid), grid_affine)

    @classmethod
    def from_image(cls, image: nib.Nifti1Image) -> "Mapping":
        """Undo `image`."""
        return cls.from_shifts(image.get_fdata()[:, :, :, 0] * LPS, image.affine)

    @property
    def grid(self) -> Volume:
        return Volume(self.shifts[..., 0], self.grid_affine)

    def image(self) -> nib.Nifti1Image:
        """As a displacement field that ANTs and ITK read."""
        total = (self.shifts + _affine_shifts(self.affine, self.grid)) * LPS
        image = Volume(total[:, :, :, None], self.grid_affine).image()
        image.header.set_intent("vector")
        return image

    def __call__(self, points: Floats) -> Floats:
        """Map points (points, 3)."""
        parts = [Volume(self.shifts[..., axis], self.grid_affine) for axis in range(3)]
        shifts = np.column_stack([part.sample(points, extend=True) for part in parts])
        return transform(self.affine, points) + shifts

    def sources_of(self, points: Floats) -> Floats:
        """The points that map to `points` (points, 3), to a hundredth of a millimetre."""
        back = np.linalg.inv(self.affine)
        found = transform(back, points)
        active = np.arange(len(points))
        for iteration in range(200):
            misses = points[active] - self(found[active])
            unsettled = np.abs(misses).max(axis=1, initial=0) > 0.01
            active = active[unsettled]
            if not active.size:
                break
            # Full steps overshoot where the warp stretches more than twofold.
            found[active] += (1.0 if iteration < 2 else 0.4) * misses[unsettled] @ back[:3, :3].T
        return found

    def inverse(self, grid: Volume) -> "Mapping":
        """The mapping in the other direction, tabulated on `grid`."""
        back, points = np.linalg.inv(self.affine), grid.points()
        shifts = self.sources_of(points) - transform(back, points)
        return Mapping(back, shifts.reshape(*grid.data.shape, 3), grid.affine)

    def pull(self, volume: Volume, grid: Volume) -> Volume:
        """At each voxel of `grid`, the value of `volume` where that voxel maps to."""
        points = grid.points()
        # In blocks, since the intermediates for a 1 mm head would take gigabytes.
        blocks = np.array_split(points, 1 + len(points) // 2_000_000)
        return grid.holding(np.concatenate([volume.sample(self(part)) for part in blocks]))


def _affine_shifts(affine: Floats, grid: Volume) -> Floats:
    points = grid.points()
    return (transform(affine, points) - points).reshape(*grid.data.shape, 3)


@dataclass(frozen=True)
class Warp:
    """Both directions between the template and a T1w. Points are (points, 3), RAS, in mm."""

    points_to_t1w: Mapping
    points_to_template: Mapping
