"""The figures of `networks`."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import nibabel as nib
import numpy as np

from eegfmri_app.analyses.networks.overlap import Overlap
from eegfmri_app.arrays import Floats
from eegfmri_app.report.brain import draw_map
from eegfmri_app.report.section import COLOURS, literal, new_figure

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Panel = tuple[str, nib.Nifti1Image | None]
_LARGEST_Z = 12.0


def side_by_side(rows: Sequence[tuple[Floats, Sequence[Panel]]], threshold: float) -> "Figure":
    """Each row has a point in MNI to cut at, then the template and its titled Z maps."""
    height = 1.05 * len(rows) + 0.45
    figure = new_figure(10, height)
    figure.set_layout_engine("none")
    box = {"left": 0, "right": 1, "top": 1 - 0.2 / height, "bottom": 0.4 / height, "wspace": 0.02}
    grid = figure.subplots(len(rows), len(rows[0][1]), squeeze=False, gridspec_kw=box)
    picture = None
    for axes_row, (at_mni, panels) in zip(grid, rows, strict=True):
        for column, (axes, (title, image)) in enumerate(zip(axes_row, panels, strict=True)):
            axes.set_title(literal(title), loc="left", fontsize=8, pad=1)
            axes.set_axis_off()
            if image is None:
                continue
            if column == 0:
                draw_map(axes, image, limits=(0, 1.3), cmap="Blues", at_mni=at_mni, overview=False)
                continue
            z = image.get_fdata(dtype=np.float32)
            over = nib.Nifti1Image(np.where(z > threshold, z, 0), image.affine)
            limits = (threshold, max(_LARGEST_Z, 2 * threshold))
            picture = draw_map(
                axes, over, limits=limits, cmap="autumn", at_mni=at_mni, overview=False
            )
    if picture is not None:
        bar = figure.add_axes((0.5, 0.22 / height, 0.25, 0.08 / height))
        figure.colorbar(picture, cax=bar, orientation="horizontal")
        bar.text(-0.03, 0.5, "Z", ha="right", va="center", transform=bar.transAxes)
    return figure


def against_chance(panels: Mapping[str, Mapping[str, Overlap]], names: Sequence[str]) -> "Figure":
    """For each titled panel, each labelled match's Dice beside the range that chance gives."""
    figure = new_figure(10, 1.2 + 0.35 * len(names))
    all_axes = figure.subplots(1, len(panels), sharex=True, sharey=True, squeeze=False)[0]
    colours = dict(zip(next(iter(panels.values())), COLOURS, strict=False))
    for axes, (title, overlaps) in zip(all_axes, panels.items(), strict=True):
        for place, (label, overlap) in enumerate(overlaps.items()):
            heights = np.arange(len(names)) + 0.25 * (place - (len(overlaps) - 1) / 2)
            chance = np.percentile(overlap.null, [5, 95], axis=0)
            axes.hlines(heights, *chance, color=colours[label], alpha=0.3, linewidth=4)
            axes.plot(overlap.dice, heights, "o", color=colours[label], markersize=5, label=label)
        axes.set(title=title, xlabel="Dice", xlim=(-0.02, None))
    all_axes[0].set_yticks(range(len(names)), [literal(name) for name in names])
    all_axes[0].invert_yaxis()
    figure.legend(*all_axes[0].get_legend_handles_labels(), loc="outside right upper")
    return figure
