"""The first section of each report: the runs, and what became of them."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from eegfmri_app.mri.checks import registration_failed
from eegfmri_app.report.section import SECTION, ReportSection, load_summary
from eegfmri_app.run import AlignedRun

_EXCLUDE = (
    "To leave a subject out, run the group level again with the others as --participant-label. "
    "For one run, set `exclude` in a pairs file, and run both levels again, the first with --pairs."
)


def subject_overview(
    rows: Sequence[Mapping[str, Any]], notes: Sequence[str], faults: Sequence[str]
) -> ReportSection:
    """`rows` are those of `runs.tsv`; `faults` are what validation found."""
    section = ReportSection("overview", "Runs")
    for row in rows:
        if row["status"] not in ("done", "ready"):
            name = (row["bold"] or row["eeg"]).rpartition("/")[2]
            section.attention.append(f"{name} ({row['status']}): {row['reason']}")
    section.attention += notes
    table = pd.DataFrame(rows)
    for column in {"bold", "eeg"} & set(table):
        table[column] = [path and path.rpartition("/")[2] for path in (row[column] for row in rows)]
    section.add_table(table, "Every BOLD run, and every EEG without one.")
    if faults:
        section.add_text("The dataset is not quite valid BIDS. " + " ".join(faults))
    return section


def flags_of(run: AlignedRun) -> list[str]:
    """With those of its head model and lead field, which are made after the run is aligned."""
    later = (
        SECTION.path(run.out_dir, {"sub": run.entities["sub"]}, topic="head"),
        SECTION.path(run.out_dir, run.eeg_entities, topic="forward"),
    )
    found = [flag for path in later if path.is_file() for flag in load_summary(path)["attention"]]
    return [*run.flags, *found]


def group_overview(
    quality: pd.DataFrame,
    runs: Sequence[AlignedRun],
    flags: Mapping[str, Sequence[str]],
    notes: Sequence[str],
    differing: Sequence[str],
) -> ReportSection:
    """`flags` are by the runs' names. `notes` say what is missing or failed."""
    section = ReportSection("overview", "Subjects and quality")
    failed = [run.name for run in runs if registration_failed(run.quality)]
    if failed:
        section.attention.append(
            f"A registration failed in {', '.join(failed)}, so the BOLD may lie in the wrong "
            f"place. It is still analysed: look at the figures in the subject's report. {_EXCLUDE}"
        )
    section.attention += notes
    if others := [name for name, said in flags.items() if said and name not in failed]:
        section.attention.append(
            f"Flagged, and still analysed: {', '.join(others)}. The table of flags says why."
            + f" {_EXCLUDE}" * (not failed)
        )
    section.attention += [f"The subjects were preprocessed differently: {d}." for d in differing]
    section.findings.append(
        f"The group has {len(quality)} runs from {quality['subject'].nunique()} subjects."
    )
    section.add_table(
        quality, "Quality of each run. Click a heading to sort, or a subject for their report."
    )
    if rows := [(*name.partition("_")[::2], flag) for name, said in flags.items() for flag in said]:
        section.add_table(pd.DataFrame(rows, columns=["subject", "run", "flag"]), "Flags.")
    return section
