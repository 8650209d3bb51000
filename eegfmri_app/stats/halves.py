"""Split-half reproducibility of the components of a group decomposition."""

from dataclasses import dataclass

import numpy as np

from eegfmri_app.arrays import Floats, Ints
from eegfmri_app.stats.matching import match

LEAST_SUBJECTS = 4
"""With fewer, a half would be one person."""


@dataclass(frozen=True)
class Counterparts:
    """For each component of the whole group, a matched pair of components from the halves."""

    pairs: Ints
    """(components, 2) an index into each half, or -1 where the halves had too few components."""
    reproducibility: Floats
    """(components,) the similarity of the pair; NaN without one. It is lowered to the component's
    own similarity to either half where that is less, so that none can borrow another's pair."""


def split(n_subjects: int, rng: np.random.Generator) -> tuple[list[int], list[int]]:
    """Two random halves: the order of labels often follows site, date or diagnosis."""
    order = rng.permutation(n_subjects).tolist()
    return sorted(order[: n_subjects // 2]), sorted(order[n_subjects // 2 :])


def counterparts(between: Floats, to_first: Floats, to_second: Floats) -> Counterparts:
    """Pair the halves' components, then give each pair to the component that is most like both.

    Similarities are from 0 to 1: `between` is (first half, second half), and the others are
    (whole group, half).
    """
    paired = match(between)
    first, second = to_first[:, paired.rows], to_second[:, paired.columns]
    given = match(first * second)
    pairs = np.full((len(to_first), 2), -1)
    pairs[given.rows] = np.column_stack([paired.rows, paired.columns])[given.columns]
    weakest = np.minimum(np.minimum(first, second), paired.similarity)
    reproducibility = np.full(len(to_first), np.nan)
    reproducibility[given.rows] = weakest[given.rows, given.columns]
    return Counterparts(pairs, reproducibility)


def by_reproducibility(reproducibility: Floats, quality: Floats) -> Ints:
    """The order of components: most reproducible first, then those without a pair by quality."""
    return np.lexsort((-quality, -np.nan_to_num(reproducibility, nan=-1)))
