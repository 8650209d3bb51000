"""Figures of components: a card for each, with its BOLD signature, and trees of their likeness."""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from matplotlib.image import BboxImage
from matplotlib.transforms import Bbox, TransformedBbox
from scipy.cluster.hierarchy import dendrogram

from eegfmri_app.analyses.results import ALPHA
from eegfmri_app.analyses.signature_maps import GroupSignatures
from eegfmri_app.arrays import Floats
from eegfmri_app.report.brain import draw_map
from eegfmri_app.report.section import COLOURS, literal, new_figure
from eegfmri_app.stats.clusters import family_significant

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

SOLID_CAPTION = (
    "Solid clusters have p < 0.05 over voxels and components. Faint clusters pass over voxels "
    "only, as one component in 20 does by chance; a map without any is faint all over."
)
_CARDS_IN_FIGURE = 5


class Card:
    """A strip of a figure. Panels are placed by hand, as automatic layout would take seconds."""

    def __init__(self, figure: "Figure", row: int, rows: int, component: int) -> None:
        self.figure, self.component = figure, component
        self.bottom, self.height = 1 - (row + 1) / rows, 1 / rows

    def panel(self, left: float, width: float, bottom: float = 0.12, top: float = 0.84) -> "Axes":
        """Edges are shares of the card's width and height."""
        box = (left, self.bottom + bottom * self.height, width, (top - bottom) * self.height)
        return self.figure.add_axes(box)

    def colour_bar(self, picture: Any, left: float, label: str) -> None:
        """A strip with its two ends named, at a tenth of the cost of Matplotlib's own."""
        low, high = (self.bottom + share * self.height for share in (0.22, 0.74))
        box = TransformedBbox(Bbox([[left, low], [left + 0.007, high]]), self.figure.transFigure)
        strip = BboxImage(box, cmap=picture.cmap, origin="lower")
        strip.set_data(np.linspace(0, 1, 64)[:, None])
        self.figure.add_artist(strip)
        texts = (f"{picture.norm.vmin:.2g}", label, f"{picture.norm.vmax:.2g}")
        for height, text in zip(np.linspace(low, high, 3), texts, strict=True):
            self.figure.text(left + 0.01, height, text, size=8, va="center")

    def signature(
        self, signatures: GroupSignatures, values: Floats, left: float, width: float, label: str
    ) -> None:
        """Slices through the peak of (voxels,), drawn as `SOLID_CAPTION` says."""
        limit = float(np.abs(values).max()) or 1.0
        threshold = 2 * limit if signatures.tests else 0.0
        if signatures.p_family[self.component] < ALPHA:
            values = values * family_significant(signatures.tests, self.component, ALPHA)
            threshold = 0.0
        elif signatures.p[self.component] < ALPHA:
            values = values * signatures.tests[self.component].significant(ALPHA)
        picture = draw_map(
            self.panel(left, width, 0.04),
            signatures.cohort.image(values),
            threshold=threshold,
            limits=(-limit, limit),
            at_mni=signatures.cohort.position_mni(signatures.peak(self.component)),
            overview=False,
        )
        self.colour_bar(picture, left + width + 0.003, label)


def card_figures(
    table: pd.DataFrame, labels: Sequence[str], height: float
) -> Iterator[tuple["Figure", list[Card]]]:
    """Figures of a few titled cards each, `height` inches tall, for a table of components."""
    for first in range(0, len(table), _CARDS_IN_FIGURE):
        rows = min(_CARDS_IN_FIGURE, len(table) - first)
        figure = new_figure(12, height * rows)
        figure.set_layout_engine("none")
        cards = [Card(figure, row, rows, first + row) for row in range(rows)]
        for card in cards:
            title = _title(table.iloc[card.component], literal(labels[card.component]))
            figure.text(0.005, card.bottom + 0.89 * card.height, title, weight="bold", size=8)
        yield figure, cards


def _title(row: pd.Series, label: str) -> str:
    """The figures by which a component is judged, from its row of a table of components."""
    labels = {
        "reproducibility": "split-half",
        "stability": "stability",
        "movement_r": "r with movement",
        "scanner_r": "r with scanner artifact",
        "bold_p": "BOLD p",
        "bold_p_family": "over components",
    }
    shown = [
        f"{name} "
        + ("n/a" if pd.isna(row[key]) else format(row[key], ".2g" if "_p" in key else ".2f"))
        for key, name in labels.items()
    ]
    return "    ".join([f"{row['component']} ({label})", *shown])


def tree_figure(tree: Floats, labels: Sequence[str], cut: float, measure: str) -> "Figure":
    """SciPy's linkage by a `measure` from 0 to 1, with a line at the height `cut`."""
    figure = new_figure(10, 3)
    axes = figure.subplots()
    style = {"leaf_rotation": 90, "leaf_font_size": 8, "link_color_func": lambda _: COLOURS[0]}
    dendrogram(tree, labels=labels, ax=axes, **style)
    axes.axhline(cut, color=COLOURS[1], linestyle="--", linewidth=1)
    axes.set(ylabel=measure, ylim=(0, 1.02))
    return figure
