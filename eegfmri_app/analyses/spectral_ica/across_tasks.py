"""The step that compares tasks: cluster all runs' patterns, and say which are in every task."""

from dataclasses import replace

import numpy as np
import pandas as pd

from eegfmri_app.analyses.components import component_names
from eegfmri_app.analyses.electrodes import common_electrodes, electrode_indices
from eegfmri_app.analyses.spectral_ica import clustering, figures, outputs
from eegfmri_app.analyses.spectral_ica.decompose import peak_of
from eegfmri_app.analyses.spectral_ica.group import Grid
from eegfmri_app.analyses.spectral_ica.settings import PowerType, Settings
from eegfmri_app.analyses.spectral_ica.summary import Summary, pattern_table
from eegfmri_app.analyses.stored import read_arrays
from eegfmri_app.analyses.wording import described
from eegfmri_app.arrays import Floats
from eegfmri_app.bids.writing import write_table
from eegfmri_app.errors import UnsupportedError
from eegfmri_app.report.section import ReportSection

_MEMBERSHIP = {
    "task": "The task, with its visit.",
    "subject": "The subject.",
    "recording": "The run.",
    "component": "The task's component that this is the run's own form of.",
    "cluster": "By the modified k-means.",
    "family": "Clusters that are close in the dendrogram.",
    "r": "|r| with its cluster's centroid. Under `least_pattern_r`, the run counts as lacking it.",
}
_FAMILIES = {
    "family": "Its number; those that most subjects of every task have come first.",
    "peak_hz": "The frequency at which its largest cluster's centroid is strongest.",
    "peak_electrode": "The electrode at which it is strongest.",
    "clusters": "The clusters that make it up.",
    "in_every_task": "Whether each task's share reaches the setting `least_subject_share`.",
}


def compare_tasks(
    power_type: PowerType, summaries: list[Summary], expected: tuple[str, ...], settings: Settings
) -> None:
    """Visits and recordings without BOLD count as tasks of their own.

    `expected` names them all; `summaries` lacks those whose jobs failed.
    """
    section = ReportSection(
        f"{outputs.NAME} {power_type} tasks",
        f"Spectral patterns of {power_type} power across tasks",
    )
    scope = replace(summaries[0].group, entities={})
    if failed := sorted(set(expected) - {each.group.name for each in summaries}):
        section.attention.append(
            f"The comparison of {power_type} power across tasks leaves out {', '.join(failed)}, "
            "which failed. Its patterns of every task are those of the other tasks only."
        )
    try:
        grid = _shared_grid(summaries)
    except UnsupportedError as error:
        section.add_text(f"The patterns were not compared across tasks. {error}")
        section.save(scope.out_dir, scope.entities)
        return
    patterns, members = _gather(summaries, grid)
    asked = min(settings.clusters, len(patterns) // 2)
    found = clustering.modified_kmeans(patterns, asked, settings.restarts, scope.rng(power_type))
    tree, family_of = clustering.families(found.centroids, settings.family_r)
    task_codes, tasks = pd.factorize(members["task"])
    subject_codes = pd.factorize(members["subject"])[0]
    fits = found.fit >= settings.least_pattern_r
    shares = clustering.subject_shares(family_of[found.labels], task_codes, subject_codes, fits)
    order = np.lexsort((-shares.mean(axis=1), -shares.min(axis=1)))
    family_of, shares = np.argsort(order)[family_of], shares[order]

    sizes = np.bincount(found.labels)
    largest = [np.argmax(sizes * (family_of == family)) for family in range(len(shares))]
    typical = grid.unfold(found.centroids[largest])
    electrodes, frequencies = np.array([peak_of(pattern) for pattern in typical]).T
    table = pd.DataFrame(
        {
            "family": np.arange(len(shares)) + 1,
            "peak_hz": grid.frequencies_hz[frequencies],
            "peak_electrode": np.array(grid.electrodes)[electrodes],
            "clusters": [
                " ".join(map(str, np.flatnonzero(family_of == f) + 1)) for f in range(len(shares))
            ],
            "in_every_task": shares.min(axis=1) >= settings.least_subject_share,
            **dict(zip(tasks, shares.T, strict=True)),
        }
    )
    about = _FAMILIES | dict.fromkeys(tasks, "The share of this task's subjects who have it.")
    write_table(scope.path(outputs.FAMILIES, power=power_type), table, described(about))
    members = members.assign(
        cluster=found.labels + 1, family=family_of[found.labels] + 1, r=found.fit
    )
    path = scope.path(outputs.MEMBERSHIP, power=power_type)
    write_table(path, members, described(_MEMBERSHIP))
    names = [f"cluster{number}" for number in range(1, len(sizes) + 1)]
    sidecar = {"Description": "Each centroid has unit length.", "Residual": found.residual}
    path = scope.path(outputs.CENTROIDS, power=power_type)
    write_table(path, pattern_table(found.centroids, grid, names), sidecar)

    section.findings.append(
        f"{table['in_every_task'].sum()} of {len(table)} families of {power_type} power patterns "
        f"come back in every task, in at least {settings.least_subject_share:.0%} of its subjects. "
        "This is a count, not a test."
    )
    section.methods.append(
        "The runs' back-reconstructed patterns were clustered across tasks by modified k-means "
        f"(the best of {settings.restarts} starts); clusters with |r| ≥ {settings.family_r:g} "
        "were joined. A subject counted as having a pattern if a run's own form of it reached "
        f"|r| ≥ {settings.least_pattern_r:g} with its cluster's centroid."
    )
    section.add_text(
        f"{len(patterns)} patterns at {len(grid.electrodes)} electrodes fall into {len(sizes)} "
        f"clusters ({settings.clusters} were asked for), which leave {found.residual:.0%} of their "
        "variance. This is a description, not a test: artifacts come back in every task too."
    )
    if len(tree):
        section.add_figure(
            figures.family_tree_figure(tree, family_of, settings.family_r),
            "The clusters, each with its family. Those that join under the line are one family.",
        )
    info = summaries[0].group.members[0].runs[0].info()
    section.add_figure(
        figures.family_figure(table, typical, grid, info),
        "Each family's spectrum and scalp map. Those in every task are in bold.",
    )
    section.add_table(table, "The share of each task's subjects who have a pattern of each family.")
    section.save(scope.out_dir, scope.entities)


def _shared_grid(summaries: list[Summary]) -> Grid:
    if len(summaries) < 2:
        raise UnsupportedError("That needs two tasks, and there is one.")
    first = summaries[0].grid
    if not all(first.equals_in_frequency(each.grid.frequencies_hz) for each in summaries):
        raise UnsupportedError("Their spectra are at different frequencies.")
    caps = {each.group.name: list(each.grid.electrodes) for each in summaries}
    return Grid(tuple(common_electrodes(caps)), first.frequencies_hz)


def _gather(summaries: list[Summary], grid: Grid) -> tuple[Floats, pd.DataFrame]:
    """(patterns, electrodes x frequencies) of all runs, and a row on each."""
    patterns, rows = [], []
    for each in summaries:
        stored = read_arrays(each.run_patterns, "patterns", "runs", "subjects")
        picks = electrode_indices(each.grid.electrodes, grid.electrodes)
        own = stored["patterns"][:, :, picks]
        patterns.append(own.reshape(own.shape[0] * own.shape[1], -1))
        rows += [
            (each.group.name, str(subject), str(run), component)
            for subject, run in zip(stored["subjects"], stored["runs"], strict=True)
            for component in component_names(own.shape[1])
        ]
    return np.concatenate(patterns), pd.DataFrame(rows, columns=list(_MEMBERSHIP)[:4])
