"""Are the states, and their match, more than stationary series would give?

Windows of stationary series fluctuate too, along directions that the static connectome sets. So
both modalities have "states" by chance, and they match as far as the static connectomes do.
"""

from dataclasses import dataclass

import numpy as np
from scipy import stats

from eegfmri_app.analyses.states.learning import Plan, States, find_states, match_states
from eegfmri_app.analyses.states.windowing import Subjects
from eegfmri_app.arrays import Floats
from eegfmri_app.stats.dictionary import Dictionary, learn_dictionary
from eegfmri_app.stats.surrogates import separate_phases


@dataclass(frozen=True)
class Null:
    """One modality's surrogates. All arrays are (draws, window lengths)."""

    share: Floats
    """The largest share of variance that one state explains."""
    best_match: Floats
    """The largest |r| among the pairs with the other modality's real states."""
    mean_match: Floats
    """The mean |r| of those pairs."""


def summarise(mine: list[Dictionary], other: list[Dictionary]) -> Floats:
    """(3, window lengths) the statistics of `Null`."""
    sizes = [
        np.abs(match_states(a.atoms, b.atoms).similarity) for a, b in zip(mine, other, strict=True)
    ]
    shares = [dictionary.shares.max() for dictionary in mine]
    return np.array([shares, [r.max() for r in sizes], [r.mean() for r in sizes]])


def stationary_null(
    subjects: Subjects, plan: Plan, other: list[Dictionary], draws: int, rng: np.random.Generator
) -> Null:
    """Each draw redoes the windows, the nested search, the dictionaries and the matching."""
    drawn = []
    for _ in range(draws):
        surrogates = [[each.surrogate(rng, plan.skewed) for each in runs] for runs in subjects]
        drawn.append(summarise(find_states(surrogates, plan, rng).dictionaries, other))
    return Null(*np.array(drawn).swapaxes(0, 1))


def paper_null(states: States, draws: int, rng: np.random.Generator) -> list[Dictionary]:
    """Dictionaries of windows in which each edge has phases of its own. Not calibrated."""
    windows = states.windows.matrix
    return [
        learn_dictionary(separate_phases(windows, rng), *states.search.best, rng)
        for _ in range(draws)
    ]


def independent_p(r: Floats, n: int) -> Floats:
    """Two-sided p of correlations of `n` values, as if those were independent."""
    t = np.abs(r) * np.sqrt((n - 2) / np.maximum(1 - r**2, 1e-12))
    return 2 * stats.t.sf(t, n - 2)
