"""The first section of each report: the runs, and what became of them."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from eegfmri_app.report.section import ReportSection


def subject_overview(
    rows: Sequence[Mapping[str, Any]], failures: Sequence[str], faults: Sequence[str]
) -> ReportSection:
    """`rows` are those of `runs.tsv`; `faults` are what validation found."""
    section = ReportSection("overview", "Runs")
    for row in rows:
        if row["status"] not in ("done", "ready"):
            name = (row["bold"] or row["eeg"]).rpartition("/")[2]
            section.attention.append(f"{name} ({row['status']}): {row['reason']}")
    section.attention += failures
    table = pd.DataFrame(rows)
    for column in {"bold", "eeg"} & set(table):
        table[column] = [path and path.rpartition("/")[2] for path in (row[column] for row in rows)]
    section.add_table(table, "Every BOLD run, and every EEG without one.")
    if faults:
        section.add_text("The dataset is not quite valid BIDS. " + " ".join(faults))
    return section


def group_overview(
    quality: pd.DataFrame, notes: Sequence[str], flagged: Sequence[str], differing: Sequence[str]
) -> ReportSection:
    section = ReportSection("overview", "Subjects and quality", attention=list(notes))
    if flagged:
        section.attention.append(f"Flagged in their subjects' reports: {', '.join(flagged)}.")
    section.attention += [f"The subjects were preprocessed differently: {d}." for d in differing]
    section.findings.append(
        f"The group has {len(quality)} runs from {quality['subject'].nunique()} subjects."
    )
    section.add_table(
        quality, "Quality of each run. Click a heading to sort, or a subject for their report."
    )
    return section
