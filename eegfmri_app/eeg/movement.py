"""EEG that a head movement has disturbed.

A movement disturbs the BOLD at the same moment, so even a small burst passes for coupling, and no
shift in time exposes it. Cleaning marks only large bursts. Where the images show that the head
moved, much less evidence is enough.
"""

import numpy as np
from scipy import ndimage, stats

from eegfmri_app.arrays import Bools, Floats

_MOVED_SPREADS = 2.0
_SURELY_MOVED_MM = 0.5
_UNUSUAL_SPREADS = 3.0
_WINDOW_S = 0.5
_LOADING = 0.05
"""Of the mean eigenvalue, so that patterns which hold next to nothing cannot decide."""
_LEAST_STILL_S = 20.0
_BLOCK = 20_000


def disturbed_samples(
    data: Floats, sfreq: float, good: Bools, edges: Floats, displacement_mm: Floats
) -> Bools:
    """(samples,) True where the head moved and the (channels, samples) EEG is unusually large.

    `edges` is (volumes + 1,) the sample at which each volume starts, and the last ends.
    `displacement_mm` is (volumes,) from the volume before, or NaN.
    """
    moving = _near_movement(good.size, edges, np.nan_to_num(displacement_mm))
    still = good & ~moving
    if not moving.any() or still.sum() < _LEAST_STILL_S * sfreq:
        return np.zeros(good.size, bool)
    window = max(round(_WINDOW_S * sfreq), 1)
    level = np.log(ndimage.uniform_filter1d(_novelty(data, still) * good, window).clip(1e-12))
    unusual = level > _fence(level[still], _UNUSUAL_SPREADS)
    return ndimage.maximum_filter1d(unusual & moving, window // 2 + 1) & good


def _fence(values: Floats, spreads: float) -> float:
    return float(np.median(values) + spreads * stats.median_abs_deviation(values, scale="normal"))


def _near_movement(samples: int, edges: Floats, displacement_mm: Floats) -> Bools:
    """A step between two volumes was made during either of them."""
    moved = displacement_mm > min(_fence(displacement_mm, _MOVED_SPREADS), _SURELY_MOVED_MM)
    during = moved | np.append(moved[1:], False)
    return np.pad(during, 1)[np.searchsorted(edges, np.arange(samples), side="right")]


def _novelty(data: Floats, still: Bools) -> Floats:
    """(samples,) power, whitened by the EEG at rest: high for a scalp map that this lacks."""
    blocks = [np.s_[start : start + _BLOCK] for start in range(0, data.shape[1], _BLOCK)]
    products = np.zeros((len(data), len(data)))
    for block in blocks:
        kept = data[:, block][:, still[block]].astype(float)
        products += kept @ kept.T
    values, vectors = np.linalg.eigh(products / still.sum())
    whitener = (vectors / np.sqrt(values + (_LOADING * values.mean() or 1))).T.astype(data.dtype)
    return np.concatenate([np.square(whitener @ data[:, b]).mean(0, float) for b in blocks])
