"""A fitted response as a curve, and the features that are mapped."""

from dataclasses import dataclass

import numpy as np

from eegfmri_app.analyses.hrf.basis import Basis
from eegfmri_app.analyses.hrf.hammerstein import Fit
from eegfmri_app.arrays import Floats


@dataclass(frozen=True)
class Response:
    """The response to band i is `height * weights[i] * shape`."""

    shape: Floats
    """(places, times), with its largest excursion at +1."""
    height: Floats
    """(places,) never negative, in BOLD units for one second at one SD of power."""
    time_to_peak_s: Floats
    """(places,) when the largest excursion is."""
    weights: Floats
    """(bands, places), with unit norm. They carry the sign."""

    @property
    def band_peaks(self) -> Floats:
        return self.height * self.weights

    @property
    def total_peak(self) -> Floats:
        """Of the response to an impulse in all bands at once."""
        return self.band_peaks.sum(axis=0)


def response_of(fit: Fit, basis: Basis) -> Response:
    curves = np.empty((len(fit.choice.alpha), len(basis.times_s)))
    for alpha, functions in enumerate(basis.curves):
        chosen = fit.choice.alpha == alpha
        curves[chosen] = fit.expansion[:, chosen].T @ functions
    at_peak = np.abs(curves).argmax(axis=1)
    peak = curves[np.arange(len(curves)), at_peak]
    return Response(
        shape=curves / np.where(peak == 0, 1, peak)[:, None],
        height=np.abs(peak),
        time_to_peak_s=np.where(peak == 0, np.nan, basis.times_s[at_peak]),
        weights=fit.weights * np.sign(peak),
    )
