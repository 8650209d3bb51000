"""Serial correlation of a GLM's noise: an AR(1) process plus white noise, for each series.

Residuals are less correlated than the noise, because the fit removes part of it and censoring
leaves gaps. So each series gets the model whose *expected* residual autocorrelation is nearest to
its own (the bias correction of Worsley et al. 2002, on a grid of models).
"""

import numpy as np
from scipy import linalg

from eegfmri_app.arrays import Bools, Floats, Ints

_LAGS = 6
_DECAYS = (0.3, 0.6, 0.8, 0.92)
_LAG_ONE = (0.07, 0.15, 0.22, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.87, 0.92)

MODELS = np.array(
    [(0.0, 0.0), (-0.1, -0.1), (-0.25, -0.25), (0.97, 0.97)]
    + [(first, decay) for decay in _DECAYS for first in _LAG_ONE if first <= decay]
)
"""(models, 2): the correlation at lag one, and the factor by which it falls with each lag."""


def autocorrelation(model: int, lags: int) -> Floats:
    first, decay = MODELS[model]
    return np.concatenate([[1.0], first * decay ** np.arange(lags - 1)])


def column_space(matrix: Floats) -> Floats:
    """An orthonormal basis of the columns, whatever their scales, and with repeats dropped."""
    sizes = np.linalg.norm(matrix, axis=0)
    if not np.any(sizes > 0):
        return np.zeros((len(matrix), 0))
    return linalg.orth(matrix[:, sizes > 0] / sizes[sizes > 0], rcond=1e-8)


def _expected_lag_products(basis: Floats, usable: Bools) -> Floats:
    """(lags, volumes): what noise correlation at each lag adds to each residual lag product."""
    volumes = len(usable)
    distance = np.abs(np.subtract.outer(np.arange(volumes), np.arange(volumes))).ravel()
    residual_maker = np.diag(usable.astype(float)) - basis @ basis.T
    rows = []
    for lag in range(_LAGS + 1):
        shifted = np.zeros_like(residual_maker)
        shifted[lag:] = residual_maker[: volumes - lag]
        both_sides = shifted * usable[:, None] - basis @ (basis.T @ shifted)
        rows.append(np.bincount(distance, both_sides.ravel(), volumes))
    return np.array(rows)


def choose_models(series: Floats, design: Floats, usable: Bools) -> Ints:
    """(series,) row of `MODELS` for each column of (volumes, series), given a (volumes, terms)."""
    volumes = len(usable)
    basis = column_space(design * usable[:, None])
    correlations = np.array([autocorrelation(model, volumes) for model in range(len(MODELS))])
    expected = correlations @ _expected_lag_products(basis, usable).T
    expected = expected[:, 1:] / expected[:, :1]
    weights = 1 / np.arange(1, _LAGS + 1)  # later lags say less, and are noisier
    chosen = np.empty(series.shape[1], int)
    for start in range(0, series.shape[1], 4096):
        block = np.where(usable[:, None], series[:, start : start + 4096], 0.0).astype(float)
        block -= basis @ (basis.T @ block)
        products = np.array(
            [np.einsum("tv,tv->v", block[lag:], block[: volumes - lag]) for lag in range(_LAGS + 1)]
        )
        found = products[1:] / np.maximum(products[0], np.finfo(float).tiny)
        misfit = (expected**2 @ weights)[:, None] - 2 * (expected * weights) @ found
        chosen[start : start + 4096] = misfit.argmin(axis=0)
    return chosen


def whitener(model: int, usable: Bools) -> Floats:
    """(usable volumes, usable volumes): makes that noise white, across gaps too."""
    kept = np.flatnonzero(usable)
    correlation = autocorrelation(model, len(usable))[np.abs(np.subtract.outer(kept, kept))]
    inverse, _ = linalg.lapack.dtrtri(linalg.cholesky(correlation, lower=True), lower=True)
    return inverse
