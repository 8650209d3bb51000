"""From region series to the matrix of windows that a dictionary is learned from."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from eegfmri_app.arrays import Bools, Floats, Ints
from eegfmri_app.stats.envelopes import orthogonal_correlations
from eegfmri_app.stats.surrogates import ShapedPhases, shared_phases
from eegfmri_app.stats.windows import (
    Windows,
    in_samples,
    sliding_windows,
    whole_run,
    window_correlations,
)


@dataclass(frozen=True)
class Series:
    """One modality of one run."""

    values: Floats
    """(samples, regions), or orthogonalised envelopes of shape (samples, regions, regions)."""
    usable: Bools
    period_s: float
    first_s: float
    """The run time of the first sample."""

    @property
    def times_s(self) -> Floats:
        return self.first_s + self.period_s * np.arange(len(self.usable))

    def within(self, kept: Bools) -> "Series":
        values = self.values[:, kept]
        return replace(self, values=values[:, :, kept] if values.ndim == 3 else values)

    def connectivity(self, windows: Windows) -> Floats:
        """(windows, edges)"""
        correlate = orthogonal_correlations if self.values.ndim == 3 else window_correlations
        return correlate(self.values, windows)

    def static(self) -> Floats:
        """(edges,) over the whole run."""
        return self.connectivity(whole_run(self.usable))[0]

    @cached_property
    def _shaped(self) -> ShapedPhases:
        return ShapedPhases(self.values, self.usable)

    def surrogate(self, rng: np.random.Generator, skewed: bool = False) -> "Series":
        if skewed:
            return replace(self, values=self._shaped.draw(rng))
        return replace(self, values=shared_phases(self.values, self.usable, rng))


@dataclass(frozen=True)
class Windowing:
    length_s: float
    step_s: float
    most_censored: float

    def of(self, series: Series) -> Windows:
        length, step = (in_samples(s, series.period_s) for s in (self.length_s, self.step_s))
        return sliding_windows(series.usable, length, step, self.most_censored)


Subjects = Sequence[Sequence[Series]]
"""The runs of each subject."""


@dataclass(frozen=True)
class Windowed:
    """The windows of all runs, one after another."""

    matrix: Floats
    """(windows, edges) less each subject's mean."""
    runs: Ints
    """(windows,) counted over all subjects."""
    starts_s: Floats
    """(windows,) on one axis that holds all runs, as are the stops."""
    stops_s: Floats
    centres_s: Floats
    """(windows,) in run time."""


def less_static(runs: Sequence[Floats]) -> list[Floats]:
    """One subject's (windows, edges) of each run, less their mean over all the windows."""
    static = sum(run.sum(axis=0) for run in runs) / max(sum(map(len, runs)), 1)
    return [run - static for run in runs]


def windowed(subjects: Subjects, windowing: Windowing) -> Windowed:
    matrices, offset_s = [], 0.0
    places: list[tuple[Ints, Floats, Floats, Floats]] = []
    for runs in subjects:
        windows = [windowing.of(series) for series in runs]
        matrices += less_static([s.connectivity(w) for s, w in zip(runs, windows, strict=True)])
        for series, mine in zip(runs, windows, strict=True):
            first, last = mine.samples[:, 0], mine.samples[:, -1]
            starts_s, stops_s = (offset_s + series.period_s * end for end in (first, last + 1))
            centres_s = series.first_s + series.period_s * (first + last) / 2
            places.append((np.full(len(mine), len(places)), starts_s, stops_s, centres_s))
            offset_s += series.period_s * (len(series.usable) + 1)
    return Windowed(np.concatenate(matrices), *map(np.concatenate, zip(*places, strict=True)))
