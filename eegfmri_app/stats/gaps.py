"""Filling bad epochs, so that a filter or a convolution cannot spread them."""

import numpy as np

from eegfmri_app.arrays import Bools, Floats
from eegfmri_app.errors import UnsupportedError


def fill_gaps(values: Floats, usable: Bools) -> Floats:
    """A copy of (epochs, ...) values with a straight line across each unusable stretch."""
    known, gaps = np.flatnonzero(usable), np.flatnonzero(~usable)
    if not known.size:
        raise UnsupportedError("no epoch of the run is usable")
    filled = np.array(values, dtype=np.result_type(values, np.float32))
    place = np.interp(gaps, known, np.arange(known.size))
    before, after = known[np.floor(place).astype(int)], known[np.ceil(place).astype(int)]
    share = (place % 1).reshape(-1, *[1] * (filled.ndim - 1))
    filled[gaps] = (1 - share) * filled[before] + share * filled[after]
    return filled
