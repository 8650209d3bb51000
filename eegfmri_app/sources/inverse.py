"""Linear inverses: eLORETA, depth-weighted minimum norm and the LCMV beamformer.

These are MNE-Python's formulas on plain arrays, and the tests hold them to its results. All work
in an orthonormal basis of what the EEG spans, so that the reference, interpolated channels and
removed components leave no singular matrix. Sensor noise is taken to be white.
"""

from dataclasses import dataclass

import numpy as np

from eegfmri_app.arrays import Bools, Floats
from eegfmri_app.errors import UnsupportedError
from eegfmri_app.settings.sources import InverseSettings
from eegfmri_app.sources.space import SourceSpace

LEAST_RANK = 8
_RANK_TOLERANCE = 1e-11
"""Variance, as a share of the largest, that the rounding of float32 data could leave."""
_ELORETA_TOLERANCE = 1e-4
_ELORETA_ITERATIONS = 50


@dataclass(frozen=True)
class Inverse:
    kernel: Floats
    """(sources, orientations, channels) float32, `unit` per volt. Unused channels have zeros."""
    gain: Floats
    """(channels, sources, orientations) float32, V/(nA·m), in the kernel's orientations."""
    space: SourceSpace
    rank: int
    method: str

    @property
    def unit(self) -> str:
        """Of `kernel @ data`. The beamformer has unit noise gain, so it gives a voltage."""
        return "µV" if self.method == "lcmv" else "nA·m"


def channel_covariance(data: Floats, good_samples: Bools | None = None) -> Floats:
    """(channels, channels) float64, over the good samples of (channels, samples)."""
    products, sums, count = np.zeros((len(data), len(data))), np.zeros(len(data)), 0
    for start in range(0, data.shape[1], 10_000):
        block = data[:, start : start + 10_000].astype(np.float64)
        if good_samples is not None:
            block = block[:, good_samples[start : start + 10_000]]
        products += block @ block.T
        sums += block.sum(1)
        count += block.shape[1]
    if count <= len(data):
        raise UnsupportedError(
            f"Source imaging needs more good EEG samples than channels ({len(data)}), and this "
            f"run has {count}. See its EEG section for what was marked bad."
        )
    return (products - np.outer(sums, sums) / count) / (count - 1)


def signal_basis(covariance: Floats, used: Bools, rank: int | None = None) -> Floats:
    """(channels, rank) orthonormal: what the used channels span, in their average reference.

    `rank` is that of all channels, if it is known. Otherwise rounding alone sets the limit.
    """
    if rank is not None:
        values, vectors = np.linalg.eigh(covariance)
        covariance = vectors[:, -rank:] * values[-rank:] @ vectors[:, -rank:].T
    reference = np.diag(used.astype(float)) - np.outer(used, used) / max(used.sum(), 1)
    values, vectors = np.linalg.eigh(reference @ covariance @ reference)
    return used[:, None] * vectors[:, values > _RANK_TOLERANCE * max(values[-1], 0)]


def make_inverse(
    gain: Floats, space: SourceSpace, covariance: Floats, basis: Floats, settings: InverseSettings
) -> Inverse:
    """`gain` is (channels, sources, 3) in V/(A·m), along the axes of `space.normals`."""
    rank = basis.shape[1]
    if rank < LEAST_RANK:
        raise UnsupportedError(
            f"Source imaging needs EEG of rank {LEAST_RANK} or more, and the electrodes on the "
            f"scalp have rank {rank} after cleaning. Use the analyses that work at the electrodes."
        )
    # In SI units, the variance of a source's power would underflow float32.
    gain = gain * 1e-9
    free = (gain.reshape(len(gain), -1).T @ basis).reshape(-1, 3, rank)
    fields = free
    if space.normals is not None:
        fields = space.normals[:, None] @ free
        gain = np.einsum("cso,so->cs", gain, space.normals)[..., None]
    if settings.method == "eloreta":
        kernel = eloreta(fields, settings.snr**-2)
    elif settings.method == "mne":
        prior = depth_prior(free, settings.depth_exponent, settings.depth_limit)
        kernel = _regularised(fields, prior[:, None, None] * fields, settings.snr**-2)
    else:
        inverse_covariance = _loaded_inverse(basis.T @ covariance @ basis, settings.lcmv_loading)
        orientations = _strongest_orientations(fields, inverse_covariance)
        gain = np.einsum("cso,so->cs", gain, orientations)[..., None]
        kernel = _times(orientations[:, None] @ fields, inverse_covariance)
        kernel *= 1e6 / np.linalg.norm(kernel, axis=-1, keepdims=True)
    kernel = _times(kernel, basis.T).astype(np.float32)
    return Inverse(kernel, gain.astype(np.float32), space, rank, settings.method)


def eloreta(fields: Floats, regularisation: float) -> Floats:
    """The kernel for lead fields of the same shape, (sources, orientations, rank).

    Each source's prior covariance is iterated to (Gᵀ (G R Gᵀ + λ)⁻¹ G)^(-1/2), which is what
    makes the localisation of a single dipole exact (Pascual-Marqui 2007).
    """
    prior = np.tile(np.eye(fields.shape[1]), (len(fields), 1, 1))
    for _ in range(_ELORETA_ITERATIONS):
        modelled = _flat(fields).T @ _flat(prior @ fields)
        weighted = _times(fields, _loaded_inverse(modelled, regularisation))
        values, vectors = np.linalg.eigh(weighted @ fields.transpose(0, 2, 1))
        # In a sphere's centre or with few electrodes, a direction can have no field at all.
        roots = np.maximum(values, 1e-12 * values[:, -1:]) ** -0.5
        last, prior = prior, vectors * roots[:, None] @ vectors.transpose(0, 2, 1)
        prior /= np.linalg.norm(prior)
        if np.linalg.norm(prior - last) < _ELORETA_TOLERANCE:
            break
    return _regularised(fields, prior @ fields, regularisation)


def depth_prior(free_fields: Floats, exponent: float, limit: float) -> Floats:
    """(sources,) prior variances, from each source's gain in its most visible direction."""
    squared_gain = np.linalg.eigvalsh(free_fields @ free_fields.transpose(0, 2, 1))[:, -1]
    return np.maximum(squared_gain / squared_gain.max(), limit**-2) ** -exponent


def _regularised(fields: Floats, weighted: Floats, regularisation: float) -> Floats:
    """R Gᵀ (G R Gᵀ + λ)⁻¹, where `weighted` is R Gᵀ."""
    return _times(weighted, _loaded_inverse(_flat(fields).T @ _flat(weighted), regularisation))


def _strongest_orientations(fields: Floats, inverse_covariance: Floats) -> Floats:
    """(sources, orientations) in which the unit-noise-gain beamformer's power is largest.

    The sign is that which makes the largest component positive.
    """
    weights = _times(fields, inverse_covariance)
    signal, noise = weights @ fields.transpose(0, 2, 1), weights @ weights.transpose(0, 2, 1)
    values, vectors = np.linalg.eigh(noise)
    whitener = vectors / np.sqrt(np.maximum(values, 1e-12 * values[:, -1:]))[:, None]
    best = np.linalg.eigh(whitener.transpose(0, 2, 1) @ signal @ whitener)[1][:, :, -1:]
    found = (whitener @ best)[..., 0]
    largest = np.take_along_axis(found, np.abs(found).argmax(1)[:, None], axis=1)
    return found * np.sign(largest) / np.linalg.norm(found, axis=1, keepdims=True)


def _loaded_inverse(matrix: Floats, share: float) -> Floats:
    return np.linalg.inv(matrix + share * np.trace(matrix) / len(matrix) * np.eye(len(matrix)))


def _flat(fields: Floats) -> Floats:
    return fields.reshape(-1, fields.shape[-1])


def _times(fields: Floats, matrix: Floats) -> Floats:
    """`fields @ matrix` as one product, which is many times as fast as one for each source."""
    return (_flat(fields) @ matrix).reshape(*fields.shape[:2], -1)
