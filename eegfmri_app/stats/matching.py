"""Similarity between two sets of patterns, and their best one-to-one pairing."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.stats import rankdata

from eegfmri_app.arrays import Bools, Floats, Ints

Correlate: TypeAlias = Callable[[Floats, Floats], Floats]
"""`pearson` or `spearman`."""


@dataclass(frozen=True)
class Match:
    """Pairs of a row and a column, by ascending row; the larger set keeps some unpaired."""

    rows: Ints
    columns: Ints
    similarity: Floats
    """(pairs,) with its sign."""


def unit_rows(patterns: Floats) -> Floats:
    """Centre each row and scale it to length 1; a constant row becomes zeros."""
    centred = patterns - patterns.mean(axis=-1, keepdims=True, dtype=float)
    length = np.linalg.norm(centred, axis=-1, keepdims=True)
    varies = np.ptp(patterns, axis=-1, keepdims=True) > 0
    return np.asarray(np.divide(centred, length, out=np.zeros_like(centred), where=varies))


def pearson(first: Floats, second: Floats) -> Floats:
    """(first, second) correlations between the rows of two (patterns, features) arrays."""
    return unit_rows(first) @ unit_rows(second).T


def spearman(first: Floats, second: Floats) -> Floats:
    """(first, second) rank correlations between the rows of two (patterns, features) arrays."""
    return pearson(rankdata(first, axis=-1), rankdata(second, axis=-1))


def dice(first: Bools, second: Bools) -> Floats:
    """(first, second) between the rows of two (maps, points) arrays; 0 where both are empty."""
    first, second = np.asarray(first, np.float32), np.asarray(second, np.float32)
    sizes = first.sum(axis=1)[:, None] + second.sum(axis=1)
    return 2 * (first @ second.T) / np.maximum(sizes, 1)


CORRELATIONS: dict[str, Correlate] = {"pearson": pearson, "spearman": spearman}


def match(similarity: Floats, *, absolute: bool = False) -> Match:
    """Pair rows with columns for the largest total similarity (the Hungarian algorithm).

    Use `absolute` where a pattern's sign is arbitrary.
    """
    gain = np.abs(similarity) if absolute else similarity
    rows, columns = linear_sum_assignment(gain, maximize=True)
    return Match(rows, columns, similarity[rows, columns])
