"""Figures of the `hrf` analysis, other than maps."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from eegfmri_app.arrays import Floats
from eegfmri_app.report.section import COLOURS, literal, new_figure
from eegfmri_app.stats.hrf import canonical

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MODEL_NAMES = {
    "linear": "linearised Hammerstein",
    "hammerstein": "Hammerstein",
    "hammersteinWiener": "Hammerstein–Wiener",
    "canonical": "canonical response",
    "sensor": "sensor input",
    "sensorCanonical": "sensor input, canonical",
}


def curves_figure(regions: pd.DataFrame, curves: pd.DataFrame, bands: Sequence[str]) -> "Figure":
    """A column for each row of `regions`: the response's shape above, the band weights below."""
    figure = new_figure(max(2.5 * len(regions), 4), 3.8)
    grid = figure.subplots(2, len(regions), sharey="row", squeeze=False, height_ratios=(2, 1))
    for (above, below), (_, region) in zip(grid.T, regions.iterrows(), strict=True):
        curve = curves[curves["region"] == region["region"]]
        times_s = curve["time"].to_numpy()
        usual = canonical(times_s)
        above.axhline(0, color="0.8", linewidth=0.8)
        above.fill_between(times_s, curve["low"], curve["high"], alpha=0.25, linewidth=0)
        above.plot(times_s, curve["shape"], color=COLOURS[0], label="fitted")
        above.plot(times_s, usual / usual.max(), "--", color="0.3", linewidth=1, label="canonical")
        figures = f"R² {region['r2']:.2f}, peak at {region['time_to_peak']:.1f} s"
        above.set_title(f"{literal(region['region'])}\n{figures}", fontsize=9)
        above.set_xlabel("time (s)")
        weights = [region[f"weight_{band}"] for band in bands]
        below.axhline(0, color="0.8", linewidth=0.8)
        below.bar(bands, weights, color=[COLOURS[int(weight > 0)] for weight in weights])
        below.set_ylim(-1.05, 1.05)
    grid[0, 0].set_ylabel("response (peak = 1)")
    grid[1, 0].set_ylabel("weight")
    grid[0, -1].legend(fontsize=8)
    return figure


def prediction_figure(
    names: Sequence[str], times_s: Floats, measured: Floats, predicted: Floats, joins_s: Floats
) -> "Figure":
    """A row for each named region of (regions, volumes). `joins_s` are where runs meet."""
    figure = new_figure(10, 0.6 + 1.4 * len(names))
    rows = figure.subplots(len(names), sharex=True, squeeze=False)[:, 0]
    for axes, name, bold, fitted in zip(rows, names, measured, predicted, strict=True):
        axes.plot(times_s, bold, color="0.45", linewidth=0.9, label="measured")
        axes.plot(times_s, fitted, color=COLOURS[1], linewidth=1.3, label="predicted from the EEG")
        for join_s in joins_s:
            axes.axvline(join_s, color="0.7", linestyle=":")
        axes.set_title(literal(name), loc="left", fontsize=9)
        axes.set_ylabel("BOLD (%)")
    rows[-1].set_xlabel("time (s)")
    figure.legend(*rows[0].get_legend_handles_labels(), loc="outside upper right", ncols=2)
    return figure


def models_figure(models: pd.DataFrame, coupled: Sequence[str]) -> "Figure":
    """Each model's explained variance in all regions, with lines for the `coupled` ones."""
    table = models.pivot(index="region", columns="model", values="r2")[list(MODEL_NAMES)]
    figure = new_figure(10, 3)
    axes = figure.subplots()
    places = np.arange(len(MODEL_NAMES))
    axes.axhline(0, color="0.8", linewidth=0.8)
    axes.boxplot(table, positions=places, showfliers=False, medianprops={"color": "black"})
    for name in coupled:
        axes.plot(places, table.loc[name], "o-", color=COLOURS[0], alpha=0.5, ms=3, linewidth=0.7)
    axes.set_xticks(places, list(MODEL_NAMES.values()))
    axes.set_ylim(bottom=max(axes.get_ylim()[0], -0.5))
    axes.set_ylabel("cross-validated R²")
    return figure
