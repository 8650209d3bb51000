"""Figures of `envelope-ica`."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from eegfmri_app.analyses.cards import SOLID_CAPTION, Card, card_figures, tree_figure
from eegfmri_app.analyses.components import component_names
from eegfmri_app.analyses.contract import Group
from eegfmri_app.analyses.envelope_ica.group import Decomposed
from eegfmri_app.analyses.envelope_ica.reproducibility import Reproducibility
from eegfmri_app.analyses.envelope_ica.series import Envelopes
from eegfmri_app.analyses.envelope_ica.settings import Level, Settings
from eegfmri_app.analyses.signature_maps import GroupSignatures
from eegfmri_app.arrays import Floats, Ints
from eegfmri_app.report.section import ReportSection, literal, new_figure
from eegfmri_app.report.tiles import brain_tiles, draw_tiles, scalp_tiles
from eegfmri_app.run import Epochs
from eegfmri_app.steps.inverse import load_source_space

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_PATTERNS = {
    "electrode": (
        "z",
        "Each component's pattern in every band, as the correlation of its time course with the "
        "envelopes (Fisher z). A strong rhythm correlates well far from its source, so the title "
        "gives the electrode where its amplitude is largest. Left is left.",
    ),
    "source": (
        "SD",
        "Each component's amplitude in every band: the change of the envelope for one SD of its "
        "time course, in units of the band's mean SD. The paper's Fisher z is flat far around a "
        "strong rhythm, and is in the files only. Left is left, and the side is seen from the "
        "right.",
    ),
}


@dataclass(frozen=True)
class Tiles:
    """Turns patterns into pictures of the scalp or of the brain."""

    group: Group
    whole: Decomposed
    settings: Settings
    electrodes: Sequence[str] = ()
    """Where the patterns have only some of the decomposition's."""

    def of(self, patterns: Floats) -> Floats:
        """(components, bands, rows, columns) from (components, bands, points)."""
        run = self.group.members[0].runs[0]
        if self.whole.level == "electrode":
            return scalp_tiles(patterns, run.info(), self.electrodes or self.whole.electrodes)
        space = load_source_space(run, self.settings.sources.space)
        volumes = np.asarray(space.to_image(patterns.reshape(-1, space.n_sources)).dataobj)
        tiles = brain_tiles(volumes, np.asarray(space.mask.dataobj) > 0)
        return tiles.reshape(*patterns.shape[:2], *tiles.shape[1:])


def envelope_figure(envelopes: Envelopes, epochs: Epochs, bands: list[str]) -> "Figure":
    means = np.where(epochs.usable, (envelopes.basis @ envelopes.weights.mean(axis=2)).T, np.nan)
    figure = new_figure(10, 1 + 0.18 * len(bands))
    axes = figure.subplots()
    mesh = axes.pcolormesh(epochs.times_s, range(len(bands)), means, cmap="RdBu_r", vmin=-3, vmax=3)
    axes.set(xlabel="Time from the first volume (s)", facecolor="0.6")
    axes.set_yticks(range(len(bands)), bands)
    figure.colorbar(mesh, label="mean z", pad=0.01)
    return figure


def labels(table: pd.DataFrame) -> list[str]:
    """What each component is, in a few words."""
    if "peak_electrode" in table:
        return [f"{row.band} at {row.peak_electrode}" for row in table.itertuples()]
    return [f"{row.band} at {row.x:.0f}, {row.y:.0f}, {row.z:.0f}" for row in table.itertuples()]


def add_cards(
    section: ReportSection,
    table: pd.DataFrame,
    tiles: Floats,
    bands: list[str],
    signatures: GroupSignatures | None,
    level: Level,
) -> None:
    unit, caption = _PATTERNS[level]
    if signatures:
        caption += (
            f" Beside it, its BOLD signature{', adjusted for the task' * signatures.adjusted}: red "
            "where BOLD rises with the time course. "
        )
        caption += SOLID_CAPTION if signatures.tests else "The map is not tested."
    for figure, cards in card_figures(table, labels(table), 1.9):
        for card in cards:
            picture = draw_tiles(card.panel(0.0, 0.56), tiles[card.component], bands)
            card.colour_bar(picture, 0.565, unit)
            if signatures:
                card.signature(signatures, signatures.effect[card.component, 0], 0.62, 0.33, "H")
        section.add_figure(figure, caption)
        caption = "The components, continued."


def match_figure(table: pd.DataFrame, ours: Floats, theirs: Floats, bands: list[str]) -> "Figure":
    figure = new_figure(12, 1.7 * len(table))
    figure.set_layout_engine("none")
    for row, (component, _, match, r) in enumerate(table.itertuples(index=False)):
        card = Card(figure, row, len(table), row)
        sides = ((0.0, ours, component), (0.5, theirs, f"{match} without BOLD, r = {r:.2f}"))
        for left, tiles, title in sides:
            picture = draw_tiles(card.panel(left, 0.44), tiles[row], bands)
            card.colour_bar(picture, left + 0.445, "z")
            figure.text(left + 0.005, card.bottom + 0.89 * card.height, title, weight="bold")
    return figure


def halves_figure(found: Reproducibility, order: Ints, n_first: int, threshold: float) -> "Figure":
    labels = ["A"] * n_first + ["B"] * (len(found.tree) + 1 - n_first)
    pairs = found.counterparts.pairs[order]
    for name, (first, second) in zip(component_names(len(order)), pairs, strict=True):
        if first >= 0:
            labels[first], labels[n_first + second] = f"{name} A", f"{name} B"
    return tree_figure(found.tree, labels, threshold, "1 − joint similarity")


def overlap_figure(spatial: Floats, temporal: Floats) -> "Figure":
    figure = new_figure(9, 3.5)
    table, own = figure.subplots(1, 2)
    edge = len(spatial) + 0.5
    picture = table.imshow(spatial, vmin=0, extent=(0.5, edge, edge, 0.5))
    table.set(xlabel="BOLD signature of component", ylabel="Pattern of component")
    table.locator_params(integer=True)
    figure.colorbar(picture, label="|r|")
    own.scatter(spatial.diagonal(), temporal, s=14)
    for number, point in enumerate(zip(spatial.diagonal(), temporal, strict=True), 1):
        own.annotate(str(number), point, xytext=(3, 2), textcoords="offset points", size=7)
    own.set(xlabel="In space (|r|)", ylabel="In time (r)")
    return figure


def network_figure(spatial: Floats, temporal: Floats, names: list[str]) -> "Figure":
    figure = new_figure(10, 1.2 + 0.22 * len(names))
    panels = figure.subplots(1, 2, sharey=True)
    numbers, rows = np.arange(len(spatial)) + 1, range(len(names))
    for axes, values, title in zip(panels, (spatial, temporal), ("space", "time"), strict=True):
        figure.colorbar(axes.pcolormesh(numbers, rows, np.abs(values).T, vmin=0), label="|r|")
        axes.set(xlabel="Component", title=f"In {title}")
        axes.locator_params("x", integer=True)
    panels[0].set_yticks(rows, [literal(name) for name in names])
    return figure
