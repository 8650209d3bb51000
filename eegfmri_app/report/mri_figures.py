"""Figures of registrations and of a run's quality over time."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from eegfmri_app.arrays import Bools, Floats
from eegfmri_app.mri.grids import Volume
from eegfmri_app.report.section import COLOURS, new_figure

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# The axis that is cut, and where, as a share of the brain's extent.
_CUTS = ((0, 0.3), (0, 0.53), (1, 0.3), (1, 0.55), (2, 0.3), (2, 0.55), (2, 0.78))
_OUTLINE_COLOURS = (COLOURS[3], COLOURS[5])
_PIXEL_MM = 1.5


def overlay(rows: Mapping[str, Volume], outlines: Mapping[str, Volume], brain: Volume) -> "Figure":
    """A row of cuts through each image, with the same masks outlined. `brain` places the cuts."""
    points = brain.points(brain.data > 0.5)
    low, high = points.min(axis=0), points.max(axis=0)
    planes = [_plane(axis, low, high, share) for axis, share in _CUTS]
    height = max(plane.shape[0] for plane in planes)
    starts = np.cumsum([0, *(plane.shape[1] for plane in planes)])

    def strip(volume: Volume) -> Floats:
        joined = np.zeros((height, starts[-1]))
        for plane, start in zip(planes, starts[:-1], strict=True):
            up, across = plane.shape[:2]
            bottom = (height - up) // 2
            values = volume.sample(plane.reshape(-1, 3)).reshape(up, across)
            joined[bottom : bottom + up, start : start + across] = values
        return joined

    figure = new_figure(12.0, 0.45 + len(rows) * (0.3 + 12.0 * height / starts[-1]))
    edges = [strip(mask) for mask in outlines.values()]
    for index, (title, volume) in enumerate(rows.items()):
        axes = figure.add_subplot(len(rows), 1, index + 1)
        brightest = 1.1 * np.percentile(volume.sample(points[:: 1 + len(points) // 5000]), 99)
        axes.imshow(strip(volume), cmap="gray", origin="lower", vmin=0, vmax=max(brightest, 1e-9))
        for edge, colour in zip(edges, _OUTLINE_COLOURS, strict=False):
            if edge.max() > 0.5:
                axes.contour(edge, [0.5], colors=colour, linewidths=0.6)
        for (axis, _), plane, start in zip(_CUTS, planes, starts[:-1], strict=True):
            axes.text(
                start + 3, 2, f"{'xyz'[axis]} = {plane[0, 0, axis]:.0f} mm", color="w", size=7
            )
            axes.text(start + 3, height - 3, "L" if axis else "P", color="w", size=8, va="top")
        axes.set_title(title, loc="left")
        axes.set_axis_off()
    for name, colour in zip(outlines, _OUTLINE_COLOURS, strict=False):
        figure.axes[0].plot([], [], color=colour, label=name)
    figure.legend(loc="outside lower center", ncols=2)
    return figure


def _plane(axis: int, low: Floats, high: Floats, share: float) -> Floats:
    """World positions (up, across, 3) of one cut's pixels."""
    ticks = [np.arange(a - 12, b + 12, _PIXEL_MM) for a, b in zip(low, high, strict=True)]
    ticks[axis] = np.array([low[axis] + share * (high[axis] - low[axis])])
    return np.stack(np.meshgrid(*ticks, indexing="ij"), axis=-1).squeeze(axis).swapaxes(0, 1)


def carpet(
    tissues: Mapping[str, Floats],
    confounds: pd.DataFrame,
    usable: Bools,
    tr_s: float,
    gross_motion_mm: float,
    eeg_traces: Mapping[str, Floats],
) -> "Figure":
    """Standardised series (volumes, voxels) of each tissue, under motion and the EEG's quality."""
    times_s = (np.arange(len(usable)) + 0.5) * tr_s
    traces = {
        "Shift (mm)": confounds[["trans_x", "trans_y", "trans_z"]].to_numpy(float),
        "Turn (°)": np.degrees(confounds[["rot_x", "rot_y", "rot_z"]].to_numpy(float)),
        "FD (mm)": confounds["framewise_displacement"].to_numpy(float),
        "DVARS\n(standardised)": confounds["std_dvars"].to_numpy(float),
        **eeg_traces,
    }
    figure = new_figure(11.0, 3.2 + 0.85 * len(traces))
    *strips, rug = figure.subplots(
        len(traces) + 1, sharex=True, height_ratios=[1] * len(traces) + [4]
    )
    for axes, (label, values) in zip(strips, traces.items(), strict=True):
        lines = axes.plot(times_s, values, linewidth=0.8)
        axes.set_ylabel(label, rotation=0, ha="right", va="center")
        if values.ndim == 1:
            axes.set_ylim(0, 105 if label.endswith("(%)") else None)
        else:
            axes.legend(lines, "xyz", loc="upper left", bbox_to_anchor=(1, 1.1), labelspacing=0.1)
        _shade(axes, ~usable, tr_s)
    strips[2].axhline(gross_motion_mm, color=COLOURS[1], linewidth=0.8, linestyle=":")
    strips[2].set_ylim(top=max(strips[2].get_ylim()[1], 1.1 * gross_motion_mm))

    rows = np.concatenate(list(tissues.values()), axis=1).T
    extent = (0, len(usable) * tr_s, len(rows), 0)
    shown = rug.imshow(
        rows, cmap="gray", vmin=-2, vmax=2, aspect="auto", extent=extent, interpolation="nearest"
    )
    ends = np.cumsum([0, *(series.shape[1] for series in tissues.values())])
    rug.set_yticks((ends[:-1] + ends[1:]) / 2, list(tissues))
    rug.hlines(ends[1:-1], *extent[:2], color=COLOURS[3], linewidth=1)
    rug.set_xlabel("Time from the first volume (s)")
    figure.colorbar(shown, cax=rug.inset_axes((1.01, 0, 0.012, 1)), label="BOLD (z)")
    return figure


def _shade(axes: "Axes", marked: Sequence[bool] | Bools, tr_s: float) -> None:
    changes = np.flatnonzero(np.diff(np.concatenate([[0], marked, [0]])))
    for start, stop in changes.reshape(-1, 2):
        axes.axvspan(start * tr_s, stop * tr_s, color=COLOURS[7], alpha=0.35, linewidth=0)
