"""What the group decompositions of EEG share: halves, time courses and their checks."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import fft

from eegfmri_app.analyses.contract import Group
from eegfmri_app.analyses.results import ALPHA
from eegfmri_app.arrays import Bools, Floats, Ints
from eegfmri_app.run import AlignedRun
from eegfmri_app.stats import halves
from eegfmri_app.stats.gaps import fill_gaps
from eegfmri_app.stats.matching import pearson

WHOLE, HALVES = "whole", ("first half", "second half")
"""The parts of a group that are decomposed."""
_LEAST_QUALITY = 0.8
_MOST_ARTIFACT_R = 0.3
COLUMNS = {
    "component": "Its name. The volumes of 4D images are in this order.",
    "reproducibility": "How alike its counterparts in two halves of the subjects are, 0 to 1.",
    "stability": "ICASSO's quality index over the random starts of ICA, up to 1.",
    "movement_r": "Mean correlation of its time course with framewise displacement.",
    "scanner_r": "Mean correlation of its time course with the leftover gradient artifact.",
    "bold_p": "p of its largest BOLD cluster, adjusted for the task where there is one.",
    "bold_p_family": "The same, also corrected over components.",
}
COURSES_SIDECAR = {
    "recording": {"Description": "The run."},
    "time": {"Description": "Centre of the epoch, from the first volume's onset.", "Units": "s"},
    "usable": {"Description": "false where the EEG is bad and the values must not be used."},
}


@dataclass(frozen=True)
class Courses:
    """A run's component time courses, on adjoining epochs that may start before the scan."""

    values: Floats
    """(epochs, components)"""
    usable: Bools
    centres_s: Floats

    @property
    def counted(self) -> Bools:
        return self.usable & (self.centres_s > 0)

    def reordered(self, order: Ints) -> "Courses":
        return Courses(self.values[:, order], self.usable, self.centres_s)


def component_names(count: int) -> list[str]:
    return [f"ic{number:02d}" for number in range(1, count + 1)]


def all_runs(group: Group) -> list[AlignedRun]:
    return [run for member in group.members for run in member.runs]


def group_parts(group: Group) -> dict[str, list[int]]:
    """Indices of the members of the whole group and, where it is large enough, of its halves."""
    parts = {WHOLE: list(range(len(group.members)))}
    if len(group.members) >= halves.LEAST_SUBJECTS:
        parts.update(
            zip(HALVES, halves.split(len(group.members), group.rng("halves")), strict=True)
        )
    return parts


def artifact_correlations(
    runs: Sequence[AlignedRun],
    courses: Sequence[Courses],
    band_hz: tuple[float, float] = (0.0, np.inf),
) -> dict[str, Floats]:
    """`movement_r` and `scanner_r` of each component; NaN where no run has the measure.

    The measures are filtered to `band_hz`, as the time courses were.
    """
    found: dict[str, list[Floats]] = {"movement_r": [], "scanner_r": []}
    for run, own in zip(runs, courses, strict=True):
        traces = {"scanner_r": run.volume_table().get("eeg_residual")}
        if run.has_bold:
            traces["movement_r"] = run.confounds().get("framewise_displacement")
        for name, trace in traces.items():
            if trace is not None and trace.nunique() > 1:
                known = trace.dropna()
                values = np.interp(own.centres_s, (known.index + 0.5) * run.tr_s, known)
                values = _filtered(fill_gaps(values, own.counted), own.centres_s, band_hz)
                r = pearson(own.values[own.counted].T, values[None, own.counted])[:, 0]
                found[name].append(np.arctanh(np.clip(r, -0.999, 0.999)))
    unknown = np.full(courses[0].values.shape[1], np.nan)
    return {name: np.tanh(np.mean(z, axis=0)) if z else unknown for name, z in found.items()}


def _filtered(values: Floats, centres_s: Floats, band_hz: tuple[float, float]) -> Floats:
    frequencies_hz = np.arange(len(values)) / (2 * len(values) * (centres_s[1] - centres_s[0]))
    return fft.idct(
        fft.dct(values) * (frequencies_hz >= band_hz[0]) * (frequencies_hz <= band_hz[1])
    )


def courses_table(runs: Sequence[AlignedRun], courses: Sequence[Courses]) -> pd.DataFrame:
    """A row for each epoch of each run from its first volume on."""
    tables = []
    for run, own in zip(runs, courses, strict=True):
        about = pd.DataFrame({"recording": run.name, "time": own.centres_s, "usable": own.usable})
        values = pd.DataFrame(own.values, columns=component_names(own.values.shape[1]))
        tables.append(about.join(values.astype(float).round(4))[own.centres_s > 0])
    return pd.concat(tables, ignore_index=True)


def cautions(table: pd.DataFrame, where: str) -> list[str]:
    """Sentences on the components, in a table with `COLUMNS`, that must not be taken on trust."""
    moving, scanner = (table[r].abs() > _MOST_ARTIFACT_R for r in ("movement_r", "scanner_r"))
    unstable = (table["bold_p"] < ALPHA) & (table["stability"] < _LEAST_QUALITY)
    doubts = {
        "follow head movement": moving,
        "follow the leftover scanner artifact, or are rhythms at a slice frequency": scanner,
        "have a BOLD cluster but vary between starts of ICA": unstable,
    }
    return [
        f"These components {where} {doubt}: {', '.join(table['component'][which])}."
        for doubt, which in doubts.items()
        if which.any()
    ]
