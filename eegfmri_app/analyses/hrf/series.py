"""A run as arrays, and its regressors at any shift of the EEG against the BOLD."""

import operator
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from itertools import pairwise

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.linalg import orth

from eegfmri_app.analyses.hrf.basis import Basis
from eegfmri_app.analyses.hrf.folds import cut_run, training_pieces
from eegfmri_app.analyses.hrf.moments import Moments
from eegfmri_app.arrays import Bools, Floats, Ints
from eegfmri_app.errors import UnsupportedError
from eegfmri_app.stats.gaps import fill_gaps
from eegfmri_app.stats.hrf import MOST_FILLED, MOST_UNRECORDED, canonical

LEAST_ERROR_DOF = 20
LEAST_TRAINING_DOF = 10
_CACHED_VALUES = 120_000
"""Regressors are made for a few places at a time, so that they stay in the processor's cache."""


@dataclass(frozen=True)
class RunSeries:
    """A place is a source or a region."""

    inputs: Floats
    """(inputs, places, epochs) float32. The last epoch is the last volume's."""
    sensor_inputs: Floats
    """(bands, epochs): the same for the one sensor signal that stands in for all places."""
    eeg_usable: Bools
    """(epochs,)"""
    bold: Floats
    """(places, volumes) float32"""
    bold_usable: Bools
    nuisance: Floats
    """(volumes, terms), with the constant and the filter."""
    tr_s: float
    reference_time_s: float

    def at(self, places: slice | Ints | Bools) -> "RunSeries":
        return replace(self, inputs=self.inputs[:, places], bold=self.bold[places])

    def from_sensors(self) -> "RunSeries":
        return replace(self, inputs=np.repeat(self.sensor_inputs[:, None], len(self.bold), axis=1))


@dataclass(frozen=True)
class Alignment:
    """What follows from one shift of one run's EEG, and is the same at all places."""

    shift: int
    usable: Bools
    """(volumes,)"""
    nuisance: Floats
    """(volumes, rank) orthonormal, and zero at unusable volumes."""
    pieces: list[slice]
    """Fold, gap, fold, ..."""

    @property
    def dof(self) -> int:
        return int(self.usable.sum()) - self.nuisance.shape[1]

    @property
    def piece_of_volume(self) -> Ints:
        """(volumes,) and -1 where unusable."""
        lengths = [piece.stop - piece.start for piece in self.pieces]
        return np.where(self.usable, np.repeat(np.arange(len(lengths)), lengths), -1)

    @cached_property
    def training(self) -> tuple["Alignment", ...]:
        """For each fold, this alignment with only the volumes that may be trained on."""
        n_folds, piece = (len(self.pieces) + 1) // 2, self.piece_of_volume
        masks = (self.usable & (training_pieces(n_folds, [k])[piece] > 0) for k in range(n_folds))
        return tuple(
            replace(self, usable=mask, nuisance=_span(self.nuisance, mask)) for mask in masks
        )

    def denoise_in_place(self, series: Floats) -> None:
        """`series` is (rows, volumes). Unusable volumes become zero, so that sums skip them."""
        series -= (series @ self.nuisance) @ self.nuisance.T
        series[:, np.flatnonzero(~self.usable)] = 0


def standardised(power: Floats, usable: Bools) -> Floats:
    """z-scores over the usable epochs of (..., epochs), and straight lines across the others."""
    filled = np.moveaxis(fill_gaps(np.moveaxis(power, -1, 0), usable), 0, -1)
    filled -= filled[..., usable].mean(axis=-1, keepdims=True, dtype=float)
    # Squares of source power in SI units can be too small for single precision.
    spread = filled[..., usable].std(axis=-1, keepdims=True, dtype=float)
    filled /= np.where(spread > 0, spread, 1)
    return np.ascontiguousarray(filled, np.float32)


def align(run: RunSeries, basis: Basis, n_folds: int, shift: int = 0) -> Alignment:
    """Raises `UnsupportedError` if, at the real timing, too little of the run can be used."""
    usable = run.bold_usable & _rests_on_eeg(run, basis, shift)
    pieces = cut_run(usable, n_folds, basis.lags(run.tr_s))
    nuisance = _span(run.nuisance, usable)
    if shift != 0:
        return Alignment(shift, usable, nuisance, pieces or align(run, basis, n_folds).pieces)
    real = Alignment(shift, usable, nuisance, pieces or [])
    if (
        pieces is None
        or real.dof < LEAST_ERROR_DOF
        or min(training.dof for training in real.training) < LEAST_TRAINING_DOF
    ):
        raise UnsupportedError(
            f"{usable.sum()} of {len(usable)} volumes have usable EEG and BOLD. That is too few "
            f"for {n_folds} folds, {basis.length_s:g} s apart, beside {nuisance.shape[1]} "
            "nuisance terms. Shorten hrf.length_s, or denoise with fewer terms."
        )
    return real


def convolve(run: RunSeries, basis: Basis) -> Floats:
    """V of eq. 5 at the real timing, not denoised: (alphas, columns, places, volumes)."""
    weights = basis.epoch_weights(run.tr_s, run.reference_time_s)
    lagged = _lagged(run, 0, weights.shape[-1]).reshape(weights.shape[-1], -1)
    return (weights @ lagged).reshape(len(weights), -1, *run.bold.shape)


def run_moments(
    run: RunSeries, alignment: Alignment, basis: Basis, blocks: list[slice] | None = None
) -> Moments:
    """Convolve, denoise the regressors and the BOLD alike, and sum their products.

    The sums are over the alignment's folds and gaps, or else over `blocks`.
    """
    pieces = blocks or alignment.pieces
    spans = [] if blocks else [training.nuisance for training in alignment.training]
    all_spans = np.hstack([alignment.nuisance[:, :0], *spans])
    span_ends = np.cumsum([0, *(span.shape[1] for span in spans)])
    weights = basis.epoch_weights(run.tr_s, run.reference_time_s)
    alphas, functions, width = weights.shape
    columns = functions * len(run.inputs)
    places, volumes = run.bold.shape
    shape = (len(pieces) + len(spans), alphas, places, columns, columns + 1)
    products = np.empty(shape, np.float32)
    lagged, bold = _lagged(run, alignment.shift, width), denoised([run.bold], [alignment])
    step = max(_CACHED_VALUES // (alphas * columns * volumes), 1)
    for start in range(0, places, step):
        some = slice(start, start + step)
        # All alphas go through each product together: BLAS is slow on thin matrices.
        convolved = weights.reshape(-1, width) @ lagged[:, :, some].reshape(width, -1)
        design = np.empty((alphas, columns + 1, *bold[some].shape), np.float32)
        design[:, :-1], design[:, -1] = convolved.reshape(alphas, columns, -1, volumes), bold[some]
        alignment.denoise_in_place(design.reshape(-1, volumes))
        leaked = (design.reshape(-1, volumes) @ all_spans).reshape(*design.shape[:-1], -1)
        parts = [design[..., piece] for piece in pieces]
        parts += [leaked[..., first:end] for first, end in pairwise(span_ends)]
        for index, by_column in enumerate(parts):
            part = by_column.swapaxes(1, 2)
            np.matmul(part[:, :, :-1], part.swapaxes(2, 3), out=products[index, :, some])
    gram = np.ascontiguousarray(products[..., :-1].transpose(0, 3, 4, 1, 2))
    cross = np.ascontiguousarray(products[..., -1].transpose(0, 3, 1, 2))
    return Moments(
        gram=gram[: len(pieces)],
        cross=cross[: len(pieces)],
        squares=np.array([np.square(bold[:, piece]).sum(axis=1) for piece in pieces]),
        leaked_gram=gram[len(pieces) :],
        leaked_cross=cross[len(pieces) :],
    )


def pooled_moments(
    runs: Sequence[RunSeries], alignments: Sequence[Alignment], basis: Basis
) -> Moments:
    """Fold k of a subject is fold k of each of its runs."""
    pairs = zip(runs, alignments, strict=True)
    each = (run_moments(run, timing, basis) for run, timing in pairs)
    return reduce(operator.add, each)


def error_dof(alignments: Sequence[Alignment], moments: Moments) -> int:
    """Of the least-squares fit with all columns."""
    return max(sum(alignment.dof for alignment in alignments) - moments.cross.shape[1], 1)


def denoised(series: Sequence[Floats], alignments: Sequence[Alignment]) -> Floats:
    """(places, volumes of all runs) from a (places, volumes) for each run."""
    parts = []
    for part, alignment in zip(series, alignments, strict=True):
        parts.append(np.where(alignment.usable, part, 0))
        alignment.denoise_in_place(parts[-1])
    return np.concatenate(parts, axis=-1)


def _span(terms: Floats, volumes: Bools) -> Floats:
    """(volumes, rank) an orthonormal basis of `terms` at these volumes, and zero at the others."""
    kept = terms[volumes].astype(float)
    norms = np.linalg.norm(kept, axis=0)
    found = orth(kept[:, norms > 0] / norms[norms > 0], 1e-6) if norms.any() else kept[:, :0]
    span = np.zeros((len(volumes), found.shape[1]), np.float32)
    span[volumes] = found
    return span


def _lagged(run: RunSeries, shift: int, lags: int) -> Floats:
    """(lags, inputs, places, volumes): the epoch that lies so many TRs before each volume."""
    volumes = run.bold.shape[1]
    epochs = _last(np.roll(run.inputs, shift, axis=-1), volumes + lags - 1)
    return np.moveaxis(sliding_window_view(epochs, volumes, axis=-1), 2, 0)[::-1]


def _last(values: Floats, count: int) -> Floats:
    """The last `count` epochs, with zeros (mean power) for those before the recording."""
    lacking = np.zeros((*values.shape[:-1], max(count - values.shape[-1], 0)), values.dtype)
    return np.concatenate([lacking, values[..., -count:]], axis=-1)


def _rests_on_eeg(run: RunSeries, basis: Basis, shift: int) -> Bools:
    """The rule of `stats.hrf.convolve_epochs`, at a cost that suits hundreds of shifts."""
    lags = basis.lags(run.tr_s)
    weights = np.abs(canonical((np.arange(lags + 1) - 0.5) * run.tr_s + run.reference_time_s))

    def share(flags: Bools) -> Floats:
        epochs = _last(flags, len(run.bold_usable) + lags)
        return np.convolve(epochs, weights / weights.sum(), "valid")

    recorded = share(np.ones_like(run.eeg_usable)) >= 1 - MOST_UNRECORDED
    return recorded & (share(np.roll(run.eeg_usable, shift)) >= 1 - MOST_FILLED)
