"""Networks moved to random places in the brain, to show what overlap chance gives.

Each cluster is grown again around a random seed, to its own size on each side. The seed is as far
from the midline as the cluster was, because what lies near the midline spreads to both sides. A
map so keeps its size, its grain and its symmetry. (Rotating a hemisphere, as a spin test does on
the surface, would stretch the maps, and they would then overlap less than real ones do.)
"""

from collections.abc import Iterator

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from eegfmri_app.arrays import Bools, Floats, Ints

_MOST_SEEDS = 2000
_LEAST_FITTED = 10
_SLAB_MM = 4.0
_TOUCHING = 1.85
"""In steps of the grid. Corners count, or a thin network would be moved in crumbs."""


class Mover:
    def __init__(self, positions_mni: Floats, spacing_mm: float) -> None:
        self._folded = np.column_stack([np.abs(positions_mni[:, 0]), positions_mni[:, 1:]])
        self._right = positions_mni[:, 0] > 0
        pairs = KDTree(self._folded).query_pairs(_TOUCHING * spacing_mm, output_type="ndarray")
        shape = (len(positions_mni),) * 2
        self._touching = sparse.csr_array((np.ones(len(pairs), bool), pairs.T), shape)
        seeds = np.random.default_rng(0).permutation(self._folded)[:_MOST_SEEDS]
        seeds = seeds[seeds[:, 0].argsort()]
        self._seeds_x_mm = seeds[:, 0]
        # For each seed: the left side's points from near to far, then the right side's.
        self._by_distance = np.vstack(
            [
                (cdist(block, self._folded) + 1e4 * self._right).argsort().astype(np.int32)
                for block in np.array_split(seeds, -(-len(seeds) // 200))
            ]
        )

    def _columns(self, members: Ints) -> Ints:
        """Those of `_by_distance` that make a cluster with as many points on each side."""
        right, all_left = int(self._right[members].sum()), int((~self._right).sum())
        return np.concatenate([np.arange(len(members) - right), all_left + np.arange(right)])

    def _x_mm(self, members: Ints) -> float:
        """Of the seed that best gives this cluster. Its mean would lie too deep in the side."""
        if len(members) < _LEAST_FITTED:
            return float(self._folded[members, 0].mean())
        inside = np.isin(np.arange(len(self._folded)), members)
        regrown = self._by_distance[:, self._columns(members)]
        return float(self._seeds_x_mm[inside[regrown].sum(axis=1).argmax()])

    def _clusters(self, mask: Bools) -> list[Ints]:
        """The points of each. A cluster and its mirror image count as one."""
        count, cluster = connected_components(self._touching[mask][:, mask], directed=False)
        return [np.flatnonzero(mask)[cluster == number] for number in range(count)]

    def moved(self, masks: Bools, count: int, rng: np.random.Generator) -> Iterator[Bools]:
        """`count` random copies of (maps, points) masks."""
        found = [(row, each) for row, mask in enumerate(masks) for each in self._clusters(mask)]
        cluster = np.repeat(np.arange(len(found)), [len(members) for _, members in found])
        rows = np.array([row for row, _ in found], int)[cluster]
        columns = np.concatenate([np.empty(0, int), *(self._columns(each) for _, each in found)])
        x_mm = np.array([self._x_mm(members) for _, members in found])
        first, end = np.searchsorted(self._seeds_x_mm, [x_mm - _SLAB_MM, x_mm + _SLAB_MM])
        first = np.minimum(first, len(self._seeds_x_mm) - 1)
        for _ in range(count):
            seeds = rng.integers(first, np.maximum(end, first + 1))
            copy = np.zeros(masks.shape, bool)
            copy[rows, self._by_distance[seeds[cluster], columns]] = True
            yield copy
