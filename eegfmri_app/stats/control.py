"""Choosing the shift of a negative control, so that it does not land on the task again."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from eegfmri_app.arrays import Floats
from eegfmri_app.stats import stimulus
from eegfmri_app.stats.noise import column_space

_LEAST_S = 40.0
"""Longer than the haemodynamic response and the memory of most rhythms."""
_GOOD_ENOUGH = 0.15
_FLAT = 0.2


@dataclass(frozen=True)
class ControlShift:
    volumes: int
    task_r: float
    """Size of the correlation of a stimulus regressor with its shifted self, at worst."""
    flexible_task_r: float
    """The same, where the shifted model may fit its own delay."""


def choose_shift(
    volumes: int, tr_s: float, events: pd.DataFrame | None, rng: np.random.Generator
) -> ControlShift:
    """A random shift among those that are far from none and least like the task."""
    least = max(1, min(round(_LEAST_S / tr_s), volumes // 3))
    shifts = np.arange(least, volumes - least + 1)
    models = [] if events is None else _models(events, (np.arange(volumes) + 0.5) * tr_s)
    if not models:
        return ControlShift(int(rng.choice(shifts)), 0.0, 0.0)
    plain, flexible = np.zeros((2, len(shifts)))
    for model in models:
        unit = model[:, 0] / np.linalg.norm(model[:, 0])
        shifted = np.array([np.roll(unit, -shift) for shift in shifts])
        plain = np.maximum(plain, np.abs(shifted @ unit))
        flexible = np.maximum(flexible, np.linalg.norm(shifted @ column_space(model), axis=1))
    clear = plain <= max(_GOOD_ENOUGH, plain.min())
    clear &= flexible <= flexible[clear].min() + _GOOD_ENOUGH
    chosen = rng.choice(np.flatnonzero(clear))
    return ControlShift(int(shifts[chosen]), float(plain[chosen]), float(flexible[chosen]))


def _models(events: pd.DataFrame, times_s: Floats) -> list[Floats]:
    """(volumes, 3) centred responses of each trial type, and of all together unless that is flat,
    as it is where blocks fill the run."""
    events = stimulus.pool_if_many(events)
    by_type = stimulus.task_adjustment(events, times_s).reshape(len(times_s), 3, -1)
    by_type = by_type - by_type.mean(axis=0)
    models = [*by_type.transpose(2, 0, 1), by_type.sum(axis=2)]
    sizes = [np.median(np.abs(model[:, 0])) for model in models]
    return [model for model, size in zip(models, sizes, strict=True) if size > _FLAT * max(sizes)]
