"""Sliding windows over one run, with censored samples left out."""

from dataclasses import dataclass

import numpy as np

from eegfmri_app.arrays import Bools, Floats, Ints
from eegfmri_app.stats.edges import to_edges


@dataclass(frozen=True)
class Windows:
    samples: Ints
    """(windows, length) the sample numbers in each."""
    usable: Bools
    """(windows, length) False for a censored sample."""

    def __len__(self) -> int:
        return len(self.samples)

    def __getitem__(self, chosen: Bools | Ints) -> "Windows":
        return Windows(self.samples[chosen], self.usable[chosen])

    def complete(self, most_censored: float) -> Bools:
        """(windows,) whether at most this share of each is censored."""
        return (~self.usable).mean(axis=1) <= most_censored + 1e-9

    @property
    def weights(self) -> Floats:
        """(windows, length) that average the usable samples of each window."""
        counts = np.maximum(self.usable.sum(axis=1, keepdims=True), 1)
        return (self.usable / counts).astype(np.float32)


def in_samples(duration_s: float, period_s: float) -> int:
    """The nearest whole number of samples, and at least one."""
    return max(1, round(duration_s / period_s))


def windows_from(starts: Ints, length: int, usable: Bools) -> Windows:
    """Windows that begin at `starts`. One that passes an end of the run wraps round."""
    samples = (starts[:, None] + np.arange(length)) % len(usable)
    return Windows(samples, usable[samples])


def sliding_windows(usable: Bools, length: int, step: int, most_censored: float) -> Windows:
    """Every window inside the run of which at most a share is censored."""
    windows = windows_from(np.arange(0, len(usable) - length + 1, step), length, usable)
    return windows[windows.complete(most_censored)]


def whole_run(usable: Bools) -> Windows:
    """One window that holds the run, for static connectivity."""
    return windows_from(np.zeros(1, int), len(usable), usable)


def _taken(values: Floats, windows: Windows) -> Floats:
    """(windows, length, features) copy, with zeros for whatever a censored sample held."""
    taken = values.astype(np.float32, copy=False)[windows.samples]
    taken[~windows.usable] = 0
    return taken


def window_means(values: Floats, windows: Windows) -> Floats:
    """(windows, features) means of (samples, features) values."""
    averaging = np.zeros((len(windows), len(values)), np.float32)
    np.put_along_axis(averaging, windows.samples, windows.weights, axis=1)
    used = averaging.any(axis=0)
    return averaging[:, used] @ values[used].astype(np.float32, copy=False)


def unit_windows(series: Floats, windows: Windows) -> Floats:
    """(windows, length, features): each window centred and of length 1, or zeros if constant."""
    taken = _taken(series, windows)
    means = windows.weights[:, None, :] @ taken
    taken -= means
    taken[~windows.usable] = 0
    lengths = np.sqrt(np.einsum("wtf,wtf->wf", taken, taken))[:, None, :]
    varies = lengths > 1e-5 * np.abs(means)
    taken *= np.divide(1, lengths, out=np.zeros_like(lengths), where=varies)
    return taken


def window_correlations(series: Floats, windows: Windows) -> Floats:
    """(windows, edges) Pearson's r between (samples, regions) series; 0 where one is constant."""
    unit = unit_windows(series, windows)
    # A copy, because NumPy's path for a matrix times its own transpose is slow at this size.
    return to_edges(unit.transpose(0, 2, 1) @ unit.copy())


def overlap_free(starts: Floats, stops: Floats, held_out: Bools) -> Bools:
    """(windows,) those that share no sample with any held-out one. Both ends must ascend."""
    before = np.searchsorted(stops[held_out], starts, side="right")
    return before == np.searchsorted(starts[held_out], stops, side="left")


def slow_basis(design: Floats, windows: Windows) -> Floats:
    """(windows, terms) orthonormal: a constant, and how a (samples, terms) design changes.

    A regressor can change connectivity through its mean in a window or through its variance there.
    Directions that the windows average out are left out, and at most a third of the independent
    windows are spent.
    """
    design = design[:, np.ptp(design, axis=0) > 0]
    standard = (design - design.mean(axis=0)) / design.std(axis=0)
    squares = standard**2 / np.maximum((standard**2).std(axis=0), 1)
    means = window_means(np.hstack([standard, squares]), windows)
    vectors, sizes, _ = np.linalg.svd(means - means.mean(axis=0), full_matrices=False)
    independent = 2 * len(np.unique(windows.samples)) // windows.samples.shape[1]
    changing = vectors[:, sizes > 0.05 * np.sqrt(len(windows))][:, : max(independent // 3, 1)]
    return np.column_stack([np.full(len(windows), len(windows) ** -0.5, np.float32), changing])
