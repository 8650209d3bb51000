"""Networks moved to random places in the brain, to show what overlap chance gives.

Each cluster is grown again around a random seed, to its own size on each side. The seed is as far
from the midline as the cluster was, because what lies near the midline spreads to both sides. A
map so keeps its size, its grain and its symmetry. (Rotating a hemisphere, as a spin test does on
the surface, would stretch the maps, and they would then overlap less than real ones do.)

Independent components avoid each other. Moved one by one they would pile up, cover less of the
brain, and be too easy to beat. So each cluster takes, of a few random places, the one where it
overlaps the larger clusters most nearly as it did.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from eegfmri_app.arrays import Bools, Floats, Ints

_MOST_SEEDS = 2000
_LEAST_FITTED = 10
_PLACES = 8
_BATCH = 100
_SLAB_MM = 4.0
_TOUCHING = 1.85
"""In steps of the grid. Corners count, or a thin network would be moved in crumbs."""


class _Cluster(NamedTuple):
    row: int
    """Of its map."""
    columns: Ints
    seeds: tuple[int, int]
    """The range of those that it may grow from."""
    shared: int
    """How many of its points lie in larger clusters, of any map."""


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

    def _seed_range(self, members: Ints) -> tuple[int, int]:
        x_mm = self._x_mm(members)
        first, end = np.searchsorted(self._seeds_x_mm, [x_mm - _SLAB_MM, x_mm + _SLAB_MM])
        first = min(first, len(self._seeds_x_mm) - 1)
        return first, max(end, first + 1)

    def _largest_first(self, masks: Bools) -> list[_Cluster]:
        found = [(row, each) for row, mask in enumerate(masks) for each in self._clusters(mask)]
        clusters, taken = [], np.zeros(masks.shape[1], bool)
        for row, members in sorted(found, key=lambda each: -len(each[1])):
            shared = int(taken[members].sum())
            clusters.append(
                _Cluster(row, self._columns(members), self._seed_range(members), shared)
            )
            taken[members] = True
        return clusters

    def moved(self, masks: Bools, count: int, rng: np.random.Generator) -> Iterator[Bools]:
        """`count` random copies of (maps, points) masks."""
        clusters = self._largest_first(masks)
        for start in range(0, count, _BATCH):
            draws = np.arange(min(_BATCH, count - start))
            copies = np.zeros((len(draws), *masks.shape), bool)
            taken = np.zeros((len(draws), masks.shape[1]), bool)
            for cluster in clusters:
                seeds = rng.integers(*cluster.seeds, (len(draws), _PLACES, 1))
                places = self._by_distance[seeds, cluster.columns]
                shared = taken[draws[:, None, None], places].sum(axis=2)
                points = places[draws, np.abs(shared - cluster.shared).argmin(axis=1)]
                copies[draws[:, None], cluster.row, points] = True
                taken[draws[:, None], points] = True
            yield from copies
