"""One time series for each region. A plain mean would cancel between the walls of a sulcus."""

import numpy as np

from eegfmri_app.arrays import Floats, Ints


def region_kernel(kernel: Floats, labels: Ints, n_regions: int) -> Floats:
    """(regions, channels) from (sources, orientations, channels); zero for an empty region.

    `labels` count from 0, with -1 for no region. Each source is turned to the sign or direction in
    which it agrees with its region, and the sources are averaged. The largest weight of each
    region is positive.
    """
    result = np.zeros((n_regions, kernel.shape[-1]), np.float32)
    for region in np.unique(labels[labels >= 0]):
        members = kernel[labels == region].astype(np.float64)
        rows = members.reshape(-1, members.shape[-1])
        shares = _leading_vector(rows).reshape(members.shape[:2])
        lengths = np.linalg.norm(shares, axis=1, keepdims=True)
        shares = shares / np.where(lengths > 0, lengths, 1) / len(members)
        weights = shares.ravel() @ rows
        result[region] = weights * np.sign(weights[np.abs(weights).argmax()])
    return result


def _leading_vector(rows: Floats) -> Floats:
    """The first left singular vector."""
    vector = rows @ np.linalg.eigh(rows.T @ rows)[1][:, -1]
    return vector / (np.linalg.norm(vector) or 1.0)
