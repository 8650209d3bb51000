"""The stimulus model that is removed before asking about coupling."""

import numpy as np
import pandas as pd
from scipy.linalg import orth

from eegfmri_app.analyses.hrf.basis import Basis
from eegfmri_app.arrays import Floats
from eegfmri_app.stats import hrf
from eegfmri_app.stats.stimulus import (
    convolved_stimulus,
    pool_if_many,
    task_adjustment,
    trial_types,
)

_LEFT_OVER = 0.01
"""The largest share of a basis function's energy that the removed shapes may leave."""
_MOST_VOLUMES = 0.15
"""Share of a run's volumes that the further shapes may cost, if each trial type is to get them."""


def task_terms(events: pd.DataFrame, times_s: Floats, basis: Basis) -> Floats:
    """(volumes, terms): the usual adjustment, and the stimulus through the basis's other shapes.

    The canonical response and its derivatives leave part of an early or late response to the task
    in the BOLD. A fit of free shape would predict just that part from the task's trace in the EEG.
    """
    usual, shapes = task_adjustment(events, times_s), _further_shapes(basis)
    events = pool_if_many(events)
    if len(shapes) * len(trial_types(events)) > _MOST_VOLUMES * len(times_s):
        events = events.assign(trial_type="all")
    kernels = (_kernel(basis.times_s, shape) for shape in shapes)
    types = trial_types(events)
    return np.hstack([usual, *(convolved_stimulus(events, times_s, types, k) for k in kernels)])


def _kernel(times_s: Floats, shape: Floats) -> hrf.Kernel:
    return lambda lags_s: np.interp(lags_s, times_s, shape, right=0)


def _further_shapes(basis: Basis) -> Floats:
    """(shapes, times): the fewest that, with the canonical three, express every basis function."""
    kernels = (hrf.canonical, hrf.time_derivative, hrf.dispersion_derivative)
    usual = orth(np.column_stack([kernel(basis.times_s) for kernel in kernels]))
    curves = basis.curves.reshape(-1, len(basis.times_s))
    curves = curves / np.linalg.norm(curves, axis=1, keepdims=True)
    left, values, shapes = np.linalg.svd(curves - curves @ usual @ usual.T, full_matrices=False)
    left_over = np.cumsum(np.square(left * values)[:, ::-1], axis=1).max(axis=0)
    return shapes[: np.count_nonzero(left_over > _LEFT_OVER)]
