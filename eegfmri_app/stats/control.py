"""Choosing the shift of a negative control, so that it does not land on the task again."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from eegfmri_app.stats import hrf, stimulus
from eegfmri_app.stats.noise import column_space

_LEAST_S = 40.0
"""Longer than the haemodynamic response and the memory of most rhythms."""
_GOOD_ENOUGH = 0.15


@dataclass(frozen=True)
class ControlShift:
    volumes: int
    task_r: float
    """Size of the correlation of the stimulus model with its shifted self."""
    flexible_task_r: float
    """The same, where the shifted model may fit its own delay."""


def choose_shift(
    volumes: int, tr_s: float, events: pd.DataFrame | None, rng: np.random.Generator
) -> ControlShift:
    """A random shift among those that are far from none and least like the task."""
    least = max(1, min(round(_LEAST_S / tr_s), volumes // 3))
    shifts = np.arange(least, volumes - least + 1)
    if events is not None:
        times_s = (np.arange(volumes) + 0.5) * tr_s
        pooled = events.assign(trial_type="all")
        kernels = (hrf.canonical, hrf.time_derivative, hrf.dispersion_derivative)
        model = np.hstack(
            [stimulus.convolved_stimulus(pooled, times_s, ["all"], k) for k in kernels]
        )
        model -= model.mean(axis=0)
    if events is None or not model[:, 0].any():
        return ControlShift(int(rng.choice(shifts)), 0.0, 0.0)
    unit, basis = model[:, 0] / np.linalg.norm(model[:, 0]), column_space(model)
    shifted = np.array([np.roll(unit, -shift) for shift in shifts])
    plain, flexible = np.abs(shifted @ unit), np.linalg.norm(shifted @ basis, axis=1)
    clear = plain <= max(_GOOD_ENOUGH, plain.min())
    clear &= flexible <= flexible[clear].min() + _GOOD_ENOUGH
    chosen = rng.choice(np.flatnonzero(clear))
    return ControlShift(int(shifts[chosen]), float(plain[chosen]), float(flexible[chosen]))
