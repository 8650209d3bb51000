"""The many shifts that one subject's p-values need. They are affordable only in regions."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from eegfmri_app.analyses.hrf.contribution import band_contribution
from eegfmri_app.analyses.hrf.hammerstein import Search, cross_validate
from eegfmri_app.analyses.hrf.moments import PLACES_AT_ONCE, joined
from eegfmri_app.analyses.hrf.nulls import many_shifts, trust
from eegfmri_app.analyses.hrf.series import (
    RunSeries,
    align,
    error_dof,
    pooled_moments,
)
from eegfmri_app.arrays import Floats


@dataclass(frozen=True)
class ShiftedFits:
    """Timings are the real one and then the shifts."""

    explained: Floats
    """(timings, regions) cross-validated share of variance."""
    band_f: Floats
    """(timings, bands, regions)"""
    trust: Floats
    """(regions,)"""
    error_dof: int
    """Of F at the real timing."""


def fit_shifted(
    runs: Sequence[RunSeries], search: Search, n_folds: int, n_shifts: int, rng: np.random.Generator
) -> ShiftedFits:
    """Fit the real timing and each shift alike, grid search included."""
    lengths = np.array([len(run.eeg_usable) for run in runs])
    shifts = many_shifts(list(lengths), n_shifts, rng)
    timings = np.vstack([np.zeros_like(shifts[0]), shifts])
    f_alpha = search.basis.nearest_to_canonical()
    bands, regions, _ = runs[0].inputs.shape
    explained, f, dof = [], [], []
    for some in np.array_split(timings, -(-len(timings) // max(PLACES_AT_ONCE // regions, 1))):
        moments = []
        for timing in some:
            pairs = zip(runs, timing, strict=True)
            alignments = [align(run, search.basis, n_folds, shift) for run, shift in pairs]
            moments.append(pooled_moments(runs, alignments, search.basis))
            dof.append(error_dof(alignments, moments[-1]))
            f.append(band_contribution(moments[-1], f_alpha, bands, dof[-1]).f)
        explained.append(cross_validate(joined(moments, axis=-1), search).explained)
    by_timing = np.concatenate(explained).reshape(len(timings), regions)
    # Small shifts keep some coupling. An exact test needs them, but they do not show chance.
    lags = [search.basis.lags(run.tr_s) for run in runs]
    small = (np.minimum(shifts, lengths - shifts) < lags).mean(axis=1)
    large = np.concatenate([[True], small <= np.median(small)])
    return ShiftedFits(by_timing, np.array(f), trust(by_timing[large]), dof[0])
