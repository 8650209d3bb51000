"""The linearised Hammerstein model at every source, at the real timing and at a few shifts."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace

import numpy as np

from eegfmri_app.analyses.hrf.basis import canonical_basis
from eegfmri_app.analyses.hrf.contribution import band_contribution
from eegfmri_app.analyses.hrf.hammerstein import Search, cross_validate, fit_model
from eegfmri_app.analyses.hrf.moments import PLACES_AT_ONCE
from eegfmri_app.analyses.hrf.nulls import spaced_shifts
from eegfmri_app.analyses.hrf.response import response_of
from eegfmri_app.analyses.hrf.series import Alignment, RunSeries, align, error_dof, pooled_moments
from eegfmri_app.arrays import Floats


@dataclass(frozen=True)
class SourceFits:
    """Sources are the last axis. Timings are the real one and then the shifts."""

    explained: Floats
    """(timings, sources) cross-validated share of variance."""
    band_share: Floats
    """(timings, bands, sources)"""
    band_f: Floats
    """(bands, sources)"""
    band_peaks: Floats
    """(bands, sources)"""
    weights: Floats
    """(bands, sources)"""
    time_to_peak_s: Floats
    explained_canonical: Floats
    explained_sensor_canonical: Floats


def fit_sources(
    runs: Sequence[RunSeries], search: Search, n_folds: int, n_shifts: int, rng: np.random.Generator
) -> SourceFits:
    """Everything that is chosen at the real timing is chosen again at each shift."""
    by_run = []
    for run in runs:
        shifts = spaced_shifts(len(run.eeg_usable), n_shifts, search.basis.lags(run.tr_s), rng)
        by_run.append([align(run, search.basis, n_folds, shift) for shift in (0, *shifts)])
    timings = list(zip(*by_run, strict=True))
    f_alpha = search.basis.nearest_to_canonical()
    chunks = []
    for start in range(0, len(runs[0].bold), PLACES_AT_ONCE):
        part = [run.at(slice(start, start + PLACES_AT_ONCE)) for run in runs]
        chunks.append(_fit_chunk(part, timings, search, f_alpha))
    return SourceFits(
        *(
            np.concatenate(
                [getattr(chunk, field.name) for chunk in chunks], axis=-1, dtype=np.float32
            )
            for field in fields(SourceFits)
        )
    )


def _fit_chunk(
    runs: Sequence[RunSeries], timings: Sequence[Sequence[Alignment]], search: Search, f_alpha: int
) -> SourceFits:
    explained, contributions = [], []
    for alignments in timings:
        moments = pooled_moments(runs, alignments, search.basis)
        explained.append(cross_validate(moments, search).explained)
        dof = error_dof(alignments, moments)
        contributions.append(band_contribution(moments, f_alpha, len(runs[0].inputs), dof))
        if alignments is timings[0]:
            response = response_of(fit_model(moments, search), search.basis)
    canonical = replace(search, basis=canonical_basis(search.basis.length_s))
    from_sources, from_sensors = (
        cross_validate(pooled_moments(inputs, timings[0], canonical.basis), canonical).explained
        for inputs in (runs, [run.from_sensors() for run in runs])
    )
    return SourceFits(
        explained=np.array(explained),
        band_share=np.array([contribution.share for contribution in contributions]),
        band_f=contributions[0].f,
        band_peaks=response.band_peaks,
        weights=response.weights,
        time_to_peak_s=response.time_to_peak_s,
        explained_canonical=from_sources,
        explained_sensor_canonical=from_sensors,
    )
