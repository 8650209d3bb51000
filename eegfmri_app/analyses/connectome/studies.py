"""Agreement between two studies, from their group tables of edges."""

from pathlib import Path

import numpy as np
import pandas as pd

from eegfmri_app.analyses.connectome import outputs
from eegfmri_app.analyses.connectome.static import correlate
from eegfmri_app.bids.naming import Entities
from eegfmri_app.bids.writing import read_written_table
from eegfmri_app.errors import MissingInputError, UsageError

_ENDS = ("region_1", "region_2")
_LEAST_EDGES = 6


def find_table(study: Path, entities: Entities) -> Path:
    """A study's table for the same task and visit, or its only one. `study` may be the table."""
    same = outputs.EDGES.path(study, entities)
    if study.is_file() or same.is_file():
        return study if study.is_file() else same
    found = sorted(same.parent.glob(f"*{outputs.EDGES.name}"))
    if len(found) != 1:
        raise MissingInputError(
            f"compare_with: {same.parent} holds {len(found)} tables of edges, and none is "
            f"{same.name}. Run that study's group level, or give the path of one table."
        )
    return found[0]


def _edge_keys(table: pd.DataFrame) -> pd.Index:
    return pd.Index(["\t".join(sorted(ends)) for ends in table[list(_ENDS)].to_numpy(str)])


def read_other(path: Path, ours: pd.DataFrame) -> pd.DataFrame:
    """The numbers of another study's table, in the order of our edges; NaN where it lacks one."""
    try:
        table = read_written_table(path, text_columns=_ENDS)
        numbers = table.select_dtypes("number").set_index(_edge_keys(table))
        other = numbers.reindex(_edge_keys(ours)).set_index(ours.index)
        shared = int(other["bold"].notna().sum())
    except (OSError, ValueError, KeyError) as error:
        raise UsageError(
            f"compare_with: {path} is no table of edges ({error!r}). Give the output folder of a "
            "study on which the group level of connectome has run."
        ) from error
    if shared < _LEAST_EDGES:
        raise UsageError(
            f"compare_with: {path} shares {shared} edges with this study. Regions are matched by "
            "name, so run both studies with the same atlas."
        )
    return other


def compare_studies(ours: pd.DataFrame, other: pd.DataFrame) -> pd.DataFrame:
    """A row for each band that both have, with correlations over the edges that both have."""
    shared = other["bold"].notna()
    ours, other = ours[shared], other[shared]

    def r(mine: str, theirs: str | None = None) -> float:
        if mine not in ours or (theirs or mine) not in other:
            return np.nan
        return float(correlate(ours[mine].to_numpy(float), other[theirs or mine].to_numpy(float)))

    bands = [name[4:] for name in ours if name.startswith("eeg_") and name in other]
    rows = [
        {
            "band": band,
            "edges": len(ours),
            "bold": r("bold"),
            "eeg": r(f"eeg_{band}"),
            "eeg_with_other_bold": r(f"eeg_{band}", "bold"),
            "bold_with_other_eeg": r("bold", f"eeg_{band}"),
            "information": r(f"information_{band}"),
            "information_excess": r(f"information_excess_{band}"),
            "correlation_excess": r(f"correlation_excess_{band}"),
            "top_edge_counts": _counts_r(ours, other, f"information_top_{band}"),
        }
        for band in bands
    ]
    return pd.DataFrame(rows).dropna(axis=1, how="all")


def _counts_r(ours: pd.DataFrame, other: pd.DataFrame, column: str) -> float:
    """r between the counts by network pair. Larger pairs have more in both, which raises it."""
    if column not in ours or column not in other:
        return np.nan
    pairs = np.sort(ours[["network_1", "network_2"]].to_numpy(str), axis=1)
    pair_of = np.unique(pairs, axis=0, return_inverse=True)[1].ravel()
    return float(correlate(*(np.bincount(pair_of, table[column]) for table in (ours, other))))
