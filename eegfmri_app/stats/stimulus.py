"""The stimulus model of a run: its events as regressors."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from eegfmri_app.arrays import Floats
from eegfmri_app.stats import hrf

_INSTANT_S = 1.0
"""An event without duration has the area of one that lasts this long."""
_BRIEF_S = 0.01
"""No longer than this counts as no duration: recorders give a marker the length of a sample."""
MOST_TYPES = 20


def trial_types(events: pd.DataFrame) -> list[str]:
    return sorted(set(events["trial_type"]))


def _by_type(events: pd.DataFrame, responses: Floats, types: Sequence[str]) -> Floats:
    return responses @ (events["trial_type"].to_numpy(str)[:, None] == np.array(types, str))


def _boxcars(events: pd.DataFrame) -> tuple[Floats, Floats, Floats]:
    """Start, duration and height of each event."""
    durations_s = np.nan_to_num(events["duration"].to_numpy(float))
    heights = np.where(durations_s > _BRIEF_S, 1.0, _INSTANT_S / _BRIEF_S)
    return (
        events["onset"].to_numpy(float),
        np.where(durations_s > _BRIEF_S, durations_s, _BRIEF_S),
        heights,
    )


def convolved_stimulus(
    events: pd.DataFrame, times_s: Floats, types: Sequence[str], kernel: hrf.Kernel = hrf.canonical
) -> Floats:
    """(times, types): the model for BOLD. A type that the run lacks gives zeros."""
    starts_s, durations_s, heights = _boxcars(events)
    responses = hrf.response_matrix(kernel, starts_s, durations_s, times_s) * heights
    return _by_type(events, responses, types)


def boxcar_stimulus(
    events: pd.DataFrame, centres_s: Floats, length_s: float, types: Sequence[str]
) -> Floats:
    """(epochs, types): the model for EEG, which is the share of each epoch that a type fills."""
    starts_s, durations_s, heights = _boxcars(events)
    first_s = np.maximum(centres_s[:, None] - length_s / 2, starts_s)
    last_s = np.minimum(centres_s[:, None] + length_s / 2, starts_s + durations_s)
    return _by_type(events, np.maximum(last_s - first_s, 0) * heights / length_s, types)


def pool_if_many(events: pd.DataFrame) -> pd.DataFrame:
    """Make one trial type, `all`, of very many, as where each stimulus has its own name."""
    return events.assign(trial_type="all") if len(trial_types(events)) > MOST_TYPES else events


def task_adjustment(events: pd.DataFrame, times_s: Floats) -> Floats:
    """(times, terms) to add to the nuisance, so that a shared task is not taken for coupling.

    Each trial type with the canonical response and its two derivatives.
    """
    events = pool_if_many(events)
    kernels = (hrf.canonical, hrf.time_derivative, hrf.dispersion_derivative)
    types = trial_types(events)
    return np.hstack([convolved_stimulus(events, times_s, types, kernel) for kernel in kernels])
