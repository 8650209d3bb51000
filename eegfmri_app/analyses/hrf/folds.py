"""Contiguous cross-validation folds, with a gap between them."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from eegfmri_app.arrays import Bools, Floats

LEAST_FOLD_VOLUMES = 10


def cut_run(usable: Bools, n_folds: int, gap: int) -> list[slice] | None:
    """Cut a run into fold, gap, fold, ..., fold; None if it is too short for that.

    Folds get the same number of usable volumes, and the last what is left over. A gap is `gap`
    volumes of time, usable or not. It is never tested on, and is trained on only when neither of
    its neighbours is held out.
    """
    counts = np.concatenate([[0], np.cumsum(usable)])
    for size in range(counts[-1] // n_folds, LEAST_FOLD_VOLUMES - 1, -1):
        edges = [0]
        for _ in range(n_folds - 1):
            stop = int(np.searchsorted(counts, counts[min(edges[-1], len(usable))] + size))
            edges += [stop, stop + gap]
        if edges[-1] < len(usable) and counts[-1] - counts[edges[-1]] >= size:
            return [slice(*pair) for pair in pairwise([*edges, len(usable)])]
    return None


def training_pieces(n_folds: int, held_out: Sequence[int]) -> Floats:
    """(pieces,) 1 for the pieces of `cut_run` that may be trained on, and 0 for the others."""
    pieces = np.arange(2 * n_folds - 1)
    distance = np.abs(pieces[:, None] - 2 * np.array(held_out))
    return (distance > 1).all(axis=1).astype(np.float32)
