"""Do states occur at the same times in both modalities, or with the task?

The null shifts one run's weights in a circle, with their mask. Their windows go right round the
circle too, so that a shift leaves no seam and is as smooth as the real series. A shift changes
neither the states nor their match, so those need not be found again.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from eegfmri_app.analyses.states.windowing import Series, Windowing
from eegfmri_app.arrays import Bools, Floats
from eegfmri_app.stats.dictionary import encode
from eegfmri_app.stats.matching import unit_rows
from eegfmri_app.stats.signflip import flipped_t
from eegfmri_app.stats.windows import Windows, in_samples, slow_basis, windows_from

_LEAST_WINDOWS = 5


@dataclass(frozen=True)
class Circle:
    """Windows around given times, which wrap round the ends of the run."""

    windows: Windows
    complete: Bools
    """(windows,) not censored too much."""
    inside: Bools
    """(windows,) not wrapping."""


@dataclass(frozen=True)
class Coder:
    """Turns a modality's series into weights of given states."""

    windowing: Windowing
    atoms: Floats
    penalty: float

    def centres_s(self, series: Series) -> Floats:
        """The centres of the sliding windows, continued round the run."""
        length, step = (
            in_samples(s, series.period_s) for s in (self.windowing.length_s, self.windowing.step_s)
        )
        starts = np.arange(round(len(series.usable) / step)) * step
        return series.first_s + series.period_s * (starts + (length - 1) / 2)

    def circle(self, series: Series, centres_s: Floats) -> Circle:
        length = in_samples(self.windowing.length_s, series.period_s)
        starts = (centres_s - series.first_s) / series.period_s - (length - 1) / 2
        starts = np.floor(starts + 0.5 + 1e-6).astype(int)
        windows = windows_from(starts, length, series.usable)
        inside = (starts >= 0) & (starts + length <= len(series.usable))
        return Circle(windows, windows.complete(self.windowing.most_censored), inside)

    def weights(self, series: Series, circle: Circle) -> Floats:
        """(windows, states). The run's own mean is removed, which no shift can change."""
        connectivity = series.connectivity(circle.windows)
        static = connectivity[circle.complete].sum(axis=0) / max(int(circle.complete.sum()), 1)
        return encode(connectivity - static, self.atoms, self.penalty)


@dataclass(frozen=True)
class Shifted:
    r: Floats
    """(shifts, targets) of one run, from no shift on; 0 where too few windows meet."""
    weight: float
    """How many windows the fixed side has."""


def _without(values: Floats, terms: Floats, rows: Bools) -> Floats:
    return values - terms @ np.linalg.lstsq(terms[rows], values[rows], rcond=1e-6)[0]


def shifted_correlations(
    fixed: Floats, fixed_ok: Bools, moving: Floats, moving_ok: Bools, terms: Floats | None = None
) -> Shifted:
    """Correlate the columns of two (windows, targets) arrays, at every shift of the second.

    What the (windows, terms) explain is removed from both, before and after the shift.
    """
    r = np.zeros(fixed.shape)
    if terms is not None:
        moving = _without(moving, terms, moving_ok)
    for shift in range(len(fixed)):
        both = fixed_ok & np.roll(moving_ok, shift)
        pair = [fixed, np.roll(moving, shift, axis=0)]
        if both.sum() >= _LEAST_WINDOWS + (0 if terms is None else terms.shape[1]):
            pair = pair if terms is None else [_without(side, terms, both) for side in pair]
            r[shift] = np.sum(unit_rows(pair[0][both].T) * unit_rows(pair[1][both].T), axis=1)
    return Shifted(r, float(fixed_ok.sum()))


def paired_weights(
    bold: Series, eeg: Series, coders: tuple[Coder, Coder], delay_s: float
) -> tuple[Circle, Floats, Circle, Floats]:
    """Each modality's windows and weights, at the BOLD's centres with the EEG `delay_s` earlier."""
    centres_s = coders[0].centres_s(bold)
    late, early = coders[0].circle(bold, centres_s), coders[1].circle(eeg, centres_s - delay_s)
    return late, coders[0].weights(bold, late), early, coders[1].weights(eeg, early)


def shared_timing(
    bold: Series,
    eeg: Series,
    coders: tuple[Coder, Coder],
    pairs: tuple[Floats, Floats],
    delay_s: float,
    stimulus: Floats | None = None,
) -> Shifted:
    """r between the weights of matched states. `pairs` are (states, pairs) signed selectors.

    `stimulus` is the (volumes, terms) model of the task, whose part in the windows is removed.
    """
    late, bold_weights, early, eeg_weights = paired_weights(bold, eeg, coders, delay_s)
    terms = None if stimulus is None else slow_basis(stimulus, late.windows)
    ok = late.complete & late.inside & early.inside
    return shifted_correlations(
        bold_weights @ pairs[0], ok, eeg_weights @ pairs[1], early.complete, terms
    )


def shift_t(subjects: Sequence[Sequence[Shifted]], draws: int, rng: np.random.Generator) -> Floats:
    """(1 + draws, targets) t over subjects of their mean r, first without any shift."""
    means = []
    for runs in subjects:
        picks = [np.concatenate([[0], rng.integers(len(run.r), size=draws)]) for run in runs]
        drawn = [run.weight * run.r[pick] for run, pick in zip(runs, picks, strict=True)]
        means.append(np.sum(drawn, axis=0) / max(sum(run.weight for run in runs), 1))
    t = flipped_t(np.reshape(means, (len(means), -1)), np.ones((1, len(means))))
    return t.reshape(1 + draws, -1)


def mean_r(subjects: Sequence[Sequence[Shifted]]) -> Floats:
    """(targets,) without any shift: the mean over subjects of the weighted mean over runs."""
    totals = [np.sum([run.weight * run.r[0] for run in runs], axis=0) for runs in subjects]
    weights = [max(sum(run.weight for run in runs), 1) for runs in subjects]
    return np.mean(np.array(totals) / np.array(weights)[:, None], axis=0)


def with_mean(run: Shifted) -> Shifted:
    """With one more target in front: the mean of all."""
    return Shifted(np.column_stack([run.r.mean(axis=1), run.r]), run.weight)
