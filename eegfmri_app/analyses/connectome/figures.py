"""The figures of `connectome`."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from eegfmri_app.analyses.connectome.bands import Differences
from eegfmri_app.analyses.connectome.inference import Coupling
from eegfmri_app.analyses.regions import Regions
from eegfmri_app.analyses.results import ALPHA
from eegfmri_app.report.connectomes import (
    glass_brains,
    matrix_grid,
    network_key,
    network_numbers,
    short_name,
)
from eegfmri_app.report.section import ReportSection, new_figure

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def add_static(
    section: ReportSection, edges: pd.DataFrame, regions: Regions, similarity: pd.DataFrame
) -> None:
    bands = list(similarity["band"])
    matrices = {"BOLD (r)": (edges["bold"].to_numpy(), True)}
    matrices |= {f"EEG {band}": (edges[f"eeg_{band}"].to_numpy(), False) for band in bands}
    for band in dict.fromkeys([bands[0], bands[-1]]):
        if f"leakage_{band}" in edges:
            matrices[f"leakage alone, {band}"] = (edges[f"leakage_{band}"].to_numpy(), False)
    section.add_figure(
        matrix_grid(matrices, regions.networks),
        "Static connectomes. EEG is imaginary coherence, which from so few segments has a floor "
        "that is lower where regions leak into each other: leakage alone is what independent "
        f"noise sources give through the same inverse. {network_key(regions.networks)}",
    )
    section.add_table(
        similarity,
        "Correlation over edges of the EEG with the BOLD connectome. r_leakage is what noise gives "
        "in place of the EEG, and r_beyond_leakage the partial correlation given that.",
    )


def add_coupling(
    section: ReportSection,
    measure: str,
    tests: Sequence[Coupling],
    bands: Sequence[str],
    regions: Regions,
    pairs: pd.DataFrame,
) -> None:
    by_band = dict(zip(bands, tests, strict=True))
    t = {f"{band} (t)": (test.t, True) for band, test in by_band.items()}
    section.add_figure(
        matrix_grid(t, regions.networks, max(min(len(t), 5), 3)),
        f"t over subjects of the {measure} between EEG and BOLD connectivity, less its mean with "
        "shifted EEG. Not thresholded.",
    )
    chosen = {band: (test.top, test.network.p < ALPHA) for band, test in by_band.items()}
    section.add_figure(
        glass_brains(chosen, regions.centroids_mni, regions.networks),
        f"The {tests[0].top.sum()} edges with the highest t. Red ones belong to a connected set "
        "with p < 0.05 within their band; grey ones may be chance.",
    )
    section.add_figure(
        _pair_counts(pairs, bands, regions),
        "How many of those edges join each pair of networks, coloured by the excess over shifted "
        "EEG. A box marks a pair whose edges are coupled on average, and a star a count that "
        "beats the shifts (p < 0.05, corrected over pairs).",
    )


def add_differences(
    section: ReportSection, found: Differences, bands: Sequence[str], regions: Regions
) -> None:
    """Only where the ANOVA gives cause."""
    if found.anova.p.min() >= ALPHA:
        return
    titles = ["bands differ", *(f"{band} exceeds the rest" for band in bands)]
    passed = [test.p < ALPHA for test in (found.anova, *found.post_hoc)]
    chosen = {title: (edges, edges) for title, edges in zip(titles, passed, strict=True)}
    section.add_figure(
        glass_brains(chosen, regions.centroids_mni, regions.networks),
        "Connected sets with p < 0.05 in which coupling differs between bands, and in which one "
        "band is more coupled than the others.",
    )


def _pair_counts(pairs: pd.DataFrame, bands: Sequence[str], regions: Regions) -> "Figure":
    from matplotlib.patches import Rectangle

    names, _ = network_numbers(regions.networks)
    figure = new_figure(10, 2.4)
    limit = max(float((pairs["count"] - pairs["chance"]).abs().max()), 1.0)
    for axes, band in zip(figure.subplots(1, len(bands), squeeze=False)[0], bands, strict=True):
        excess = np.full((len(names),) * 2, np.nan)
        for pair in pairs[pairs["band"] == band].to_dict("records"):
            column, row = names.index(pair["network_1"]), names.index(pair["network_2"])
            excess[row, column] = pair["count"] - pair["chance"]
            colour = "white" if abs(excess[row, column]) > 0.6 * limit else "black"
            text = {"ha": "center", "va": "center", "fontsize": 6, "color": colour}
            axes.text(column, row, f"{pair['count']}{'*' * (pair['p'] < ALPHA)}", **text)
            if pair["mean_p"] < ALPHA:
                axes.add_patch(Rectangle((column - 0.5, row - 0.5), 1, 1, fill=False, lw=1.5))
        picture = axes.imshow(excess, cmap="RdBu_r", vmin=-limit, vmax=limit)
        labels = [short_name(name) for name in names]
        axes.set_xticks(range(len(names)), labels, fontsize=6, rotation=90)
        axes.set_yticks(range(len(names)), labels, fontsize=6)
        axes.set_title(band, fontsize=9)
    figure.colorbar(picture, ax=figure.axes, label="edges over chance", shrink=0.7)
    return figure
