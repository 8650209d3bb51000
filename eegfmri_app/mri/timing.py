"""Volumes that are not yet steady, and slice-timing correction."""

from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np

from eegfmri_app.arrays import Floats

_REACH = 4
"""Volumes on each side that an interpolated one rests on."""


def count_non_steady(levels: Floats) -> int:
    """How many leading volumes stand out, given the mean intensity of the first 50 or so.

    One stands out if it is over 3.5 robust deviations and over 1% from the median: without the
    second condition a slow drift in a quiet run would count. At most half are returned.
    """
    typical = np.median(levels)
    distances = np.abs(levels - typical)
    threshold = max(3.5 * 1.4826 * np.median(distances), 0.01 * abs(typical))
    return min(int(np.argmin(distances > threshold)), len(levels) // 2)


@dataclass(frozen=True)
class SliceTiming:
    times_s: Floats
    """(slices,) after the volume's onset, in the order stored. Multiband slices share times."""
    axis: int
    tr_s: float

    @property
    def reference_s(self) -> float:
        """The middle of the acquisition, to which all slices are moved."""
        return float(self.times_s.min() + self.times_s.max()) / 2

    def correct(self, volumes: Iterable[Floats], non_steady: int = 0) -> Iterator[Floats]:
        """Each volume as if all its slices had been taken at `reference_s`.

        The kernel is a windowed sinc: unlike a Fourier shift it keeps a spike local, and needs only
        nine volumes in memory. Non-steady volumes pass unchanged, and do not enter the others.
        """
        stream = iter(volumes)
        yield from islice(stream, non_steady)
        taps = shift_taps((self.reference_s - self.times_s) / self.tr_s).astype(np.float32)
        window = deque(islice(stream, 1), maxlen=2 * _REACH + 1)
        if not window:
            return
        along_slices = [-1 if axis == self.axis else 1 for axis in range(window[0].ndim)]
        window.extend([window[0]] * _REACH)
        for data in _then_last(stream, window[0], _REACH):
            window.append(data)
            if len(window) == window.maxlen:
                shifted = np.zeros_like(data)
                for tap, neighbour in zip(taps, window, strict=True):
                    shifted += tap.reshape(along_slices) * neighbour
                yield shifted


def shift_taps(shifts: Floats) -> Floats:
    """Lanczos weights (neighbours, shifts) that give a series' value `shifts` samples later."""
    distances = np.arange(-_REACH, _REACH + 1)[:, None] - shifts
    taps = np.sinc(distances) * np.sinc(distances / _REACH) * (np.abs(distances) < _REACH)
    return taps / taps.sum(axis=0)


def _then_last(stream: Iterator[Floats], last: Floats, repeats: int) -> Iterator[Floats]:
    for last in stream:
        yield last
    yield from [last] * repeats
