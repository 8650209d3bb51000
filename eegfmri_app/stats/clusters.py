"""Cluster-mass permutation test of one sample, by sign flips (Maris and Oostenveld, 2007).

A sign flip leaves each point's sum of squares as it is. Once the effects are divided by its root,
one matrix product therefore gives every permutation's statistic, and only the few points above the
threshold are ever turned into t or F values and joined into clusters.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse, stats
from scipy.sparse.csgraph import connected_components

from eegfmri_app.arrays import Bools, Floats, Ints
from eegfmri_app.stats.signflip import sign_flips

# Permutations x points handled at once: small enough to stay in the processor's cache.
_BATCH_VALUES = 400_000
# Subjects who agree exactly would give an infinite statistic.
_MAX_SHARE = 1 - 1e-12


@dataclass(frozen=True)
class ClusterTest:
    """Clusters of a group map, from the largest absolute mass down."""

    statistic: Floats
    """(points,) t or F; 0 where fewer than two subjects have data."""
    labels: Ints
    """(points,) 0 outside clusters, else 1 + the index into `masses` and `p`."""
    masses: Floats
    """(clusters,) the statistic summed over each cluster."""
    p: Floats
    """(clusters,) corrected over points."""
    null: Floats
    """(permutations,) the largest absolute mass under each flip; the first is the data's own."""

    @property
    def smallest_p(self) -> float:
        """The p-value of the whole map: that of its largest cluster, or 1 without any."""
        return float(self.p[0]) if self.p.size else 1.0

    @property
    def largest_mass(self) -> float:
        """With its sign, or 0 without any cluster."""
        return float(self.masses[0]) if self.masses.size else 0.0

    @property
    def p_by_point(self) -> Floats:
        """(points,) the p of each point's cluster, and 1 outside the clusters."""
        return np.concatenate([[1.0], self.p])[self.labels]

    def worth_listing(self, alpha: float) -> range:
        """Indices of the clusters with p < alpha, or failing that of the largest."""
        return range(min(len(self.p), max(1, int(np.sum(self.p < alpha)))))

    def significant(self, alpha: float = 0.05) -> Bools:
        """(points,) whether each point lies in a cluster with p < alpha."""
        return self.p_by_point < alpha


def grid_adjacency(mask: Bools) -> sparse.csr_array:
    """(points, points) face neighbours among a mask's voxels, in the order of `volume[mask]`."""
    n_points = int(mask.sum())
    index = np.full(mask.shape, -1)
    index[mask] = np.arange(n_points)
    pairs = []
    for axis in range(mask.ndim):
        along = np.moveaxis(index, axis, 0)
        both = (along[:-1] >= 0) & (along[1:] >= 0)
        pairs.append(np.stack([along[:-1][both], along[1:][both]]))
    first, second = np.concatenate(pairs, axis=1)
    upper = sparse.csr_array((np.ones(first.size, bool), (first, second)), (n_points, n_points))
    return upper + upper.T


def cluster_test(
    effects: Floats,
    adjacency: sparse.sparray,
    *,
    n_permutations: int,
    seed: int,
    forming_p: float = 0.05,
) -> ClusterTest:
    """Test where the subjects' mean effect differs from zero.

    `effects` is (subjects, points) for a two-sided t test, or (subjects, terms, points) for the F
    test that all terms' means are zero, with their variance pooled as in a one-way ANOVA. A
    subject's terms flip together, so they need not be independent. NaN marks a point that a subject
    does not cover. Points with an uncorrected p under `forming_p` form the clusters.
    """
    field = _Field.of(effects, forming_p)
    neighbours = _later_neighbours(adjacency)
    n_points = len(neighbours)
    others = sign_flips(len(effects), n_permutations, np.random.default_rng(seed), two_sided=True)
    flips = np.vstack([np.ones(len(effects)), others])

    null = np.zeros(len(flips))
    step = max(1, _BATCH_VALUES // field.unit.shape[1])
    for start in range(0, len(flips), step):
        where, values = field.above_threshold(flips[start : start + step])
        cluster = _join(where, values, neighbours, step)
        np.maximum.at(
            null, start + where // n_points, np.abs(np.bincount(cluster, values))[cluster]
        )

    where, values = field.above_threshold(flips[:1])
    cluster = _join(where, values, neighbours, 1)
    masses = np.bincount(cluster, values).astype(float)
    order = np.argsort(-np.abs(masses), kind="stable")
    labels = np.zeros(n_points, dtype=np.int64)
    labels[where] = np.argsort(order)[cluster] + 1
    statistic = field.statistic(field.root_share(flips[:1])[0], np.arange(n_points))
    return ClusterTest(statistic, labels, masses[order], _tail(null, masses[order]), null)


def family_p(tests: Sequence[ClusterTest]) -> Floats:
    """(tests,) each map's smallest p, corrected over all the maps by their largest mass.

    The tests must be of the same subjects in the same order, with one seed and number of draws.
    """
    null = np.max([test.null for test in tests], axis=0)
    return _tail(null, np.array([test.null[0] for test in tests]))


def family_significant(tests: Sequence[ClusterTest], index: int, alpha: float = 0.05) -> Bools:
    """(points,) `significant` for one of the maps, corrected over all of them as in `family_p`."""
    null, test = np.max([each.null for each in tests], axis=0), tests[index]
    return replace(test, p=_tail(null, test.masses)).significant(alpha)


def _tail(null: Floats, masses: Floats) -> Floats:
    # The slack keeps a mass equal to itself when it was summed in another order.
    below = np.searchsorted(np.sort(null), np.abs(masses) * (1 - 1e-9))
    return (null.size - below) / null.size


@dataclass(frozen=True)
class _Field:
    """Effects scaled so that a flipped sum, squared, is the share of variance in the mean."""

    unit: Floats  # (subjects, terms * points)
    n_terms: int
    signed: bool
    dof: Floats  # (points,) subjects - 1
    threshold: Floats  # (points,) on the root of that share

    @classmethod
    def of(cls, effects: Floats, forming_p: float) -> "_Field":
        values = np.array(effects, dtype=float, order="C").reshape(
            len(effects), -1, effects.shape[-1]
        )
        n_subjects, n_terms, _ = values.shape
        covered = np.isfinite(values).all(axis=1)
        np.copyto(values, 0.0, where=~covered[:, None])
        count = covered.sum(axis=0)
        norm = np.sqrt(count * np.einsum("stp,stp->p", values, values))
        scale = np.divide(1.0, norm, out=np.zeros_like(norm), where=(count > 1) & (norm > 0))
        dof = np.maximum(count - 1, 1)
        # The share follows a beta law, which covers the t test as the case of one term.
        each_dof = np.arange(1, max(n_subjects, 2))
        shares = stats.beta.isf(forming_p, n_terms / 2, n_terms * each_dof / 2)
        unit = np.multiply(values, scale, out=values).reshape(n_subjects, -1)
        return cls(unit, n_terms, effects.ndim == 2, dof.astype(float), np.sqrt(shares)[dof - 1])

    def root_share(self, flips: Floats) -> Floats:
        sums = flips @ self.unit
        if self.signed:
            return sums
        sums = sums.reshape(len(flips), self.n_terms, -1)
        return np.sqrt(np.einsum("ftp,ftp->fp", sums, sums))

    def statistic(self, root_share: Floats, points: Ints) -> Floats:
        share = np.minimum(root_share**2, _MAX_SHARE)
        f = self.dof[points] * share / (1 - share)
        return np.copysign(np.sqrt(f), root_share) if self.signed else f

    def above_threshold(self, flips: Floats) -> tuple[Ints, Floats]:
        """Flat indices into (flips, points) of what passes the threshold, and its statistic."""
        root_share = self.root_share(flips)
        where = np.flatnonzero(np.abs(root_share) > self.threshold)
        return where, self.statistic(root_share.ravel()[where], where % self.threshold.size)


def _later_neighbours(adjacency: sparse.sparray) -> Ints:
    """(points, most neighbours) steps in index to each later neighbour, padded with 0."""
    upper = sparse.csr_array(sparse.triu(adjacency, k=1))
    upper.eliminate_zeros()
    counts = np.diff(upper.indptr)
    point = np.repeat(np.arange(counts.size), counts)
    steps = np.zeros((counts.size, max(1, counts.max(initial=0))), dtype=np.int64)
    steps[point, np.arange(point.size) - upper.indptr[point]] = upper.indices - point
    return steps


def _join(where: Ints, values: Floats, neighbours: Ints, n_maps: int) -> Ints:
    """Number the connected sets of one sign among flat indices into (maps, points)."""
    if not where.size:
        return where
    n_points, width = neighbours.shape
    own = np.arange(where.size, dtype=np.int32)
    node = np.full(n_maps * n_points, -1, dtype=np.int32)
    node[where] = own
    linked = node[where[:, None] + neighbours[where % n_points]]
    positive = values > 0
    # A missing link becomes a loop, so that every row has one length and needs no sorting.
    linked = np.where((linked >= 0) & (positive[linked] == positive[:, None]), linked, own[:, None])
    starts = np.arange(0, linked.size + 1, width, dtype=np.int32)
    graph = sparse.csr_array((np.ones(linked.size), linked.ravel(), starts), (own.size, own.size))
    cluster: Ints = connected_components(graph, directed=False)[1]
    return cluster
