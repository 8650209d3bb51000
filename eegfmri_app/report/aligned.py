"""The report section of an aligned run: which volumes are used, and the events."""

import numpy as np

from eegfmri_app.report.section import ReportSection, literal, new_figure
from eegfmri_app.run import MOVED_EEG, AlignedRun
from eegfmri_app.stats.stimulus import pool_if_many


def aligned_section(run: AlignedRun) -> ReportSection:
    section = ReportSection("aligned", "Usable volumes")
    volumes, events = run.volume_table(), run.events()
    lost = {"EEG left out": ~volumes["eeg_usable"].to_numpy(bool)}
    if run.has_bold:
        lost["BOLD left out"] = ~volumes["bold_usable"].to_numpy(bool)
    rows = {
        name: [(volume * run.tr_s, run.tr_s) for volume in np.flatnonzero(mask)]
        for name, mask in lost.items()
    }
    for name, table in pool_if_many(events).groupby("trial_type") if events is not None else ():
        durations_s = np.maximum(table["duration"].fillna(0), 0.3)
        rows[f"events: {literal(str(name))[:30]}"] = list(
            zip(table["onset"], durations_s, strict=True)
        )
    figure = new_figure(10, 0.8 + 0.25 * len(rows))
    axes = figure.subplots()
    for index, (name, spans) in enumerate(rows.items()):
        axes.broken_barh(spans, (index - 0.35, 0.7), color="C1" if name in lost else "C0")
    axes.set_yticks(range(len(rows)), rows)
    axes.set(xlim=(0, run.volumes * run.tr_s), ylim=(len(rows) - 0.5, -0.5), xlabel="time (s)")
    unit = "volumes" if run.has_bold else "epochs"
    kept = run.volumes - int(np.any(list(lost.values()), axis=0).sum())
    section.findings.append(f"{kept} of {run.volumes} {unit} are usable.")
    section.add_figure(figure, f"The {unit} that every analysis leaves out, and the events.")
    if MOVED_EEG in run.quality:
        section.add_text(f"Head movement disturbed {run.quality[MOVED_EEG]:.1%} of the EEG.")
        section.methods.append(
            "During volumes with an unusual framewise displacement, EEG was marked as bad where "
            "its whitened power lay over three robust standard deviations above that at rest."
        )
    if run.shift_volumes:
        section.add_text(f"Negative control: the EEG was shifted by {run.shift_volumes} volumes.")
        section.methods.append(
            "As a negative control, each run's EEG was shifted in a circle against its BOLD."
        )
    return section
