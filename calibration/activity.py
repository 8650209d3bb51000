"""The slow activity of six networks, and the events that it may follow."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import signal

from calibration.scenarios import Scenario
from eegfmri_app.arrays import Floats, Ints

VOLUMES, TR_S, LEAD = 120, 3.0, 8
"""`LEAD` epochs of EEG come before the first volume."""
STEP_S = 0.5
TIMES_S = np.arange(-LEAD * TR_S, VOLUMES * TR_S, STEP_S) + STEP_S / 2
NETWORKS = 6

_SIDES = np.array(
    [[0, 0, 0, 0, 0, 0], [1, 1, 1, -1, -1, -1], [1, -1, -1, 1, 1, -1], [1, -1, 1, -1, 1, 1]]
)
"""(states, networks). Those of one sign are partners."""
_SHARED = 0.9
_MEMORY_S = 3.0
_DEPTH = 0.45
_TASK_EFFECTS = {
    "faces": (-1.3, -0.9, -1.1, -0.5, -0.8, 0.0),
    "houses": (-1.0, -1.2, -0.7, -0.9, 0.0, -0.7),
}
"""On the logarithm of each network's amplitude."""
_TASK_RISE_S = 1.0


@dataclass(frozen=True)
class Activity:
    amplitude: Floats
    """(networks, `TIMES_S`) log-normal, about 1."""
    leaders: Ints
    """(networks, `TIMES_S`) whose rhythm each one has."""


def slow_noise(
    shape: tuple[int, ...], memory: float, rng: np.random.Generator, dof: float | None = None
) -> Floats:
    """AR(1) along the last axis, of unit variance from the start; Student's t if `dof` is given."""
    steps = rng.standard_t(dof, shape) * np.sqrt(1 - 2 / dof) if dof else rng.normal(size=shape)
    steps[..., 1:] *= np.sqrt(1 - memory**2)
    return signal.lfilter([1], [1, -memory], steps)


def draw_events(rng: np.random.Generator) -> pd.DataFrame:
    """Blocks of 16 s. Half of the studies have them strictly periodic, the others unevenly."""
    gaps_s = rng.uniform(28, 52, 13) if rng.random() < 0.5 else np.full(13, rng.uniform(32, 44))
    onsets_s = np.cumsum(gaps_s).round(1) - 20
    onsets_s = onsets_s[onsets_s < VOLUMES * TR_S - 20]
    types = np.resize(list(_TASK_EFFECTS), len(onsets_s))
    return pd.DataFrame({"onset": onsets_s, "duration": 16.0, "trial_type": types})


def task_course(events: pd.DataFrame) -> Floats:
    """(networks, `TIMES_S`) what the events add to the logarithm of the amplitude."""
    course = np.zeros((NETWORKS, TIMES_S.size))
    for onset_s, duration_s, kind in events.itertuples(index=False):
        during = (onset_s <= TIMES_S) & (onset_s + duration_s > TIMES_S)
        course += np.outer(_TASK_EFFECTS[kind], during)
    memory = np.exp(-STEP_S / _TASK_RISE_S)
    return signal.lfilter([1 - memory], [1, -memory], course)


def draw_activity(scenario: Scenario, task: Floats, rng: np.random.Generator) -> Activity:
    state = _draw_states(rng) if scenario.switching else np.zeros(TIMES_S.size, int)
    common, *own = slow_noise((1 + NETWORKS, TIMES_S.size), np.exp(-STEP_S / _MEMORY_S), rng)
    shared = _SHARED * _SIDES[state].T
    level = _DEPTH * (shared * common + np.sqrt(1 - shared**2) * own)
    if scenario.task:
        level += task * rng.uniform(0.5, 1.5)
    leaders = (_SIDES[:, :, None] == _SIDES[:, None]).argmax(axis=2)
    leaders[0] = np.arange(NETWORKS)
    return Activity(np.exp(level), leaders[state].T)


def _draw_states(rng: np.random.Generator) -> Ints:
    order = np.concatenate([rng.permutation(len(_SIDES)) for _ in range(4)])
    dwells = (rng.uniform(40, 70, len(order)) / STEP_S).astype(int)
    return np.repeat(order, dwells)[rng.integers(dwells[:2].sum()) :][: TIMES_S.size]
