"""Two-stage PCA, ICA over channel and frequency, and back-reconstruction (Labounek, 4.4)."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np
from threadpoolctl import threadpool_limits

from eegfmri_app.arrays import Bools, Floats
from eegfmri_app.stats.ica import stable_ica
from eegfmri_app.stats.pca import streaming_pca


@dataclass(frozen=True)
class ReducedRun:
    """A run's spectra, less their means, as `scores @ components`."""

    components: Floats
    """(dimensions, channels x frequencies), orthonormal, so whitened."""
    scores: Floats
    """(epochs, dimensions)"""


@dataclass(frozen=True)
class Decomposition:
    patterns: Floats
    """(components, channels x frequencies) z-scores, signed so that their skewness is positive."""
    quality: Floats
    """(components,) ICASSO's index."""
    converged: bool


@dataclass(frozen=True)
class RunComponents:
    patterns: Floats
    """(components, channels x frequencies) the run's own form of each group pattern."""
    courses: Floats
    """(epochs, components)"""


def reduce_run(power: Floats, counted: Bools, dimensions: int, seed: int) -> ReducedRun:
    """The first PCA, of (epochs, channels, frequencies), fitted on the counted epochs."""
    flat = power.reshape(len(power), -1)
    flat = flat - flat[counted].mean(axis=0)  # The mean spectrum would take up a component.
    flat -= flat.mean(axis=1, keepdims=True)  # ICA's samples are the columns.
    pca = streaming_pca(lambda: [flat[counted]], dimensions, seed=seed)
    with threadpool_limits(1):
        return ReducedRun(pca.components.astype(np.float32), pca.project(flat))


def decompose(
    components: Callable[[], Iterable[Floats]], count: int, starts: int, seed: int
) -> Decomposition:
    """The second PCA and ICA, of the runs' `ReducedRun.components`, read one at a time."""
    pca = streaming_pca(components, count, seed=seed)
    ica = stable_ica(pca.components, n_starts=starts, seed=seed)
    return Decomposition(ica.sources, ica.quality, pca.converged and 2 * ica.n_converged > starts)


def back_reconstruct(run: ReducedRun, patterns: Floats) -> RunComponents:
    """A run's patterns and time courses, from its own block of the group's mixing matrix."""
    with threadpool_limits(1):
        mixing = run.components @ np.linalg.pinv(patterns, rcond=1e-6)
        own = np.linalg.pinv(mixing, rcond=1e-6) @ run.components
        return RunComponents(own.astype(np.float32), run.scores @ mixing)


def spectrum_and_map(pattern: Floats) -> tuple[Floats, Floats]:
    """A (channels, frequencies) pattern's best product of one spectrum and one scalp map.

    The spectrum is in the pattern's units at the strongest channel, where the map is 1.
    """
    maps, sizes, spectra = np.linalg.svd(pattern - np.median(pattern), full_matrices=False)
    peak = maps[np.abs(maps[:, 0]).argmax(), 0]
    return spectra[0] * sizes[0] * peak, maps[:, 0] / peak


def peak_of(pattern: Floats) -> tuple[int, int]:
    """The channel and the frequency at which a pattern's scalp map and spectrum are largest."""
    spectrum, scalp_map = spectrum_and_map(pattern)
    return int(np.abs(scalp_map).argmax()), int(np.abs(spectrum).argmax())
