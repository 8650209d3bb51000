"""The field from two echo-planar images with opposed phase encoding.

The field displaces the two in opposite directions and conserves their signal, so the right one
makes them equal once each is moved back and rescaled (Chang and Fitzpatrick, 1992). It is found
from coarse to fine by Gauss-Newton steps, with a penalty on its gradient.
"""

import numpy as np
from scipy import ndimage, sparse
from scipy.sparse.linalg import cg

from eegfmri_app.arrays import Floats
from eegfmri_app.errors import DataError
from eegfmri_app.mri.distortion import Distortion, Readout
from eegfmri_app.mri.grids import Volume, foreground
from eegfmri_app.mri.realign import Realigner

# Blur in mm, and weight of the penalty, for images whose tissue has an intensity of about 1.
_LEVELS = ((16.0, 0.3), (8.0, 0.1), (4.0, 0.03), (2.0, 0.02))


def field_from_opposed(first: Volume, second: Volume, axis: int, times_s: Floats) -> Volume:
    """The field in Hz. Both images are on one grid, with signed readout `times_s` along `axis`."""
    head = foreground(first)
    if not head.any() or second.data.sum() <= 0:
        raise DataError("one of the opposed images is empty")
    first = first.holding(first.data / first.data[head].mean())
    second = _as_bright(second, first)
    longest_s = np.abs(times_s).max()
    rates = times_s / longest_s
    shifts = np.zeros(first.data.shape)
    for index, (fwhm_mm, penalty) in enumerate(_LEVELS):
        if index == 2:
            second = _without_movement(first, second, first.holding(shifts), axis, rates)
        images = first.blurred(fwhm_mm).data, second.blurred(fwhm_mm).data
        shifts = _Problem(images, axis, rates, first.voxel_mm, penalty).solve(shifts)
    return first.holding((shifts / longest_s).astype(np.float32))


def _as_bright(image: Volume, other: Volume) -> Volume:
    # Distortion conserves the sum, though not the mean or the median of the tissue.
    return image.holding(image.data * (other.data.sum() / image.data.sum()))


def _without_movement(
    first: Volume, second: Volume, shifts: Volume, axis: int, rates: Floats
) -> Volume:
    """`second`, moved to where the head lay in `first`, as judged after a rough correction."""
    ours, theirs = (
        Distortion(shifts, Readout(axis, rate)).undo(image)
        for image, rate in zip((first, second), rates, strict=True)
    )
    matrix = Realigner(ours).locate(theirs.data, np.eye(4))
    moved = second.moved(np.linalg.inv(matrix)).on(first, order=2, extend=True)
    return _as_bright(moved, first)


class _Problem:
    """Least squares for the shifts in voxels, of which each image underwent `rates` times."""

    def __init__(
        self,
        images: tuple[Floats, Floats],
        axis: int,
        rates: Floats,
        voxel_mm: Floats,
        weight: float,
    ) -> None:
        self.images, self.axis, self.rates = images, axis, rates
        self.slopes = [np.gradient(image, axis=axis) for image in images]
        shape = images[0].shape
        self.along = _on_axis(np.gradient(np.eye(shape[axis]), axis=0), shape, axis)
        steps = [
            _on_axis(np.diff(np.eye(size), axis=0), shape, other) * voxel_mm[axis] / voxel_mm[other]
            for other, size in enumerate(shape)
        ]
        self.penalty = weight * sum(step.T @ step for step in steps)

    def solve(self, start: Floats) -> Floats:
        shifts = start.ravel()
        cost, residual, jacobian = self._evaluate(shifts)
        for _ in range(6):
            hessian = (jacobian.T @ jacobian + self.penalty).tocsr()
            gradient = jacobian.T @ residual + self.penalty @ shifts
            scaling = sparse.diags(1 / hessian.diagonal())
            step = cg(hessian, -gradient, rtol=0.01, maxiter=40, M=scaling)[0]
            for length in (1.0, 0.5, 0.2):
                trial = self._evaluate(shifts + length * step)
                if trial[0] < cost:
                    break
            else:
                break
            shifts, gain = shifts + length * step, 1 - trial[0] / cost
            cost, residual, jacobian = trial
            if gain < 0.01:
                break
        return shifts.reshape(start.shape)

    def _evaluate(self, shifts: Floats) -> tuple[float, Floats, sparse.csr_matrix]:
        residual, by_shift, by_stretch = np.zeros((3, shifts.size))
        for sign, image, slope, rate in zip(
            (1, -1), self.images, self.slopes, self.rates, strict=True
        ):
            voxels = np.indices(image.shape, dtype=float).reshape(3, -1)
            voxels[self.axis] += rate * shifts
            stretch = 1 + rate * (self.along @ shifts)
            values = ndimage.map_coordinates(image, voxels, order=1, mode="nearest")
            slopes = ndimage.map_coordinates(slope, voxels, order=1, mode="nearest")
            residual += sign * values * stretch
            by_shift += sign * rate * slopes * stretch
            by_stretch += sign * rate * values
        jacobian = sparse.diags(by_shift) + sparse.diags(by_stretch) @ self.along
        return float(residual @ residual + shifts @ (self.penalty @ shifts)), residual, jacobian


def _on_axis(matrix: Floats, shape: tuple[int, ...], axis: int) -> sparse.csr_matrix:
    """A matrix for one axis, as an operator on whole flattened volumes."""
    before, after = (
        sparse.identity(int(np.prod(part))) for part in (shape[:axis], shape[axis + 1 :])
    )
    return sparse.kron(sparse.kron(before, sparse.csr_matrix(matrix)), after, format="csr")
