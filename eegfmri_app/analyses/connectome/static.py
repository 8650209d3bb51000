"""Connectomes averaged over time, and how alike those of EEG and BOLD are."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from eegfmri_app.analyses.regions import Regions
from eegfmri_app.arrays import Bools, Floats
from eegfmri_app.stats.edges import edges_among
from eegfmri_app.stats.matching import unit_rows
from eegfmri_app.stats.signflip import LEAST_SUBJECTS

_RESAMPLES = 1000


@dataclass(frozen=True)
class Connectomes:
    """One subject's."""

    bold: Floats
    """(edges,) Pearson's r."""
    eeg: Floats
    """(bands, edges) imaginary coherence."""
    leakage: Floats | None = None
    """(bands, edges) the same for noise through the subject's inverse."""


def stored_edges(run: Mapping[str, Any], name: str, kept: Bools) -> Floats:
    """A run's stored (..., edges) array, on the edges among the `kept` regions of the atlas."""
    return run[name][..., edges_among(kept[run["covered"]])]


def subject_connectomes(runs: Sequence[Mapping[str, Any]], kept: Bools) -> Connectomes:
    """The mean of a subject's runs, weighted by their volumes."""
    volumes = [int(run["volumes"]) for run in runs]
    bold, eeg, leakage = (
        np.average([stored_edges(run, name, kept) for run in runs], axis=0, weights=volumes)
        for name in ("bold", "eeg", "leakage")
    )
    return Connectomes(bold, eeg, leakage)


def _leakage(subjects: Sequence[Connectomes]) -> Floats | None:
    known = [subject.leakage for subject in subjects if subject.leakage is not None]
    return np.mean(known, axis=0) if known else None


def edge_table(
    regions: Regions, bands: Sequence[str], subjects: Sequence[Connectomes]
) -> pd.DataFrame:
    """The subjects' mean connectomes."""
    table = regions.edge_table().assign(bold=np.mean([each.bold for each in subjects], axis=0))
    table[[f"eeg_{band}" for band in bands]] = np.mean([each.eeg for each in subjects], axis=0).T
    if (leakage := _leakage(subjects)) is not None:
        table[[f"leakage_{band}" for band in bands]] = leakage.T
    return table


def correlate(first: Floats, second: Floats) -> Floats:
    """Pearson's r along the last axis; 0 where either is constant."""
    return np.einsum("...e,...e->...", unit_rows(first), unit_rows(second))


def similarity(
    bands: Sequence[str], subjects: Sequence[Connectomes], rng: np.random.Generator
) -> pd.DataFrame:
    """For each band, r over edges between the mean EEG and the mean BOLD connectome.

    Edges share regions, so r gets no p-value. Its 95% interval comes from resampling subjects.
    """
    bold = np.array([subject.bold for subject in subjects])
    eeg = np.array([subject.eeg for subject in subjects]).swapaxes(0, 1)
    mean_bold, mean_eeg = bold.mean(axis=0), eeg.mean(axis=1)
    table = pd.DataFrame({"band": bands, "r": correlate(mean_eeg, mean_bold)})
    if len(subjects) >= LEAST_SUBJECTS:
        draws = rng.multinomial(len(bold), np.full(len(bold), 1 / len(bold)), _RESAMPLES)
        resampled = np.array([correlate(draws @ band, draws @ bold) for band in eeg])
        # Resampled means are noisier, which lowers r; so only their spread is used.
        reach = 1.96 * np.arctanh(np.clip(resampled, -0.9999, 0.9999)).std(axis=1)
        centre = np.arctanh(np.clip(table["r"], -0.9999, 0.9999))
        table["r_low"], table["r_high"] = np.tanh(centre - reach), np.tanh(centre + reach)
    if (leakage := _leakage(subjects)) is not None:
        floor = unit_rows(leakage)
        left = [
            x - floor * np.sum(x * floor, axis=-1, keepdims=True) for x in (mean_eeg, mean_bold)
        ]
        table["r_leakage"] = correlate(leakage, mean_bold)
        table["r_beyond_leakage"] = correlate(*left)
    return table
