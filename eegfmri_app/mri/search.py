"""A first guess at a registration, found by trying every shift, so that no header is trusted."""

from collections.abc import Iterable

import numpy as np
from nibabel.affines import from_matvec
from scipy import fft
from scipy.spatial.transform import Rotation

from eegfmri_app.arrays import Floats
from eegfmri_app.mri.grids import Volume, box, transform

_VOXEL_MM = 6.0


def poses(pitches_deg: Iterable[float], scales: Iterable[float] = (1.0,)) -> list[Floats]:
    """Matrices (3, 3) that nod and scale. A head coil leaves little room for other turns."""
    turns = [Rotation.from_euler("x", pitch, degrees=True).as_matrix() for pitch in pitches_deg]
    return [scale * turn for scale in scales for turn in turns]


def search(pattern: Volume, weight: Floats, scene: Volume, candidates: list[Floats]) -> Floats:
    """The matrix from `pattern`'s world to `scene`'s under which the two correlate best.

    Only the pattern's voxels with a `weight` count. For each of the `candidates` (3, 3), all
    shifts are scored at once by the masked correlation of Padfield (2012).
    """
    scene = scene.at(_VOXEL_MM)
    outline = pattern.points(weight > 0)
    outline = outline[:: 1 + len(outline) // 20_000]
    weights = pattern.holding(weight).blurred(_VOXEL_MM / 2)
    pattern = pattern.blurred(0.8 * _VOXEL_MM)
    grids = [box(outline @ linear.T, _VOXEL_MM, _VOXEL_MM / 2) for linear in candidates]
    largest = np.max([grid.data.shape for grid in grids], axis=0)
    shape = [fft.next_fast_len(int(size), real=True) for size in largest + scene.data.shape]
    values = scene.data / np.abs(scene.data).max()
    spectrum, spectrum_of_squares = fft.rfftn(values, shape), fft.rfftn(values**2, shape)

    best, best_score = np.eye(4), -np.inf
    for linear, grid in zip(candidates, grids, strict=True):
        pose = from_matvec(linear)
        mask = weights.moved(pose).on(grid).data
        mask /= mask.sum()
        centred = pattern.moved(pose).on(grid).data
        centred -= np.sum(mask * centred)
        centred /= np.sqrt(np.sum(mask * centred**2))
        window = fft.rfftn(mask, shape).conj()
        variance = fft.irfftn(window * spectrum_of_squares, shape)
        variance -= fft.irfftn(window * spectrum, shape) ** 2
        covariance = fft.irfftn(fft.rfftn(mask * centred, shape).conj() * spectrum, shape)
        # The floor keeps nearly empty places from matching by chance.
        scores = covariance / np.sqrt(np.maximum(variance, 0.05 * variance.max()))
        if scores.max() > best_score:
            lag = np.array(np.unravel_index(scores.argmax(), shape))
            lag = np.where(lag >= scene.data.shape, lag - shape, lag)
            shift = transform(scene.affine, lag) - grid.affine[:3, 3]
            best, best_score = from_matvec(linear, shift), scores.max()
    return best
