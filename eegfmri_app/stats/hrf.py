"""The canonical haemodynamic response, and convolution onto the times of the BOLD samples."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from scipy.special import gammaln

from eegfmri_app.arrays import Bools, Floats
from eegfmri_app.stats.gaps import fill_gaps

Kernel: TypeAlias = Callable[[Floats], Floats]
"""A response as a function of seconds since the event."""

LENGTH_S = 32.0
_FINE_STEP_S = 0.01
MOST_FILLED = 0.5
MOST_UNRECORDED = 0.05
"""Shares of the canonical response's weight, above which a volume is left out."""


def _gamma_density(times_s: Floats, shape: float, scale_s: float = 1.0) -> Floats:
    x = np.maximum(times_s, 1e-12) / scale_s
    return np.exp((shape - 1) * np.log(x) - x - gammaln(shape)) / scale_s


def canonical(times_s: Floats, dispersion_s: float = 1.0) -> Floats:
    """SPM's double gamma, which peaks at 5 s, with unit area."""
    peak = _gamma_density(times_s, 6 / dispersion_s, dispersion_s)
    return (peak - _gamma_density(times_s, 16) / 6) * 6 / 5


def time_derivative(times_s: Floats) -> Floats:
    return (canonical(times_s + 0.05) - canonical(times_s - 0.05)) / 0.1


def second_time_derivative(times_s: Floats) -> Floats:
    return (time_derivative(times_s + 0.05) - time_derivative(times_s - 0.05)) / 0.1


def dispersion_derivative(times_s: Floats) -> Floats:
    return (canonical(times_s) - canonical(times_s, 1.01)) / 0.01


def response_matrix(
    kernel: Kernel, starts_s: Floats, durations_s: Floats | float, times_s: Floats
) -> Floats:
    """(times, boxcars): the response to each boxcar of unit height, integrated on a fine grid."""
    grid_s = np.arange(0, LENGTH_S + _FINE_STEP_S / 2, _FINE_STEP_S)
    integral = np.concatenate([[0], np.cumsum(kernel(grid_s[1:] - _FINE_STEP_S / 2))])
    since_s = times_s[:, None] - starts_s
    rise = np.interp(since_s, grid_s, integral) - np.interp(since_s - durations_s, grid_s, integral)
    return rise * _FINE_STEP_S


@dataclass(frozen=True)
class Convolved:
    values: Floats
    """(volumes, ...)"""
    usable: Bools
    """(volumes,) False where a volume rests mostly on filled epochs, or on EEG that precedes
    the first epoch."""


def convolve_epochs(
    values: Floats,
    usable: Bools,
    centres_s: Floats,
    times_s: Floats,
    kernel: Kernel = canonical,
) -> Convolved:
    """Convolve (epochs, ...) values of adjoining epochs, and sample at `times_s`.

    Bad epochs are filled first and the mean is removed. Which volumes are usable is judged by the
    canonical response, so that all kernels of a basis agree on it.
    """
    length_s = float(centres_s[1] - centres_s[0])
    starts_s = centres_s - length_s / 2
    filled = fill_gaps(values, usable)
    weights = response_matrix(kernel, starts_s, length_s, times_s).astype(filled.dtype)
    convolved = np.tensordot(weights, filled - filled[usable].mean(axis=0), 1)

    def size(lags_s: Floats) -> Floats:
        return np.abs(canonical(lags_s))

    whole = response_matrix(size, np.zeros(1), LENGTH_S, np.array([LENGTH_S])).item()
    shares = response_matrix(size, starts_s, length_s, times_s) / whole
    known = (shares @ ~usable <= MOST_FILLED) & (shares.sum(axis=1) >= 1 - MOST_UNRECORDED)
    return Convolved(convolved, known)
