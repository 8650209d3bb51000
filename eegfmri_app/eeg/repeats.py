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
_CELL_FLOOR = 0.02  # the least variance at one frequency, where the band's is 1
_PRESENT = 1.0  # times the EEG's power on one map
_DOMINANT = 10.0  # times the EEG's power on all
_LEAST_NOISE = 0.64  # of the band's variance; an emptied frequency must not look significant
_MEDIAN_OF = 15  # epochs
_EPOCHS_PER_MODE = 5  # at least
_LEAKAGE = 0.03  # of a band's covariance, added to the next, which a filter may have emptied
_MODE_MARGIN = 1.05  # over the largest eigenvalue of epochs with scrambled phases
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


def fit_repeats(
    epochs: Floats, rounds: int, highest_hz: float = SFREQ / 2, *, far_maps: bool = True
) -> RepeatModel:
    """Model `epochs` (epochs, channels, samples) up to `highest_hz`, in at most `rounds`.

    `far_maps` also seeks modes whose scalp maps have nothing in common with the mean's.
    """
    n_epochs, n_channels, n_samples = epochs.shape
    coefficients = fft.dct(epochs, norm="ortho")
    spans = _band_spans(n_epochs, n_channels, n_samples, highest_hz)
    bands = [_Band(coefficients[:, :, span], far_maps) for span in spans]
    del coefficients

    scores = np.ones((n_epochs, 1), np.float32)
    # At first the artifact's own changes swell the covariance and hide its weaker modes.
    for _ in range(rounds):
        known = scores.shape[1]
        below = np.zeros((n_channels, n_channels))
        for band in bands:
            below = band.whiten(scores, floor=_LEAKAGE * below)
            band.fit(scores)
        scores = _mode_scores(bands, known_maps=True)
        # That search is the keener one, but it is blind to a mode with a scalp map of its own.
        if far_maps and (known == 1 or scores.shape[1] <= known):
            scores = max(scores, _mode_scores(bands, known_maps=False), key=np.size)
        for band in bands:
            band.fit(scores)
        scores = _refit_scores(bands, scores)
        if scores.shape[1] <= known:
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
    """The epochs' cosine coefficients in one band, as (epochs, coefficients, channels).

    `whiten` comes first, then `fit`; each replaces what it found in the round before.
    """

    def __init__(self, coefficients: Floats, far_maps: bool) -> None:
        self.far_maps = far_maps
        self.data = np.ascontiguousarray(coefficients.transpose(0, 2, 1), np.float32)
        # One dropout would otherwise spoil the first mean, and hide every mode.
        some = self.data[:: len(self.data) // _MEDIAN_OF + 1]
        self.weights = _weights(_power(self.data - np.median(some, axis=0)))
        shares = self.weights**2 / (self.weights**2).sum()
        self.waveforms = np.tensordot(shares[None], self.data, 1)

    def whiten(self, scores: Floats, floor: Floats) -> Floats:
        """Take the covariance of what the model leaves; noisy epochs count for less."""
        left = self.data - np.tensordot(scores, self.waveforms, 1)
        rows = (left * self.weights[:, None, None]).reshape(-1, left.shape[2])
        covariance = rows.T @ rows / len(rows) + floor
        self.whitener, self._colourer = whitening_pair(covariance)
        self.white_left = _times(left, self.whitener)
        self.white = _times(self.data, self.whitener)
        self.weights = _weights(_power(self.white_left))
        # Alpha is narrower than its band, so each frequency keeps a noise level of its own.
        levels = np.einsum("efc,efc->fe", self.white_left, self.white_left) @ self.weights**2
        self._noise = np.sqrt(np.maximum(levels / left[:, 0].size, _LEAST_NOISE))[:, None]
        return covariance

    def departures(self, weights: Floats, known_maps: bool) -> tuple[Floats, Floats]:
        """Each epoch less the mean, and less the model; perhaps on the maps found so far alone.

        Each frequency is whitened once more, so that no narrow rhythm passes for a mode.
        """
        weights = weights[:, None, None]
        whole, left = self.white, self.white_left * weights
        if known_maps:
            # Where there is no mean artifact, there is none that could change.
            present = (self.white_waveforms[0] ** 2).sum(axis=1).mean() > _PRESENT
            maps = self.maps if present else self.maps[:, :0]
            whole, left = _times(whole, maps), _times(left, maps)
        else:
            # Movement changes the artifact only at frequencies where there is one.
            dominant = (self.white_waveforms[0] ** 2).mean(axis=1) > _DOMINANT
            whole, left = whole[:, dominant], left[:, dominant]
        centred = (whole - (whole * weights**2).sum(axis=0) / (weights**2).sum()) * weights
        centred, left = centred.swapaxes(0, 1), left.swapaxes(0, 1)
        variances, axes = np.linalg.eigh(left.swapaxes(1, 2) @ left / len(weights))
        # All channels have too few epochs to be whitened, so there only peaks are cut down.
        by_chance = (1 + (left.shape[2] / len(weights)) ** 0.5) ** 2
        floored = np.maximum(variances, _CELL_FLOOR if known_maps else by_chance)
        whiteners = axes / np.sqrt(floored[:, None])
        return (centred @ whiteners).swapaxes(0, 1), (left @ whiteners).swapaxes(0, 1)

    def fit(self, scores: Floats) -> None:
        """Regress on `scores`, and keep the maps and time courses that stand above the noise."""
        basis, triangle = np.linalg.qr(scores * self.weights[:, None])
        noisy = np.tensordot(basis.T * self.weights, self.white, 1) / self._noise
        # A strong rhythm seeps into the modes. If they could add maps, they would learn its own,
        # the covariance would lose it, and the next round would take it all.
        mapped = noisy if self.far_maps else noisy[:1]
        self.maps, map_gains = _shrinkage(mapped.reshape(-1, noisy.shape[2]))
        courses, gains = _shrinkage(noisy.transpose(0, 2, 1).reshape(-1, noisy.shape[1]))
        core = courses.T @ noisy @ self.maps
        # A mode that shows only in other bands would bring nothing but noise to this one.
        mode_gains = np.maximum(1 - core[0].size / _power(core), 0)[:, None, None]
        kept = (courses * gains) @ (core * mode_gains) @ (self.maps * map_gains).T
        self.white_waveforms = np.tensordot(np.linalg.pinv(triangle), kept * self._noise, 1)
        self.waveforms = self.white_waveforms @ self._colourer


def _power(epochs: Floats) -> Floats:
    return np.asarray(np.einsum("efc,efc->e", epochs, epochs) + 1e-30)


def _weights(power: Floats) -> Floats:
    """Gains (epochs,) that bring every epoch to the usual power."""
    return np.asarray(np.sqrt(np.median(power) / np.maximum(power, np.median(power) / 2)))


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


def _mode_scores(bands: list[_Band], known_maps: bool) -> Floats:
    """A constant, and the ways (epochs, modes) in which epochs differ by more than chance."""
    n_epochs = len(bands[0].data)
    limit = n_epochs // _EPOCHS_PER_MODE
    rng = np.random.default_rng(0)
    # One weight for all bands: weights that differ would split each mode into several.
    weights = np.mean([band.weights**-2 for band in bands], axis=0) ** -0.5
    likeness, chance = np.zeros((2, n_epochs, n_epochs))
    for band in bands:
        centred, left = band.departures(weights, known_maps)
        rows = centred.reshape(n_epochs, -1).astype(float)
        likeness += rows @ rows.T
        # Random signs keep each epoch's spectrum and maps, and destroy its phase locking.
        signs = rng.choice(np.array([-1, 1], np.float32), (*left.shape[:2], 1))
        rows = (left * signs).reshape(n_epochs, -1)
        chance += rows @ rows.T
    # An epoch that is odd on these maps alone would set the bar for all the others.
    usual = 2 * np.median(np.diag(chance)) + 1e-30
    evening = np.sqrt(usual / np.maximum(np.diag(chance), usual))
    likeness, chance = (matrix * np.outer(evening, evening) for matrix in (likeness, chance))
    last = n_epochs - 1
    top = linalg.eigvalsh(chance, subset_by_index=(last, last))[0]
    bulk = np.trace(chance) / n_epochs
    values, vectors = linalg.eigh(likeness, subset_by_index=(last - limit, last))
    count = min(limit, int((values > bulk + _MODE_MARGIN * (top - bulk)).sum()))
    modes = vectors[:, ::-1][:, :count] / (evening * weights)[:, None]
    modes /= np.sqrt((modes**2).mean(axis=0))
    return np.column_stack([np.ones(n_epochs), modes]).astype(np.float32)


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
