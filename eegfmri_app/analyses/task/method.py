"""Contrasts of trial types, and their estimates."""

import re
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from eegfmri_app.analyses.task.settings import ALL_TYPES
from eegfmri_app.arrays import Bools, Floats
from eegfmri_app.bids.naming import as_label
from eegfmri_app.stats import glm, stimulus

_PLAIN = re.compile(r"[A-Za-z0-9]+([ _/-][A-Za-z0-9]+)*")
"""Names whose label loses nothing that could tell them from another's."""


@dataclass(frozen=True)
class Contrast:
    label: str
    meaning: str
    weights: Mapping[str, float] | None
    """By trial type. None for all of a run's types, each by its share of the event time."""


def list_contrasts(types: Sequence[str], own: Mapping[str, Mapping[str, float]]) -> list[Contrast]:
    """All types together, the user's own contrasts, and each type."""
    contrasts = [Contrast(ALL_TYPES, "all trial types", None)]
    for label, weights in own.items():
        meaning = " ".join(f"{weight:+g} × {name}" for name, weight in weights.items())
        contrasts.append(Contrast(label, meaning, weights))
    taken = [label.lower() for label in (ALL_TYPES, *own, *map(as_label, types))]
    for name in types:
        label = as_label(name)
        if taken.count(label.lower()) > 1 or not _PLAIN.fullmatch(name):
            label = f"{label[:50]}{zlib.crc32(name.encode()) % 10**6:06d}"
        contrasts.append(Contrast(label, name, {name: 1.0}))
    return contrasts


def estimate_contrasts(
    series: Floats,
    design: Floats,
    nuisance: Floats,
    usable: Bools,
    events: pd.DataFrame,
    contrasts: Sequence[Contrast],
) -> dict[str, glm.Estimate]:
    """(series,) estimates by label. `design` has a column for each trial type of `events`.

    A contrast is left out if a type that it weights has no event in usable time, or if the design
    cannot tell it apart, as it cannot tell a type from the baseline where there is none.
    """
    types = stimulus.trial_types(events)
    sizes = np.abs(design).sum(axis=0)
    seen = np.abs(design[usable]).sum(axis=0) > 0.05 * sizes
    fit = glm.fit_models(series, design[None], nuisance, usable)
    present = {name for name, is_seen in zip(types, seen, strict=True) if is_seen}
    estimates = {}
    for contrast in contrasts:
        if contrast.weights is None and present:
            weights = sizes * seen / (sizes * seen).sum()
        elif contrast.weights is not None and set(contrast.weights) <= present:
            weights = np.array([contrast.weights.get(name, 0.0) for name in types])
        else:
            continue
        if (estimate := fit.contrast(weights)[0]).variance.any():
            estimates[contrast.label] = estimate
    return estimates
