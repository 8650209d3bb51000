"""The output polynomial of the Hammerstein-Wiener model (eqs. 13 to 15)."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from eegfmri_app.analyses.hrf.series import Alignment, denoised
from eegfmri_app.arrays import Floats

_DAMPING = 0.01
_REFINEMENTS = 5


@dataclass(frozen=True)
class Stage:
    """A fitted Hammerstein model with its regressors, over all runs and not denoised."""

    regressors: Floats
    """(functions, inputs, places, volumes)"""
    expansion: Floats
    """(functions, places)"""
    weights: Floats
    """(inputs, places)"""

    @property
    def output(self) -> Floats:
        """(places, volumes)"""
        return np.einsum("fip,fipv->pv", self.expansion[:, None] * self.weights, self.regressors)


@dataclass(frozen=True)
class Target:
    bold: Floats
    """(places, volumes of all runs), denoised."""
    alignments: Sequence[Alignment]
    fold: int
    """The one that is held out."""

    def denoise(self, series: Floats) -> Floats:
        """`series` is (..., volumes of all runs)."""
        return _denoised_by_run(series, self.alignments)

    def in_training(self, series: Floats) -> Floats:
        """(..., training volumes) of `series`, denoised without the others."""
        training = [alignment.training[self.fold] for alignment in self.alignments]
        kept = np.concatenate([alignment.usable for alignment in training])
        return _denoised_by_run(series, training)[..., kept]

    def error(self, prediction: Floats) -> Floats:
        """(..., places) sum of squares in training."""
        return np.square(self.in_training(prediction - self.bold)).sum(axis=-1)


def _denoised_by_run(series: Floats, alignments: Sequence[Alignment]) -> Floats:
    ends = np.cumsum([len(alignment.usable) for alignment in alignments])[:-1]
    by_run = np.split(series.reshape(-1, series.shape[-1]), ends, axis=-1)
    return denoised(by_run, alignments).reshape(series.shape)


def hammerstein_wiener(linear: Stage, hammerstein: Stage, target: Target, degree: int) -> Floats:
    """(places, volumes) prediction by the better, in training, of two estimates of this model.

    One is the paper's, in two steps. There the input polynomials mimic much of an output
    nonlinearity and spoil the second step, so the other has none, and is fitted jointly. A joint
    fit also improves on the linear stage, which is no sign of a nonlinearity: it is used only
    where Akaike's criterion prefers it to the same fit with a straight line.
    """
    stepwise = _through_polynomial(hammerstein, target, degree, 0)
    joint = _through_polynomial(linear, target, degree, _REFINEMENTS)
    straight = _through_polynomial(linear, target, 1, _REFINEMENTS)
    price = np.exp(2 * (degree - 1) / _independent_samples(target.in_training(target.bold - joint)))
    error = target.error(joint)
    wins = (error * price < target.error(straight)) & (error < target.error(stepwise))
    return np.where(wins[:, None], joint, stepwise)


def _independent_samples(residuals: Floats) -> Floats:
    """(places,) what (places, volumes) of first-order autoregressive noise are worth."""
    squares = np.square(residuals).sum(axis=1)
    lagged = np.einsum("pv,pv->p", residuals[:, 1:], residuals[:, :-1])
    memory = np.maximum(lagged, 0) / np.where(squares > 0, squares, 1)
    return np.maximum(residuals.shape[1] * (1 - memory) / (1 + memory), 1)


def _through_polynomial(stage: Stage, target: Target, degree: int, refinements: int) -> Floats:
    """(places, volumes) prediction of the denoised BOLD.

    Without refinements this is the paper's estimate, whose first stage was fitted as if there were
    no polynomial. Each refinement is a damped Gauss-Newton step on all parameters together.
    """
    scale = stage.output.std(axis=-1, dtype=float)
    expansion = stage.expansion / np.where(scale > 0, scale, 1)
    stage = Stage(stage.regressors.astype(float), expansion, stage.weights.astype(float))
    prediction, polynomial = _fit_polynomial(stage, target, degree)
    damping = np.full(len(scale), _DAMPING)
    for _ in range(refinements):
        moved = _step(stage, polynomial, target, target.bold - prediction, damping)
        new_prediction, new_polynomial = _fit_polynomial(moved, target, degree)
        better = target.error(new_prediction) < target.error(prediction)
        damping = np.where(better, damping, 10 * damping)
        stage = replace(
            stage,
            expansion=np.where(better, moved.expansion, stage.expansion),
            weights=np.where(better, moved.weights, stage.weights),
        )
        prediction = np.where(better[:, None], new_prediction, prediction)
        polynomial = np.where(better, new_polynomial, polynomial)
    return prediction


def _fit_polynomial(stage: Stage, target: Target, degree: int) -> tuple[Floats, Floats]:
    """The prediction, and z as (degree, places).

    The nonlinearity acts in the brain, before any denoising, so its terms are denoised too.
    """
    terms = target.denoise(_powers(stage.output, degree)[1:])
    polynomial = _least_squares(terms, target.bold, target, 1e-10)
    return np.einsum("kp,kpv->pv", polynomial, terms), polynomial


def _step(
    stage: Stage, polynomial: Floats, target: Target, residual: Floats, damping: Floats
) -> Stage:
    degree = len(polynomial)
    powers = _powers(stage.output, degree)
    slope = np.einsum("k,kp,kpv->pv", np.arange(1, degree + 1), polynomial, powers[:-1])
    by_expansion = slope * np.einsum("ip,fipv->fpv", stage.weights, stage.regressors)
    by_weights = slope * np.einsum("fp,fipv->ipv", stage.expansion, stage.regressors)
    jacobian = np.concatenate([by_expansion, by_weights, powers[1:]])
    change = _least_squares(jacobian, residual, target, damping)
    functions = len(by_expansion)
    return replace(
        stage,
        expansion=stage.expansion + change[:functions],
        weights=stage.weights + change[functions:-degree],
    )


def _powers(series: Floats, degree: int) -> Floats:
    """(degree + 1, ...) from the zeroth."""
    return np.cumprod([np.ones_like(series), *[series] * degree], axis=0)


def _least_squares(
    terms: Floats, values: Floats, target: Target, damping: Floats | float
) -> Floats:
    """(terms, places), with Marquardt's damping in proportion to each term's size."""
    design = target.in_training(terms).swapaxes(0, 1)
    gram = design @ design.swapaxes(1, 2)
    diagonal = np.einsum("pii->pi", gram)
    diagonal += np.where(diagonal > 0, diagonal * np.reshape(damping, (-1, 1)), 1)
    return np.linalg.solve(gram, design @ target.in_training(values)[..., None])[..., 0].T
