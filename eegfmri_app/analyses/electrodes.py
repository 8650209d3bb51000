"""The electrodes that a group's caps have in common."""

from collections.abc import Sequence

import numpy as np

from eegfmri_app.arrays import Ints
from eegfmri_app.errors import UnsupportedError
from eegfmri_app.run import AlignedRun

LEAST_ELECTRODES = 8


def common_electrodes(caps: dict[str, list[str]]) -> list[str]:
    """The electrodes that all the named caps have, in the order of the first."""
    common = [name for name in next(iter(caps.values())) if all(name in c for c in caps.values())]
    needed = max(LEAST_ELECTRODES, min(map(len, caps.values())) // 2)
    if len(common) < needed and len({frozenset(cap) for cap in caps.values()}) > 1:
        kinds = {frozenset(cap): f"{owner} has {len(cap)}" for owner, cap in caps.items()}
        raise UnsupportedError(
            f"The recordings have only {len(common)} electrodes in common, and {needed} are needed "
            f"({'; '.join(list(kinds.values())[:5])}). Run the group level on one kind of cap at a "
            "time, with --participant-label."
        )
    return common


def fewer_electrodes(runs: Sequence[AlignedRun], used: Sequence[str]) -> list[str]:
    """A caution for the report where `used` leaves out some of a run's electrodes."""
    largest = max(len(run.info().ch_names) for run in runs)
    if len(used) == largest:
        return []
    return [
        f"The caps differ, so only the {len(used)} electrodes that all have were decomposed (the "
        f"largest has {largest}). Each keeps its own cap's average reference."
    ]


def electrode_indices(cap: Sequence[str], wanted: Sequence[str]) -> Ints:
    place = {str(name): index for index, name in enumerate(cap)}
    return np.array([place[name] for name in wanted])
