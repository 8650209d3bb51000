"""Rigid realignment of BOLD volumes by robust Gauss-Newton least squares.

The steps are inverse compositional (Baker and Matthews, 2004): derivatives are taken once, on the
reference, so a step costs one interpolation at a few thousand points.
"""

from collections.abc import Iterable, Sequence

import numpy as np
from nibabel.affines import from_matvec
from scipy import ndimage
from scipy.spatial.transform import Rotation

from eegfmri_app.arrays import Floats
from eegfmri_app.errors import DataError
from eegfmri_app.mri.grids import Volume, foreground, transform

HEAD_RADIUS_MM = 50.0
_POINTS = 12_000
_SETTLED_MM = 0.005


def rigid_matrix(parameters: Floats, centre: Floats) -> Floats:
    """From shifts (mm) and turns (radians) about the world's x, y and z axes through `centre`."""
    turn = Rotation.from_euler("xyz", parameters[3:]).as_matrix()
    return from_matvec(turn, centre - turn @ centre + parameters[:3])


def rigid_parameters(matrices: Floats, centre: Floats) -> Floats:
    """Undo `rigid_matrix`: (volumes, 4, 4) to (volumes, 6)."""
    shifts = matrices[:, :3, :3] @ centre + matrices[:, :3, 3] - centre
    return np.column_stack([shifts, Rotation.from_matrix(matrices[:, :3, :3]).as_euler("xyz")])


class Realigner:
    """Finds where the points of one reference lie in other volumes of the same grid."""

    def __init__(self, reference: Volume) -> None:
        self._reference = reference
        self._fwhm_mm = max(4.0, 1.5 * float(reference.voxel_mm.mean()))
        smooth = reference.blurred(self._fwhm_mm)
        head = foreground(smooth)
        if head.sum() < 200 or np.ptp(smooth.data) == 0 or min(head.shape) < 4:
            raise DataError("its volumes show no head, or under 4 slices of it")
        self.centre = reference.points(head).mean(axis=0)

        candidates = np.argwhere(ndimage.binary_dilation(head))
        # A fixed draw, not the user's seed: it only thins the points, and a stride could alias.
        chosen = np.sort(np.random.default_rng(0).permutation(len(candidates))[:_POINTS])
        voxels = candidates[chosen].astype(float)
        spline = self._spline(reference.data)
        self._points = transform(reference.affine, voxels)
        self._values = _interpolate(spline, voxels)
        self._weights = self._away_from_edges(voxels)
        by_voxel = [
            (_interpolate(spline, voxels + step) - _interpolate(spline, voxels - step)) / 0.2
            for step in np.eye(3) * 0.1
        ]
        slopes = np.column_stack(by_voxel) @ np.linalg.inv(reference.affine[:3, :3])
        turns = np.cross(self._points - self.centre, slopes) / HEAD_RADIUS_MM
        # The last column is a gain, so that a change of brightness is not taken for movement.
        self._design = np.column_stack([slopes, turns, self._values])

    def locate(self, data: Floats, start: Floats) -> Floats:
        """The matrix from the reference's world to where its points lie in `data`."""
        spline, matrix = self._spline(data), start
        for iteration in range(40):
            voxels = self._reference.voxels(transform(matrix, self._points))
            values = _interpolate(spline, voxels)
            weights = self._weights * self._away_from_edges(voxels)
            gain = (weights * values) @ self._values / max(weights @ self._values**2, 1e-30)
            if gain < 0.05:
                return start  # a blank volume says nothing of where the head was
            residual = values / gain - self._values
            if iteration > 0:
                # Cauchy weights: an activation or a spike must not pass for movement.
                scale = 6 * np.median(np.abs(residual[weights > 0])) + 1e-6 * self._values.max()
                weights = weights / (1 + (residual / scale) ** 2)
            weighted = self._design.T * weights
            step = np.linalg.lstsq(weighted @ self._design, weighted @ residual, rcond=1e-10)[0]
            parameters = np.concatenate([step[:3], step[3:6] / HEAD_RADIUS_MM])
            matrix = matrix @ np.linalg.inv(rigid_matrix(parameters, self.centre))
            if iteration > 0 and np.abs(step[:6]).max() < _SETTLED_MM:
                break
        return matrix

    def track(self, volumes: Iterable[Floats]) -> Floats:
        """(volumes, 4, 4): `locate` for each volume, starting from the one before."""
        matrices = [np.eye(4)]
        for data in volumes:
            matrices.append(self.locate(data, matrices[-1]))
        return np.array(matrices[1:])

    def _spline(self, data: Floats) -> Floats:
        smooth = self._reference.holding(data).blurred(self._fwhm_mm).data
        return ndimage.spline_filter(smooth, 2, np.float32, mode="mirror")

    def _away_from_edges(self, voxels: Floats) -> Floats:
        # The blur of an outer slice lacks the tissue beyond it, and would hold the slab in place.
        sizes = np.array(self._reference.data.shape)
        margins = np.minimum(voxels, sizes - 1 - voxels)
        return np.clip(margins - 0.5, 0, 1).prod(axis=1)


def _interpolate(spline: Floats, voxels: Floats) -> Floats:
    return ndimage.map_coordinates(spline, voxels.T, float, 2, mode="mirror", prefilter=False)


def make_reference(volumes: Sequence[Floats], affine: Floats) -> Volume:
    """The median of a few volumes, after aligning them to the most typical one."""
    median = np.median(volumes, axis=0)
    anchor = Volume(min(volumes, key=lambda data: np.abs(data - median).sum()), affine)
    aligned = [
        anchor.holding(data).moved(np.linalg.inv(matrix)).on(anchor, order=2, extend=True).data
        for data, matrix in zip(volumes, Realigner(anchor).track(volumes), strict=True)
    ]
    return anchor.holding(np.median(aligned, axis=0))
