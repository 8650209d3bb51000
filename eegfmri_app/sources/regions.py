"""One time series for each region. A plain mean would cancel between the walls of a sulcus."""

from typing import Literal

import numpy as np

from eegfmri_app.arrays import Floats, Ints
from eegfmri_app.sources.inverse import channel_covariance


def region_kernel(
    kernel: Floats, labels: Ints, n_regions: int, covariance: Floats | None = None
) -> Floats:
    """(regions, channels) from (sources, orientations, channels); zero for an empty region.

    `labels` count from 0, with -1 for no region. Without the EEG's `covariance`, each source is
    turned to the sign or direction in which it agrees with its region, and the sources are
    averaged. With it, the result is their first principal component, at their root mean square.
    The largest weight of each region is positive.
    """
    result = np.zeros((n_regions, kernel.shape[-1]), np.float32)
    root = None
    if covariance is not None:
        values, vectors = np.linalg.eigh(covariance)
        root = vectors * np.sqrt(np.maximum(values, 0))
    for region in np.unique(labels[labels >= 0]):
        members = kernel[labels == region].astype(np.float64)
        rows = members.reshape(-1, members.shape[-1])
        shares = _leading_vector(rows if root is None else rows @ root).reshape(members.shape[:2])
        if root is None:
            lengths = np.linalg.norm(shares, axis=1, keepdims=True)
            shares = shares / np.where(lengths > 0, lengths, 1) / len(members)
        else:
            shares = shares / np.sqrt(len(members))
        weights = shares.ravel() @ rows
        result[region] = weights * np.sign(weights[np.abs(weights).argmax()])
    return result


def region_series(
    kernel: Floats,
    data: Floats,
    labels: Ints,
    n_regions: int,
    mode: Literal["mean", "pca"] = "mean",
) -> Floats:
    """(regions, samples) from EEG (channels, samples). See `region_kernel`."""
    covariance = channel_covariance(data) if mode == "pca" else None
    return region_kernel(kernel, labels, n_regions, covariance) @ data


def _leading_vector(rows: Floats) -> Floats:
    """The first left singular vector."""
    vector = rows @ np.linalg.eigh(rows.T @ rows)[1][:, -1]
    return vector / (np.linalg.norm(vector) or 1.0)
