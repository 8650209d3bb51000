"""Whether the two halves of the group give the same EEG-fMRI patterns (Jiricek, 2.9 and 2.10)."""

from dataclasses import dataclass

import numpy as np
from scipy.cluster.hierarchy import cophenet, linkage
from scipy.spatial.distance import squareform

from eegfmri_app.analyses.envelope_ica.permutation import Outcome, tables_agree
from eegfmri_app.arrays import Floats
from eegfmri_app.stats.halves import Counterparts, counterparts
from eegfmri_app.stats.matching import Correlate, match, spearman


@dataclass(frozen=True)
class Patterns:
    """The EEG-fMRI patterns of one decomposition."""

    eeg: Floats
    """(components, bands, points)"""
    bold: Floats
    """(components, places) mean H, at places that every set of patterns covers."""

    @property
    def flat(self) -> Floats:
        return self.eeg.reshape(len(self.eeg), -1)


@dataclass(frozen=True)
class Reproducibility:
    matched_r: Floats
    """(pairs,) |Spearman r| of the halves' EEG patterns, matched on those alone (2.9.1)."""
    counterparts: Counterparts
    """Matched by the criterion of eq. 4."""
    tree: Floats
    """SciPy's linkage of the first half's components, then the second's, by 1 - eq. 4."""
    tree_distance: Floats
    """(components,) the height at which each one's pair joins; NaN without a pair."""


def joint_similarity(first: Patterns, second: Patterns, correlate: Correlate) -> Floats:
    """(first, second) eq. 4: high only where EEG patterns and BOLD signatures agree alike."""
    product = correlate(first.flat, second.flat) * correlate(first.bold, second.bold)
    return np.sqrt(np.clip(product, 0, 1))


def compare_halves(
    whole: Patterns, first: Patterns, second: Patterns, correlate: Correlate
) -> Reproducibility:
    both = Patterns(np.concatenate([first.eeg, second.eeg]), np.vstack([first.bold, second.bold]))
    among, to_halves = (joint_similarity(each, both, correlate) for each in (both, whole))
    size = len(first.eeg)
    found = counterparts(among[:size, size:], to_halves[:, :size], to_halves[:, size:])
    tree = linkage(squareform(1 - among, checks=False), "single")
    heights = squareform(cophenet(tree))[found.pairs[:, 0], size + found.pairs[:, 1]]
    return Reproducibility(
        matched_r=np.abs(match(spearman(first.flat, second.flat), absolute=True).similarity),
        counterparts=found,
        tree=tree,
        tree_distance=np.where(found.pairs[:, 0] >= 0, heights, np.nan),
    )


def reproducibility_test(
    first: Patterns, second: Patterns, count: int, rng: np.random.Generator, correlate: Correlate
) -> Outcome:
    """Do alike EEG patterns have alike BOLD signatures (2.9.2)? Targets: all bands, then each."""
    bands = range(first.eeg.shape[1])
    tables = [correlate(first.flat, second.flat)]
    tables += [correlate(first.eeg[:, band], second.eeg[:, band]) for band in bands]
    return tables_agree(np.stack(tables), correlate(first.bold, second.bold), count, rng, correlate)
