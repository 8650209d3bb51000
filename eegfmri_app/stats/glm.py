"""The general linear model, with censoring, filtering and prewhitening in one step."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from eegfmri_app.arrays import Bools, Floats, Ints
from eegfmri_app.errors import UnsupportedError
from eegfmri_app.stats import noise

LEAST_DOF = 10


@dataclass(frozen=True)
class Estimate:
    """An effect and its variance, in arrays of any one shape. Variance 0 means no estimate."""

    effect: Floats
    variance: Floats
    dof: float

    def __getitem__(self, index: int) -> "Estimate":
        return Estimate(self.effect[index], self.variance[index], self.dof)

    @property
    def t(self) -> Floats:
        error = np.sqrt(self.variance)
        return np.divide(self.effect, error, out=np.zeros_like(error), where=error > 0)

    @property
    def z(self) -> Floats:
        return t_to_z(self.t, self.dof)


def t_to_z(t: Floats, dof: float) -> Floats:
    tail = np.maximum(special.stdtr(dof, -np.abs(np.asarray(t, float))), 1e-300)
    return -np.sign(t) * special.ndtri(tail)


@dataclass(frozen=True)
class Fit:
    """Several alternative models, each fitted on its own to the same series."""

    effects: Floats
    """(models, regressors, series)"""
    residual_variance: Floats
    """(models, series)"""
    unscaled: Floats
    """(noise models, models, regressors, regressors) covariance of effects at unit variance."""
    noise_model: Ints
    """(series,) index into the first axis of `unscaled`."""
    dof: int
    aliased: Floats
    """(models, regressors, regressors) takes a contrast to the part that cannot be estimated."""

    def contrast(self, weights: Floats) -> Estimate:
        """(models, series) estimates for (regressors,) weights; none where aliased."""
        scale = np.einsum("i,nmij,j->mn", weights, self.unscaled, weights)[:, self.noise_model]
        effect = np.einsum("i,miv->mv", weights, self.effects)
        lost = np.abs(weights @ self.aliased).max(axis=1, keepdims=True)
        known = lost <= 1e-4 * np.abs(weights).max()
        return Estimate(effect * known, scale * self.residual_variance * known, self.dof)


def fit_models(series: Floats, models: Floats, nuisance: Floats, usable: Bools) -> Fit:
    """Fit (volumes, series) with each of (models, volumes, regressors) plus (volumes, terms).

    `nuisance` holds the constant, the filter and the confounds, so data and regressors are treated
    alike. Unusable volumes are left out exactly, and may hold anything. A regressor that the
    nuisance explains fully gets no estimate.
    """
    count, _, regressors = models.shape
    nuisance = np.where(usable[:, None], nuisance, 0.0)
    models = np.where(usable[:, None], models, 0.0)
    terms = noise.column_space(nuisance[usable])
    dof = int(usable.sum()) - terms.shape[1] - regressors
    if dof < LEAST_DOF:
        raise UnsupportedError(
            f"{usable.sum()} usable volumes and {terms.shape[1] + regressors} model terms leave "
            f"{dof} degrees of freedom, and at least {LEAST_DOF} are needed. Use fewer confounds "
            "or a wider filter band (the analysis's `denoise` settings)."
        )
    # Signal that is left in the residuals would pass for noise, so take it out where there is room.
    signals = list(models) if (count - 1) * regressors <= dof / 4 else []
    chosen = noise.choose_models(series, np.hstack([nuisance, *signals]), usable)

    effects = np.zeros((count, regressors, series.shape[1]), np.float32)
    variance = np.zeros((count, series.shape[1]), np.float32)
    unscaled = np.zeros((len(noise.MODELS), count, regressors, regressors))
    columns = models[:, usable].transpose(1, 0, 2).reshape(-1, count * regressors)
    aliased = np.zeros((count, regressors, regressors))
    for model in np.unique(chosen):
        whiten = noise.whitener(model, usable)
        basis = np.linalg.qr(whiten @ terms)[0]
        clean = whiten - basis @ (basis.T @ whiten)
        design = _drop_explained(clean @ columns, columns)
        stacked = design.T.reshape(count, regressors, -1)
        grams = stacked @ stacked.transpose(0, 2, 1)
        unscaled[model] = _invert(grams)
        aliased = np.eye(regressors) - unscaled[model] @ grams
        members = np.flatnonzero(chosen == model)
        for block in np.array_split(members, -(-members.size // 4096)):
            raw = series[:, block][usable].astype(float)
            data = _drop_explained(clean @ raw, raw)
            products = (design.T @ data).reshape(count, regressors, -1)
            effects[:, :, block] = solved = unscaled[model] @ products
            explained = np.einsum("miv,miv->mv", solved, products)
            variance[:, block] = np.maximum(np.square(data).sum(axis=0) - explained, 0) / dof
    return Fit(effects, variance, unscaled, chosen, dof, aliased)


def _drop_explained(cleaned: Floats, original: Floats) -> Floats:
    """Zero the columns of which only rounding error is left."""
    left = np.einsum("tv,tv->v", cleaned, cleaned)
    return cleaned * (left > 1e-14 * np.einsum("tv,tv->v", original, original))


def _invert(grams: Floats) -> Floats:
    sizes = np.sqrt(np.einsum("mii->mi", grams))
    scale = np.divide(1, sizes, out=np.zeros_like(sizes), where=sizes > 0)
    outer = scale[:, :, None] * scale[:, None, :]
    return np.linalg.pinv(grams * outer, rcond=1e-10, hermitian=True) * outer


def fit_each(series: Floats, regressors: Floats, nuisance: Floats, usable: Bools) -> Estimate:
    """(regressors, series) estimates, with a model for each column of (volumes, regressors)."""
    return fit_models(series, regressors.T[:, :, None], nuisance, usable).contrast(np.ones(1))


def combine_runs(estimates: Sequence[Estimate]) -> Estimate:
    """Fixed effects: the mean of the runs that have an estimate, weighted by their precision."""
    variances = np.array([estimate.variance for estimate in estimates], float)
    precisions = np.divide(1, variances, out=np.zeros_like(variances), where=variances > 0)
    total = precisions.sum(axis=0)
    variance = np.divide(1, total, out=np.zeros_like(total), where=total > 0)
    effect = (precisions * [estimate.effect for estimate in estimates]).sum(axis=0) * variance
    return Estimate(effect, variance, sum(estimate.dof for estimate in estimates))
