"""Does coupling differ between bands? A repeated-measures ANOVA at each edge, and post-hoc tests.

The null exchanges the bands within each subject, in the same way at all edges.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import stats

from eegfmri_app.analyses.connectome.inference import one_sample_t
from eegfmri_app.arrays import Floats, Ints
from eegfmri_app.stats.nbs import NetworkTest, network_test, threshold_for_size

_BLOCK_DRAWS = 250


@dataclass(frozen=True)
class Differences:
    anova: NetworkTest
    post_hoc: list[NetworkTest]
    """For each band, where it is more coupled than the others."""


def band_orders(subjects: int, bands: int, draws: int, rng: np.random.Generator) -> Ints:
    """(1 + draws, subjects, bands), of which the first is the real order."""
    orders = np.tile(np.arange(bands), (1 + draws, subjects, 1))
    orders[1:] = rng.permuted(orders[1:], axis=2)
    return orders


def _centred(values: Floats) -> Floats:
    """Less the mean over bands, which leaves a multiple of each band's contrast with the rest."""
    return (values - values.mean(axis=1, keepdims=True)).astype(np.float32)


def _sums(values: Floats, picks: Ints) -> Floats:
    """(draws, edges) sums over subjects of the band that (draws, subjects) picks for each."""
    chosen = np.eye(values.shape[1], dtype=np.float32)[picks].reshape(len(picks), -1)
    return chosen @ values.reshape(-1, values.shape[2])


def _blocks(orders: Ints) -> Iterator[Ints]:
    return (orders[start : start + _BLOCK_DRAWS] for start in range(0, len(orders), _BLOCK_DRAWS))


def band_f(values: Floats, orders: Ints) -> Floats:
    """(1 + draws, edges) F for the effect of band on (subjects, bands, edges) values."""
    subjects, bands, _ = values.shape
    centred = _centred(values)
    within = np.square(centred).sum(axis=(0, 1))

    def f(block: Ints) -> Floats:
        effect = (
            sum(np.square(_sums(centred, block[..., band])) for band in range(bands)) / subjects
        )
        return effect * (subjects - 1) / np.maximum(within - effect, 1e-6 * within + 1e-30)

    return np.vstack([f(block) for block in _blocks(orders)])


def band_t(values: Floats, orders: Ints, band: int) -> Floats:
    """(1 + draws, edges) paired t of one band against the mean of the others."""
    centred = _centred(values)
    sums = (
        (_sums(centred, block[..., band]), _sums(centred**2, block[..., band]))
        for block in _blocks(orders)
    )
    return np.vstack([one_sample_t(first, second, len(values)) for first, second in sums])


def anova(values: Floats, orders: Ints, edge_p: float) -> NetworkTest:
    subjects, bands, _ = values.shape
    threshold = stats.f.isf(edge_p, bands - 1, (bands - 1) * (subjects - 1))
    return network_test(band_f(values, orders), threshold)


def differences(values: Floats, orders: Ints, edge_p: float) -> Differences:
    threshold = stats.t.isf(edge_p, len(values) - 1)
    by_band = (band_t(values, orders, band) for band in range(values.shape[1]))
    return Differences(anova(values, orders, edge_p), [network_test(t, threshold) for t in by_band])


def tuned_post_hoc(values: Floats, orders: Ints, size: int) -> list[NetworkTest]:
    """The paper's version, with each threshold set to give a component of `size` edges."""
    by_band = (band_t(values, orders, band) for band in range(values.shape[1]))
    return [network_test(t, threshold_for_size(t[0], size)) for t in by_band]
