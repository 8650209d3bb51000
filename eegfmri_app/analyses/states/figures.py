"""The figures of `states`."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from eegfmri_app.analyses.regions import Regions
from eegfmri_app.analyses.states.learning import States
from eegfmri_app.analyses.states.runs import StateRun
from eegfmri_app.analyses.states.wording import NAMES
from eegfmri_app.report.connectomes import matrix_grid, network_key
from eegfmri_app.report.section import COLOURS, ReportSection, literal, new_figure
from eegfmri_app.stats.matching import pearson

_SHOWN_RUNS = 3


def add_static(
    section: ReportSection, subjects: Sequence[Sequence[StateRun]], regions: Regions
) -> None:
    static = {
        name: np.mean([np.mean([r.series[name].static() for r in runs], 0) for runs in subjects], 0)
        for name in NAMES
    }
    r = pearson(*[np.array(list(static.values()))] * 2)
    titles = {"bold": "BOLD (r)", "eeg": "EEG (r)", "noise": "noise through the same inverse (r)"}
    section.add_figure(
        matrix_grid({titles[n]: (edges, True) for n, edges in static.items()}, regions.networks, 3),
        f"Static connectivity. Over edges, the EEG's correlates with the BOLD's at {r[0, 1]:.2f}. "
        f"Leakage alone, from independent noise sources, correlates with the BOLD's at "
        f"{r[0, 2]:.2f} and with the EEG's at {r[1, 2]:.2f}. {network_key(regions.networks)}",
    )


def add_pairs(
    section: ReportSection, states: Mapping[str, States], matches: pd.DataFrame, regions: Regions
) -> None:
    """The matched states five at a time, BOLD above EEG; then those without a partner."""
    bold, eeg = states["bold"].main, states["eeg"].main
    columns = min(max(len(matches), 3), 5)
    for first in range(0, len(matches), columns):
        pairs = matches[first : first + columns].to_dict("records")
        above = {
            f"BOLD {p['bold_state']} ({bold.shares[p['bold_state'] - 1]:.1%})": (
                bold.atoms[p["bold_state"] - 1],
                True,
            )
            for p in pairs
        }
        below = {
            f"{'−' if p['r'] < 0 else ''}EEG {p['eeg_state']} (r = {abs(p['r']):.2f})": (
                np.sign(p["r"]) * eeg.atoms[p["eeg_state"] - 1],
                True,
            )
            for p in pairs
        }
        section.add_figure(
            matrix_grid(above | below, regions.networks, len(pairs), columns),
            "Matched states: BOLD with the share of variance that it explains, and EEG below. Each "
            "is a change from the static connectome, scaled to length 1.",
        )
    alone = {
        f"{NAMES[name]} {number}": (atom, True)
        for name in ("bold", "eeg")
        for number, atom in enumerate(states[name].main.atoms, 1)
        if number not in set(matches[f"{name}_state"])
    }
    if alone:
        section.add_figure(matrix_grid(alone, regions.networks, 5), "States without a partner.")


def add_time_courses(
    section: ReportSection,
    weights: Mapping[str, pd.DataFrame],
    matches: pd.DataFrame,
    delay_s: float,
) -> None:
    names = list(dict.fromkeys(weights["bold"]["run"]))[:_SHOWN_RUNS]
    figure = new_figure(10, 0.6 + 0.55 * len(matches))
    for axes, name in zip(figure.subplots(1, len(names), squeeze=False)[0], names, strict=True):
        for colour, (modality, table) in zip(COLOURS, weights.items(), strict=False):
            run = table[table["run"] == name]
            times_s = run["time"].to_numpy() + (delay_s if modality == "eeg" else 0)
            gaps = np.flatnonzero(np.diff(times_s) > 1.5 * np.diff(times_s).min()) + 1
            for row, pair in enumerate(matches.to_dict("records")):
                column = f"state_{pair[f'{modality}_state']}"
                scale = 0.45 / (table[column].abs().quantile(0.99) or 1.0)
                values = run[column] * scale * (np.sign(pair["r"]) if modality == "eeg" else 1)
                line = (np.insert(x, gaps, np.nan) for x in (times_s, values.to_numpy() - row))
                axes.plot(*line, color=colour, lw=1, label=None if row else NAMES[modality])
        labels = [f"{p['bold_state']} and {p['eeg_state']}" for p in matches.to_dict("records")]
        axes.set_yticks(-np.arange(len(matches)), labels if name == names[0] else [])
        axes.set(xlabel="time (s)", title=literal(name))
    figure.axes[0].set_ylabel("BOLD and EEG state")
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside right upper")
    section.add_figure(
        figure,
        f"Weights of the matched states in the first runs, each on its own scale, with the EEG "
        f"delayed by {delay_s:g} s. The tables of weights hold all runs.",
    )
