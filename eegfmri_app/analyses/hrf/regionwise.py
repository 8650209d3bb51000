"""The many shifts that one subject's p-values need. They are affordable only in regions."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from eegfmri_app.analyses.hrf.contribution import band_contribution
from eegfmri_app.analyses.hrf.hammerstein import Search, cross_validate
from eegfmri_app.analyses.hrf.nulls import many_shifts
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
    error_dof: int
    """Of F at the real timing."""


def fit_shifted(
    runs: Sequence[RunSeries], search: Search, n_folds: int, n_shifts: int, rng: np.random.Generator
) -> ShiftedFits:
    """Fit the real timing and each shift alike, grid search included."""
    shifts = many_shifts([len(run.eeg_usable) for run in runs], n_shifts, rng)
    f_alpha = search.basis.nearest_to_canonical()
    explained, f, dof = [], [], []
    for draw in [[0] * len(runs), *shifts]:
        pairs = zip(runs, draw, strict=True)
        alignments = [align(run, search.basis, n_folds, shift) for run, shift in pairs]
        moments = pooled_moments(runs, alignments, search.basis)
        explained.append(cross_validate(moments, search).explained)
        dof.append(error_dof(alignments, moments))
        f.append(band_contribution(moments, f_alpha, len(runs[0].inputs), dof[-1]).f)
    return ShiftedFits(np.array(explained), np.array(f), dof[0])
