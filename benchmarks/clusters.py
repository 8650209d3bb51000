"""Cluster permutation against MNE's, on the same simulated maps and the same neighbours.

Run: OMP_NUM_THREADS=1 python benchmarks/clusters.py
"""

import argparse
import time

import mne
import numpy as np
from scipy import stats

from eegfmri_app.mri.smoothing import smooth
from eegfmri_app.resources.templates import GRID_MM, load_template
from eegfmri_app.stats.clusters import cluster_test, grid_adjacency


def compare(n_subjects: int, n_permutations: int) -> bool:
    mask = np.asarray(load_template().grid.dataobj) > 0
    noise = np.random.default_rng(0).standard_normal((n_subjects, int(mask.sum())))
    effects = smooth(noise, mask, GRID_MM, 8.0).astype(float)
    effects /= effects.std()
    effects += np.linalg.norm(np.argwhere(mask) - [27, 15, 28], axis=1) < 7
    adjacency = grid_adjacency(mask)

    start = time.process_time()
    ours = cluster_test(effects, adjacency, n_permutations=n_permutations, seed=0)
    ours_s = time.process_time() - start
    start = time.process_time()
    _, clusters, p, _ = mne.stats.permutation_cluster_1samp_test(
        effects,
        stats.t.isf(0.025, n_subjects - 1),
        n_permutations,
        adjacency=adjacency.tocoo(),
        rng=0,
        verbose="error",
    )
    mne_s = time.process_time() - start

    labels = np.zeros_like(ours.labels)
    for (points,) in clusters:
        labels[points] = ours.labels[points[0]]
    same = len(clusters) == len(ours.p) and np.array_equal(labels, ours.labels)
    p_gap = np.abs(p - ours.p[[ours.labels[points[0]] - 1 for (points,) in clusters]]).max()
    print(
        f"{n_subjects} subjects x {mask.sum()} voxels x {n_permutations} permutations: "
        f"{ours_s:.2f} s of CPU, MNE {mne_s:.2f} s, ratio {mne_s / ours_s:.1f}; "
        f"{len(clusters)} clusters, the same: {same}; p differs by at most {p_gap:.3f}"
    )
    return same and mne_s >= 2 * ours_s


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--permutations", type=int, default=1000)
    permutations = parser.parse_args().permutations
    passed = [compare(subjects, permutations) for subjects in (20, 72)]
    raise SystemExit(0 if all(passed) else "The clusters differ, or the gain is under twofold.")
