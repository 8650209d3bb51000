"""Whether source patterns lie where the BOLD that follows them lies (Jiricek, section 2.11)."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from scipy.stats import rankdata

from eegfmri_app.analyses.envelope_ica.permutation import (
    LEAST_COMPONENTS,
    Outcome,
    other_orders,
    tables_agree,
)
from eegfmri_app.arrays import Floats
from eegfmri_app.stats.matching import Correlate, pearson, spearman, unit_rows

_LARGEST_R = 1 - 1e-7


@dataclass(frozen=True)
class SubjectSeries:
    """One subject's data in time, all runs joined, denoised alike."""

    bold: Floats
    """(samples, sources) with unit variance, or zeros where the subject has no BOLD."""
    regressors: Floats
    """(samples, components) time courses convolved with the canonical response."""
    signatures: Floats
    """(components, sources) the subject's own H, or zeros."""


def spatial_similarity(patterns: Floats, maps: Floats, correlate: Correlate) -> Floats:
    """(patterns, maps) |r| of (patterns, bands, sources) with (maps, sources).

    It is averaged over bands, each weighted by its share of the pattern's absolute weights.
    """
    count, n_bands, n_sources = patterns.shape
    by_band = np.abs(correlate(patterns.reshape(-1, n_sources), maps)).reshape(count, n_bands, -1)
    weights = np.abs(patterns).sum(axis=2)
    return np.einsum("pb,pbm->pm", weights / weights.sum(axis=1, keepdims=True), by_band)


def colocation_test(similarity: Floats, count: int, rng: np.random.Generator) -> Outcome:
    """Is each pattern more like its own signature than the others' (2.11.1)?

    The statistic is about 1 where it is not: each similarity counts against what is usual for its
    pattern and its signature, since the most reproducible few may include noisy components.
    """
    return colocation_as_published(_relative(similarity) * similarity.mean(), count, rng)


def colocation_as_published(similarity: Floats, count: int, rng: np.random.Generator) -> Outcome:
    """The same question on the plain table: its diagonal, with the signatures permuted."""
    own = np.arange(len(similarity))
    null = similarity[own, other_orders(len(own), count, rng)].mean(axis=1, keepdims=True)
    return Outcome.of(similarity[own, own].mean(keepdims=True), null)


def own_signature_p(similarity: Floats) -> Floats:
    """(patterns,) the share of all signatures that are as like a pattern as its own (2.11.1)."""
    return (similarity >= similarity.diagonal()[:, None]).mean(axis=1)


def fisher_r(first: Floats, second: Floats) -> Floats:
    """Fisher z between the columns of two (samples, series) arrays whose means are removed.

    The samples may be in any orthonormal basis of time, so nothing is centred again.
    """
    lengths = np.outer(np.linalg.norm(first, axis=0), np.linalg.norm(second, axis=0))
    r = np.divide(first.T @ second, lengths, out=np.zeros_like(lengths), where=lengths > 0)
    return np.arctanh(np.clip(r, -_LARGEST_R, _LARGEST_R))


def temporal_similarity(subjects: Iterable[SubjectSeries], total: Floats) -> tuple[Floats, Floats]:
    """(components,) mean r of each time course with the BOLD, weighted by its signature (2.11.2).

    `total` is the sum of the subjects' signatures. The first result leaves each subject out of the
    weights for their own BOLD. The second does not, as in the paper, and is positive for noise too.
    """
    z = [
        [
            fisher_r(subject.regressors, subject.bold @ weights.T).diagonal()
            for weights in (total - subject.signatures, total)
        ]
        for subject in subjects
    ]
    left_out, circular = np.tanh(np.mean(z, axis=0))
    return left_out, circular


def coupled_overlap_test(
    similarity: Floats, temporal: Floats, count: int, rng: np.random.Generator
) -> Outcome:
    """Are the components that follow the BOLD best also the most like their signatures (2.11.2)?

    The null keeps each signature with its strength, and swaps the EEG patterns.
    """
    own = np.arange(len(temporal))
    orders = np.vstack([own, other_orders(len(own), count, rng)])
    r = spearman(_relative(similarity)[orders, own], temporal[None])
    return Outcome.of(r[0], r[1:])


def coupled_overlap_as_published(
    similarity: Floats, temporal: Floats, count: int, rng: np.random.Generator
) -> Outcome:
    """The same question with the paper's null, which permutes the two vectors of similarities."""
    spatial = unit_rows(rankdata(similarity.diagonal()))
    orders = np.vstack([np.arange(len(temporal)), other_orders(len(temporal), count, rng)])
    r = np.abs(pearson(spatial[orders], rankdata(temporal)[None]))
    return Outcome.of(r[0], r[1:])


def network_test(
    spatial: Floats, temporal: Floats, count: int, rng: np.random.Generator
) -> Outcome:
    """Do components follow, in time, the networks that they resemble in space (2.11.3)?

    Both tables are (components, networks). Only which component goes with which network counts, so
    the means of rows and columns are removed. The null swaps EEG patterns among components that
    follow the BOLD about equally well, since these tend to resemble the same networks.
    """
    size = len(spatial)
    moving, fixed = _interaction(_relative(spatial)), _interaction(np.abs(temporal))
    orders = np.tile(np.arange(size), (count + 1, 1))
    by_strength = np.argsort(-np.abs(temporal).max(axis=1), kind="stable")
    for peers in np.array_split(by_strength, max(1, size // LEAST_COMPONENTS)):
        orders[1:, peers] = rng.permuted(orders[1:, peers], axis=1)
    r = (moving @ fixed.T)[orders, np.arange(size)].sum(axis=1, keepdims=True)
    return Outcome.of(r[0], r[1:])


def network_test_as_published(
    spatial: Floats, temporal: Floats, count: int, rng: np.random.Generator
) -> Outcome:
    """The same question on the plain tables, with rows and columns permuted freely."""
    return tables_agree(spatial[None], np.abs(temporal), count, rng, spearman)


def _relative(similarity: Floats) -> Floats:
    """Each similarity over what is usual for its row and its column.

    Strong patterns and strong signatures are smooth, so they correlate more with every map than
    noisy ones do, wherever they lie.
    """
    usual = np.outer(similarity.mean(axis=1), similarity.mean(axis=0))
    return np.divide(similarity, usual, out=np.zeros_like(usual), where=usual > 0)


def _interaction(table: Floats) -> Floats:
    centred = table - table.mean(axis=0) - table.mean(axis=1, keepdims=True)
    return unit_rows(centred.ravel()).reshape(table.shape)
