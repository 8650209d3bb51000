"""Resting-state networks from group spatial ICA of the BOLD (Jiricek, section 2.11.3)."""

import warnings
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

import numpy as np
from sklearn.decomposition import FastICA
from sklearn.exceptions import ConvergenceWarning
from threadpoolctl import threadpool_limits

from eegfmri_app.analyses.envelope_ica.overlap import SubjectSeries, fisher_r
from eegfmri_app.arrays import Bools, Floats, Ints
from eegfmri_app.stats.matching import match, spearman
from eegfmri_app.stats.pca import streaming_pca


@dataclass(frozen=True)
class Networks:
    templates: Ints
    """(networks,) the template that each was matched to."""
    template_r: Floats
    """(networks,) Spearman r with it; each map is signed to make this positive."""
    maps: Floats
    """(networks, sources) z-scores."""
    temporal: Floats
    """(components, networks) mean r of the convolved EEG time courses with the networks'."""


def find_networks(
    subjects: Callable[[], Iterable[SubjectSeries]], templates: Bools, count: int, seed: int
) -> Networks:
    """Decompose the subjects' BOLD, and pair components with (templates, sources) masks."""

    def blocks() -> Iterator[Floats]:
        return (each.bold - each.bold.mean(axis=1, keepdims=True) for each in subjects())

    reduced = streaming_pca(blocks, count, seed=seed).components
    with threadpool_limits(1), warnings.catch_warnings():
        # Directions that hold only Gaussian noise never settle, and match no template either.
        warnings.simplefilter("ignore", ConvergenceWarning)
        maps = FastICA(random_state=seed % 2**32).fit_transform(reduced.T).T
        present = np.flatnonzero(templates.any(axis=1))
        paired = match(spearman(templates[present], maps), absolute=True)
        signs = np.where(paired.similarity < 0, -1, 1)
        unmixing = np.linalg.pinv(maps)[:, paired.columns] * signs
        z = [fisher_r(each.regressors, each.bold @ unmixing) for each in subjects()]
    return Networks(
        templates=present[paired.rows],
        template_r=np.abs(paired.similarity),
        maps=maps[paired.columns] * signs[:, None],
        temporal=np.tanh(np.mean(z, axis=0)),
    )
