"""Spatial ICA of a BOLD run, and rules that tell its noise components from the rest.

The features follow ICA-AROMA (Pruim et al., 2015): place, spectrum and likeness to movement.
"""

import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd

from eegfmri_app.arrays import Bools, Floats
from eegfmri_app.mri.confounds import HIGH_PASS_HZ, Compartments
from eegfmri_app.mri.denoise import filter_terms
from eegfmri_app.mri.smoothing import smooth

_MOST_COMPONENTS = 40
_VOXELS = 12_000
_FAST_HZ = 0.1


@dataclass(frozen=True)
class NoiseComponents:
    features: pd.DataFrame
    """A row for each component; `noise` gives the reason, or is empty."""
    confounds: Floats
    """(volumes, noise components), orthogonal to the others' time courses; 0 where not usable."""


def find_noise(
    series: Floats,
    mask: Bools,
    voxel_mm: float,
    parts: Compartments,
    motion: Floats,
    usable: Bools,
    tr_s: float,
    seed: int,
) -> NoiseComponents:
    """Decompose (volumes, voxels in `mask`), and classify. `motion` is (volumes, 6)."""
    rng = np.random.default_rng(seed)
    chosen = np.sort(rng.permutation(series.shape[1])[:_VOXELS])
    blocks = np.array_split(np.flatnonzero(usable), 1 + usable.sum() // 200)
    thinned = np.concatenate([smooth(series[b], mask, voxel_mm, 6.0)[:, chosen] for b in blocks])
    drift = np.column_stack([np.ones(len(series)), filter_terms(len(series), tr_s, HIGH_PASS_HZ)])
    courses, maps = _decompose(_without(thinned.astype(float), drift[usable]), seed)

    # Squared and thresholded, so that a map is judged by its peaks and not by its background.
    weights = np.where(np.abs(maps) >= np.minimum(2, np.abs(maps).max(axis=1))[:, None], maps**2, 0)
    weights /= weights.sum(axis=1, keepdims=True)
    movement = np.column_stack([motion, np.diff(motion, axis=0, prepend=motion[:1])])
    features = pd.DataFrame(
        {
            "edge_share": weights @ parts.edge[chosen],
            "grey_share": weights @ parts.grey_share[chosen],
            "ventricle_share": weights @ parts.ventricles[chosen],
            "fast_share": _fast_share(courses, usable, tr_s),
            "motion_r2": _explained(courses, _without(movement[usable], drift[usable])),
        }
    )
    features["noise"] = classify(features)
    noise = (features["noise"] != "").to_numpy()
    confounds = np.zeros((len(series), noise.sum()))
    # What noise shares with a kept component stays in the data, as that component's.
    confounds[usable] = _without(courses[:, noise], courses[:, ~noise])
    return NoiseComponents(features, confounds)


def classify(features: pd.DataFrame) -> Floats:
    """For each component, why it is noise, or an empty string."""
    rules = {
        "movement": features["edge_share"] + 0.5 * features["motion_r2"] > 0.65,
        "ventricles": features["ventricle_share"] > 0.2,
        "outside grey matter": features["grey_share"] < 0.25,
        "too fast for BOLD": features["fast_share"] > 0.5,
    }
    return np.select(list(rules.values()), list(rules), "")


def _decompose(data: Floats, seed: int) -> tuple[Floats, Floats]:
    """Time courses (volumes, components) and maps (components, voxels), of unit variance."""
    from sklearn.decomposition import fastica
    from sklearn.exceptions import ConvergenceWarning

    data = data / np.maximum(data.std(axis=0), 1e-30)
    variances, axes = np.linalg.eigh(data @ data.T)
    # Singular values of noise alone stay under about 1.5 medians (Gavish and Donoho, 2014).
    floor = max(1.5**2 * np.median(variances), 1e-9 * variances[-1])
    count = min(int(np.sum(variances > floor)), _MOST_COMPONENTS, len(data) // 6)
    if count < 2:
        return np.empty((len(data), 0)), np.empty((0, data.shape[1]))
    with warnings.catch_warnings():
        # Components of Gaussian noise never settle, and need not: any mix of them is as good.
        warnings.simplefilter("ignore", ConvergenceWarning)
        reduced = data.T @ axes[:, -count:]
        maps = fastica(reduced, max_iter=100, tol=1e-3, random_state=seed % 2**32)[2].T
    maps = maps - np.median(maps, axis=1, keepdims=True)
    courses = np.linalg.lstsq(maps.T, data.T, rcond=None)[0].T
    return courses / courses.std(axis=0), maps / maps.std(axis=1, keepdims=True)


def _without(values: Floats, terms: Floats) -> Floats:
    return values - terms @ (np.linalg.pinv(terms) @ values)


def _explained(courses: Floats, terms: Floats) -> Floats:
    """R squared of each time course on the terms, adjusted for their number."""
    left = _without(courses, terms).var(axis=0) / courses.var(axis=0)
    return np.clip(1 - left * len(terms) / max(len(terms) - terms.shape[1], 1), 0, 1)


def _fast_share(courses: Floats, usable: Bools, tr_s: float) -> Floats:
    # Gaps are bridged, since a step at each would count as fast.
    volumes = np.arange(len(usable))
    bridged = np.array([np.interp(volumes, volumes[usable], course) for course in courses.T])
    power = np.abs(np.fft.rfft(bridged.reshape(-1, len(usable)))) ** 2
    return power[:, np.fft.rfftfreq(len(usable), tr_s) > _FAST_HZ].sum(axis=1) / power.sum(axis=1)
