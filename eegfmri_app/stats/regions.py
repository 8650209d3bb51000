"""Averages within regions. Labels count regions from 0, and -1 is no region."""

import numpy as np

from eegfmri_app.arrays import Floats, Ints


def region_sizes(labels: Ints, n_regions: int) -> Ints:
    """(regions,) how many of the points lie in each."""
    return np.bincount(labels[labels >= 0], minlength=n_regions)


def region_means(values: Floats, labels: Ints, n_regions: int) -> Floats:
    """(..., regions) means of (..., points) values; zeros for a region with no points."""
    means = np.zeros((*values.shape[:-1], n_regions), np.result_type(values, np.float32))
    for region in np.flatnonzero(region_sizes(labels, n_regions)):
        means[..., region] = values[..., labels == region].mean(axis=-1, dtype=float)
    return means
