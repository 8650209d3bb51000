"""The patterns' matches in EEG that was recorded without BOLD (Jiricek, section 2.10)."""

import numpy as np
import pandas as pd

from eegfmri_app.analyses.components import component_names
from eegfmri_app.analyses.contract import Group
from eegfmri_app.analyses.electrodes import LEAST_ELECTRODES, electrode_indices
from eegfmri_app.analyses.envelope_ica import figures, outputs
from eegfmri_app.analyses.envelope_ica.group import Decomposed
from eegfmri_app.analyses.envelope_ica.settings import Settings
from eegfmri_app.analyses.wording import described
from eegfmri_app.arrays import Floats
from eegfmri_app.bids.writing import write_table
from eegfmri_app.report.section import ReportSection
from eegfmri_app.stats.halves import by_reproducibility
from eegfmri_app.stats.matching import CORRELATIONS, Match, match

_COLUMNS = {
    "component": "The component of the EEG that was recorded with BOLD.",
    "recording": "The task and visit without BOLD.",
    "match": "The component of that recording, matched one to one by the Hungarian algorithm; "
    "the most reproducible patterns choose first.",
    "r": "Correlation of the two patterns. Matching flatters it, so it has no p-value.",
}


def match_leading_first(similarity: Floats, leading: int) -> Match:
    """Pair the first rows of (ours, theirs), and then the others with the columns that are left.

    In one pass, a noisy component could take the match of one of the most reproducible.
    """
    leading = min(leading, *similarity.shape)
    first = match(similarity[:leading])
    left = np.setdiff1d(np.arange(similarity.shape[1]), first.columns)
    rest = match(similarity[leading:, left])
    rows = np.concatenate([first.rows, leading + rest.rows])
    columns = np.concatenate([first.columns, left[rest.columns]])
    return Match(rows, columns, similarity[rows, columns])


def show_matches(
    section: ReportSection,
    group: Group,
    whole: Decomposed,
    patterns: Floats,
    others: list[Decomposed],
    settings: Settings,
) -> None:
    """Match (components, bands, points) with each of `others`; write the table and report it."""
    tables = []
    for other in others:
        found = other.load()
        # The order in which that recording's own outputs list them.
        theirs = found.patterns[
            by_reproducibility(np.full_like(found.quality, np.nan), found.quality)
        ]
        ours, shared = patterns, [name for name in whole.electrodes if name in other.electrodes]
        if shared:
            ours = ours[..., electrode_indices(whole.electrodes, shared)]
            theirs = theirs[..., electrode_indices(other.electrodes, shared)]
        too_few = len(shared) < min(LEAST_ELECTRODES, len(whole.electrodes))
        if too_few or ours.shape[1:] != theirs.shape[1:]:
            section.attention.append(
                f"The patterns were not matched with {other.group}: it has other {whole.level}s."
            )
            continue
        # Signs follow one rule in both, so an opposite pattern is no match.
        flat = (each.reshape(len(each), -1) for each in (ours, theirs))
        similarity = CORRELATIONS[settings.correlation](*flat)
        paired = match_leading_first(similarity, settings.most_reproducible)
        table = pd.DataFrame(
            {
                "component": np.array(component_names(len(ours)))[paired.rows],
                "recording": other.group,
                "match": np.array(component_names(len(theirs)))[paired.columns],
                "r": paired.similarity,
            }
        )
        tables.append(table)
        top = slice(settings.most_reproducible)
        tiles = figures.Tiles(group, whole, settings, shared)
        pairs = tiles.of(ours[paired.rows[top]]), tiles.of(theirs[paired.columns[top]])
        section.add_heading(f"Outside the scanner: {other.group}")
        section.add_figure(
            figures.match_figure(table[top], *pairs, list(settings.bands)),
            "The most reproducible patterns (left) and their matches without BOLD (right). A "
            "pattern that is found there too is not an artifact of scanning. The best of many "
            "matches is always somewhat alike, so look at the maps as well as at r.",
        )
    if tables:
        path = group.path(outputs.SCANNER_OFF, level=whole.level)
        write_table(path, pd.concat(tables), described(_COLUMNS))
