"""Figures of `spectral-ica`."""

from typing import TYPE_CHECKING

import mne
import numpy as np
import pandas as pd

from eegfmri_app.analyses.cards import SOLID_CAPTION, Card, card_figures, tree_figure
from eegfmri_app.analyses.results import ALPHA
from eegfmri_app.analyses.signature_maps import GroupSignatures
from eegfmri_app.analyses.spectral_ica.decompose import spectrum_and_map
from eegfmri_app.analyses.spectral_ica.group import Grid
from eegfmri_app.analyses.spectral_ica.responses import TIMES_S, Responses
from eegfmri_app.arrays import Floats, Ints
from eegfmri_app.report.section import COLOURS, ReportSection, new_figure
from eegfmri_app.report.tiles import draw_tiles, scalp_tiles
from eegfmri_app.run import Epochs

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_FAMILIES_IN_ROW = 5


def spectrogram_figure(power: Floats, epochs: Epochs, frequencies_hz: Floats) -> "Figure":
    decibels = 10 * np.log10(np.maximum(power.mean(axis=1), 1e-20))
    decibels -= np.median(decibels[epochs.usable], axis=0)
    figure = new_figure(10, 2.4)
    axes = figure.subplots()
    shown = np.where(epochs.usable, decibels.T, np.nan)
    mesh = axes.pcolormesh(epochs.times_s, frequencies_hz, shown, cmap="RdBu_r", vmin=-10, vmax=10)
    axes.set(xlabel="Time from the first volume (s)", ylabel="Frequency (Hz)", facecolor="0.6")
    figure.colorbar(mesh, label="dB", pad=0.01)
    return figure


def _spectra_and_tiles(patterns: Floats, grid: Grid, info: mne.Info) -> tuple[Floats, Floats]:
    spectra, maps = zip(*map(spectrum_and_map, patterns), strict=True)
    return np.array(spectra), scalp_tiles(np.array(maps), info, grid.electrodes)


def labels(table: pd.DataFrame) -> list[str]:
    """What each component is, in a few words."""
    return [f"{row.peak_hz:.1f} Hz at {row.peak_electrode}" for row in table.itertuples()]


def add_cards(
    section: ReportSection,
    table: pd.DataFrame,
    patterns: Floats,
    grid: Grid,
    info: mne.Info,
    signatures: GroupSignatures | None,
    responses: Responses | None,
) -> None:
    caption = (
        "Each component's pattern at every electrode (grey), and the spectrum (blue) and scalp map "
        "whose product comes closest to it; red is the sign of the spectrum, and left is left."
    )
    if signatures:
        caption += (
            f" Then its BOLD map{', adjusted for the task' * signatures.adjusted}, red where BOLD "
            "rises with the time course, and the response fitted in the largest cluster, with its "
            "standard error. "
        )
        caption += SOLID_CAPTION if signatures.tests else "The map is not tested."
    spectra, tiles = _spectra_and_tiles(patterns, grid, info)
    for figure, cards in card_figures(table, labels(table), 1.7):
        for card in cards:
            index = card.component
            axes = card.panel(0.055, 0.21, 0.25)
            axes.plot(*_as_one_line(grid.frequencies_hz, patterns[index]), color="0.8", lw=0.5)
            axes.plot(grid.frequencies_hz, spectra[index], color=COLOURS[0])
            axes.set(xlabel="Frequency (Hz)", ylabel="z")
            axes.locator_params(nbins=4)
            draw_tiles(card.panel(0.275, 0.11, 0.08), tiles[index, None], [])
            if signatures and responses:
                effect = signatures.effect[index]
                size = np.linalg.norm(effect, axis=0)
                size, label = (
                    (np.sqrt(signatures.tests[index].statistic), "±√F")
                    if signatures.tests
                    else (size, "r")
                )
                card.signature(signatures, np.sign(effect[0]) * size, 0.39, 0.32, label)
                solid = signatures.p_family[index] < ALPHA
                _draw_response(card.panel(0.83, 0.16, 0.25), responses, index, solid)
        section.add_figure(figure, caption)
        caption = "The components, continued."


def _as_one_line(x: Floats, rows: Floats) -> tuple[Floats, Floats]:
    """Many curves with a gap between them, which draw much faster than one line for each."""
    gaps = np.pad(rows, ((0, 0), (0, 1)), constant_values=np.nan)
    return np.tile(np.append(x, np.nan), len(rows)), gaps.ravel()


def _draw_response(axes: "Axes", responses: Responses, index: int, solid: bool) -> None:
    mean, error = responses.mean[index], responses.error[index]
    colour = COLOURS[1] if solid else "0.7"
    axes.axhline(0, color="0.7", linewidth=0.5)
    axes.fill_between(TIMES_S, mean - error, mean + error, color=colour, alpha=0.3, linewidth=0)
    axes.plot(TIMES_S, mean, color=colour)
    axes.set(xlabel="Time (s)", ylabel="BOLD (SD)")
    axes.locator_params(nbins=3)


def family_tree_figure(tree: Floats, family_of: Ints, least_r: float) -> "Figure":
    labels = [f"{cluster} (family {family + 1})" for cluster, family in enumerate(family_of, 1)]
    return tree_figure(tree, labels, 1 - least_r, "1 − |r|")


def family_figure(table: pd.DataFrame, patterns: Floats, grid: Grid, info: mne.Info) -> "Figure":
    rows, width = -(-len(table) // _FAMILIES_IN_ROW), 1 / _FAMILIES_IN_ROW
    figure = new_figure(12, 1.3 * rows)
    figure.set_layout_engine("none")
    spectra, tiles = _spectra_and_tiles(patterns, grid, info)
    for index, everywhere in enumerate(table["in_every_task"]):
        row, column = divmod(index, _FAMILIES_IN_ROW)
        card = Card(figure, row, rows, index)
        axes = card.panel((column + 0.05) * width, 0.5 * width, 0.22, 0.8)
        axes.plot(grid.frequencies_hz, spectra[index])
        axes.set_title(f"Family {index + 1}", loc="left", size=9, weight=700 if everywhere else 400)
        axes.xaxis.set_major_formatter("{x:g} Hz")
        axes.locator_params("x", nbins=2)
        axes.set(yticks=[], xlim=grid.frequencies_hz[[0, -1]])
        draw_tiles(card.panel((column + 0.57) * width, 0.38 * width), tiles[index, None], [])
    return figure
