"""Figures of EEG cleaning. They are laid out by hand, which halves the time to draw them."""

from typing import TYPE_CHECKING

import numpy as np

from eegfmri_app.eeg.channels import sphere_centre
from eegfmri_app.eeg.cleaning import Cleaning
from eegfmri_app.eeg.ica import Rejection
from eegfmri_app.eeg.quality import BEFORE_BEAT_S
from eegfmri_app.eeg.resampling import PASSBAND_HZ, SFREQ
from eegfmri_app.eeg.segments import as_segments
from eegfmri_app.eeg.signals import Signals
from eegfmri_app.report.section import COLOURS, literal, new_figure

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_STAGES = {
    "recorded": ("Recorded", COLOURS[7]),
    "gradient": ("Gradient removed", COLOURS[1]),
    "clean": ("Cleaned", COLOURS[0]),
}
_TRACES = 8
_MOST_MAPS = 10


def traces_figure(signals: Signals, cleaning: Cleaning) -> "Figure":
    names = signals.info.ch_names
    good = [row for row, name in enumerate(names) if name not in cleaning.bad_channels]
    rows = good[:: -(-len(good) // _TRACES)]
    figure, panels = _row_of_panels(len(cleaning.stages), 3.6, gap=0.06)
    for panel, (stage, snapshot) in zip(panels, cleaning.stages.items(), strict=True):
        traces_uv = snapshot.excerpt[rows] * 1e6
        step_uv = float(f"{2.2 * np.quantile(np.abs(traces_uv), 0.995):.1g}") or 1.0
        times_s = cleaning.excerpt_s + np.arange(traces_uv.shape[1]) / SFREQ
        title, colour = _STAGES[stage]
        panel.plot(times_s, traces_uv.T / step_uv - np.arange(len(rows)), color=colour, lw=0.5)
        panel.set(xlabel="Time in the recording (s)", ylim=(-len(rows), 1), yticks=[])
        panel.set_title(f"{title} ({step_uv:g} µV between traces)", y=1, fontsize=9)
        panel.margins(x=0)
    panels[0].set_yticks(-np.arange(len(rows)), [literal(names[row]) for row in rows])
    return figure


def spectra_figure(cleaning: Cleaning) -> "Figure":
    figure, panels = _row_of_panels(3 if cleaning.heartbeats else 2, 3.0, gap=0.26)
    for stage, snapshot in cleaning.stages.items():
        shown = (snapshot.hertz >= 1) & (snapshot.hertz <= PASSBAND_HZ)
        level_db = 10 * np.log10(np.median(snapshot.power[:, shown], axis=0) * 1e12 + 1e-6)
        label, colour = _STAGES[stage]
        panels[0].plot(snapshot.hertz[shown], level_db, color=colour, lw=0.9, label=label)
    panels[0].set(xlabel="Frequency (Hz)", ylabel="Power (dB re 1 µV²/Hz)")
    low_db, high_db = panels[0].get_ylim()
    panels[0].set_ylim(low_db, high_db + 0.3 * (high_db - low_db))
    panels[0].legend(loc="upper left", fontsize=8, labelspacing=0.1, borderaxespad=0)
    if cleaning.heartbeats:
        _draw_mean_beat(panels[1], cleaning)
    _draw_timeline(panels[-1], cleaning)
    return figure


def components_figure(rejection: Rejection) -> "Figure":
    offsets = rejection.positions - sphere_centre(rejection.positions)
    from_top = np.arctan2(np.hypot(offsets[:, 0], offsets[:, 1]), offsets[:, 2])
    around = np.arctan2(offsets[:, 1], offsets[:, 0])
    x, y = from_top * np.array([np.cos(around), np.sin(around)]) / from_top.max()
    circle = 1.12 * np.exp(1j * np.linspace(0, 2 * np.pi, 60))
    figure = new_figure(10, 1.35)
    figure.set_layout_engine("none")
    panel = figure.add_axes((0, 0, 1, 1), aspect="equal", xlim=(-1.3, 2.6 * _MOST_MAPS - 1.3))
    panel.set(ylim=(-1.3, 2.0))
    panel.set_axis_off()
    for place, (index, kind) in enumerate(list(rejection.removed.items())[:_MOST_MAPS]):
        weights = rejection.maps[:, place] / np.abs(rejection.maps[:, place]).max()
        size = 2800 / max(len(x), 32)
        panel.scatter(x + 2.6 * place, y, size, weights, cmap="RdBu_r", vmin=-1, vmax=1, lw=0)
        panel.plot(circle.real + 2.6 * place, circle.imag, color=COLOURS[7], lw=0.6)
        panel.text(2.6 * place, 1.35, f"{index + 1}: {kind}", ha="center")
    return figure


def _row_of_panels(count: int, height: float, gap: float) -> tuple["Figure", list["Axes"]]:
    figure = new_figure(10, height)
    figure.set_layout_engine("none")
    box = {"left": 0.065, "right": 0.985, "bottom": 0.48 / height, "top": 1 - 0.28 / height}
    return figure, list(figure.subplots(1, count, gridspec_kw={**box, "wspace": gap}))


def _draw_mean_beat(panel: "Axes", cleaning: Cleaning) -> None:
    for (stage, snapshot), colour in zip(cleaning.beats.items(), COLOURS[1::-1], strict=True):
        times_s = np.arange(snapshot.mean.shape[1]) / SFREQ - BEFORE_BEAT_S
        lines = panel.plot(times_s, snapshot.mean.T * 1e6, color=colour, lw=0.5)
        lines[0].set_label(stage.capitalize())
    panel.set(xlabel="Time from the heartbeat (s)", ylabel="Mean over beats (µV)")
    panel.legend(loc="upper right", fontsize=8, labelspacing=0.1, borderaxespad=0)


def _draw_timeline(panel: "Axes", cleaning: Cleaning) -> None:
    spans = [(start, end - start) for start, end in as_segments(cleaning.bad)]
    full_height = panel.get_xaxis_transform()
    panel.broken_barh(spans, (0, 1), transform=full_height, color=COLOURS[3], alpha=0.5)
    panel.set(xlabel="Time in the recording (s)", xlim=(0, len(cleaning.bad) / SFREQ))
    if cleaning.heartbeats is None:
        panel.set(yticks=[], ylabel="Bad segments" if spans else "No bad segments")
        return
    times_s = cleaning.heartbeats.times_s
    rates_bpm = 60 / np.diff(times_s)
    panel.plot(times_s[1:], rates_bpm, color=COLOURS[6], lw=0.6)
    panel.set(ylabel="Heart rate (beats/min)", ylim=(rates_bpm.min() - 10, rates_bpm.max() + 10))
