"""Independent components of the EEG, and rules that tell which are not brain."""

import warnings
from dataclasses import dataclass

import numpy as np
from scipy import stats

from eegfmri_app.arrays import Bools, Floats, Ints
from eegfmri_app.eeg.channels import sphere_centre
from eegfmri_app.eeg.filters import band_passed, power_spectra
from eegfmri_app.eeg.quality import harmonic_excess_db, locked_shares
from eegfmri_app.settings.eeg import IcaSettings

_MOST_SAMPLES = 20_000
_SAMPLES_PER_WEIGHT = 15
_EYES = np.array([[-0.35, 0.85, -0.4], [0.35, 0.85, -0.4]])  # directions from the head's centre


@dataclass(frozen=True)
class Components:
    mixing: Floats
    """(channels, components) scalp maps, in volts for unit variance; the largest comes first."""
    unmixing: Floats
    """(components, channels)"""


@dataclass(frozen=True)
class Clues:
    """What else was recorded or found, to recognise components by."""

    positions: Floats
    """(channels, 3) in the head frame."""
    eog: Floats
    """(leads, samples); there may be no leads."""
    beats: Ints | None = None
    harmonics_hz: Floats | None = None


@dataclass(frozen=True)
class Rejection:
    components: int
    removed: dict[int, str]
    """The kind of each removed component, by its number from 0."""
    maps: Floats
    """(channels, removed)"""
    positions: Floats
    variance_share: float
    """Of the EEG's, that went with them."""


def reject_components(
    data: Floats, usable: Bools, clues: Clues, settings: IcaSettings, seed: int
) -> Rejection:
    """Take the components that are not brain out of `data` (channels, samples), in place."""
    if usable.mean() < 0.25:
        usable = np.ones_like(usable)
    components = decompose(data, usable, settings.components, seed)
    sources = components.unmixing @ data
    labels = label_components(components, sources, clues)
    removed: dict[int, str] = {
        index: kind for index, kind in labels.items() if kind in settings.remove
    }
    maps, courses = components.mixing[:, list(removed)], sources[list(removed)]
    before = float(np.einsum("ct,ct->c", data, data).sum())
    for channel, weights in zip(data, maps, strict=True):
        channel -= weights @ courses
    share = 1 - float(np.einsum("ct,ct->c", data, data).sum()) / before
    return Rejection(len(sources), removed, maps, clues.positions, share)


def decompose(data: Floats, usable: Bools, most: int, seed: int) -> Components:
    """Extended Infomax on the `usable` samples of `data` (channels, samples), above 1 Hz."""
    from picard import picard  # it imports scikit-learn, which `--ignore ica` need not wait for

    samples = np.flatnonzero(usable[::2])
    samples = (
        2 * samples[np.linspace(0, len(samples) - 1, min(len(samples), _MOST_SAMPLES), dtype=int)]
    )
    training = np.array([band_passed(row[None], 1.5, 100)[0, samples] for row in data], float)
    variances, axes = np.linalg.eigh(training @ training.T / len(samples))
    rank = int((variances > 1e-7 * variances[-1]).sum())
    count = max(1, min(most, rank, int(np.sqrt(len(samples) / _SAMPLES_PER_WEIGHT))))
    axes, spreads = axes[:, -count:], np.sqrt(variances[-count:])
    white = (axes / spreads).T @ training
    with warnings.catch_warnings():
        # Gaussian components never settle, and those that are removed settle first.
        warnings.filterwarnings("ignore", "Picard did not converge")
        _, rotation, sources = picard(
            white,
            ortho=False,
            extended=True,
            whiten=False,
            max_iter=60,
            tol=1e-3,
            random_state=seed,
        )
    rotation = rotation / sources.std(axis=1, keepdims=True)
    mixing = (axes * spreads) @ np.linalg.inv(rotation)
    order = np.argsort(-(mixing**2).sum(axis=0))
    signs = np.sign(mixing[np.abs(mixing).argmax(axis=0), np.arange(count)])
    unmixing = (rotation @ (axes / spreads).T) * signs[:, None]
    return Components((mixing * signs)[:, order].astype("f4"), unmixing[order].astype("f4"))


def label_components(components: Components, sources: Floats, clues: Clues) -> dict[int, str]:
    """`ocular`, `muscle` or `scanner` for each component (rows of `sources`) that is not brain."""
    hertz, power = power_spectra(sources)

    def density(low_hz: float, high_hz: float) -> Floats:
        return np.asarray(power[:, (hertz >= low_hz) & (hertz < high_hz)].mean(axis=1) + 1e-30)

    maps = components.mixing - np.median(components.mixing, axis=0)
    slow = 4 * density(1, 5) / (39 * density(1, 40))
    # A component with a rhythm holds brain signal, whatever else it holds.
    rhythmic = density(8, 13) > 1.5 * np.maximum(density(5, 7), density(15, 20))
    # Eyes move in jumps, or else very slowly; the brain's delta and frontal theta do neither.
    jumpy = stats.kurtosis(band_passed(sources, 1, 10, step=8), axis=1) > 1
    ocular = (slow > np.where(jumpy, 0.5, 0.8)) & ~rhythmic
    ocular &= _eye_likeness(maps, clues.positions) > 0.8
    ocular |= (slow > 0.4) & (_eog_correlation(sources, clues.eog) > 0.7)

    # The brain's power falls with frequency; a muscle's does not, and it lies under few electrodes.
    breadth = (maps**2).sum(axis=0) ** 2 / (maps**4).sum(axis=0)
    focal = breadth < max(3, len(maps) / 8)
    muscle = focal & (density(30, 45) > 0.8 * density(7, 15)) & ~rhythmic

    scanner = np.zeros(len(sources), bool)
    if clues.beats is not None:
        scanner |= locked_shares(sources, clues.beats) > 0.3
    if clues.harmonics_hz is not None and clues.harmonics_hz.size:
        scanner |= harmonic_excess_db(hertz, power, clues.harmonics_hz).max(axis=1) > 10

    kinds = {"scanner": scanner & ~rhythmic, "muscle": muscle, "ocular": ocular}
    found = {int(index): kind for kind, rows in kinds.items() for index in np.flatnonzero(rows)}
    return dict(sorted(found.items()))


def _eye_likeness(maps: Floats, positions: Floats) -> Floats:
    """How well each map correlates with the best mixture of the two eyes' fields.

    It is 0 for a map that does not peak beside an eye.
    """
    directions = positions - sphere_centre(positions)
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    distances = np.linalg.norm(directions[:, None] - _EYES, axis=2)
    blinks = [(1 / distances**falloff).sum(axis=1) for falloff in (2, 4)]
    sideways = directions[:, 0] * (1 / distances).sum(axis=1) ** 2
    fields = np.column_stack([*blinks, sideways])
    basis = np.linalg.qr(fields - fields.mean(axis=0))[0]
    centred = maps - maps.mean(axis=0)
    likeness = np.linalg.norm(basis.T @ centred, axis=0) / np.linalg.norm(centred, axis=0)
    nearest = distances.min(axis=1)
    return np.asarray(likeness * (nearest[np.abs(maps).argmax(axis=0)] < nearest.min() + 0.3))


def _eog_correlation(sources: Floats, eog: Floats) -> Floats:
    if not len(eog):
        return np.zeros(len(sources))
    slow = [band_passed(signals, 1, 10, step=8).astype(float) for signals in (sources, eog)]
    left, right = (rows / (np.linalg.norm(rows, axis=1, keepdims=True) + 1e-30) for rows in slow)
    return np.asarray(np.abs(left @ right.T).max(axis=1))
