"""The report's section on volume timing: markers, artifact and BOLD volumes on one time axis."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from eegfmri_app.eeg.volume_artifact import Envelope
from eegfmri_app.eeg.volume_markers import MarkerTrain
from eegfmri_app.eeg.volume_rules import BoldRun
from eegfmri_app.eeg.volumes import Alignment, Evidence
from eegfmri_app.report.section import COLOURS, ReportSection, literal, new_figure

_OTHER_TRAINS = 3
_POINTS = 700  # of the envelope in a panel, about one for each pixel
_BLUE, _ORANGE, _GREEN, *_, _GREY = COLOURS


def timing_section(
    evidence: Evidence,
    envelope: Envelope,
    run: BoldRun,
    alignment: Alignment | None,
    notes: Sequence[str],
) -> ReportSection:
    """Without an alignment it shows the evidence alone, from which the user has to decide."""
    section = ReportSection("timing", "Volume timing")
    if alignment is not None:
        onsets_s = alignment.onsets_s
        ppm = ((onsets_s[-1] - onsets_s[0]) / (run.volumes - 1) / run.tr_s - 1) * 1e6
        section.add_text(f"Rule applied. {alignment.rule}")
        section.add_text(
            f"The first of {run.volumes} BOLD volumes starts {onsets_s[0]:.3f} s into the "
            f"recording. On the EEG's clock the TR differs from {run.tr_s:g} s by {ppm:+.0f} ppm."
        )
        if evidence.scans:
            section.methods.append(
                "BOLD volumes were located in the EEG from the gradient artifact"
                + " and the scanner's markers" * (alignment.train is not None)
                + "."
            )
        else:
            section.add_text("The recording shows no gradient artifact that repeats at the TR.")
            section.methods.append(
                "BOLD volumes were located in the EEG from the scanner's markers."
            )
    for note in notes:
        section.add_text(note)
    section.add_figure(
        _figure(evidence, envelope, run, alignment),
        "The whole recording, and both ends of the scan enlarged, with the BOLD volumes numbered "
        "from 1. The markers that were used are orange. The last volume should end where the "
        "artifact ends; artifact before volume 1 comes from dummy volumes.",
    )
    return section


def _figure(
    evidence: Evidence, envelope: Envelope, run: BoldRun, alignment: Alignment | None
) -> Any:
    used = alignment.train if alignment else None
    others = sorted((t for t in evidence.trains if t is not used), key=lambda t: -t.onsets_s.size)
    trains = [*filter(None, [used]), *others[:_OTHER_TRAINS]]
    if alignment is not None:
        start_s, stop_s = alignment.onsets_s[0], alignment.onsets_s[-1] + run.tr_s
    elif evidence.scans:
        scan = max(evidence.scans, key=lambda scan: scan.stop_s - scan.start_s)
        start_s, stop_s = scan.start_s, scan.stop_s
    else:
        start_s, stop_s = trains[0].onsets_s[[0, -1]] if trains else (0, evidence.duration_s)
    reach_s = 5 * run.tr_s
    windows = {
        "Whole recording": (min(0, start_s), max(evidence.duration_s, stop_s)),
        "Start of the scan": (start_s - reach_s, start_s + reach_s),
        "End of the scan": (stop_s - reach_s, stop_s + reach_s),
    }
    figure = new_figure(10, 4.4)
    figure.set_layout_engine("none")  # fixed margins take half the time to draw
    boxes = ((0.15, 0.61, 0.83, 0.33), (0.15, 0.11, 0.40, 0.33), (0.58, 0.11, 0.40, 0.33))
    top_v = max(float(np.percentile(envelope.volts[::7], 99.5)), 1e-6)
    rows = ["BOLD volumes", *(literal(f"{t.label[:14]} ({t.onsets_s.size})") for t in trains)]
    for panel, (box, (title, window)) in enumerate(zip(boxes, windows.items(), strict=True)):
        axes = figure.add_axes(box)
        _draw_envelope(axes, envelope, window, top_v)
        _draw_markers(axes, trains, used, window)
        if alignment is not None:
            _draw_volumes(axes, alignment, window, numbered=panel > 0)
        labels = [f"Artifact\n(0 to {top_v * 1e6:,.0f} µV)", *rows]
        axes.set_yticks([1.6, *-np.arange(len(rows))], labels if panel < 2 else [""] * len(labels))
        axes.set(xlim=window, ylim=(0.4 - len(rows), 2.7), xlabel="Time in the recording (s)")
        axes.tick_params(axis="y", length=0)
        axes.set_title(title, loc="left", y=1.0)
    return figure


def _draw_envelope(
    axes: Any, envelope: Envelope, window: tuple[float, float], top_v: float
) -> None:
    first, last = (max(0, round(time_s * envelope.rate_hz)) for time_s in window)
    part = envelope.volts[first:last]
    if part.size:
        starts = np.arange(0, part.size, max(1, part.size // _POINTS))
        heights = 2 * np.minimum(np.maximum.reduceat(part, starts) / top_v, 1)
        axes.fill_between(
            (first + starts) / envelope.rate_hz, 0.6, 0.62 + heights, color=_BLUE, lw=0
        )


def _draw_markers(
    axes: Any, trains: Sequence[MarkerTrain], used: MarkerTrain | None, window: tuple[float, float]
) -> None:
    for row, train in enumerate(trains, 1):
        shown = train.onsets_s[(train.onsets_s >= window[0]) & (train.onsets_s <= window[1])]
        shown = shown[:: max(1, shown.size // 2000)]
        colour = _ORANGE if train is used else _GREY
        axes.plot(shown, np.full(shown.size, -row), "|", color=colour, markersize=9)


def _draw_volumes(
    axes: Any, alignment: Alignment, window: tuple[float, float], numbered: bool
) -> None:
    onsets_s = alignment.onsets_s
    period_s = float(onsets_s[1] - onsets_s[0])
    if not numbered:
        whole = [(onsets_s[0], onsets_s[-1] + period_s - onsets_s[0])]
        axes.broken_barh(whole, (-0.4, 0.8), color=_GREEN, alpha=0.4)
        return
    shown = np.flatnonzero((onsets_s >= window[0]) & (onsets_s + period_s / 2 <= window[1]))
    bars = [(onsets_s[volume], period_s) for volume in shown]
    axes.broken_barh(bars, (-0.4, 0.8), facecolor=_GREEN, edgecolor="white", alpha=0.4)
    for volume in shown:
        axes.text(onsets_s[volume] + period_s / 2, -0.05, volume + 1, ha="center", va="center")
