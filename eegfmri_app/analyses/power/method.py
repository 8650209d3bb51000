"""Regressors from the spectrum of each volume, and the similarity of maps."""

from dataclasses import dataclass

import numpy as np
from scipy import fft, signal

from eegfmri_app.analyses.power.settings import Settings
from eegfmri_app.arrays import Bools, Floats, Ints
from eegfmri_app.errors import UnsupportedError

_LEVELS = 256


@dataclass(frozen=True)
class Regressor:
    contrast: str
    electrodes: str | None
    """None for all."""
    band_hz: tuple[float, float]
    meaning: str
    """In words, for the report."""

    @property
    def name(self) -> str:
        return f"{self.contrast} ({self.electrodes})" if self.electrodes else self.contrast


def list_regressors(settings: Settings) -> list[Regressor]:
    """In the order of `spectral_measures`, for all electrodes and then for each set."""
    measures = [
        (band + kind, edges_hz, f"{kind.lower()} {band} power")
        for kind in ("Absolute", "Relative")
        for band, edges_hz in settings.bands.items()
    ]
    measures.append(("heuristic", settings.spectrum_hz, "the EEG's mean frequency"))
    measures += [
        (name, settings.spectrum_hz, f"the measure {name}") for name in settings.weightings
    ]
    return [
        Regressor(name, among, edges_hz, f"{words} at the {among} electrodes" if among else words)
        for among in (None, *settings.electrodes)
        for name, edges_hz, words in measures
    ]


def mean_spectra(
    data: Floats, good: Bools, starts: Ints, length: int, taper: str = "hann"
) -> Floats:
    """(epochs, lines) power of each spectral line, averaged over the (channels, samples).

    Bad samples are left out, and the power is scaled up for their share.
    """
    spectra = np.zeros((len(starts), length // 2 + 1))
    window = signal.get_window("boxcar" if taper == "none" else taper, length)
    for spectrum, start in zip(spectra, starts, strict=True):
        epoch, kept = data[:, start : start + length], good[start : start + length]
        if window[kept].any():
            centred = np.where(kept, epoch - epoch[:, kept].mean(axis=1, keepdims=True), 0)
            lines = np.abs(fft.rfft(centred * window)) ** 2
            spectrum[:] = 2 * lines.mean(axis=0) / (length * np.square(window[kept]).sum())
    return spectra


def spectral_measures(spectra: Floats, frequencies_hz: Floats, settings: Settings) -> Floats:
    """(epochs, measures): absolute and relative band power, the heuristic, and the weightings."""

    def lines(name: str, edges_hz: tuple[float, float]) -> Bools:
        inside = (frequencies_hz >= max(edges_hz[0], 1e-9)) & (frequencies_hz < edges_hz[1])
        if not inside.any():
            raise UnsupportedError(
                f"one volume resolves only steps of {frequencies_hz[1]:.3g} Hz, and none lies in "
                f"{name} ({edges_hz[0]:g} to {edges_hz[1]:g} Hz). Widen it in `power.bands`."
            )
        return inside

    bands = np.column_stack([lines(*band) for band in settings.bands.items()])
    whole = spectra * lines("the spectrum", settings.spectrum_hz)
    relative = whole / np.maximum(whole.sum(axis=1, keepdims=True), np.finfo(float).tiny)  # eq. 3
    weights = [frequencies_hz**2]  # eq. 4, and then eq. 5
    for points in settings.weightings.values():
        hertz, gains = np.array(points).T
        weights.append(np.interp(frequencies_hz, hertz, gains, left=0, right=0))
    return np.hstack([spectra @ bands, relative @ bands, np.sqrt(relative @ np.array(weights).T)])


def mutual_information(maps: Floats) -> Floats:
    """(maps, maps) in bits, from joint histograms of (maps, voxels) coded in 8 bits."""
    spans = np.maximum(np.ptp(maps, axis=1, keepdims=True), np.finfo(float).tiny)
    codes = np.rint((maps - maps.min(axis=1, keepdims=True)) / spans * (_LEVELS - 1)).astype(int)

    def entropy(values: Ints) -> float:
        shares = np.bincount(values) / values.size
        return float(-np.sum(shares[shares > 0] * np.log2(shares[shares > 0])))

    single = np.array([entropy(code) for code in codes])
    joint = np.array([[entropy(first * _LEVELS + second) for second in codes] for first in codes])
    return single[:, None] + single - joint
