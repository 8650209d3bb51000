"""Band power and BOLD with a planted response, as bare arrays.

Nothing here follows the model that is fitted: the response is a double gamma and not a Laguerre
series, and power varies within a volume.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
from scipy.signal import fftconvolve, lfilter

from eegfmri_app.arrays import Floats
from eegfmri_app.stats.stimulus import boxcar_stimulus, convolved_stimulus

_LEAD_S = 32.0
_STEP_S = 0.13
_POWER_MEMORY_S = 2.0
_NOISE_MEMORY_S = 3.0
"""Gives a lag-one autocorrelation of 0.5 at a TR of 2 s, and 0.8 at 0.65 s."""


@dataclass(frozen=True)
class PlantedSeries:
    power: Floats
    """(bands, places, epochs), starting a response's length before the first volume."""
    bold: Floats
    """(places, volumes), sampled in the middle of each TR."""


def planted_response(times_s: Floats, peak_s: float) -> Floats:
    """A double gamma with a height of one, stretched in time to peak at `peak_s`."""
    scaled = np.maximum(times_s, 0) / peak_s
    return (scaled * np.exp(1 - scaled)) ** 5 - 0.1 * (scaled / 3 * np.exp(1 - scaled / 3)) ** 15


def planted_series(
    rng: np.random.Generator,
    places: int,
    volumes: int,
    tr_s: float,
    weights: Floats,
    peak_s: float = 5.0,
    share: float = 0.5,
    before: Callable[[Floats], Floats] | None = None,
    after: Callable[[Floats], Floats] | None = None,
) -> PlantedSeries:
    """Independent places, at each of which the bands explain `share` of the BOLD's variance.

    Power is log-normal, and bands correlate at about 0.45. `weights` (bands,) apply to z-scores.
    `before` bends each band's z-scores, and `after` the z-scored output of the convolution.
    """
    steps = 2 * max(round(tr_s / _STEP_S / 2), 1)
    step_s, lead = tr_s / steps, int(_LEAD_S / tr_s)
    shape = (len(weights) + 1, places, (lead + volumes) * steps)
    slow = _autoregressive(rng, shape, np.exp(-step_s / _POWER_MEMORY_S))
    power = np.exp(0.35 * (slow[0] + slow[1:]))
    inputs = before(_z(power)) if before else _z(power)
    # A step of power is dated at its centre, half a step before the sample that follows it.
    response = planted_response(np.arange(step_s / 2, _LEAD_S, step_s), peak_s)
    output = fftconvolve(np.tensordot(weights, inputs, 1), response[None], axes=-1)
    signal = _z(output[:, (lead + np.arange(volumes)) * steps + steps // 2 - 1])
    noise = _autoregressive(rng, (places, volumes), np.exp(-tr_s / _NOISE_MEMORY_S))
    bold = np.sqrt(share) * (_z(after(signal)) if after else signal) + np.sqrt(1 - share) * noise
    by_epoch = power.reshape(len(weights), places, -1, steps).mean(axis=-1)
    return PlantedSeries(by_epoch.astype(np.float32), bold.astype(np.float32))


def planted_task(
    rng: np.random.Generator, epochs: int, volumes: int, tr_s: float, peak_s: float
) -> tuple[pd.DataFrame, Floats, Floats]:
    """Jittered events of 4 s, and their z-scored traces in power (epochs,) and BOLD (volumes,)."""
    onsets_s = np.cumsum(rng.uniform(8, 24, volumes))
    onsets_s = onsets_s[onsets_s < volumes * tr_s]
    events = pd.DataFrame({"onset": onsets_s, "duration": 4.0, "trial_type": "task"})
    centres_s = (np.arange(volumes - epochs, volumes) + 0.5) * tr_s
    response = partial(planted_response, peak_s=peak_s)
    bold = convolved_stimulus(events, centres_s[-volumes:], ["task"], response)
    return events, _z(boxcar_stimulus(events, centres_s, tr_s, ["task"])[:, 0]), _z(bold[:, 0])


def _autoregressive(rng: np.random.Generator, shape: tuple[int, ...], memory: float) -> Floats:
    """Stationary, with unit variance, along the last axis."""
    shocks = rng.standard_normal(shape, np.float32)
    shocks[..., 1:] *= np.sqrt(1 - memory**2)
    return lfilter(np.ones(1, np.float32), np.array([1, -memory], np.float32), shocks)


def _z(values: Floats) -> Floats:
    return (values - values.mean(axis=-1, keepdims=True)) / values.std(axis=-1, keepdims=True)
