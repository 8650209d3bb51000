"""The GLM with a canonical response and two of its derivatives, for many components at once.

Each component is a model of its own. Runs add up as sums of products, so they are read one by one.
"""

from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from eegfmri_app.arrays import Floats
from eegfmri_app.stats import hrf

Basis: TypeAlias = tuple[hrf.Kernel, hrf.Kernel, hrf.Kernel]

TIME_AND_DISPERSION: Basis = (hrf.canonical, hrf.time_derivative, hrf.dispersion_derivative)
"""Jiricek et al. (2025)."""
TWO_TIME_DERIVATIVES: Basis = (hrf.canonical, hrf.time_derivative, hrf.second_time_derivative)
"""Labounek (2018)."""


@dataclass(frozen=True)
class ThreeHrfFit:
    """Sums of products of denoised regressors and series. Add the runs' fits to combine them."""

    gram: Floats
    """(components, 3, 3)"""
    products: Floats
    """(components, 3, voxels)"""
    squares: Floats
    """(voxels,) 0 where no run has signal."""

    def __add__(self, other: "ThreeHrfFit") -> "ThreeHrfFit":
        return ThreeHrfFit(
            self.gram + other.gram, self.products + other.products, self.squares + other.squares
        )

    def correlations(self) -> Floats:
        """(components, 3, voxels) weights of the orthonormalised regressors; NaN without signal.

        The first regressor keeps all that it shares with the others. Series have unit length too,
        so each weight is a correlation, whatever the scale of a regressor or the length of a run.
        """
        lengths = np.sqrt(np.where(self.squares > 0, self.squares, np.nan))
        return np.linalg.inv(self._triangle()).astype(np.float32) @ self.products / lengths

    def to_kernel_weights(self) -> Floats:
        """(components, 3, 3): turns `correlations` into weights of the three kernels.

        The response that they give is in SDs of the series for each unit of the time course.
        """
        inverse = np.linalg.inv(self._triangle())
        return inverse.transpose(0, 2, 1) * np.sqrt(self.squares.max())

    def _triangle(self) -> Floats:
        # The ridge only keeps a regressor that denoising has emptied from stopping the others.
        ridge = 1e-10 * np.einsum("cii->ci", self.gram) + 1e-30
        return np.linalg.cholesky(self.gram + ridge[:, None] * np.eye(3))


def fit_run(series: Floats, regressors: Floats) -> ThreeHrfFit:
    """Fit (samples, voxels) series with (samples, components, 3) regressors, denoised alike.

    Each series is first given unit variance, so that no run or voxel counts more for its scale.
    """
    samples, components, _ = regressors.shape
    spread = np.sqrt(np.einsum("tv,tv->v", series, series) / samples)
    scale = np.divide(1, spread, out=np.zeros_like(spread), where=spread > 0)
    products = regressors.reshape(samples, -1).T.astype(series.dtype) @ series * scale
    return ThreeHrfFit(
        np.einsum("tci,tcj->cij", regressors, regressors, dtype=float),
        products.reshape(components, 3, -1),
        np.where(spread > 0, samples, 0).astype(np.float32),
    )


def amplitude(correlations: Floats) -> Floats:
    """Jiricek's H (eq. 3) from (..., 3, voxels): the multiple correlation, signed by the first."""
    return np.sign(correlations[..., 0, :]) * np.linalg.norm(correlations, axis=-2)


def response_shapes(kernel_weights: Floats, basis: Basis, times_s: Floats) -> Floats:
    """(..., times) fitted responses from (..., 3) weights."""
    return kernel_weights @ np.stack([kernel(times_s) for kernel in basis])
