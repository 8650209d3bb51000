"""Which patterns come back in several tasks (Labounek, section 4.5).

The runs' patterns are clustered by the modified k-means of Pascual-Marqui et al. (1995), which
ignores sign and scale. With many clusters one pattern is often split by task, so clusters that are
close in the dendrogram are then joined into families, as the thesis does by eye.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.cluster.hierarchy import fcluster, linkage
from scipy.spatial.distance import squareform
from threadpoolctl import threadpool_limits

from eegfmri_app.arrays import Bools, Floats, Ints
from eegfmri_app.stats.matching import unit_rows

_MAX_ITERATIONS = 200
_TOLERANCE = 1e-6


@dataclass(frozen=True)
class Clustering:
    labels: Ints
    """(patterns,) the cluster of each, from 0."""
    centroids: Floats
    """(clusters, features) of unit length, with positive skewness."""
    fit: Floats
    """(patterns,) |r| of each with its centroid."""
    residual: float
    """The share of the patterns' variance that their centroids leave."""


def modified_kmeans(
    patterns: Floats, n_clusters: int, restarts: int, rng: np.random.Generator
) -> Clustering:
    """The best of several clusterings of (patterns, features). Empty clusters are dropped."""
    unit = np.empty(patterns.shape, np.float32)
    for index, pattern in enumerate(patterns):
        unit[index] = unit_rows(pattern)
    with threadpool_limits(1):
        starts = (unit[rng.choice(len(unit), n_clusters, replace=False)] for _ in range(restarts))
        best = min((_descend(unit, start) for start in starts), key=lambda fit: fit.residual)
    used, labels = np.unique(best.labels, return_inverse=True)
    centroids = best.centroids[used]
    signs = np.where((centroids**3).sum(axis=1, keepdims=True) < 0, -1, 1)
    return Clustering(labels, centroids * signs, best.fit, best.residual)


def _descend(unit: Floats, centroids: Floats) -> Clustering:
    everyone, residual = np.arange(len(unit)), np.inf
    for _ in range(_MAX_ITERATIONS):
        r = unit @ centroids.T
        labels = np.abs(r).argmax(axis=1)
        own = r[everyone, labels]
        previous, residual = residual, 1 - float(np.mean(own**2, dtype=float))
        if previous - residual < _TOLERANCE:
            break
        # One step of power iteration towards each cluster's first eigenvector.
        members = sparse.csr_array((own, (labels, everyone)), (len(centroids), len(unit)))
        sums = members @ unit
        lengths = np.linalg.norm(sums, axis=1, keepdims=True)
        centroids = np.divide(sums, lengths, out=centroids.copy(), where=lengths > 0)
    return Clustering(labels, centroids, np.abs(own), residual)


def families(centroids: Floats, least_r: float) -> tuple[Floats, Ints]:
    """The clusters' dendrogram by 1 - |r|, and each one's family, from 0, when cut at `least_r`."""
    if len(centroids) == 1:
        return np.empty((0, 4)), np.zeros(1, int)
    distances = np.clip(1 - np.abs(centroids @ centroids.T), 0, None).astype(float)
    tree = linkage(squareform(distances, checks=False), "average")
    return tree, fcluster(tree, 1 - least_r, "distance") - 1


def subject_shares(labels: Ints, tasks: Ints, subjects: Ints, fits: Bools) -> Floats:
    """(labels, tasks) the share of a task's subjects who have a pattern that `fits` each label.

    A label alone shows nothing. Back-reconstruction gives a run a faint copy of every group
    pattern, even of one that it lacks, and k-means puts that copy beside the real ones.
    """
    present = np.zeros((labels.max() + 1, tasks.max() + 1, subjects.max() + 1), bool)
    present[labels, tasks, subjects] = True
    in_task = present.any(axis=0).sum(axis=1)
    present[:] = False
    present[labels[fits], tasks[fits], subjects[fits]] = True
    return present.sum(axis=2) / in_task
