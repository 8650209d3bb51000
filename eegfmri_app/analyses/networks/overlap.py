"""Matching thresholded maps by Dice, and whether the match is better than chance.

No way of moving maps suits all of them: templates are ragged and keep to the cortex, while the
EEG's components are smooth and favour what lies under the cap. So each side is moved in turn, and
a match must beat both nulls.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from eegfmri_app.analyses.networks.moves import Mover
from eegfmri_app.arrays import Bools, Floats, Ints
from eegfmri_app.stats.matching import dice, match
from eegfmri_app.stats.shifts import drawn_p, family_p


def assign(all_pairs: Floats) -> tuple[Ints, Floats]:
    """For each row its own column, and their Dice; -1 and 0 for a row that gets no overlap."""
    pairs = match(all_pairs)
    partners, values = np.full(len(all_pairs), -1), np.zeros(len(all_pairs))
    partners[pairs.rows], values[pairs.rows] = pairs.columns, pairs.similarity
    return np.where(values > 0, partners, -1), values


@dataclass(frozen=True)
class Overlap:
    all_pairs: Floats
    """(references, components) Dice."""
    partners: Ints
    """(references,) the component of each, or -1."""
    dice: Floats
    """(references,)"""
    nulls: Floats
    """(2, draws, references) the same after moving the references, or the components."""

    @property
    def null(self) -> Floats:
        """(draws, references) the harder of the two."""
        return self.nulls[self.nulls.mean(axis=(1, 2)).argmax()]

    @property
    def mean_p(self) -> float:
        return max(float(drawn_p(self.dice.mean(), null.mean(axis=1))) for null in self.nulls)

    @property
    def p(self) -> Floats:
        return np.max([drawn_p(self.dice, null) for null in self.nulls], axis=0)

    @property
    def p_family(self) -> Floats:
        return np.max([self.p, *(family_p(self.dice, null) for null in self.nulls)], axis=0)


def overlap_test(
    references: Bools,
    components: Bools,
    mover: Mover,
    draws: int,
    rng: np.random.Generator,
    pick: Callable[[Bools], Bools] = np.asarray,
) -> Overlap:
    """Match (components, points) masks to those that `pick` takes of the (references, points)."""

    def matched(pairs: Iterable[tuple[Bools, Bools]]) -> list[Floats]:
        return [assign(dice(*pair))[1] for pair in pairs]

    picked = pick(references)
    nulls = [
        matched((pick(moved), components) for moved in mover.moved(references, draws, rng)),
        matched((picked, moved) for moved in mover.moved(components, draws, rng)),
    ]
    all_pairs = dice(picked, components)
    return Overlap(all_pairs, *assign(all_pairs), np.array(nulls))


def paper_p(matched: Floats, all_pairs: Floats) -> float:
    """The mean matched Dice against all pairs. Not calibrated: the best pairs beat the rest."""
    return float(np.mean(all_pairs >= matched.mean()))
