"""The same switching networks as region series, with no head or images: cheap enough for hundreds
of null studies. Regions take turns among the networks, and every fifth is in none.
"""

from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np
from scipy import signal

from eegfmri_app.arrays import Bools, Floats, Ints
from eegfmri_app.mri.denoise import denoise, filter_terms
from eegfmri_app.simulate.plants.connectivity import DWELL_S, SHARED, SIDES, switching_states
from eegfmri_app.stats import hrf
from eegfmri_app.stats.edges import to_edges

Kind: TypeAlias = Literal["coupled", "independent", "stationary"]
"""The modalities switch together, switch each by itself, or never switch."""
TR_S = 2.0
_LEAD_S = 32


@dataclass(frozen=True)
class RegionRun:
    bold: Floats
    """(volumes, regions) filtered to 0.01-0.1 Hz, with confounds removed."""
    bold_usable: Bools
    strength: Floats
    """(seconds, regions)"""
    strength_usable: Bools
    coherence: Floats
    """(bands, volumes, edges), higher between partners in the first band."""

    @property
    def usable(self) -> Bools:
        """(volumes,) in both modalities."""
        return self.bold_usable & self.strength_usable.reshape(-1, int(TR_S)).all(axis=1)


def _membership(regions: int) -> Floats:
    networks = SIDES.shape[1]
    return (np.arange(regions)[:, None] % (networks + 1) == np.arange(networks)).astype(float)


def planted_states(regions: int) -> Floats:
    """(states, edges): 1 between partners, -1 between the two sides; zeros for state 0."""
    between = SIDES[:, :, None] * SIDES[:, None, :] * (1 - np.eye(SIDES.shape[1]))
    return to_edges(_membership(regions) @ between @ _membership(regions).T)


def _slow(shape: tuple[int, ...], memory: float, rng: np.random.Generator) -> Floats:
    white = rng.standard_normal(shape)
    white[0] /= np.sqrt(1 - memory**2)
    return signal.lfilter([np.sqrt(1 - memory**2)], [1, -memory], white, axis=0)


def _activity(state: Ints, regions: int, rng: np.random.Generator) -> Floats:
    shared, noise = SHARED * SIDES[state], _slow((len(state), 1 + SIDES.shape[1]), 0.6, rng)
    drives = shared * noise[:, :1] + np.sqrt(1 - shared**2) * noise[:, 1:]
    return drives @ _membership(regions).T + 0.6 * _slow((len(state), regions), 0.3, rng)


def _censored(volumes: int, rng: np.random.Generator) -> Bools:
    """A few single volumes, and now and then a longer stretch."""
    bad = rng.random(volumes) < 0.015
    for start in np.flatnonzero(rng.random(volumes) < 0.003):
        bad[start : start + 5] = True
    return bad


def region_run(
    kind: Kind, volumes: int, regions: int, rng: np.random.Generator, bands: int = 0
) -> RegionRun:
    seconds = int(volumes * TR_S)
    states = [switching_states(_LEAD_S + seconds, DWELL_S, rng) for _ in range(2)]
    if kind == "stationary":
        states = [np.ones_like(state) for state in states]
    electric = _activity(states[0], regions, rng)
    vascular = electric if kind == "coupled" else _activity(states[1], regions, rng)
    bold = signal.lfilter(hrf.canonical(np.arange(_LEAD_S)), 1, vascular, axis=0)
    bold = bold[_LEAD_S + 1 :: int(TR_S)] + 0.3 * rng.standard_normal((volumes, regions))
    # Movement spoils both modalities at once, and each also has trouble of its own.
    moved = _censored(volumes, rng)
    bold_usable, eeg_usable = (~(moved | _censored(volumes, rng)) for _ in range(2))
    stop_band = filter_terms(volumes, TR_S, 0.01, 0.1)
    nuisance = np.column_stack([np.ones(volumes), stop_band, _slow((volumes, 6), 0.8, rng)])
    strength = np.exp(0.2 * electric[_LEAD_S:] + 0.1 * rng.standard_normal((seconds, 1)))
    partners = planted_states(regions)[states[0][_LEAD_S + 1 :: int(TR_S)]] > 0
    coherence = 0.27 * rng.standard_normal((bands, *partners.shape), np.float32)
    coherence[:1] += 0.5 * partners
    return RegionRun(
        denoise(bold, nuisance, bold_usable).astype(np.float32),
        bold_usable,
        strength.astype(np.float32),
        np.repeat(eeg_usable, int(TR_S)),
        np.minimum(np.abs(coherence), 1),
    )
