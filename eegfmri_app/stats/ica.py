"""Infomax ICA made stable by ICASSO (Himberg, Hyvärinen and Esposito, 2004).

ICA is run from several random starts, all estimates are clustered by their absolute correlation,
and the most central estimate of each cluster is kept.
"""

import warnings
from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np
from picard import picard
from scipy.cluster.hierarchy import cut_tree, linkage
from scipy.spatial.distance import squareform
from scipy.special import digamma
from threadpoolctl import threadpool_limits

from eegfmri_app.arrays import Floats, Ints

Density: TypeAlias = Literal["logistic", "skewed", "extended"]

# Far below the sampling error of the gradient, which is about 1 / sqrt(samples).
_TOLERANCE = 1e-4
_MAX_ITERATIONS = 500
# Picard's own floor of 0.01 makes it overshoot on sparse sources, and take several times as long.
_LEAST_CURVATURE = 0.3
_RANK_FLOOR = 1e-12


@dataclass(frozen=True)
class StableIca:
    """Independent components, from the one that explains most variance down.

    Each source has zero mean and unit variance, and its sign makes its skewness positive.
    """

    unmixing: Floats
    """(components, signals): sources = unmixing @ (signals - their means)."""
    mixing: Floats
    """(signals, components)."""
    sources: Floats
    """(components, samples)."""
    quality: Floats
    """(components,) ICASSO's index: mean |r| within the cluster less that to other estimates."""
    n_converged: int
    """How many of the starts met the tolerance."""


class _Logistic:
    """A generalised logistic density of zero mean, in the form that picard takes.

    Its tails fall off at the rates `left` and `right`. With both 1 it is that of plain Infomax.
    """

    def __init__(self, left: float, right: float) -> None:
        self.left, self.total = left, left + right
        self.mean = digamma(left) - digamma(right)

    def log_lik(self, y: Floats) -> Floats:
        y = y + self.mean
        softplus = np.maximum(y, 0) + np.log1p(np.exp(-np.abs(y)))
        return self.total * softplus - self.left * y

    def score_and_der(self, y: Floats) -> tuple[Floats, Floats]:
        logistic = 0.5 + 0.5 * np.tanh((y + self.mean) / 2)
        scaled = self.total * logistic
        return scaled - self.left, scaled * (1 - logistic)


_DENSITIES = {"logistic": _Logistic(1, 1), "skewed": _Logistic(4, 1), "extended": "tanh"}


def stable_ica(
    signals: Floats,
    *,
    n_starts: int,
    seed: int,
    density: Density = "logistic",
    centre: bool = True,
) -> StableIca:
    """Unmix (signals, samples) into as many components as their rank; reduce them by PCA first.

    The components are independent over the samples: volumes for temporal ICA, voxels for spatial.
    The `logistic` density of plain Infomax finds peaked sources. `skewed` finds lopsided ones, such
    as bursts on a floor, and `extended` both peaked and flat ones. Without `centre` the
    sources are taken to be sparse about zero, not about their means.
    """
    if n_starts < 2:
        raise ValueError(f"Stability needs at least 2 starts of ICA, not {n_starts}.")
    with threadpool_limits(1):  # Threads change the rounding, and with it the optimum reached.
        centred = signals - centre * signals.mean(axis=1, keepdims=True, dtype=float)
        whitener = _whitener(centred)
        white = whitener @ centred
        seeds = np.random.default_rng(seed).integers(2**31, size=n_starts)
        fits = [_infomax(white, int(start), density) for start in seeds]
        estimates = np.concatenate([rows for rows, _ in fits])
        central, quality = icasso(np.abs(estimates @ estimates.T), len(white))

        unmixing = estimates[central] @ whitener
        sources = unmixing @ centred
        signs = np.where((sources**3).sum(axis=1) < 0, -1.0, 1.0)[:, None]
        unmixing, sources = unmixing * signs, sources * signs
        mixing = np.linalg.lstsq(sources.T, centred.T, rcond=1e-6)[0].T
    order = np.argsort(-(mixing**2).sum(axis=0), kind="stable")
    n_converged = sum(converged for _, converged in fits)
    return StableIca(unmixing[order], mixing[:, order], sources[order], quality[order], n_converged)


def icasso(similarity: Floats, n_clusters: int) -> tuple[Ints, Floats]:
    """Cluster estimates by average linkage; give each cluster's centrotype and quality index.

    An estimate's similarity to itself is left out, so one that no other start found scores 0 or
    less rather than 1.
    """
    distances = squareform(np.clip(1 - similarity, 0, None), checks=False)
    labels = cut_tree(linkage(distances, "average"), n_clusters)[:, 0]
    central, quality = np.zeros(n_clusters, dtype=np.int64), np.zeros(n_clusters)
    for cluster in range(n_clusters):
        inside = labels == cluster
        size = inside.sum()
        to_others = similarity[np.ix_(inside, inside)].sum(axis=1) - similarity.diagonal()[inside]
        outside = similarity[np.ix_(inside, ~inside)]
        central[cluster] = np.flatnonzero(inside)[to_others.argmax()]
        within = to_others.sum() / max(size * (size - 1), 1)
        quality[cluster] = within - (outside.mean() if outside.size else 0.0)
    return central, quality


def _whitener(centred: Floats) -> Floats:
    variances, axes = np.linalg.eigh(centred @ centred.T / centred.shape[1])
    keep = variances > _RANK_FLOOR * variances[-1]
    if not keep.any():
        raise ValueError("ICA needs signals that vary; these are constant.")
    return np.asarray((axes[:, keep] / np.sqrt(variances[keep])).T)


def _infomax(white: Floats, seed: int, density: Density) -> tuple[Floats, bool]:
    """One fit's unmixing rows, of unit length so that their products are correlations."""
    with warnings.catch_warnings():
        # Such starts are counted instead, and lower the quality index.
        warnings.filterwarnings("ignore", "Picard did not converge")
        _, rows, _, last_iteration = picard(
            white,
            fun=_DENSITIES[density],
            ortho=False,
            extended=density == "extended",
            whiten=False,
            centering=False,
            check_fun=False,
            tol=_TOLERANCE,
            max_iter=_MAX_ITERATIONS,
            lambda_min=_LEAST_CURVATURE,
            return_n_iter=True,
            random_state=seed,
        )
    return rows / np.linalg.norm(rows, axis=1, keepdims=True), last_iteration < _MAX_ITERATIONS - 1
