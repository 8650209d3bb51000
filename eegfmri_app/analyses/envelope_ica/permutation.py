"""Permutation tests of whether two tables of similarities agree."""

from dataclasses import dataclass
from itertools import permutations
from math import factorial

import numpy as np

from eegfmri_app.arrays import Floats, Ints
from eegfmri_app.stats.matching import Correlate
from eegfmri_app.stats.shifts import drawn_p

LEAST_COMPONENTS = 4
"""Three can be put in only six orders, so no p could be under 0.05."""


@dataclass(frozen=True)
class Outcome:
    """A right-sided test. Each array has one value for each target."""

    statistic: Floats
    p: Floats
    p_family: Floats

    @classmethod
    def of(cls, observed: Floats, null: Floats) -> "Outcome":
        """From (targets,) statistics and their (draws, targets) null."""
        largest = null.max(axis=1, keepdims=True)
        return cls(observed, drawn_p(observed, null), drawn_p(observed, largest))


def other_orders(size: int, count: int, rng: np.random.Generator) -> Ints:
    """(orders, size) permutations: all but the identity where there are at most `count`."""
    if factorial(size) - 1 <= count:
        return np.array(list(permutations(range(size)))[1:])
    return rng.permuted(np.tile(np.arange(size), (count, 1)), axis=1)


def tables_agree(
    tables: Floats, other: Floats, count: int, rng: np.random.Generator, correlate: Correlate
) -> Outcome:
    """Correlation of each of (targets, rows, columns) with a (rows, columns) table.

    The null permutes rows and columns separately.
    """
    orders = (np.ix_(*map(rng.permutation, other.shape)) for _ in range(count))
    versions = np.stack([other, *(other[order] for order in orders)])
    r = correlate(versions.reshape(count + 1, -1), tables.reshape(len(tables), -1))
    return Outcome.of(r[0], r[1:])
