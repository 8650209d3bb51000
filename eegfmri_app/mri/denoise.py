"""Censoring, filtering and confound regression of BOLD series, as one projection.

Done one after another, each of these steps puts back some of what the others removed. Here the
filter is a set of cosines in the same regression as the confounds, fitted to usable volumes only.
`denoise_filled` is for series whose course in time matters, under a low-pass.
"""

import re
from collections.abc import Iterable

import numpy as np
import pandas as pd

from eegfmri_app.arrays import Bools, Floats
from eegfmri_app.errors import DataError, UnsupportedError
from eegfmri_app.settings.mri import ConfoundGroup, DenoiseSettings
from eegfmri_app.stats import hrf
from eegfmri_app.stats.gaps import fill_gaps
from eegfmri_app.stats.glm import LEAST_DOF

_GROSS_MM = 1.0
_TERMS = re.compile(r"\((\d+) terms?\)")
MOTION = ("trans_x", "trans_y", "trans_z", "rot_x", "rot_y", "rot_z")

# Groups that a run may lack (no heartbeats, no ventricles in a slab): columns, and words for them.
_OPTIONAL: dict[ConfoundGroup, tuple[str, str]] = {
    "tissue_means": (r"white_matter|csf", "white matter and CSF means"),
    "tissue_first_components": (r"[wc]_comp_cor_00", "first white matter and CSF components"),
    "acompcor": (r"[wc]_comp_cor_0[0-4]", "five white matter and five CSF components"),
    "global_signal": (r"global_signal", "global signal"),
    "retroicor2": (r"(cardiac|respiratory)[12]_\d+", "RETROICOR to the second order"),
    "retroicor4": (r"(cardiac|respiratory)[1-4]_\d+", "RETROICOR to the fourth order"),
    "heart_rate": (r"heart_rate_response", "heart rate response"),
    "ica_noise": (r"ica_noise_\d+", "ICA noise components"),
}


def denoise(series: Floats, nuisance: Floats, usable: Bools) -> Floats:
    """Remove `nuisance` (volumes, terms) from `series` (volumes, ...), fitted on usable volumes.

    The result has the shape of `series`, and is 0 at the other volumes, whatever they held.
    """
    basis = residual_basis(nuisance, usable)
    columns = series.reshape(len(series), -1)
    cleaned = np.zeros(columns.shape, np.result_type(series.dtype, np.float32))
    basis = basis.astype(cleaned.dtype)
    for start in range(0, columns.shape[1], 8192):
        block = columns[usable, start : start + 8192].astype(cleaned.dtype, copy=False)
        cleaned[usable, start : start + 8192] = basis @ (basis.T @ block)
    return cleaned.reshape(series.shape)


def denoise_filled(series: Floats, stop_band: Floats, confounds: Floats, usable: Bools) -> Floats:
    """As `denoise`, but series and confounds are bridged where censored, and filtered whole.

    Fitted to usable volumes alone, a low-pass takes a degree of freedom from its narrow band for
    each censored volume. At a short TR, a tenth of the volumes would leave none.
    """
    everywhere = np.ones_like(usable)
    residual_basis(np.hstack([stop_band, confounds]), everywhere)  # refuses too narrow a band
    both = denoise(fill_gaps(np.hstack([series, confounds]), usable), stop_band, everywhere)
    series, confounds = np.split(both, [series.shape[1]], axis=1)
    return denoise(series, np.column_stack([everywhere, confounds]), usable)


def residual_basis(nuisance: Floats, usable: Bools) -> Floats:
    """Orthonormal basis (usable volumes, degrees of freedom) of what `nuisance` leaves."""
    terms = np.asarray(nuisance[usable], dtype=float)
    rank, vectors = 0, np.eye(len(terms))
    if terms.size:
        norms = np.linalg.norm(terms, axis=0)
        vectors, values, _ = np.linalg.svd(terms / np.where(norms > 0, norms, 1))
        rank = int(np.sum(values > 1e-9 * values[0]))
    if len(terms) - rank < LEAST_DOF:
        raise UnsupportedError(
            f"Denoising would leave {len(terms) - rank} degrees of freedom, and at least "
            f"{LEAST_DOF} are needed: {len(terms)} of {len(usable)} volumes are "
            f"usable, and the filter and confounds take {nuisance.shape[1]} terms. In this "
            "analysis's denoise settings, choose fewer confounds, a wider band or less censoring."
        )
    return vectors[:, rank:]


def nuisance_matrix(confounds: pd.DataFrame, tr_s: float, settings: DenoiseSettings) -> Floats:
    """(volumes, terms): a constant, the cosines outside the pass band, and the confounds."""
    strategy = settings.resolved()
    volumes = len(confounds)
    groups = [_group(confounds, name) for name in strategy.confounds]
    if settings.movement_response:
        groups.append(movement_response(confounds, tr_s))
    terms = np.column_stack([np.empty((volumes, 0)), *groups])
    terms = terms[:, np.ptp(terms, axis=0) > 0]
    stop_band = filter_terms(volumes, tr_s, strategy.high_pass_hz, strategy.low_pass_hz)
    standardised = (terms - terms.mean(axis=0)) / terms.std(axis=0)
    return np.column_stack([np.ones(volumes), stop_band, standardised])


def movement_response(confounds: pd.DataFrame, tr_s: float) -> Floats:
    """(volumes, 3) framewise displacement, convolved as a measure of the EEG would be.

    A movement leaves a burst in the EEG, which convolution spreads over the next 10 s, where the
    BOLD is still disturbed. Motion parameters and censoring act only on the volume that moved.
    """
    sizes_mm = np.nan_to_num(_required(confounds, "framewise_displacement"))
    # The EEG of gross movements is marked as bad, so they must not rule the fit.
    sizes_mm = np.minimum(sizes_mm, _GROSS_MM)
    sizes_mm -= np.median(sizes_mm)  # which is then what the time before the run counts as
    lags_s = (np.arange(int(hrf.LENGTH_S / tr_s) + 1) + 0.5) * tr_s
    kernels = (hrf.canonical, hrf.time_derivative, hrf.dispersion_derivative)
    responses = (hrf.response_matrix(k, np.zeros(1), tr_s, lags_s)[:, 0] for k in kernels)
    return np.column_stack([np.convolve(sizes_mm, each)[: len(sizes_mm)] for each in responses])


def filter_terms(
    volumes: int, tr_s: float, high_pass_hz: float, low_pass_hz: float = 0.0
) -> Floats:
    """Discrete cosines (volumes, terms) outside a band. A cut-off of 0 is switched off."""
    orders = np.arange(1, volumes)
    frequencies_hz = orders / (2 * volumes * tr_s)
    stopped = (frequencies_hz <= high_pass_hz) | (frequencies_hz > (low_pass_hz or np.inf))
    return np.sqrt(2) * np.cos(
        np.pi * np.outer(np.arange(volumes) + 0.5, orders[stopped]) / volumes
    )


def unflagged_volumes(confounds: pd.DataFrame) -> Bools:
    """Volumes that the table marks neither as non-steady nor as gross motion."""
    flags = confounds.filter(regex=r"^(non_steady_state|motion)_outlier_?\d+$")
    return ~(flags.to_numpy(dtype=float) > 0).any(axis=1)


def usable_volumes(confounds: pd.DataFrame, settings: DenoiseSettings) -> Bools:
    """Volumes that are not flagged in the table, and that the strategy does not censor."""
    strategy = settings.resolved()
    usable = unflagged_volumes(confounds)
    if strategy.censor_fd_mm:
        usable &= ~(_required(confounds, "framewise_displacement") > strategy.censor_fd_mm)
    if strategy.censor_dvars and usable.sum() > 1:
        dvars = _required(confounds, "dvars")
        lower, upper = np.nanpercentile(dvars[usable], [25, 75])
        usable &= ~(dvars > upper + 1.5 * (upper - lower))
    return usable


def describe(confounds: pd.DataFrame, settings: DenoiseSettings) -> str:
    """What the settings remove from this run, and what they ask for that it lacks."""
    strategy = settings.resolved()
    done, absent = [], []
    if strategy.high_pass_hz:
        done.append(f"signals under {strategy.high_pass_hz:.3g} Hz")
    if strategy.low_pass_hz:
        done.append(f"signals over {strategy.low_pass_hz:.3g} Hz")
    for name in strategy.confounds:
        count = _group(confounds, name).shape[1]
        words = _OPTIONAL[name][1] if name in _OPTIONAL else "motion"
        if count:
            done.append(f"{words} ({_terms(count, count)})")
        else:
            absent.append(words)
    if settings.movement_response:
        done.append("the response to framewise displacement (3 terms)")
    lacking = f" This run has no {' and no '.join(absent)}." if absent else ""
    return f"Removed from BOLD: {', '.join(['the mean', *done])}.{lacking}"


def merge_descriptions(descriptions: Iterable[str]) -> list[str]:
    """One text for all runs whose `describe` differs only in its numbers of terms."""
    counts: dict[str, list[list[int]]] = {}
    for text in descriptions:
        counts.setdefault(_TERMS.sub("({})", text), []).append([*map(int, _TERMS.findall(text))])
    return [
        text.format(*(_terms(min(each), max(each)) for each in zip(*runs, strict=True)))
        for text, runs in counts.items()
    ]


def _terms(least: int, most: int) -> str:
    count = str(most) if least == most else f"{least} to {most}"
    return f"{count} {'term' if most == 1 else 'terms'}"


def _group(confounds: pd.DataFrame, name: ConfoundGroup) -> Floats:
    if name in _OPTIONAL:
        chosen = [column for column in confounds if re.fullmatch(_OPTIONAL[name][0], str(column))]
        table = confounds[chosen].astype(float).dropna(axis=1, how="all")
        return table.fillna(table.mean()).to_numpy()
    motion = np.nan_to_num(np.column_stack([_required(confounds, column) for column in MOTION]))
    if name == "motion6":
        return motion
    steps = np.diff(motion, axis=0, prepend=motion[:1])
    return np.column_stack([motion, steps, motion**2, steps**2])


def _required(confounds: pd.DataFrame, column: str) -> Floats:
    if column not in confounds:
        raise DataError(
            f"The confounds table has no column {column!r}, which the denoise settings need. "
            "Choose another strategy, or preprocess the run again."
        )
    return confounds[column].to_numpy(dtype=float)
