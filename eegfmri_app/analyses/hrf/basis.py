"""The functions that a response is built from, and how each weighs the EEG's epochs."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.integrate import cumulative_trapezoid

from eegfmri_app.arrays import Floats
from eegfmri_app.stats.hrf import canonical
from eegfmri_app.stats.laguerre import spherical_laguerre

STEP_S = 0.05


@dataclass(frozen=True)
class Basis:
    """One set of functions for each value of alpha. A fit uses the first few of one set."""

    times_s: Floats
    curves: Floats
    """(alphas, functions, times)"""
    sizes: tuple[int, ...]
    """The numbers of functions that a fit may choose from."""

    @property
    def length_s(self) -> float:
        return float(self.times_s[-1])

    def lags(self, tr_s: float) -> int:
        """How many epochs before a volume's own can reach it."""
        return int(np.ceil(self.length_s / tr_s))

    def epoch_weights(self, tr_s: float, reference_time_s: float) -> Floats:
        """(alphas, functions, lags + 1): what an epoch adds to the volume that many TRs later.

        Power is constant within an epoch, so this is the integral of each function over the
        epoch. It makes the response one in continuous time, whatever the TR and slice timing.
        """
        edges_s = np.arange(-1, self.lags(tr_s) + 1) * tr_s + reference_time_s
        position = np.clip(edges_s / STEP_S, 0, len(self.times_s) - 1)
        before = self._integrals[..., np.floor(position).astype(int)]
        after = self._integrals[..., np.ceil(position).astype(int)]
        return np.diff(before + (after - before) * (position % 1)).astype(np.float32)

    @cached_property
    def _integrals(self) -> Floats:
        return cumulative_trapezoid(self.curves, self.times_s, initial=0)

    def nearest_to_canonical(self) -> int:
        """The index of the alpha whose functions best express the canonical response."""
        target = canonical(self.times_s)
        misfit = [
            np.linalg.norm(target - np.linalg.lstsq(curves.T, target)[0] @ curves)
            for curves in self.curves
        ]
        return int(np.argmin(misfit))


def _times_s(length_s: float) -> Floats:
    return np.arange(round(length_s / STEP_S) + 1) * STEP_S


def laguerre_basis(alphas_s: Sequence[float], sizes: Sequence[int], length_s: float) -> Basis:
    times_s = _times_s(length_s)
    curves = [spherical_laguerre(times_s, alpha_s, max(sizes)) for alpha_s in alphas_s]
    return Basis(times_s, np.array(curves), tuple(sorted(set(sizes))))


def canonical_basis(length_s: float) -> Basis:
    """The double-gamma response alone, so that only the band weights are fitted."""
    times_s = _times_s(length_s)
    curve = canonical(times_s)
    return Basis(times_s, (curve / np.sqrt(STEP_S * curve @ curve))[None, None], (1,))
