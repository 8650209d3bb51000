"""Four networks that switch partners, in both EEG and BOLD."""

from dataclasses import dataclass

import numpy as np

from eegfmri_app.arrays import Floats, Ints
from eegfmri_app.resources.atlases import load_atlas
from eegfmri_app.settings.atlas import AtlasSettings
from eegfmri_app.simulate.plants.rhythms import carrier
from eegfmri_app.simulate.scene import (
    SFREQ,
    Activity,
    Blob,
    Dipole,
    Point,
    Scene,
    band_noise,
    haemodynamic,
)

NETWORKS = ("visual", "somatomotor", "limbic", "frontoparietal")
"""Each fills the Desikan regions of that name."""
SIDES = np.array([[0, 0, 0, 0], [1, 1, -1, -1], [1, -1, 1, -1], [1, -1, -1, 1]])
"""(states, networks). Those of one sign are partners. In state 0 there are none."""
SHARED = 0.9
"""The correlation of a network's drive with the common one, in the states that have partners."""
DWELL_S = np.array([50, 80])
"""The least and the most that a state lasts."""
_SLOW_HZ = (0.02, 0.12)
_DEPTH = 0.45


def _regions_of(network: str) -> Ints:
    return np.flatnonzero(np.array(load_atlas(AtlasSettings()).networks) == network)


def state_matrices() -> Floats:
    """(states from 1 on, regions, regions): 1 between partners, -1 between the two sides."""
    member = np.array(load_atlas(AtlasSettings()).networks)[:, None] == np.array(NETWORKS)
    between = SIDES[1:, :, None] * SIDES[1:, None, :] * (1 - np.eye(len(NETWORKS)))
    return member @ between @ member.T


@dataclass(frozen=True)
class SwitchingNetworks:
    """A slow drive sets the size of each network's EEG, and its BOLD.

    Partners share most of their drive, and the other side gets its opposite. Partners also share
    a rhythm, a quarter of a cycle apart. The truth is `state`, at the start of each volume.
    """

    rhythm_hz: tuple[float, float] = (8.0, 10.0)
    rhythm_v: float = 8e-6
    """Summed over a network's dipoles, each at its best electrode."""
    activity_hz: tuple[float, float] = (16.0, 40.0)
    """Each region also has noise of its own in this band, which follows the same drive."""
    activity_v: float = 12e-6
    """The root of the summed squares over a network's dipoles."""
    bold_percent: float = 1.0

    def __call__(self, scene: Scene, rng: np.random.Generator) -> Activity:
        samples = scene.times_s.size
        state = switching_states(samples, DWELL_S * SFREQ, rng)
        common = band_noise(_SLOW_HZ, samples, rng)
        rhythms = np.array([carrier(self.rhythm_hz, samples, rng) for _ in NETWORKS])
        lag = round(SFREQ / np.mean(self.rhythm_hz) / 4)
        dipoles: list[Dipole] = []
        blobs = []
        for number, name in enumerate(NETWORKS):
            shared = SHARED * SIDES[state, number]
            drive = shared * common + np.sqrt(1 - shared**2) * band_noise(_SLOW_HZ, samples, rng)
            leader = np.where(
                state > 0, (SIDES[:, [number]] == SIDES).argmax(axis=1)[state], number
            )
            rhythm = rhythms[leader, np.arange(samples) - lag * (leader != number)]
            size, centres = np.maximum(1 + _DEPTH * drive, 0), _centres(name)
            for centre in centres:
                own = band_noise(self.activity_hz, samples, rng) / np.sqrt(len(centres))
                both_v = self.rhythm_v * rhythm / len(centres) + self.activity_v * own
                dipoles.append(Dipole(centre, size * both_v))
            blobs.append(Blob(centres, self.bold_percent * haemodynamic(drive), 8.0))
        onsets = np.searchsorted(scene.times_s, np.arange(scene.volumes) * scene.tr_s)
        return Activity(tuple(dipoles), tuple(blobs), {"state": state[onsets]})


def switching_states(samples: int, dwell: Floats, rng: np.random.Generator) -> Ints:
    """(samples,) every state in turn, in a new order each time, from a random moment on.

    `dwell` is the least and the most samples that a state lasts.
    """
    rounds = int(samples / dwell[0] / len(SIDES)) + 2
    order = np.concatenate([rng.permutation(len(SIDES)) for _ in range(rounds)])
    dwells = rng.uniform(dwell[0], dwell[1], len(order)).astype(int)
    return np.repeat(order, dwells)[rng.integers(dwells[:2].sum()) :][:samples]


def _centres(network: str) -> tuple[Point, ...]:
    centroids_mni = load_atlas(AtlasSettings()).centroids_mni[_regions_of(network)]
    return tuple((x, y, z) for x, y, z in centroids_mni.tolist())
