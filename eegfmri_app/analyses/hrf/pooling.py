"""Averages over subjects that count each by how far its estimate can be trusted."""

import numpy as np

from eegfmri_app.arrays import Floats


def trusted_mean(values: Floats, trust: Floats) -> Floats:
    """Over the first axis of (subjects, ..., places), with `trust` as (subjects, places).

    NaN where no subject is trusted.
    """
    shares = _shares(values, trust)
    return (shares * np.nan_to_num(values)).sum(axis=0)


def trusted_error(values: Floats, trust: Floats) -> Floats:
    """The standard error of `trusted_mean`; NaN unless two subjects or more are trusted."""
    shares = _shares(values, trust)
    scatter = (shares * np.square(np.nan_to_num(values - trusted_mean(values, trust)))).sum(axis=0)
    effective_subjects = 1 / np.square(shares).sum(axis=0)
    return np.sqrt(
        scatter / np.where(effective_subjects > 1 + 1e-6, effective_subjects - 1, np.nan)
    )


def trusted_weights(weights: Floats, trust: Floats) -> Floats:
    """(bands, places) of unit norm, from (subjects, bands, places)."""
    mean = trusted_mean(weights, trust)
    norm = np.linalg.norm(mean, axis=0)
    return mean / np.where(norm > 0, norm, np.nan)


def covered_mean(values: Floats) -> Floats:
    """Over the subjects (first axis) that have a value; NaN where none has."""
    counts = np.isfinite(values).sum(axis=0)
    return np.nansum(values, axis=0) / np.where(counts > 0, counts, np.nan)


def _shares(values: Floats, trust: Floats) -> Floats:
    trust = np.expand_dims(np.nan_to_num(trust), tuple(range(1, values.ndim - 1)))
    total = trust.sum(axis=0, dtype=float)
    return trust / np.where(total > 0, total, np.nan)
