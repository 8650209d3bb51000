"""Does coupling differ between bands? A repeated-measures ANOVA at each edge, and post-hoc tests.

Our null flips the sign of all of a subject's differences between bands. The paper's exchanges the
bands within each subject, which fires too often if one band varies more than the others.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import stats

from eegfmri_app.analyses.connectome.inference import one_sample_t
from eegfmri_app.arrays import Floats, Ints
from eegfmri_app.stats.nbs import NetworkTest, network_test, threshold_for_size
from eegfmri_app.stats.signflip import sign_flips

_BLOCK_DRAWS = 250


@dataclass(frozen=True)
class Differences:
    anova: NetworkTest
    post_hoc: list[NetworkTest]
    """For each band, where it is more coupled than the others."""


@dataclass(frozen=True)
class Draws:
    """What each draw does to a subject, alike at all edges. The first changes nothing."""

    orders: Ints
    """(1 + draws, subjects, bands)"""
    signs: Floats
    """(1 + draws, subjects)"""

    @classmethod
    def exchanged(cls, subjects: int, bands: int, draws: int, rng: np.random.Generator) -> Self:
        orders = np.tile(np.arange(bands), (1 + draws, subjects, 1))
        orders[1:] = rng.permuted(orders[1:], axis=2)
        return cls(orders, np.ones((1 + draws, subjects)))

    @classmethod
    def flipped(cls, subjects: int, bands: int, draws: int, rng: np.random.Generator) -> Self:
        signs = np.vstack([np.ones(subjects), sign_flips(subjects, draws, rng, two_sided=False)])
        return cls(np.tile(np.arange(bands), (*signs.shape, 1)), signs)

    def blocks(self) -> Iterator[tuple[Ints, Floats]]:
        for start in range(0, len(self.signs), _BLOCK_DRAWS):
            block = np.s_[start : start + _BLOCK_DRAWS]
            yield self.orders[block], self.signs[block]


def _centred(values: Floats) -> Floats:
    """Less the mean over bands, which leaves a multiple of each band's contrast with the rest."""
    return (values - values.mean(axis=1, keepdims=True)).astype(np.float32)


def _sums(values: Floats, picks: Ints, signs: Floats) -> Floats:
    """(draws, edges) signed sums over subjects of the band that (draws, subjects) picks."""
    chosen = (np.eye(values.shape[1])[picks] * signs[..., None]).astype(np.float32)
    return chosen.reshape(len(picks), -1) @ values.reshape(-1, values.shape[2])


def band_f(values: Floats, draws: Draws) -> Floats:
    """(1 + draws, edges) F for the effect of band on (subjects, bands, edges) values."""
    subjects, bands, _ = values.shape
    centred = _centred(values)
    within = np.square(centred).sum(axis=(0, 1))

    def f(orders: Ints, signs: Floats) -> Floats:
        sums = (_sums(centred, orders[..., band], signs) for band in range(bands))
        effect = sum(map(np.square, sums)) / subjects
        return effect * (subjects - 1) / np.maximum(within - effect, 1e-6 * within + 1e-30)

    return np.vstack([f(*block) for block in draws.blocks()])


def band_t(values: Floats, draws: Draws, band: int) -> Floats:
    """(1 + draws, edges) paired t of one band against the mean of the others."""
    centred = _centred(values)
    squared = np.square(centred)

    def t(orders: Ints, signs: Floats) -> Floats:
        picks = orders[..., band]
        sums, squares = _sums(centred, picks, signs), _sums(squared, picks, np.abs(signs))
        return one_sample_t(sums, squares, len(values))

    return np.vstack([t(*block) for block in draws.blocks()])


def anova(values: Floats, draws: Draws, edge_p: float) -> NetworkTest:
    subjects, bands, _ = values.shape
    threshold = stats.f.isf(edge_p, bands - 1, (bands - 1) * (subjects - 1))
    return network_test(band_f(values, draws), threshold)


def differences(values: Floats, draws: Draws, edge_p: float) -> Differences:
    threshold = stats.t.isf(edge_p, len(values) - 1)
    by_band = (band_t(values, draws, band) for band in range(values.shape[1]))
    return Differences(anova(values, draws, edge_p), [network_test(t, threshold) for t in by_band])


def tuned_post_hoc(values: Floats, draws: Draws, size: int) -> list[NetworkTest]:
    """The paper's version, with each threshold set to give a component of `size` edges."""
    by_band = (band_t(values, draws, band) for band in range(values.shape[1]))
    return [network_test(t, threshold_for_size(t[0], size)) for t in by_band]
