"""The paper's own tests of coupling, which are not calibrated and are kept for comparison."""

import numpy as np
from scipy import stats

from eegfmri_app.arrays import Bools, Floats, Ints
from eegfmri_app.stats.nbs import NetworkTest, network_test, threshold_for_size
from eegfmri_app.stats.signflip import flipped_t, sign_flips


def bonferroni(p: Floats) -> Floats:
    return np.minimum(p * len(p), 1)


def bonferroni_edges(differences: Floats) -> Floats:
    """(edges,) corrected one-sided p for (subjects, edges) real less scrambled information."""
    t = flipped_t(differences, np.ones((1, len(differences))))[0]
    return bonferroni(stats.t.sf(t, len(differences) - 1))


def tuned_network(
    differences: Floats, size: int, draws: int, rng: np.random.Generator
) -> NetworkTest:
    """The network-based statistic at the threshold that gives a component of `size` edges."""
    flips = np.vstack([np.ones(len(differences)), sign_flips(len(differences), draws, rng, False)])
    t = flipped_t(differences.astype(np.float32), flips.astype(np.float32))
    return network_test(t, threshold_for_size(t[0], size))


def random_edges_p(counts: Ints, pair_of: Ints) -> Floats:
    """(pairs,) the chance of such a count among as many edges drawn at random, uncorrected."""
    return stats.hypergeom.sf(counts - 1, len(pair_of), np.bincount(pair_of), counts.sum())


def different_counts_p(ours: Bools, theirs: Bools, pair_of: Ints) -> Floats:
    """(pairs,) the chance that two studies' counts differ so much, if each drew edges at random.

    Each marks its top edges as (edges,). The p is two-sided and uncorrected. The paper permutes;
    this sums the same distribution exactly.
    """
    sizes = np.bincount(pair_of)
    found = np.bincount(pair_of, ours) - np.bincount(pair_of, theirs)
    totals = [int(top.sum()) for top in (ours, theirs)]
    first, second = (
        stats.hypergeom.pmf(np.arange(total + 1), len(pair_of), sizes[:, None], total)
        for total in totals
    )
    chances = np.array([np.convolve(a, b[::-1]) for a, b in zip(first, second, strict=True)])
    differences = np.arange(-totals[1], totals[0] + 1)
    tails = [
        np.sum(chances, axis=1, where=side(differences, found[:, None]))
        for side in (np.less_equal, np.greater_equal)
    ]
    return np.minimum(2 * np.minimum(*tails), 1)
