"""A run's band envelopes, made ready for the group decomposition (Jiricek, section 2.6).

The band-pass is a projection on cosines, so the filtered envelopes are stored without loss as their
weights. At the paper's TR that is a ninth of the numbers, and the group level never expands them.
"""

from dataclasses import dataclass

import numpy as np

from eegfmri_app.analyses.envelope_ica.settings import Settings
from eegfmri_app.arrays import Bools, Floats
from eegfmri_app.errors import UnsupportedError
from eegfmri_app.stats.gaps import fill_gaps

LEAST_DIMENSIONS = 4
_COLUMNS_AT_ONCE = 112
# A direction that lies this nearly inside the gaps is not scaled up any further.
_LEAST_STRETCH = 1e-6


@dataclass(frozen=True)
class Envelopes:
    """Filtered and z-scored envelopes, as `basis @ weights`."""

    basis: Floats
    """(epochs, dimensions), orthonormal over the counted epochs."""
    weights: Floats
    """(dimensions, bands, points) float32. Their sums of products are those of the envelopes."""
    counted: Bools
    """(epochs,) the usable epochs of volumes; those before the first volume do not count."""
    spread: Floats
    """(bands, points) the standard deviations that z-scoring took out."""


def pass_band(n_epochs: int, tr_s: float, band_hz: tuple[float, float]) -> Floats:
    """(epochs, cosines) orthonormal discrete cosines inside a band."""
    orders = np.arange(1, n_epochs)
    frequencies_hz = orders / (2 * n_epochs * tr_s)
    kept = orders[(frequencies_hz >= band_hz[0]) & (frequencies_hz <= band_hz[1])]
    phases = np.pi * np.outer(np.arange(n_epochs) + 0.5, kept) / n_epochs
    return np.sqrt(2 / n_epochs) * np.cos(phases)


def replace_outliers(values: Floats, usable: Bools, fence: float, longest: int) -> Floats:
    """Put the mean of the rest in place of (epochs, series) values outside Tukey's fences.

    More than `longest` such epochs in a row are taken as real and kept. Otherwise a rhythm
    that comes in bursts is erased where it is clearest, and its map gets a hole at its source.
    """
    # Sorting whole rows is several times faster than np.quantile down columns.
    cleaned = np.array(values)
    cleaned[~usable] = 0
    ordered = np.ascontiguousarray(cleaned[usable].T)
    ordered.sort(axis=1)
    places = np.array([0.25, 0.75]) * (ordered.shape[1] - 1)
    below, above = ordered[:, np.floor(places).astype(int)], ordered[:, np.ceil(places).astype(int)]
    lower, upper = (below + (above - below) * (places % 1).astype(values.dtype)).T
    reach = fence * (upper - lower)
    outside = ((cleaned < lower - reach) | (cleaned > upper + reach)) & usable[:, None]
    brief = np.flatnonzero(outside & ~_long_stretches(outside, longest))
    series = brief % cleaned.shape[1]
    cleaned.flat[brief] = 0
    counts = usable.sum() - np.bincount(series, minlength=cleaned.shape[1])
    cleaned.flat[brief] = cleaned.sum(axis=0)[series] / counts[series]
    return cleaned


def _long_stretches(marked: Bools, longest: int) -> Bools:
    """Which of (epochs, series) lie in a stretch of more than `longest` marked epochs."""
    within, n_starts = np.zeros_like(marked), len(marked) - longest
    if n_starts > 0:
        starts = marked[:n_starts].copy()
        for step in range(1, longest + 1):
            starts &= marked[step : step + n_starts]
        for step in range(longest + 1):
            within[step : step + n_starts] |= starts
    return within


def condition(
    envelopes: Floats, usable: Bools, lead: int, tr_s: float, settings: Settings
) -> Envelopes:
    """Remove outliers from (bands, epochs, points), fill gaps, filter and z-score."""
    n_bands, n_epochs, n_points = envelopes.shape
    counted = usable & (np.arange(n_epochs) >= lead)
    band_hz, longest = settings.envelope_band_hz, max(1, int(settings.longest_outlier_s / tr_s))
    cosines = pass_band(n_epochs, tr_s, band_hz)
    dimensions = cosines.shape[1] * counted.mean()
    if dimensions < LEAST_DIMENSIONS:
        raise UnsupportedError(
            f"{counted.sum()} usable EEG epochs of {tr_s:g} s hold {dimensions:.0f} independent "
            f"values between {band_hz[0]:g} and {band_hz[1]:g} Hz, and {LEAST_DIMENSIONS} are "
            "needed. Widen `envelope_band_hz`."
        )
    centred = cosines - cosines[counted].mean(axis=0)
    _, stretch, turn = np.linalg.svd(centred[counted], full_matrices=False)
    stretch = np.maximum(stretch, _LEAST_STRETCH)
    analysis = (stretch[:, None] * (turn @ cosines.T)).astype(np.float32)

    weights = np.empty((len(stretch), n_bands, n_points), np.float32)
    spreads = np.empty((n_bands, n_points), np.float32)
    for band in range(n_bands):
        for start in range(0, n_points, _COLUMNS_AT_ONCE):
            columns = slice(start, start + _COLUMNS_AT_ONCE)
            values = envelopes[band, :, columns]
            values = replace_outliers(values, usable, settings.tukey_fence, longest)
            values = fill_gaps(values, usable)
            # Volts squared would underflow, and a constant must come out as exact zeros.
            values -= values[0].copy()
            unit = np.maximum(np.ptp(values, axis=0), np.finfo(np.float32).tiny)
            block = analysis @ (values / unit)
            spread = np.linalg.norm(block, axis=0) / counted.sum() ** 0.5
            weights[:, band, columns] = block / np.where(spread > 0, spread, np.inf)
            spreads[band, columns] = spread * unit
    return Envelopes(centred @ turn.T / stretch, weights, counted, spreads)
