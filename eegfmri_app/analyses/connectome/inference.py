"""Group tests of coupling, against a null that shifts each run's EEG independently."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import stats

from eegfmri_app.arrays import Bools, Floats, Ints
from eegfmri_app.stats.edges import edge_ends
from eegfmri_app.stats.nbs import NetworkTest, network_test
from eegfmri_app.stats.shifts import drawn_p

_BLOCK_VALUES = 60_000


@dataclass(frozen=True)
class ShiftedRun:
    values: Floats
    """(shifts, edges) one measure in one band. The first shift is none."""
    weight: float
    """Its share of the subject's windows."""
    draws: Ints
    """(1 + draws,) which shift it has in each draw, after a 0 for the real data."""


@dataclass(frozen=True)
class Coupling:
    """One measure in one band. Along the axis (1 + draws) the real value comes first."""

    raw: Floats
    """(subjects, edges)"""
    excess: Floats
    """(subjects, edges) less the mean over all shifts."""
    t: Floats
    """(edges,) of the excess."""
    p: Floats
    """(edges,) against the largest t of each draw."""
    network: NetworkTest
    top: Bools
    """(edges,) those with the highest t."""
    largest_t: Floats
    """(1 + draws,)"""
    overall_t: Floats
    """(1 + draws,) of the mean excess over all edges."""
    halves_r: Floats
    """(1 + draws,) between the mean excess of odd and of even subjects."""
    other_r: Floats
    """(1 + draws,) between the mean excess and another study's."""
    counts: Ints
    """(1 + draws, network pairs) of the top edges, which each draw picks anew."""
    pair_t: Floats
    """(1 + draws, network pairs) of the mean excess over each pair's edges."""


def draw_runs(shifts: int, draws: int, rng: np.random.Generator) -> Ints:
    return np.concatenate([[0], rng.integers(shifts, size=draws)])


def one_sample_t(sums: Floats, squares: Floats, count: int) -> Floats:
    """From the sums of `count` values and of their squares; 0 where they do not vary."""
    scatter = squares - sums * sums / count
    varies = scatter > 1e-6 * squares
    error = np.sqrt(np.maximum(scatter, 0) * (count / (count - 1)))
    return np.divide(sums, error, out=np.zeros_like(sums), where=varies)


def _correlate(first: Floats, second: Floats) -> Floats:
    """As `static.correlate`, in single precision, which thousands of draws need."""
    first, second = (x - x.mean(axis=-1, keepdims=True) for x in (first, second))
    lengths = np.linalg.norm(first, axis=-1) * np.linalg.norm(second, axis=-1)
    return np.einsum("...e,...e->...", first, second) / np.maximum(lengths, 1e-30)


def top_edges(statistic: Floats, count: int) -> Ints:
    """(..., count) the edges with the highest values."""
    return np.argpartition(statistic, -count, axis=-1)[..., -count:]


def network_pairs(networks: Ints) -> tuple[Ints, Ints]:
    """The (pairs, 2) networks that some edge joins, and (edges,) the pair of each edge."""
    ends = np.sort(networks[np.stack(edge_ends(len(networks)), axis=1)], axis=1)
    pairs, pair_of = np.unique(ends, axis=0, return_inverse=True)
    return pairs, pair_of.ravel()


def shift_test(
    subjects: Sequence[Sequence[ShiftedRun]],
    edge_p: float,
    top: int,
    pair_of: Ints,
    other: Floats | None = None,
) -> Coupling:
    """Test that coupling is higher without a shift. `other` is (edges,), NaN where unknown."""
    count, draws, edges = len(subjects), len(subjects[0][0].draws), len(pair_of)
    centred = [
        [(run.weight * (run.values - run.values.mean(axis=0)), run.draws) for run in runs]
        for runs in subjects
    ]
    t = np.empty((draws, edges), np.float32)
    overall = np.empty((count, draws))
    halves_r, other_r = np.zeros(draws), np.zeros(draws)
    counts = np.zeros((draws, pair_of.max() + 1), int)
    height = max(_BLOCK_VALUES // edges, 1)
    for block in (np.s_[start : start + height] for start in range(0, draws, height)):
        halves, squares = np.zeros((2, *t[block].shape), np.float32), np.zeros_like(t[block])
        for number, runs in enumerate(centred):
            excess = runs[0][0][runs[0][1][block]]
            for values, drawn in runs[1:]:
                excess += values[drawn[block]]
            halves[number % 2] += excess
            overall[number, block] = excess.mean(axis=1)
            squares += np.square(excess, out=excess)
        sums = halves[0] + halves[1]
        t[block], halves_r[block] = one_sample_t(sums, squares, count), _correlate(*halves)
        np.add.at(
            counts[block], (np.arange(len(sums))[:, None], pair_of[top_edges(t[block], top)]), 1
        )
        if other is not None:
            other_r[block] = _correlate(sums[:, np.isfinite(other)], other[np.isfinite(other)])
    largest_t, members = t.max(axis=1), np.eye(counts.shape[1], dtype=np.float32)[pair_of]
    by_pair = np.array([sum((v @ members)[drawn] for v, drawn in runs) for runs in centred], float)
    return Coupling(
        raw=np.array([sum(run.weight * run.values[0] for run in runs) for runs in subjects]),
        excess=np.array([sum(values[0] for values, _ in runs) for runs in centred]),
        t=t[0].copy(),
        p=drawn_p(t[0], largest_t[1:, None]),
        network=network_test(t, stats.t.isf(edge_p, count - 1)),
        top=np.isin(np.arange(edges), top_edges(t[0], top)),
        largest_t=largest_t,
        overall_t=one_sample_t(overall.sum(axis=0), np.square(overall).sum(axis=0), count),
        halves_r=halves_r,
        other_r=other_r,
        counts=counts,
        pair_t=one_sample_t(by_pair.sum(axis=0), np.square(by_pair).sum(axis=0), count),
    )


def standard_counts(counts: Ints) -> Floats:
    """(1 + draws, pairs) counts in standard deviations from their mean over draws."""
    spread = counts.std(axis=0)
    return (counts - counts.mean(axis=0)) / np.where(spread > 0, spread, np.inf)
