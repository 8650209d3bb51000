"""A low-rank model of an artifact that repeats, fitted to all channels at once.

Each epoch (a volume or a heartbeat) is a mean waveform plus a few modes, each with a score for
that epoch. Everything is fitted after whitening, band by band, by the covariance of the EEG that
the model leaves. There the EEG is unit noise, so the data themselves say how many modes, scalp
maps and time courses stand above it, and what does not stand above it is left alone.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy import fft, linalg

from eegfmri_app.arrays import Floats
from eegfmri_app.eeg.resampling import SFREQ

_BAND_EDGES_HZ = (0, 3, 7, 13, 20, 30, 45, 62, 82, 104)
_SAMPLES_PER_CHANNEL = 6  # at least, in a band, for its covariance
_MOST_ROUNDS = 6
_SETTLED = 1.2  # a round that adds fewer modes than this is the last
_EPOCHS_PER_MODE = 5
_LEAKAGE = 0.03  # of a band's covariance, added to the next, which a filter may have emptied
_MODE_MARGIN = 1.1  # over the largest eigenvalue of epochs with scrambled phases
_NOISE_FLOOR = 1e-5  # of a band's mean variance; channels may be linearly dependent


@dataclass(frozen=True)
class RepeatModel:
    waveforms: Floats
    """(1 + modes, channels, samples) the mean and the modes."""
    scores: Floats
    """(epochs, 1 + modes)"""

    @property
    def modes(self) -> int:
        return len(self.waveforms) - 1

    def fitted(self) -> Floats:
        """(epochs, channels, samples)"""
        return np.tensordot(self.scores, self.waveforms, 1)


def fit_repeats(epochs: Floats, highest_hz: float = SFREQ / 2) -> RepeatModel:
    """Model `epochs` (epochs, channels, samples) up to `highest_hz`."""
    n_epochs, n_channels, n_samples = epochs.shape
    coefficients = fft.dct(epochs, norm="ortho")
    spans = _band_spans(n_epochs, n_channels, n_samples, highest_hz)
    bands = [_Band(coefficients[:, :, span]) for span in spans]
    del coefficients

    scores = np.ones((n_epochs, 1), np.float32)
    # At first the artifact's own changes swell the covariance and hide its weaker modes.
    for _ in range(_MOST_ROUNDS):
        known = scores.shape[1]
        below = np.zeros((n_channels, n_channels))
        for band in bands:
            below = band.whiten(scores, floor=_LEAKAGE * below)
            band.fit(scores)
        scores = _mode_scores(bands, limit=n_epochs // _EPOCHS_PER_MODE)
        for band in bands:
            band.fit(scores)
        scores = _refit_scores(bands, scores)
        if scores.shape[1] <= _SETTLED * known:
            break

    waveforms = np.zeros((scores.shape[1], n_channels, n_samples), np.float32)
    for band, span in zip(bands, spans, strict=True):
        waveforms[:, :, span] = band.waveforms.transpose(0, 2, 1)
    return RepeatModel(fft.idct(waveforms, norm="ortho"), scores)


def whitening_pair(covariance: Floats, floor: float = _NOISE_FLOOR) -> tuple[Floats, Floats]:
    """The symmetric matrix that whitens signals of this covariance, and its inverse."""
    variances, axes = np.linalg.eigh(covariance.astype(float))
    spread = np.sqrt(np.maximum(variances, 0) + floor * variances.mean() + 1e-30)
    return ((axes / spread) @ axes.T).astype("f4"), ((axes * spread) @ axes.T).astype("f4")


class _Band:
    """The epochs' cosine coefficients in one band, as (epochs, coefficients, channels)."""

    def __init__(self, coefficients: Floats) -> None:
        self.data = np.ascontiguousarray(coefficients.transpose(0, 2, 1), np.float32)
        self.waveforms = self.data.mean(axis=0, keepdims=True)
        self.weights = np.ones(len(self.data), np.float32)

    def whiten(self, scores: Floats, floor: Floats) -> Floats:
        """Take the covariance of what the model leaves; noisy epochs count for less."""
        left = self.data - np.tensordot(scores, self.waveforms, 1)
        rows = (left * self.weights[:, None, None]).reshape(-1, left.shape[2])
        covariance = rows.T @ rows / len(rows) + floor
        self.whitener, self._colourer = whitening_pair(covariance)
        self.white_left = _times(left, self.whitener)
        self.white = _times(self.data, self.whitener)
        power = np.einsum("efc,efc->e", self.white_left, self.white_left) + 1e-20
        self.weights = np.sqrt(np.median(power) / np.maximum(power, np.median(power) / 2))
        self._noise = max(0.8, float(np.sqrt(np.mean(power * self.weights**2) / left[0].size)))
        return covariance

    def centred(self) -> Floats:
        """Each epoch's departure from the mean, on the artifact's scalp maps alone."""
        on_maps = _times(self.white, self.maps)
        mean = np.tensordot(self.weights**2 / (self.weights**2).sum(), on_maps, 1)
        return np.asarray((on_maps - mean) * self.weights[:, None, None])

    def fit(self, scores: Floats) -> None:
        """Regress on `scores`, and keep the maps and time courses that stand above the noise."""
        basis, triangle = np.linalg.qr(scores * self.weights[:, None])
        noisy = np.tensordot(basis.T * self.weights, self.white, 1) / self._noise
        self.maps, map_gains = _shrinkage(noisy.reshape(-1, noisy.shape[2]))
        courses, gains = _shrinkage(noisy.transpose(0, 2, 1).reshape(-1, noisy.shape[1]))
        on_maps = noisy @ (self.maps * map_gains)
        kept = (courses * gains) @ courses.T @ on_maps @ self.maps.T * self._noise
        self.white_waveforms = np.tensordot(np.linalg.pinv(triangle), kept, 1)
        self.waveforms = self.white_waveforms @ self._colourer


def _times(tensor: Floats, matrix: Floats) -> Floats:
    return (tensor.reshape(-1, len(matrix)) @ matrix).reshape(*tensor.shape[:2], matrix.shape[1])


def _band_spans(n_epochs: int, n_channels: int, n_samples: int, highest_hz: float) -> list[slice]:
    edges_hz = np.minimum([*_BAND_EDGES_HZ, SFREQ / 2], highest_hz)
    wanted = np.rint(edges_hz * 2 * n_samples / SFREQ).astype(int).tolist()
    narrowest = max(2, _SAMPLES_PER_CHANNEL * n_channels / n_epochs)
    edges = [0]
    for edge in wanted:
        if min(edge - edges[-1], wanted[-1] - edge) >= narrowest:
            edges.append(edge)
    return [slice(*pair) for pair in pairwise([*edges, wanted[-1]])]


def _mode_scores(bands: list[_Band], limit: int) -> Floats:
    """A constant, and the ways (epochs, modes) in which epochs differ by more than chance."""
    n_epochs = len(bands[0].data)
    rng = np.random.default_rng(0)
    likeness, chance = np.zeros((2, n_epochs, n_epochs), np.float32)
    for band in bands:
        rows = band.centred().reshape(n_epochs, -1)
        likeness += rows @ rows.T
        # Random signs keep each epoch's spectrum and maps, and destroy its phase locking.
        signs = rng.choice(np.array([-1, 1], np.float32), (*band.data.shape[:2], 1))
        left = _times(band.white_left, band.maps) * band.weights[:, None, None]
        rows = (left * signs).reshape(n_epochs, -1)
        chance += rows @ rows.T
    last = n_epochs - 1
    top = linalg.eigvalsh(chance, subset_by_index=(last, last))[0]
    bulk = np.trace(chance) / n_epochs
    values, vectors = linalg.eigh(likeness, subset_by_index=(last - limit, last))
    count = min(limit, int((values > bulk + _MODE_MARGIN * (top - bulk)).sum()))
    weights = np.mean([band.weights for band in bands], axis=0)
    modes = vectors[:, ::-1][:, :count] / weights[:, None]
    return np.column_stack([np.ones(n_epochs), modes / np.sqrt((modes**2).mean(axis=0))]).astype(
        np.float32
    )


def _refit_scores(bands: list[_Band], scores: Floats) -> Floats:
    """Each epoch's scores by least squares, with the unit variance of scores as their prior."""
    n_epochs, count = len(scores), scores.shape[1] - 1
    normal = np.tile(np.eye(count), (n_epochs, 1, 1))
    target = np.zeros((n_epochs, count))
    for band in bands:
        waveforms = band.white_waveforms.reshape(count + 1, -1).astype(float)
        products = waveforms @ waveforms[1:].T
        about_mean = (band.white - band.white_waveforms[0]).reshape(n_epochs, -1)
        normal += band.weights[:, None, None] ** 2 * products[1:]
        target += band.weights[:, None] ** 2 * (about_mean @ waveforms[1:].T.astype("f4"))
    modes = np.linalg.solve(normal, target[:, :, None])[:, :, 0]
    return np.column_stack([scores[:, 0], modes]).astype(np.float32)


def _shrinkage(noisy: Floats) -> tuple[Floats, Floats]:
    """The right singular vectors (columns, kept) of `noisy` that stand above unit noise, and gains.

    The gains shrink each singular value by the rule that gives the least squared error.
    """
    short, long = sorted(noisy.shape)
    exact = noisy.astype(float)  # the artifact's power can be 1e9 times the noise's
    power, axes = np.linalg.eigh(exact.T @ exact / long)
    aspect = short / long
    above = power > (1 + np.sqrt(aspect)) ** 2
    gains = np.sqrt((power[above] - aspect - 1) ** 2 - 4 * aspect) / power[above]
    return axes[:, above].astype(np.float32), gains.astype(np.float32)
