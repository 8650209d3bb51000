"""Bring a recording of any length to the working rate, a few seconds at a time."""

from dataclasses import dataclass
from fractions import Fraction

import mne
import numpy as np
from scipy import signal, special

from eegfmri_app.arrays import Bools, Floats, Ints

SFREQ = 250.0
"""The rate in Hz at which EEG is cleaned and written."""

PASSBAND_HZ = 85.0
_STOPBAND_HZ = 112.0  # short of Nyquist, so that a brief kernel can shift what is left exactly
_ATTENUATION_DB = 90.0
_CHUNK_VALUES = 1_000_000  # small enough to stay in the processor's cache
_LOWEST_RAIL_V = 1e-3  # no EEG amplifier saturates below this
_SHIFT_REACH = 20


@dataclass(frozen=True)
class Resampled:
    """Signals at `SFREQ` whose first sample is the recording's first."""

    data: Floats  # (channels, samples), volts
    lost: Bools  # (channels, samples): the amplifier stood at its limit, or the file holds NaN
    lowpass_hz: float


def read_resampled(raw: mne.io.BaseRaw, picks: Ints) -> Resampled:
    """Low-pass and resample the channels `picks` without loading them at their own rate."""
    sfreq = float(raw.info["sfreq"])
    ratio = Fraction(SFREQ / sfreq).limit_denominator(4096)
    repeat = -(-25 // ratio.numerator)
    n_out, n_in = ratio.numerator * repeat, ratio.denominator * repeat
    scale = min(1.0, sfreq / SFREQ)
    kernel = _lowpass_matrix(sfreq, n_in, n_out, scale)
    margin = (len(kernel) - n_in) // 2

    n_blocks = -(-int(raw.n_times) // n_in)
    per_chunk = max(4, _CHUNK_VALUES // (len(picks) * n_in))
    data = np.empty((len(picks), n_blocks, n_out), np.float32)
    missing = np.zeros((len(picks), n_blocks * n_out + 1), bool)
    rails = _Rails(len(picks))
    for first in range(0, n_blocks, per_chunk):
        last = min(first + per_chunk, n_blocks)
        start = first * n_in - margin
        chunk = _read_padded(raw, picks, start, last * n_in + margin)
        inner = chunk[:, margin : min(-margin, int(raw.n_times) - start)]
        if not np.isfinite(chunk.sum()):
            rows, columns = np.nonzero(~np.isfinite(inner))
            missing[rows, (first * n_in + columns) * n_out // n_in] = True
            np.nan_to_num(chunk, copy=False, posinf=0, neginf=0)
        rails.note(inner, first * n_in)
        windows = np.lib.stride_tricks.sliding_window_view(chunk, len(kernel), axis=1)[:, ::n_in]
        blocks = windows.reshape(-1, len(kernel)) @ kernel
        data[:, first:last] = blocks.reshape(len(picks), -1, n_out)

    length = -(-int(raw.n_times) * n_out // n_in)
    return Resampled(
        data.reshape(len(picks), -1)[:, :length],
        rails.mask(length, n_out / n_in) | missing[:, :length],
        min(PASSBAND_HZ * scale, float(raw.info["lowpass"])),
    )


def read_between(data: Floats, start: float, length: int) -> Floats:
    """`length` samples of `data` (channels, samples) from a fractional index; zero outside it."""
    block = 64
    whole = round(start)
    first = whole - _SHIFT_REACH
    padded = np.zeros((len(data), -(-length // block) * block + 2 * _SHIFT_REACH), np.float32)
    inside = data[:, max(first, 0) : max(first + padded.shape[1], 0)]
    padded[:, max(-first, 0) :][:, : inside.shape[1]] = inside
    matrix = _delay_matrix(start - whole, block)
    windows = np.lib.stride_tricks.sliding_window_view(padded, len(matrix), axis=1)[:, ::block]
    return (windows.reshape(-1, len(matrix)) @ matrix).reshape(len(data), -1)[:, :length]


def _delay_matrix(fraction: float, length: int) -> Floats:
    """A matrix (length + 2 * reach, length) that reads a padded signal `fraction` samples late."""
    offsets = np.arange(-_SHIFT_REACH, _SHIFT_REACH + 1) - fraction
    taps = np.sinc(offsets) * _kaiser(offsets / (_SHIFT_REACH + 1), 6.5)
    matrix = np.zeros((length, length + 2 * _SHIFT_REACH + 1), np.float32)
    matrix[:, : len(taps)] = taps / taps.sum()
    return matrix.ravel()[:-length].reshape(length, -1).T


def _kaiser(position: Floats, beta: float) -> Floats:
    """The Kaiser window at any positions; it spans -1 to 1."""
    inside = np.sqrt(np.maximum(1 - position**2, 0))
    return np.asarray((inside > 0) * special.i0(beta * inside) / special.i0(beta))


def _lowpass_matrix(sfreq: float, n_in: int, n_out: int, scale: float) -> Floats:
    """Turns `n_in` samples and their margins into `n_out`.

    One product with this matrix is several times faster than `scipy.signal.upfirdn`.
    """
    width = (_STOPBAND_HZ - PASSBAND_HZ) * scale / (sfreq / 2)
    taps, beta = signal.kaiserord(_ATTENUATION_DB, width)
    margin = taps // 2 + 1
    offsets = np.arange(-margin, n_in + margin)[:, None] - np.arange(n_out) * n_in / n_out
    cutoff = (_STOPBAND_HZ + PASSBAND_HZ) * scale / sfreq
    kernel = np.sinc(cutoff * offsets) * _kaiser(offsets / margin, beta)
    return np.asarray(kernel / kernel.sum(axis=0), np.float32)


def _read_padded(raw: mne.io.BaseRaw, picks: Ints, start: int, stop: int) -> Floats:
    # MNE reads an unbroken range of channels several times faster than a selection.
    rows = np.arange(picks.min(), picks.max() + 1)
    chunk = raw.get_data(rows, max(start, 0), min(stop, raw.n_times), verbose="ERROR")
    before, after = max(-start, 0), max(stop - raw.n_times, 0)
    chunk = chunk.astype(np.float32, order="C")
    if not np.array_equal(rows, picks):
        chunk = chunk[picks - rows[0]]
    return np.asarray(np.pad(chunk, ((0, 0), (before, after)), "edge") if before + after else chunk)


class _Rails:
    """Finds saturation: a channel's extreme value, met in neighbouring samples again and again."""

    def __init__(self, n_channels: int) -> None:
        self._extremes = np.full((2, n_channels), _LOWEST_RAIL_V, np.float32)
        self._hits: dict[tuple[int, int], list[Ints]] = {}

    def note(self, chunk: Floats, first_sample: int) -> None:
        for side, sign in enumerate((1, -1)):
            peaks = chunk.max(axis=1) if sign > 0 else -chunk.min(axis=1)
            for channel in np.flatnonzero(peaks >= self._extremes[side]).tolist():
                if peaks[channel] > self._extremes[side, channel]:
                    self._extremes[side, channel] = peaks[channel]
                    self._hits.pop((side, channel), None)
                at_rail = np.flatnonzero(chunk[channel] == sign * peaks[channel])
                self._hits.setdefault((side, channel), []).append(first_sample + at_rail)

    def mask(self, length: int, ratio: float) -> Bools:
        saturated = np.zeros((self._extremes.shape[1], length), bool)
        for (_, channel), found in self._hits.items():
            samples = np.concatenate(found)
            if len(samples) >= 20:  # an unclipped peak repeats to the last digit only a few times
                saturated[channel, np.minimum((samples * ratio).astype(int), length - 1)] = True
        return saturated
