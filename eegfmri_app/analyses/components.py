"""What the group decompositions of EEG share: common electrodes, time courses and their checks."""

import zipfile
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import fft

from eegfmri_app.analyses.contract import Group
from eegfmri_app.arrays import Bools, Floats, Ints
from eegfmri_app.errors import DataError, UnsupportedError
from eegfmri_app.run import AlignedRun
from eegfmri_app.stats import halves
from eegfmri_app.stats.gaps import fill_gaps
from eegfmri_app.stats.matching import pearson

LEAST_ELECTRODES = 8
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


def described(columns: dict[str, str]) -> dict[str, dict[str, str]]:
    """A table's sidecar."""
    return {name: {"Description": text} for name, text in columns.items()}


def all_runs(group: Group) -> list[AlignedRun]:
    return [run for member in group.members for run in member.runs]


def having(groups: Sequence[Group], path_of: Callable[[AlignedRun], Path]) -> list[Group]:
    """The groups without the runs that the participant step left out, and so wrote no file for."""
    pruned = []
    for group in groups:
        members = [
            replace(member, runs=runs)
            for member in group.members
            if (runs := tuple(run for run in member.runs if path_of(run) in member.files))
        ]
        pruned += [replace(group, members=tuple(members))] if members else []
    return pruned


def group_parts(group: Group) -> dict[str, list[int]]:
    """Indices of the members of the whole group and, where it is large enough, of its halves."""
    parts = {WHOLE: list(range(len(group.members)))}
    if len(group.members) >= halves.LEAST_SUBJECTS:
        parts.update(
            zip(HALVES, halves.split(len(group.members), group.rng("halves")), strict=True)
        )
    return parts


def read_arrays(path: Path, *names: str) -> dict[str, Any]:
    """Arrays that the participant level wrote."""
    try:
        with path.open("rb") as file, np.load(file) as stored:
            return {name: stored[name] for name in names}
    except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile) as error:
        raise DataError(
            f"{path} cannot be read ({error}). Run the participant level again for this subject."
        ) from error


def common_electrodes(caps: dict[str, list[str]]) -> list[str]:
    """The electrodes that all the named caps have, in the order of the first."""
    common = [name for name in next(iter(caps.values())) if all(name in c for c in caps.values())]
    needed = max(LEAST_ELECTRODES, min(map(len, caps.values())) // 2)
    if len(common) < needed and len({frozenset(cap) for cap in caps.values()}) > 1:
        kinds = {frozenset(cap): f"{owner} has {len(cap)}" for owner, cap in caps.items()}
        raise UnsupportedError(
            f"The recordings have only {len(common)} electrodes in common, and {needed} are needed "
            f"({'; '.join(list(kinds.values())[:5])}). Run the group level on one kind of cap at a "
            "time, with --participant-label."
        )
    return common


def fewer_electrodes(runs: Sequence[AlignedRun], used: Sequence[str]) -> list[str]:
    """A caution for the report where `used` leaves out some of a run's electrodes."""
    largest = max(len(run.info().ch_names) for run in runs)
    if len(used) == largest:
        return []
    return [
        f"The caps differ, so only the {len(used)} electrodes that all have were decomposed (the "
        f"largest has {largest}). Each keeps its own cap's average reference."
    ]


def electrode_indices(cap: Sequence[str], wanted: Sequence[str]) -> Ints:
    place = {str(name): index for index, name in enumerate(cap)}
    return np.array([place[name] for name in wanted])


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
    linked = table["bold_p"] < 0.05
    doubts = {
        "follow head movement": table["movement_r"].abs() > _MOST_ARTIFACT_R,
        "follow the leftover scanner artifact, or are rhythms at a slice frequency": table[
            "scanner_r"
        ].abs()
        > _MOST_ARTIFACT_R,
        "have a BOLD cluster but vary between starts of ICA": linked
        & (table["stability"] < _LEAST_QUALITY),
    }
    return [
        f"These components {where} {doubt}: {', '.join(table['component'][which])}."
        for doubt, which in doubts.items()
        if which.any()
    ]


def card_title(row: pd.Series, label: str) -> str:
    """The figures by which a component is judged, from its row of a table with `COLUMNS`."""
    labels = {
        "reproducibility": "split-half",
        "stability": "stability",
        "movement_r": "r with movement",
        "scanner_r": "r with scanner artifact",
        "bold_p": "BOLD p",
        "bold_p_family": "over components",
    }
    shown = [
        f"{name} "
        + ("n/a" if pd.isna(row[key]) else format(row[key], ".2g" if "_p" in key else ".2f"))
        for key, name in labels.items()
    ]
    return "    ".join([f"{row['component']} ({label})", *shown])
