"""Temporal group ICA of the runs' envelopes (Jiricek, sections 2.6 and 2.7)."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from threadpoolctl import threadpool_limits

from eegfmri_app.analyses.envelope_ica.series import Envelopes
from eegfmri_app.analyses.envelope_ica.settings import Settings
from eegfmri_app.arrays import Floats, Ints
from eegfmri_app.stats.ica import stable_ica
from eegfmri_app.stats.pca import streaming_pca

_SAMPLES_PER_CYCLE = 6
_LARGEST_R = 1 - 1e-7


@dataclass(frozen=True)
class Decomposition:
    """Each component's sign makes its pattern's sum of cubes positive: where the pattern is
    strongest, a rise of the time course is a rise of power."""

    patterns: Floats
    """(components, bands, points) Fisher z of the correlation with each envelope."""
    spread: Floats
    """(bands, points) the envelopes' standard deviation, averaged over runs."""
    courses: tuple[Floats, ...]
    """(epochs, components) for each run, with unit variance over the group."""
    quality: Floats
    """(components,) ICASSO's index."""
    explained: float
    """The share of the envelopes' variance that the components hold together."""
    independent_values: int
    """How many the filter leaves in all runs together."""
    converged: bool

    @property
    def amplitudes(self) -> Floats:
        """The patterns in the envelopes' own unit, for one SD of the time course.

        A correlation levels off wherever a rhythm is clear; its amplitude peaks at its source.
        """
        return np.tanh(self.patterns) * self.spread

    @property
    def relative_amplitudes(self) -> Floats:
        """`amplitudes` over each band's mean SD, so that weak bands show beside strong ones."""
        usual = self.spread.mean(axis=1, keepdims=True)
        return self.amplitudes / np.where(usual > 0, usual, 1)


def supported_components(independent_values: int, settings: Settings) -> int:
    """The count asked for, or fewer where ICA would have too few values for each of its weights."""
    if settings.values_per_weight == 0:
        return settings.components
    most = int(np.sqrt(independent_values / settings.values_per_weight))
    return min(settings.components, max(most, 2))


def decompose(
    load: Callable[[int], Envelopes], trs_s: Sequence[float], settings: Settings, seed: int
) -> Decomposition:
    """Decompose the runs that `load` gives by their index, one in memory at a time.

    Runs are weighted by their TR, so that each second counts the same.
    """
    scales = np.sqrt(np.divide(trs_s, min(trs_s))).tolist()

    def block(run: Envelopes, scale: float) -> Floats:
        flat = run.weights.reshape(len(run.weights), -1)
        return flat if scale == 1 else flat * scale

    def blocks() -> Iterator[Floats]:
        return (block(load(index), scale) for index, scale in enumerate(scales))

    values = int(
        sum(len(run.weights) * run.counted.mean() for run in map(load, range(len(scales))))
    )
    pca = streaming_pca(blocks, supported_components(values, settings), seed=seed)

    # Filtered envelopes change slowly, so more samples than these would only slow ICA down.
    step_s = max(*trs_s, 1 / (_SAMPLES_PER_CYCLE * settings.envelope_band_hz[1]))
    scores, samples, cross, squares = [], [], np.zeros(pca.components.shape), np.zeros(1)
    spread = np.zeros(1)
    with threadpool_limits(1):
        for index, scale in enumerate(scales):
            run = load(index)
            weighted = block(run, scale)
            reduced = pca.project(weighted)
            scores.append(run.basis @ reduced / scale)
            samples.append(scores[-1][_sampled(run, step_s / trs_s[index])])
            spread = spread + run.spread / len(scales)
            cross += reduced.T.astype(np.float32) @ weighted
            squares = squares + np.einsum("ij,ij->j", weighted, weighted)
        ica = stable_ica(
            np.concatenate(samples).T,
            n_starts=settings.starts,
            seed=seed,
            density=settings.density,
        )
        lengths = np.outer(np.linalg.norm(ica.unmixing * pca.singular_values, axis=1), squares**0.5)
        r = np.divide(ica.unmixing @ cross, lengths, out=np.zeros_like(lengths), where=lengths > 0)
        patterns = np.arctanh(np.clip(r, -_LARGEST_R, _LARGEST_R))
        signs = np.where((patterns**3).sum(axis=1) < 0, -1.0, 1.0)[:, None]
        courses = tuple((each @ (ica.unmixing * signs).T).astype(np.float32) for each in scores)
    return Decomposition(
        patterns=(patterns * signs).reshape(-1, *run.weights.shape[1:]).astype(np.float32),
        spread=spread,
        courses=courses,
        quality=ica.quality,
        explained=float(pca.explained.sum()),
        independent_values=values,
        converged=pca.converged and 2 * ica.n_converged > settings.starts,
    )


def _sampled(run: Envelopes, step: float) -> Ints:
    epochs = np.arange(0, len(run.counted) - 0.5, step).round().astype(int)
    return epochs[run.counted[epochs]]
