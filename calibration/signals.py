"""One subject's EEG and BOLD: autocorrelated, heavy-tailed, and with stretches to censor."""

from dataclasses import dataclass
from functools import cache

import numpy as np
import pandas as pd
from scipy import signal
from scipy.spatial.distance import cdist

from calibration import movement as moving
from calibration.activity import (
    LEAD,
    NETWORKS,
    STEP_S,
    TIMES_S,
    TR_S,
    VOLUMES,
    Activity,
    slow_noise,
)
from calibration.head import SFREQ, SPACING_MM, Head
from calibration.movement import Movement
from calibration.scenarios import Scenario
from eegfmri_app.arrays import Floats
from eegfmri_app.mri.confounds import motion_columns, spike_columns
from eegfmri_app.run import AlignedEeg
from eegfmri_app.settings.eeg import EegSettings
from eegfmri_app.settings.mri import MriSettings
from eegfmri_app.stats import hrf

_RHYTHMS_HZ = np.array([10.0, 6.0, 9.0, 5.0, 11.0, 7.0])
_RHYTHM_SIZE = 1.5
"""At its best electrode, over the background."""
_EPOCH = round(TR_S * SFREQ)
_SAMPLES = (LEAD + VOLUMES) * _EPOCH
_VOLTS = 1e-5
_BOLD_SIGNS = np.array([-1, 1, -1, 1, -1, 1])
_NETWORK_PERCENT = 0.5
_NOISE_PERCENT = 0.5
_THERMAL_PERCENT = 0.3
_TAIL_DOF = 4


@dataclass(frozen=True)
class Layout:
    """Where a study's networks lie."""

    scalp: Floats
    """(channels, networks)"""
    blobs: Floats
    """(networks, voxels)"""


def draw_layout(head: Head, scenario: Scenario, rng: np.random.Generator) -> Layout:
    sources = np.eye(len(head.sources_mni))
    electric = vascular = head.source_networks == np.arange(NETWORKS)[:, None]
    if scenario.apart:
        electric, vascular = (rng.choice(sources, NETWORKS, replace=False) for _ in range(2))
    elif not scenario.filled:
        electric = vascular = np.array([rng.choice(sources[inside]) for inside in electric])
    outward = head.sources_mni - head.voxels_mni.mean(axis=0)
    scalp = np.einsum("csk,sk->cs", head.gain, outward) @ electric.T
    away = cdist(head.sources_mni, head.voxels_mni) / SPACING_MM
    falling = np.exp(-(2 if scenario.filled else 0.5) * away**2)
    blobs = (vascular[:, :, None] * falling).max(axis=1)
    signs = 2 if scenario.filled else _BOLD_SIGNS[:, None]
    return Layout(scalp / np.abs(scalp).max(axis=0), signs * blobs)


@cache
def _background_mixing(head: Head) -> Floats:
    vectors, sizes, _ = np.linalg.svd(head.gain.reshape(len(head.gain), -1), full_matrices=False)
    return (vectors * sizes / np.sqrt(np.mean(sizes**2))).astype(np.float32)


@cache
def _noise_smoother(head: Head) -> Floats:
    weights = np.exp(-cdist(head.voxels_mni, head.voxels_mni, "sqeuclidean") / SPACING_MM**2)
    return weights / np.linalg.norm(weights, axis=0)


def draw_eeg(
    head: Head,
    layout: Layout,
    activity: Activity,
    movement: Movement | None,
    rng: np.random.Generator,
) -> AlignedEeg:
    """Rhythms on a background whose size wanders, two bad segments, and any movement."""
    channels, repeats = len(layout.scalp), round(STEP_S * SFREQ)
    hertz = _RHYTHMS_HZ[:, None] + 0.3 * rng.standard_normal(activity.amplitude.shape)
    cycles = np.cumsum(np.repeat(hertz, repeats, axis=1), axis=1) / SFREQ % 1
    led = np.take_along_axis(cycles, np.repeat(activity.leaders, repeats, axis=1), axis=0)
    phases = (2 * np.pi * (led + np.arange(NETWORKS)[:, None] / 7)).astype(np.float32)
    rhythms = np.repeat(activity.amplitude.astype(np.float32), repeats, axis=1) * np.sin(phases)
    white = rng.standard_normal((channels, _SAMPLES), np.float32)
    data = _background_mixing(head) @ signal.lfilter(*np.float32([[0.8, 0], [1, -0.6]]), white)
    data *= np.repeat(np.exp(0.2 * slow_noise(TIMES_S.shape, 0.95, rng)), repeats)
    data += (np.sqrt(2) * _RHYTHM_SIZE * layout.scalp).astype(np.float32) @ rhythms

    sizes = (
        np.zeros(LEAD + VOLUMES) if movement is None else moving.eeg_artifact_sizes(movement, rng)
    )
    sizes[rng.integers(sizes.size, size=2)] = 20
    good, usual = np.ones(_SAMPLES, bool), data.std()
    for epoch in np.flatnonzero(sizes > 0.5):
        first = epoch * _EPOCH + rng.integers(_EPOCH // 2)
        second = np.s_[first : first + _EPOCH // 2]
        # The leads swing together, so two patterns hold all of it.
        swing = rng.standard_normal((channels, 2)) @ slow_noise((2, _EPOCH // 2), 0.7, rng)
        data[:, second] += usual * sizes[epoch] * swing / np.sqrt(2)
        good[second] = np.hypot(1, sizes[epoch]) < EegSettings().segment_threshold
    data -= data.mean(axis=0)
    edges = np.arange(LEAD + VOLUMES + 1.0) * _EPOCH
    return AlignedEeg(data * np.float32(_VOLTS), head.info, channels - 1, good, edges, LEAD, TR_S)


def draw_bold(
    head: Head,
    layout: Layout,
    activity: Activity,
    movement: Movement,
    disturbed: bool,
    rng: np.random.Generator,
) -> tuple[Floats, pd.DataFrame]:
    """(volumes, voxels) percent change, and the confounds. Each subject has their own response."""
    lags_s = np.arange(0, hrf.LENGTH_S, STEP_S) - rng.normal(0.5, 0.7)
    response = hrf.canonical(lags_s, rng.uniform(0.8, 1.2))
    courses = signal.lfilter(response, [1], activity.amplitude - 1.1)
    courses = courses[:, np.searchsorted(TIMES_S, (np.arange(VOLUMES) + 0.5) * TR_S)]
    percent = _NETWORK_PERCENT * (courses.T / courses.std()) @ layout.blobs

    voxels = len(head.voxels_mni)
    slow = slow_noise((voxels, VOLUMES), rng.uniform(0.4, 0.8), rng).T @ _noise_smoother(head)
    noise = _NOISE_PERCENT * slow + _THERMAL_PERCENT * rng.standard_normal((VOLUMES, voxels))
    # One factor for each volume: outliers then come in all voxels at once, as they do in scans.
    noise *= np.sqrt((_TAIL_DOF - 2) / rng.chisquare(_TAIL_DOF, (VOLUMES, 1)))
    body = 0.2 * slow_noise((VOLUMES,), 0.85, rng, _TAIL_DOF)
    percent += rng.lognormal(0, 0.2) * noise + body[:, None]
    percent += np.outer(np.linspace(-1, 1, VOLUMES), rng.normal(0, 0.5, voxels))
    if disturbed:
        percent += moving.bold_artifact(movement, head.voxels_mni)
        body += 0.5 * moving.signal_drop(movement)

    columns = motion_columns(movement.measured)
    censored = columns["framewise_displacement"] > MriSettings().gross_motion_mm
    censored[rng.integers(VOLUMES, size=2)] = True
    percent[censored] += 3 * rng.standard_normal((censored.sum(), voxels))
    columns |= spike_columns("motion_outlier", censored) | _from_images(percent, body, rng)
    # ICA is taken to find the artifacts at the edges, and not the drop in the whole brain.
    columns |= {f"ica_noise_{axis:02d}": movement.measured[:, axis] for axis in range(3)}
    return percent, pd.DataFrame(np.column_stack(list(columns.values())), columns=list(columns))


def _from_images(percent: Floats, body: Floats, rng: np.random.Generator) -> dict[str, Floats]:
    """`body` is (volumes,) what all tissues share. White matter and CSF add noise of their own."""
    white, csf = body + 0.2 * slow_noise((2, VOLUMES), 0.5, rng)
    return {
        "dvars": np.sqrt(np.square(np.diff(percent, axis=0, prepend=np.nan)).mean(axis=1)),
        "global_signal": percent.mean(axis=1),
        **dict.fromkeys(["white_matter", "w_comp_cor_00"], white),
        **dict.fromkeys(["csf", "c_comp_cor_00"], csf),
    }
