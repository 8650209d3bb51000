"""Connectomes as matrices ordered by network, and as lines on a glass brain."""

from collections.abc import Mapping, Sequence
from functools import cache
from typing import TYPE_CHECKING

import numpy as np

from eegfmri_app.arrays import Bools, Floats, Ints
from eegfmri_app.report.section import COLOURS, literal, new_figure
from eegfmri_app.resources.desikan import YEO_NETWORKS
from eegfmri_app.stats.edges import edge_ends, to_matrices

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_SHORT = dict(zip(YEO_NETWORKS, ("VIS", "SM", "DA", "VA", "L", "FP", "DMN"), strict=True))


def network_numbers(networks: Sequence[str]) -> tuple[list[str], Ints]:
    """The networks that occur, Yeo's first and in his order, and (regions,) the number of each."""
    present = list(dict.fromkeys(map(str, networks)))
    names = [name for name in _SHORT if name in present] + [n for n in present if n not in _SHORT]
    return names, np.array([names.index(network) for network in networks])


def short_name(network: str) -> str:
    return literal(_SHORT.get(network, network))


def network_key(networks: Sequence[str]) -> str:
    """For a caption: what the short names on the axes stand for."""
    known = [f"{short} {name}" for name, short in _SHORT.items() if name in networks]
    return f"Regions are ordered by network{': ' if known else ''}{', '.join(known)}."


def _draw_matrix(
    axes: "Axes", edges: Floats, networks: Sequence[str], title: str, signed: bool
) -> None:
    """Ticks and colour bars are most of a figure's cost, so plain text and images stand in."""
    names, numbers = network_numbers(networks)
    order, side = np.argsort(numbers, kind="stable"), len(numbers)
    matrix = np.ma.masked_where(np.eye(side), to_matrices(edges)[np.ix_(order, order)])
    low, high = np.percentile(edges, [0.2, 99.8])
    if signed:
        high = max(-low, high) or 1.0
        low = -high
    style = {"cmap": "RdBu_r" if signed else "viridis", "vmin": low, "vmax": high}
    axes.imshow(matrix, extent=(0, 1, 1, 0), interpolation="nearest", **style)
    axes.imshow(np.linspace(high, low, 64)[:, None], extent=(1.03, 1.07, 0.9, 0.1), **style)
    for height, value in ((0.08, high), (0.97, low)):
        axes.text(1.02, height, f"{value:.2g}", fontsize=6)
    sizes = np.bincount(numbers) / side
    ends = np.cumsum(sizes)
    for lines in (axes.hlines, axes.vlines):
        lines([0, *ends], 0, 1, colors="black" if signed else "white", linewidth=0.4)
    for name, middle in zip(names, ends - sizes / 2, strict=True):
        axes.text(-0.015, middle, short_name(name), fontsize=6, ha="right", va="center")
    axes.text(0.5, -0.03, literal(title), fontsize=8, ha="center")
    axes.set(xlim=(-0.17, 1.23), ylim=(1.03, -0.12))
    axes.set_axis_off()


def matrix_grid(
    matrices: Mapping[str, tuple[Floats, bool]],
    networks: Sequence[str],
    columns: int = 4,
    room: int = 0,
) -> "Figure":
    """Titled connectomes, each as its (edges,) values and whether its scale is centred on zero.

    They are as small as if a row had `room` for that many.
    """
    rows, room = -(-len(matrices) // columns), max(room, columns)
    figure = new_figure(10, rows * 8.6 / room)
    figure.set_layout_engine("none")
    for place, (title, (edges, signed)) in enumerate(matrices.items()):
        row, column = divmod(place, columns)
        box = (column / room, 1 - (row + 1) / rows, 1 / room, 1 / rows)
        _draw_matrix(figure.add_axes(box), edges, networks, title, signed)
    return figure


@cache
def _outline(view: str) -> list[Floats]:
    """The lines of nilearn's glass brain, in mm."""
    from nilearn.plotting.glass_brain import plot_brain_schematics

    axes = new_figure().add_subplot()
    plot_brain_schematics(axes, view)
    to_mm = [(patch.get_path(), patch.get_transform() - axes.transData) for patch in axes.patches]
    return [
        np.asarray(line)
        for path, move in to_mm
        for line in path.to_polygons(move, closed_only=False)
    ]


def glass_brains(
    chosen: Mapping[str, tuple[Bools, Bools]], centroids_mni: Floats, networks: Sequence[str]
) -> "Figure":
    """A brain from the side and from above for each title.

    Each has the (edges,) to draw, and those of them to draw darker.
    """
    from matplotlib.collections import LineCollection

    names, numbers = network_numbers(networks)
    colours = np.array(COLOURS)[numbers % len(COLOURS)]
    figure = new_figure(10, 4.4)
    figure.set_layout_engine("none")
    box = {"left": 0, "right": 1, "top": 0.95, "bottom": 0.06, "wspace": 0, "hspace": 0}
    grid = figure.subplots(2, len(chosen), squeeze=False, height_ratios=(2, 3), gridspec_kw=box)
    ends = np.stack(edge_ends(len(numbers)), axis=1)
    for column, (title, (drawn, marked)) in zip(grid.T, chosen.items(), strict=True):
        column[0].set_title(literal(title), fontsize=9)
        for axes, view, plane in zip(column, "xz", ([1, 2], [0, 1]), strict=True):
            axes.add_collection(LineCollection(_outline(view), colors="0.75", lw=0.6))
            points = centroids_mni[:, plane]
            for which, colour in ((drawn & ~marked, "#00000022"), (drawn & marked, "#8B1A1A88")):
                axes.add_collection(LineCollection(points[ends[which]], colors=colour, lw=0.6))
            degrees = np.bincount(ends[drawn].ravel(), minlength=len(numbers))
            axes.scatter(*points.T, s=3 + 2 * degrees, c=colours, zorder=3, linewidths=0)
            axes.set_aspect("equal")
            axes.set_axis_off()
        column[1].text(-72, 62, "L", fontsize=7)
    for number, name in enumerate(names):
        grid[0, 0].scatter([], [], color=COLOURS[number % len(COLOURS)], label=literal(name))
    figure.legend(loc="lower center", ncols=min(len(names), 8), fontsize=7)
    return figure
