"""Head movement, and what it does to each modality.

The sizes are assumptions, chosen to be unkind: every subject moves often, and the artifacts have
the same sign and place in all of them, so that they add up over a group.
"""

from dataclasses import dataclass

import numpy as np
from scipy import signal

from calibration.activity import LEAD, TR_S, VOLUMES, slow_noise
from eegfmri_app.arrays import Floats
from eegfmri_app.mri.realign import HEAD_RADIUS_MM

_MOVES_A_MINUTE = 3.0
_MEDIAN_MM = 0.35
_LOG_SPREAD = 0.8
_UNSEEN_LOG_SPREAD = 0.3
_TREMOR_MM = 0.01
_EEG_SIZE_PER_MM = 5.0
"""The artifact's amplitude over that of the EEG."""
_EDGE_PERCENT_PER_MM = 1.5
_SPIN_PERCENT_PER_MM = 2.0
_DROP_PERCENT_PER_MM = 1.0
_DROP = (0.7, 1.0, 0.6, 0.2)
"""The loss of signal in the whole brain, from the volume of a movement on."""


@dataclass(frozen=True)
class Movement:
    steps_mm: Floats
    """(lead + volumes, 6) change of place during each epoch; turns as arcs on the head's sphere."""
    measured: Floats
    """(volumes, 6) as realignment finds it, with errors: mm and radians."""
    sizes_mm: Floats
    """(lead + volumes,) how much each step disturbs both modalities. Realignment sees only where
    the head comes to rest, so this differs from the step by a factor that no confound holds."""


def draw_movement(rng: np.random.Generator) -> Movement:
    epochs = LEAD + VOLUMES
    moves = rng.random(epochs) < _MOVES_A_MINUTE * TR_S / 60
    directions = rng.standard_normal((epochs, 6))
    directions /= np.abs(directions).sum(axis=1, keepdims=True)
    sizes_mm = moves * _MEDIAN_MM * rng.lognormal(0, _LOG_SPREAD, epochs)
    steps_mm = sizes_mm[:, None] * directions + _TREMOR_MM * rng.standard_normal((epochs, 6))
    places_mm = (
        np.cumsum(steps_mm, axis=0)[LEAD:] + _TREMOR_MM * slow_noise((6, VOLUMES), 0.5, rng).T
    )
    felt_mm = np.abs(steps_mm).sum(axis=1) * rng.lognormal(0, _UNSEEN_LOG_SPREAD, epochs)
    return Movement(steps_mm, places_mm / np.repeat([1, HEAD_RADIUS_MM], 3), felt_mm)


def eeg_artifact_sizes(movement: Movement, rng: np.random.Generator) -> Floats:
    """(lead + volumes,) over the size of the EEG. Equal movements differ by the leads they bend."""
    sizes_mm = movement.sizes_mm
    return _EEG_SIZE_PER_MM * sizes_mm * rng.lognormal(0, 0.3, sizes_mm.size)


def signal_drop(movement: Movement) -> Floats:
    """(volumes,) percent, in all tissues."""
    return -_DROP_PERCENT_PER_MM * signal.lfilter(_DROP, [1], movement.sizes_mm)[LEAD:]


def bold_artifact(movement: Movement, voxels_mni: Floats) -> Floats:
    """(volumes, voxels) percent: the head's place at its edges, spin history, and the drop."""
    outward = (voxels_mni - voxels_mni.mean(axis=0)) / np.ptp(voxels_mni, axis=0) * 2
    edge = np.square(outward).sum(axis=1)
    patterns = np.hstack([outward, outward * np.roll(outward, 1, axis=1)]).T * edge
    places_mm = np.cumsum(movement.steps_mm, axis=0)[LEAD:]
    spin = signal.lfilter([1, 0.4], [1], movement.sizes_mm)[LEAD:]
    return (
        _EDGE_PERCENT_PER_MM * places_mm @ patterns
        + _SPIN_PERCENT_PER_MM * np.outer(spin, patterns[2])
        + np.outer(signal_drop(movement), 0.5 + edge)
    )
