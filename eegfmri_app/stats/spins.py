"""Random turns of maps within the brain, which keep their size, smoothness and symmetry.

This is the spin test, for points in a volume. Each hemisphere is pressed into a ball so that equal
numbers of points take equal volumes. Both balls are then turned alike, as mirror images.
"""

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

from eegfmri_app.arrays import Floats, Ints

_PRESSING_STEPS = 60
_CELLS = 48


def _into_ball(points: Floats) -> Floats:
    """Move (points, 3) smoothly until they fill the unit ball evenly: sliced optimal transport."""
    values, vectors = np.linalg.eigh(np.cov(points.T))
    whiten = vectors / np.sqrt(5 * np.maximum(values, 1e-9)) @ vectors.T
    moved = (points - points.mean(axis=0)) @ whiten
    shares = (np.arange(len(points)) + 0.5) / len(points)
    quantiles = 2 * np.sin(np.arcsin(2 * shares - 1) / 3)  # of an even ball, along any axis
    rng = np.random.default_rng(0)
    for _ in range(_PRESSING_STEPS):
        axes = Rotation.random(8, rng=rng).as_matrix().reshape(-1, 3)
        along = axes @ moved.T
        wanted = np.empty_like(along)
        np.put_along_axis(wanted, along.argsort(axis=1), quantiles[None], axis=1)
        moved += (wanted - along).T @ axes / 8
    return moved / np.maximum(np.linalg.norm(moved, axis=1, keepdims=True), 1)


class Spinner:
    def __init__(self, positions_mni: Floats) -> None:
        self._side = (positions_mni[:, 0] > 0).astype(int)
        folded = np.column_stack([np.abs(positions_mni[:, 0]), positions_mni[:, 1:]])
        self._ball = _into_ball(folded)
        centres = (np.indices((_CELLS,) * 3).reshape(3, -1).T + 0.5) * 2 / _CELLS - 1
        self._nearest = np.zeros((2, len(centres)), int)
        for side in np.unique(self._side):
            mine = np.flatnonzero(self._side == side)
            self._nearest[side] = mine[KDTree(self._ball[mine]).query(centres)[1]]

    def spin(self, rng: np.random.Generator) -> Ints:
        """(points,) the point whose value each point takes: `maps[..., spin]` is turned."""
        turned = self._ball @ Rotation.random(rng=rng).as_matrix()
        cells = np.clip((turned + 1) * (_CELLS / 2), 0, _CELLS - 1).astype(int)
        return self._nearest[self._side, cells @ [_CELLS**2, _CELLS, 1]]
