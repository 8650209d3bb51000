"""The whole way from region series to states, which the null repeats on every surrogate."""

from dataclasses import dataclass, replace

import numpy as np

from eegfmri_app.analyses.states.windowing import Subjects, Windowed, Windowing, windowed
from eegfmri_app.arrays import Floats
from eegfmri_app.errors import UnsupportedError
from eegfmri_app.stats.dictionary import Dictionary, learn_dictionary
from eegfmri_app.stats.dictionary_search import Search, nested_folds, nested_search
from eegfmri_app.stats.matching import Match, match, pearson

_LEAST_SEARCHED = 100
_WINDOWS_FOR_A_STATE = 2


@dataclass(frozen=True)
class Plan:
    windowing: Windowing
    other_lengths_s: tuple[float, ...]
    counts: tuple[int, ...]
    penalties: tuple[float, ...]
    skewed: bool = False
    """Whether the series are magnitudes, whose surrogates must keep their peaks."""


@dataclass(frozen=True)
class States:
    windows: Windowed
    """At the main length."""
    search: Search
    dictionaries: list[Dictionary]
    """At the main length, then at the others, all with the count and penalty that were chosen."""

    @property
    def main(self) -> Dictionary:
        return self.dictionaries[0]


def search_dictionary(windows: Windowed, plan: Plan, rng: np.random.Generator) -> Search:
    """Windows that overlap by more than half add little, so they are skipped where many remain."""
    half = int(np.ceil(plan.windowing.length_s / plan.windowing.step_s / 2))
    some = np.s_[:: max(1, min(half, len(windows.matrix) // _LEAST_SEARCHED))]
    folds = nested_folds(windows.starts_s[some], windows.stops_s[some])
    smallest = int(folds.training.sum(axis=1).min())
    most = min(smallest // _WINDOWS_FOR_A_STATE, windows.matrix.shape[1])
    if most < 1 or not folds.validation.any(axis=1).all():
        raise UnsupportedError(
            f"{len(windows.matrix)} windows of {plan.windowing.length_s:g} s are too few for "
            "nested cross-validation in which no fold overlaps another. Add runs or subjects, or "
            "shorten the windows."
        )
    counts = sorted({min(count, most) for count in plan.counts})
    return nested_search(
        np.ascontiguousarray(windows.matrix[some]), folds, counts, plan.penalties, rng
    )


def find_states(subjects: Subjects, plan: Plan, rng: np.random.Generator) -> States:
    windows = windowed(subjects, plan.windowing)
    search = search_dictionary(windows, plan, rng)
    dictionaries = [learn_dictionary(windows.matrix, *search.best, rng)]
    for length_s in plan.other_lengths_s:
        other = windowed(subjects, replace(plan.windowing, length_s=length_s))
        dictionaries.append(learn_dictionary(other.matrix, *search.best, rng))
    return States(windows, search, dictionaries)


def match_states(first: Floats, second: Floats) -> Match:
    """Pair two sets of (states, edges). A state and its negative are the same state."""
    return match(pearson(first, second), absolute=True)
