"""Rival models of each region's BOLD, compared by cross-validation."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import stats

from eegfmri_app.analyses.hrf.basis import canonical_basis
from eegfmri_app.analyses.hrf.hammerstein import Search, cross_validate
from eegfmri_app.analyses.hrf.series import Alignment, RunSeries, convolve, denoised, pooled_moments
from eegfmri_app.analyses.hrf.wiener import Stage, Target, hammerstein_wiener
from eegfmri_app.arrays import Bools, Floats, Ints

MODELS = ("linear", "hammerstein", "hammersteinWiener")
"""From the simplest. `linear` is the paper's linearised Hammerstein model."""
RIVALS = (*MODELS, "canonical", "sensor", "sensorCanonical")
"""The last three are the linear model with a fixed response, with sensor input, and with both."""
_STRETCHES = 9
"""Parts of the held-out data over which a difference in error has to hold up."""


@dataclass(frozen=True)
class Comparison:
    explained: Floats
    """(rivals, regions) cross-validated share of variance: 1 - eq. 18 / the BOLD's variance."""
    variance: Floats
    """(regions,) of the held-out BOLD."""
    picked: Ints
    """(regions,) index into `MODELS`."""
    measured: Floats
    """(regions, volumes of all runs) denoised BOLD, NaN where unusable."""
    predicted: Floats
    """Likewise, by the linear model, and NaN in the gaps between folds too."""


def compare_models(
    runs: Sequence[RunSeries],
    alignments: Sequence[Alignment],
    search: Search,
    input_degree: int,
    output_degree: int,
) -> Comparison:
    canonical = replace(search, basis=canonical_basis(search.basis.length_s))
    sensors = [run.from_sensors() for run in runs]
    stages = {
        "linear": _fold_stages(runs, alignments, search),
        "hammerstein": _fold_stages(with_powers(runs, input_degree), alignments, search),
        "canonical": _fold_stages(runs, alignments, canonical),
        "sensor": _fold_stages(sensors, alignments, search),
        "sensorCanonical": _fold_stages(sensors, alignments, canonical),
    }
    bold = denoised([run.bold for run in runs], alignments)
    piece = np.concatenate([alignment.piece_of_volume for alignment in alignments])
    n_folds = len(stages["linear"])
    predictions = np.full((len(RIVALS), *bold.shape), np.nan)
    for fold in range(n_folds):
        target = Target(bold, alignments, fold)
        fitted = {name: target.denoise(stage[fold].output) for name, stage in stages.items()}
        fitted["hammersteinWiener"] = hammerstein_wiener(
            stages["linear"][fold], stages["hammerstein"][fold], target, output_degree
        )
        held_out = piece == 2 * fold
        predictions[..., held_out] = [fitted[name][:, held_out] for name in RIVALS]
    return _summarise(predictions, bold, piece >= 0)


def with_powers(runs: Sequence[RunSeries], degree: int) -> list[RunSeries]:
    """Add the polynomial terms of eq. 2 to the inputs.

    Band power is skewed, so its plain powers are nearly collinear. These terms span the same
    polynomials, but are orthogonal and have unit variance.
    """
    joined = np.concatenate([run.inputs for run in runs], axis=-1).astype(float)
    orthonormal, triangle = np.linalg.qr(joined[..., None] ** np.arange(degree + 1))
    diagonal = np.diagonal(triangle, axis1=-2, axis2=-1)
    signs = np.sign(diagonal) * (np.abs(diagonal) > 1e-8)
    terms = (orthonormal * signs[..., None, :])[..., 1:] * np.sqrt(joined.shape[-1])
    inputs = np.concatenate(list(np.moveaxis(terms, -1, 0))).astype(np.float32)
    ends = np.cumsum([run.inputs.shape[-1] for run in runs])[:-1]
    parts = np.split(inputs, ends, axis=-1)
    return [replace(run, inputs=part) for run, part in zip(runs, parts, strict=True)]


def pick_model(errors: Floats, standard_errors: float = 1.0) -> Ints:
    """(places,) index into `MODELS`, from errors of (models, places, samples).

    The samples are stretches of time or subjects. Each model contains the one before it, so where
    the simpler is true the two differ by chance alone: the richer must win by a margin.
    """
    places, samples = errors.shape[1:]
    picked = np.zeros(places, int)
    for model in range(1, len(errors)):
        gain = errors[picked, np.arange(places)] - errors[model]
        margin = standard_errors * gain.std(axis=1, ddof=1) / np.sqrt(samples) if samples > 1 else 0
        picked[gain.mean(axis=1) > margin] = model
    return picked


def pick_for_group(explained: Floats) -> str:
    """One region's model, from (rivals, subjects). A richer one has to pass a paired t-test.

    By chance, it would win by one standard error in a sixth of the groups where it is no better.
    The floor keeps one wild extrapolation from deciding.
    """
    errors = 1 - np.maximum(explained[: len(MODELS), np.isfinite(explained[0])], 0)
    critical_t = stats.t.isf(0.05 / (len(MODELS) - 1), max(errors.shape[1] - 1, 1))
    return MODELS[pick_model(errors[:, None], critical_t)[0]]


def _fold_stages(
    runs: Sequence[RunSeries], alignments: Sequence[Alignment], search: Search
) -> list[Stage]:
    """For each fold, the Hammerstein model that never saw it."""
    validation = cross_validate(pooled_moments(runs, alignments, search.basis), search)
    design = np.concatenate([convolve(run, search.basis) for run in runs], axis=-1)
    places, volumes = design.shape[2:]
    stages = []
    for fit in validation.fits:
        chosen = design[fit.choice.alpha, :, np.arange(places)].swapaxes(0, 1)
        regressors = chosen.reshape(len(fit.expansion), -1, places, volumes)
        regressors *= (np.arange(len(regressors))[:, None] < fit.choice.size)[:, None, :, None]
        stages.append(Stage(regressors, fit.expansion, fit.weights))
    return stages


def _summarise(predictions: Floats, bold: Floats, usable: Bools) -> Comparison:
    tested = np.isfinite(predictions[0, 0])
    errors = np.square(predictions - bold)[..., tested]
    variance = np.square(bold[:, tested]).mean(axis=1)
    stretches = np.array_split(errors[: len(MODELS)], _STRETCHES, axis=-1)
    return Comparison(
        explained=(variance - errors.mean(axis=-1)) / np.where(variance > 0, variance, 1),
        variance=variance,
        picked=pick_model(np.stack([part.mean(axis=-1) for part in stretches], axis=-1)),
        measured=np.where(usable, bold, np.nan),
        predicted=predictions[0],
    )
