"""Putting electrodes on a scalp."""

from dataclasses import dataclass

import numpy as np
from nibabel.affines import apply_affine, from_matvec
from scipy.optimize import least_squares
from scipy.spatial.transform import Rotation

from eegfmri_app.arrays import Bools, Floats
from eegfmri_app.sources.shells import SCALP, Shells
from eegfmri_app.sources.sphere import unit

NAME_TOLERANCE_MM = 20.0
"""The median distance from their 10-05 places at which positions still agree with their names."""
_ANCHOR = 0.2
"""Cost of a millimetre of movement against a millimetre from the scalp. A head is nearly round,
so the scalp alone would let the cap slide."""


@dataclass(frozen=True)
class Montage:
    """Electrodes as they were recorded, in any one frame and unit."""

    names: tuple[str, ...]
    positions: Floats
    fiducials: Floats
    """(3, 3) nasion, left and right preauricular point."""
    measured: bool


@dataclass(frozen=True)
class Electrodes:
    positions_mm: Floats
    """(electrodes, 3) on the scalp."""
    distances_mm: Floats
    """(electrodes,) from the scalp after the fit, before the projection."""
    used: Bools
    """False on the cheeks and neck."""
    aligned_by: str
    name_error_mm: float | None
    """Median distance from the 10-05 places of their names, where that was compared."""

    @property
    def error_mm(self) -> float:
        return float(np.sqrt(np.mean(self.distances_mm[self.used] ** 2)))


def place_electrodes(
    montage: Montage, shells: Shells, fiducials_mm: Floats, standard_mm: Floats, lowest_mm: float
) -> Electrodes:
    """Fit the montage to the scalp, and project it there.

    `fiducials_mm` and `standard_mm` are this head's fiducials and, for each electrode, the 10-05
    place of its name or NaN. Names align a cap better than three fiducials do, so they are used
    where most electrodes have one and the positions agree with them.
    """
    named = np.isfinite(standard_mm).all(1)
    name_error_mm = None
    if named.all() and not montage.measured:
        start, aligned_by = standard_mm, "their 10-05 names alone"
    else:
        by_fiducials = similarity(montage.fiducials, fiducials_mm)
        start, aligned_by = apply_affine(by_fiducials, montage.positions), "the fiducials"
        if named.sum() >= max(len(montage.names) / 2, 4):
            by_names = similarity(montage.positions[named], standard_mm[named])
            moved = apply_affine(by_names, montage.positions)
            name_error_mm = float(np.median(np.linalg.norm(moved - standard_mm, axis=1)[named]))
            if name_error_mm <= NAME_TOLERANCE_MM:
                start, aligned_by = moved, "the 10-05 places of their names"
    # The face of a shell is rough at best, so electrodes on it never steer the fit.
    on_cranium = height_over(fiducials_mm, start) >= -20
    fitted = _fit_to_scalp(start, shells, on_cranium) if on_cranium.sum() >= 4 else start
    scalp = shells.mesh(SCALP)
    on_scalp = scalp.project(fitted)
    distances_mm = np.linalg.norm(on_scalp - fitted, axis=1)
    used = height_over(fiducials_mm, fitted) >= lowest_mm
    return Electrodes(on_scalp, distances_mm, used, aligned_by, name_error_mm)


def similarity(moving: Floats, fixed: Floats) -> Floats:
    """(4, 4) the rotation, scale and shift that bring (points, 3) closest to their partners."""
    a, b = moving - moving.mean(0), fixed - fixed.mean(0)
    left, _, right = np.linalg.svd(b.T @ a)
    rotation = left * [1, 1, np.linalg.det(left @ right)] @ right
    matrix = rotation * np.linalg.norm(b) / np.linalg.norm(a)
    return from_matvec(matrix, fixed.mean(0) - matrix @ moving.mean(0))


def height_over(fiducials: Floats, points: Floats) -> Floats:
    """(points,) above the plane of the nasion and the two ears."""
    nasion, left, right = fiducials
    return (points - left) @ unit(np.cross(right - left, nasion - left))


def _fit_to_scalp(start_mm: Floats, shells: Shells, steering: Bools) -> Floats:
    """Shift, turn and stretch the cap toward the scalp."""
    offsets = start_mm - shells.centre_mm

    def moved(change: Floats) -> Floats:
        # In hundredths, so that a unit of each parameter moves an electrode by about 1 mm.
        stretched = offsets * (1 + change[6:] / 100)
        turned = Rotation.from_rotvec(change[3:6] / 100).apply(stretched)
        return shells.centre_mm + change[:3] + turned

    def residuals(change: Floats) -> Floats:
        points = moved(change)[steering]
        drift = _ANCHOR * (points - start_mm[steering])
        return np.concatenate([shells.height_mm(SCALP, points), drift.ravel()])

    return moved(least_squares(residuals, np.zeros(9), loss="soft_l1", f_scale=5, ftol=1e-4).x)
