"""Shifts of the EEG against the BOLD, and the tests that compare the real timing with them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from eegfmri_app.arrays import Floats, Ints
from eegfmri_app.stats.shifts import drawn_p

_DRAWS_AT_ONCE = 200


@dataclass(frozen=True)
class Verdict:
    """Each array is (targets, places)."""

    statistic: Floats
    p: Floats
    """Corrected over places."""
    p_family: Floats
    """Corrected over targets too."""


@dataclass(frozen=True)
class GroupVerdict(Verdict):
    """The statistic is z, `effect / sqrt(variance)`."""

    effect: Floats
    """The group mean of real minus shifted."""
    variance: Floats
    """Of that mean, over all relabellings."""


def spaced_shifts(n_epochs: int, count: int, apart: int, rng: np.random.Generator) -> Ints:
    """(count,) shifts that are `apart` epochs from zero AND from each other, where there is room.

    The real timing is then just one of `count + 1` alike points on a circle, which is what makes
    `group_test` exact.
    """
    points = count + 1
    apart = min(apart, n_epochs // (2 * points))
    steps = apart + rng.multinomial(n_epochs - points * apart, rng.dirichlet(np.ones(points)))
    return rng.permutation(np.cumsum(steps)[:-1])


def many_shifts(n_epochs: Sequence[int], count: int, rng: np.random.Generator) -> Ints:
    """(draws, runs). A single run has only so many shifts, so there may be fewer than `count`.

    Small shifts stay in. They keep some coupling, which costs a little power, but without them
    the real timing would have no neighbours to tie with, and small p-values would be too common.
    """
    if len(n_epochs) == 1:
        return rng.permutation(np.arange(1, n_epochs[0]))[:count, None]
    return rng.integers(n_epochs, size=(count, len(n_epochs)))


def subject_test(values: Floats) -> Verdict:
    """`values` is (1 + shifts, targets, places), with the real timing first."""
    p = np.array([_step_down(target) for target in values.swapaxes(0, 1)])
    return Verdict(values[0], p, _step_down(values.reshape(len(values), -1)).reshape(p.shape))


def group_test(values: Floats, draws: int, rng: np.random.Generator) -> GroupVerdict:
    """Real minus shifted, from (subjects, 1 + shifts, targets, places); NaN where not covered.

    Without coupling, a subject's real timing is no different from its shifted ones, so each draw
    relabels one at random as the real one. Sign flips would assume that the differences are
    symmetric, which they are not, and could not go below 1/64 with six subjects.
    """
    subjects, timings = values.shape[:2]
    centred = np.nan_to_num(values - values.mean(axis=1, keepdims=True)).astype(np.float32)
    spread = np.sqrt(np.square(centred).mean(axis=1).sum(axis=0))
    scaled = (centred / np.where(spread > 0, spread, 1)).reshape(subjects * timings, -1)
    labels = np.concatenate(
        [np.zeros((1, subjects), int), rng.integers(timings, size=(draws, subjects))]
    )
    maxima = []
    for start in range(0, len(labels), _DRAWS_AT_ONCE):
        picks = np.eye(timings, dtype=np.float32)[labels[start : start + _DRAWS_AT_ONCE]]
        maps = (picks.reshape(len(picks), -1) @ scaled).reshape(-1, *spread.shape)
        if start == 0:
            z = maps[0].copy()
        maxima.append(maps.max(axis=-1))
    # Real less the mean of the shifts is this multiple of real less the mean of all.
    scale = timings / (timings - 1) / np.maximum(np.isfinite(values[:, 0]).sum(axis=0), 1)
    p, p_family = _corrected(z, np.concatenate(maxima)[1:])
    return GroupVerdict(z, p, p_family, centred[:, 0].sum(axis=0) * scale, (spread * scale) ** 2)


def trust(explained: Floats) -> Floats:
    """(places,) held-out variance explained beyond chance, from (1 + shifts, places).

    Chance is the largest of zero and two 95th percentiles of the shifts: at the place itself, and
    at all places together. Where the EEG predicts nothing, about 95% of places or more get zero.
    """
    own = np.quantile(explained[1:], 0.95, axis=0, method="higher")
    chance = np.maximum(own, max(float(np.nanquantile(explained[1:], 0.95)), 0.0))
    return np.maximum(explained[0] - chance, 0)


def _step_down(values: Floats) -> Floats:
    """(places,) Westfall and Young's p from (1 + shifts, places).

    A place is held against the maximum of those no stronger than itself. Otherwise the coupling
    that small shifts keep in the strongest place would hide all the others.
    """
    order = np.argsort(values[0])
    maxima = np.maximum.accumulate(values[1:, order], axis=1)
    p = np.empty(len(order))
    p[order[::-1]] = np.maximum.accumulate(drawn_p(values[0, order], maxima)[::-1])
    return p


def _corrected(statistic: Floats, maxima: Floats) -> tuple[Floats, Floats]:
    """p by the (draws, targets) maxima of each target, and by their maximum over targets."""
    own = [_tail(row, null) for row, null in zip(statistic, maxima.T, strict=True)]
    return np.array(own), _tail(statistic, maxima.max(axis=1))


def _tail(statistic: Floats, null: Floats) -> Floats:
    # A draw that repeats the real labels must count as a tie, whatever the rounding.
    below = np.searchsorted(np.sort(null), statistic - 1e-5 * np.abs(statistic))
    return (1 + len(null) - below) / (1 + len(null))
