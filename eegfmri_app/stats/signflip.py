"""One-sample tests over subjects, by flipping signs."""

from dataclasses import dataclass

import numpy as np

from eegfmri_app.arrays import Floats
from eegfmri_app.stats.shifts import drawn_p

LEAST_SUBJECTS = 3
"""With fewer, group tests are left out."""


def sign_flips(subjects: int, count: int, rng: np.random.Generator, two_sided: bool) -> Floats:
    """(flips, subjects) of +1 and -1: all but the identity where there are at most `count`."""
    distinct = 2 ** (subjects - two_sided)  # to a two-sided test, a flip equals its opposite
    if distinct - 1 > count:
        return rng.choice([-1.0, 1.0], (count, subjects))
    return 1.0 - 2 * (np.arange(1, distinct)[:, None] >> np.arange(subjects) & 1)


def flipped_t(values: Floats, flips: Floats) -> Floats:
    """(flips, targets) one-sample t of (subjects, targets); zero where all values are zero."""
    subjects = len(values)
    squares = np.square(values).sum(axis=0)
    means = flips @ values / subjects
    scatter = np.maximum(squares - subjects * means**2, 1e-12 * squares)
    error = np.sqrt(scatter / (subjects * (subjects - 1)))
    return np.divide(means, error, out=np.zeros_like(means), where=error > 0)


@dataclass(frozen=True)
class SignFlipTest:
    t: Floats
    p: Floats
    p_family: Floats
    """Against the largest t over all targets."""


def sign_flip_test(
    values: Floats, count: int, rng: np.random.Generator, two_sided: bool = True
) -> SignFlipTest:
    """Test that each column of (subjects, targets) is zero on average (one-sided: at most zero)."""
    values = np.asarray(values, float)
    t = flipped_t(values, np.ones((1, len(values))))[0]
    null = flipped_t(values, sign_flips(len(values), count, rng, two_sided))
    observed, null = (np.abs(t), np.abs(null)) if two_sided else (t, null)
    largest = null.max(axis=1, keepdims=True)
    return SignFlipTest(t, drawn_p(observed, null), drawn_p(observed, largest))


def too_few_subjects(subjects: int) -> str | None:
    """A sentence for the report where a two-sided test is left out, or cannot reach p < 0.05."""
    if subjects < LEAST_SUBJECTS:
        return (
            f"The group tests were left out: they need at least {LEAST_SUBJECTS} subjects, "
            f"and there {'is 1' if subjects == 1 else f'are {subjects}'}."
        )
    if (least_p := 2.0 ** (1 - subjects)) >= 0.05:
        return (
            f"With {subjects} subjects a two-sided sign-flip test cannot give a p under "
            f"{least_p:.2g}, whatever the effect. It takes 6 subjects to pass 0.05."
        )
    return None
