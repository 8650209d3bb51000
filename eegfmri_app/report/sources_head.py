"""The report's section on the head model."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from eegfmri_app.arrays import Floats, Ints
from eegfmri_app.report.section import COLOURS, ReportSection, literal, new_figure
from eegfmri_app.resources.conductivity import REFERENCE
from eegfmri_app.settings.sources import HeadSettings
from eegfmri_app.sources.head import Head
from eegfmri_app.sources.shells import SCALP
from eegfmri_app.sources.tissues import Sampler

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# The axis that is cut, and how far from the centre: the sagittal cut misses the midline.
_CUTS = {"Sagittal": (0, 14.0), "Coronal": (1, 0.0), "Axial": (2, 8.0)}
AXIS_LABELS = ("x, to the right (mm)", "y, to the front (mm)", "z, up (mm)")
_SHELLS = ("inner skull", "outer skull", "scalp")
_THIN = {"linewidths": 0.8}
# Paul Tol's muted palette follows Okabe and Ito's, for heads with many tissues.
_PALETTE = (
    "#F0E442",
    *(COLOURS[index] for index in (2, 0, 1, 4, 5, 3, 7)),
    *("#332288", "#117733", "#882255", "#999933", "#44AA99", "#DDCC77", "#AA4499"),
)


def head_section(
    head: Head,
    origin: str,
    reason: str,
    conductivities: dict[str, float],
    settings: HeadSettings,
    background: Sampler,
) -> ReportSection:
    """`origin` says what the head is, and `background` is the T1-weighted image in its frame."""
    section = ReportSection("head", "Head model")
    solver = (
        f"a three-layer boundary element model (MNE-Python; {settings.bem_vertices} vertices "
        "on each surface)"
        if head.tissues is None
        else f"finite elements ({settings.fem_voxel_mm} mm hexahedra, {len(conductivities)} "
        "tissues)"
    )
    section.add_text(f"The head model is {origin}. {reason}")
    section.methods.append(f"Lead fields were computed with {solver} in {origin}.")
    section.references.append(REFERENCE)
    section.add_figure(
        plot_head(head, background),
        "The model over the T1-weighted image, with the grid's sources as dots. The skull should "
        "cover the dark band around the brain, and the scalp should end at the skin. The face and "
        "neck are only sketched, unless they come from a label image.",
    )
    table = pd.DataFrame({"tissue": list(conductivities), "S/m": list(conductivities.values())})
    section.add_table(table, "Conductivities.")
    return section


def plot_head(head: Head, background: Sampler) -> "Figure":
    """Three cuts: the image with the boundaries, and under it, for the FEM, with the tissues."""
    from matplotlib.colors import ListedColormap
    from matplotlib.lines import Line2D

    rows = 1 if head.tissues is None else 2
    figure = new_figure(11, 0.4 + 3.9 * rows)
    grid = figure.subplots(rows, 3, squeeze=False)
    scalp_mm = head.shells.mesh(SCALP).vertices_mm
    low, high = scalp_mm.min(0) - 8, scalp_mm.max(0) + 8
    names = list(dict.fromkeys(head.tissues.names.values())) if head.tissues else list(_SHELLS)
    palette = _PALETTE if head.tissues else (COLOURS[5], COLOURS[1], COLOURS[4])
    colours = [palette[number % len(palette)] for number in range(len(names))]
    for column, (title, (axis, offset_mm)) in zip(grid.T, _CUTS.items(), strict=True):
        across, up = (other for other in range(3) if other != axis)
        xs, ys = np.arange(low[across], high[across], 0.7), np.arange(low[up], high[up], 0.7)
        level_mm = head.shells.centre_mm[axis] + offset_mm
        points = np.full((len(ys), len(xs), 3), level_mm)
        points[..., across], points[..., up] = np.meshgrid(xs, ys)
        image = background(points.reshape(-1, 3)).reshape(points.shape[:2])
        place = {"origin": "lower", "extent": (xs[0], xs[-1], ys[0], ys[-1])}
        for axes in column:
            axes.imshow(image, cmap="gray", vmin=0, vmax=np.percentile(image, 99.5), **place)
            axes.set(xlabel=AXIS_LABELS[across], ylabel=AXIS_LABELS[up])
        column[0].set_title(title)
        near = np.abs(head.grid_mm[:, axis] - level_mm) < 3
        column[-1].plot(*head.grid_mm[near][:, [across, up]].T, "w.", ms=2.5, mew=0)
        if head.tissues is None:
            for shell, colour in enumerate(colours):
                heights = head.shells.height_mm(shell, points)
                column[0].contour(xs, ys, heights, [0], colors=colour, linewidths=1)
            continue
        numbers = _numbered(head.tissues.at(points), head.tissues.names, names)
        shown = {"cmap": ListedColormap(colours), "vmin": -0.5, "vmax": len(names) - 0.5}
        tinted = np.ma.masked_less(numbers, 0)
        column[1].imshow(tinted, alpha=0.75, interpolation="nearest", **shown, **place)
        for number, name in enumerate(names):
            if ("skull" in name or "bone" in name) and (numbers == number).any():
                column[0].contour(xs, ys, numbers == number, [0.5], colors=colours[number], **_THIN)
        column[0].contour(xs, ys, numbers >= 0, [0.5], colors=COLOURS[4], **_THIN)
    handles = [Line2D([], [], color=colour, linewidth=5) for colour in colours]
    labels = [literal(name.replace("_", " ")) for name in names]
    figure.legend(handles[:24], labels[:24], loc="outside lower center", ncols=8)
    return figure


def _numbered(labels: Ints, tissues: dict[int, str], names: list[str]) -> Floats:
    """Each label's place in `names`; -1 for air."""
    table = np.full(max(tissues) + 1, -1)
    for index, name in tissues.items():
        table[index] = -1 if name == "air" else names.index(name)
    return table[labels]
