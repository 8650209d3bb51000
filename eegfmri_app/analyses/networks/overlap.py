"""Matching thresholded maps by Dice, and whether the match is better than chance."""

from dataclasses import dataclass

import numpy as np

from eegfmri_app.analyses.networks.moves import Mover
from eegfmri_app.arrays import Bools, Floats, Ints
from eegfmri_app.stats.matching import match
from eegfmri_app.stats.shifts import drawn_p, family_p


def dice(first: Bools, second: Bools) -> Floats:
    """(first, second) between the rows of two (maps, points) arrays; 0 where both are empty."""
    first, second = np.asarray(first, np.float32), np.asarray(second, np.float32)
    sizes = first.sum(axis=1)[:, None] + second.sum(axis=1)
    return 2 * (first @ second.T) / np.maximum(sizes, 1)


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
    null: Floats
    """(draws, references) the same after moving the references at random, and matching again."""

    @property
    def mean_p(self) -> float:
        return float(drawn_p(self.dice.mean(), self.null.mean(axis=1)))

    @property
    def p(self) -> Floats:
        return drawn_p(self.dice, self.null)

    @property
    def p_family(self) -> Floats:
        return np.maximum(family_p(self.dice, self.null), self.p)


def overlap_test(
    references: Bools, components: Bools, mover: Mover, draws: int, rng: np.random.Generator
) -> Overlap:
    """Match (components, points) masks to (references, points) ones.

    The components stay as they are in the null, with whatever shape leakage gave them.
    """
    all_pairs = dice(references, components)
    components = components.astype(np.float32)
    null = [assign(dice(moved, components))[1] for moved in mover.moved(references, draws, rng)]
    return Overlap(all_pairs, *assign(all_pairs), np.array(null))


def paper_p(matched: Floats, all_pairs: Floats) -> float:
    """The mean matched Dice against all pairs. Not calibrated: the best pairs beat the rest."""
    return float(np.mean(all_pairs >= matched.mean()))
