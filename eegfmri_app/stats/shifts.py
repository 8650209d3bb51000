"""Null distributions by circular shifts, and p-values from any drawn null."""

from collections.abc import Callable

import numpy as np

from eegfmri_app.arrays import Floats, Ints

_TIE = 1e-9


def draw_shifts(rng: np.random.Generator, length: int, count: int, least: int = 0) -> Ints:
    """(count,) circular shifts of a series, each at least `least` samples from none.

    Call once for each run. Only `least=0` gives exact p-values: without its near neighbours the
    real statistic stands out too often. Use more where shifts estimate what no coupling gives.
    """
    if least == 0:
        return rng.integers(0, length, count)
    least = min(least, length // 3)
    return rng.integers(least, length - least + 1, count)


def drawn_p(observed: Floats | float, null: Floats) -> Floats:
    """The share of (draws, ...) that reach `observed`, which counts as a draw itself."""
    reached = null >= observed - _TIE * np.abs(observed)
    return (1 + reached.sum(axis=0)) / (1 + len(null))


def family_p(observed: Floats, null: Floats) -> Floats:
    """(targets,) p against the maximum over (draws, targets), each target on its own scale."""
    both = np.vstack([observed, null])
    spread = both.std(axis=0)
    scores = (both - both.mean(axis=0)) / np.where(spread > 0, spread, np.inf)
    return drawn_p(scores[0], scores[1:].max(axis=1, keepdims=True))


def sequential_p(observed: float, draw: Callable[[], float], most: int, enough: int = 10) -> float:
    """Besag and Clifford's p: stop drawing once `enough` draws have reached `observed`."""
    reached = 0
    for drawn in range(1, most + 1):
        reached += draw() >= observed - _TIE * abs(observed)
        if reached == enough:
            return enough / drawn
    return (reached + 1) / (most + 1)


def holm(p: Floats) -> Floats:
    """Holm's family-wise correction, for targets that do not share a drawn null."""
    order = np.argsort(p)
    adjusted = np.empty(len(p))
    adjusted[order] = np.maximum.accumulate(np.asarray(p)[order] * np.arange(len(p), 0, -1))
    return np.minimum(adjusted, 1)
