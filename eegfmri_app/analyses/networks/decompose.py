"""Group spatial ICA by concatenation in time, with maps scaled to Z."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import fft, stats

from eegfmri_app.arrays import Bools, Floats
from eegfmri_app.stats.ica import stable_ica
from eegfmri_app.stats.pca import streaming_pca

_MOST_FITTED_POINTS = 25_000
"""The unmixing is fitted to so many points. Neighbouring voxels of smooth maps add little."""


@dataclass(frozen=True)
class Components:
    z: Floats
    """(components, points), each signed so that its heavier tail is positive."""
    stability: Floats
    """(components,) ICASSO's index."""
    converged: bool


def standardised(series: Floats, usable: Bools) -> Floats:
    """(samples, points) with each point's series of length 1, less each sample's mean over points.

    Samples that are not usable become zeros.
    """
    kept = series[usable].astype(np.float32, copy=False)
    kept -= kept.mean(axis=0)
    kept /= np.abs(kept).max() or 1
    lengths = np.sqrt(np.einsum("sp,sp->p", kept, kept))
    kept *= np.divide(1, lengths, out=np.zeros_like(lengths), where=lengths > 0)
    result = np.zeros(series.shape, np.float32)
    result[usable] = kept - kept.mean(axis=1, keepdims=True)
    return result


def relative(strength: Floats, usable: Bools) -> Floats:
    """(usable samples, sources) changes, as shares of each source's mean.

    A magnitude's noise grows with its mean, so this evens out the noise. Scaling to unit variance
    would also flatten the peak of every network, which is all that leakage leaves to place it by.
    The mean over sources stays: leakage spreads networks until their maps sum to a constant, so
    removing it would remove one of them.
    """
    means = strength[usable].mean(axis=0)
    changes = strength[usable] - means
    changes *= np.divide(1, means, out=np.zeros_like(means), where=means > 0)
    size = np.linalg.norm(changes - changes.mean(axis=1, keepdims=True))
    return changes * np.float32(np.sqrt(changes.shape[1]) / (size or 1))


def leading(series: Floats, count: int) -> Floats:
    """(components, points) the principal patterns of (samples, points), each at its own size."""
    values, vectors = np.linalg.eigh((series @ series.T).astype(float))
    count = min(count, int(np.sum(values > 1e-6 * values[-1])))
    return vectors[:, ::-1][:, :count].T.astype(np.float32) @ series


def independent_points(series: Floats, mask: Bools, rng: np.random.Generator) -> float:
    """How many independent voxels the smooth (volumes, voxels in `mask`) series are worth.

    The typical correlation of neighbours is taken as that of a Gaussian autocorrelation.
    """
    numbers = np.full(mask.shape, -1)
    numbers[mask] = np.arange(mask.sum())
    worth = float(mask.sum())
    for axis in range(3):
        along = np.moveaxis(numbers, axis, 0)
        pairs = np.stack([along[:-1].ravel(), along[1:].ravel()], axis=1)
        pairs = pairs[(pairs >= 0).all(axis=1)]
        if len(pairs):
            first, second = (series[:, end] for end in rng.permutation(pairs)[:2000].T)
            lengths = np.linalg.norm(first, axis=0) * np.linalg.norm(second, axis=0)
            r = np.clip(np.median(np.sum(first * second, axis=0) / (lengths + 1e-20)), 0, 0.99)
            worth /= np.sum(r ** (2.0 * np.arange(-30, 31) ** 2))
    return worth


def estimate_dimension(series: Floats, points: float) -> int:
    """The number of components of (volumes, voxels) series, by minimum description length.

    The criterion (Wax and Kailath) takes noise to be white, so all temporal frequencies are first
    given the same power. `points` is the number of independent voxels.
    """
    gram = fft.dctn((series @ series.T).astype(float), norm="ortho")
    power = np.diag(gram)
    passed = power > 1e-3 * np.mean(power)
    values = np.linalg.eigvalsh(gram[passed][:, passed] / np.sqrt(np.outer(*[power[passed]] * 2)))
    # Confounds and censored volumes leave directions that hold nothing, not even noise.
    values = values[values > 1e-3][::-1][: max(int(points / 2), 2)]
    order, left = np.arange(len(values)), np.arange(len(values), 0, -1)
    mean, mean_log = (np.cumsum(x[::-1])[::-1] / left for x in (values, np.log(values)))
    free = order * (2 * len(values) - order + 1) / 2
    return int(np.argmin(points * left * (np.log(mean) - mean_log) + free * np.log(points)))


def group_ica(subjects: Sequence[Floats], count: int, starts: int, seed: int) -> Components:
    """Unmix the subjects' (components, points) into `count` maps, or as many as their rank."""
    pca = streaming_pca(lambda: (each.astype(np.float32) for each in subjects), count, seed=seed)
    patterns = pca.components * pca.singular_values[:, None]
    fitted = np.random.default_rng(seed).permutation(patterns.shape[1])[:_MOST_FITTED_POINTS]
    ica = stable_ica(patterns[:, fitted], n_starts=starts, seed=seed, centre=False)
    return Components(z_maps(ica.unmixing @ patterns), ica.quality, ica.n_converged == starts)


def z_maps(maps: Floats) -> Floats:
    """(maps, points) in standard deviations of their background: the densest half of the points.

    A median would be drawn toward a network as broad as the EEG's are.
    """
    ordered, half, rows = np.sort(maps, axis=1), maps.shape[1] // 2, np.arange(len(maps))
    first = (ordered[:, half:] - ordered[:, : maps.shape[1] - half]).argmin(axis=1)
    low, high = ordered[rows, first], ordered[rows, first + half]
    spread = np.where(high > low, (high - low) / (2 * stats.norm.ppf(0.75)), maps.std(axis=1))
    return ((maps - (low + high)[:, None] / 2) / spread[:, None]).astype(np.float32)
