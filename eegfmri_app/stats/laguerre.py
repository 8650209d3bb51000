"""Spherical Laguerre functions: a small, smooth basis for impulse responses."""

import numpy as np
from scipy.special import eval_genlaguerre

from eegfmri_app.arrays import Floats


def spherical_laguerre(times_s: Floats, alpha_s: float, n_functions: int) -> Floats:
    """Return the first functions of the basis, as (functions, times).

    Function j is t exp(-t / 2 alpha) K_j(t / alpha), scaled to unit energy, where K_j is the
    generalised Laguerre polynomial of order two. The first peaks at 2 alpha.

    Prokopiou et al. print this (eq. 16) with a growing exponential and without the factor t. That
    factor makes the set orthonormal in time, and makes every response start from zero.
    """
    order = np.arange(n_functions)[:, None]
    scaled = np.maximum(times_s, 0.0) / alpha_s
    norm = np.sqrt(alpha_s * (order + 1) * (order + 2))
    return scaled * np.exp(-scaled / 2) * eval_genlaguerre(order, 2, scaled) / norm
