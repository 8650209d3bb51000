"""All matches between templates, BOLD, EEG and noise, as tables and as rows of `tests.tsv`."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from eegfmri_app.analyses.networks.moves import Mover
from eegfmri_app.analyses.networks.overlap import Overlap, assign, overlap_test, paper_p
from eegfmri_app.analyses.results import ALPHA, Result
from eegfmri_app.arrays import Bools, Floats, Ints
from eegfmri_app.stats.matching import dice

_MOVED = "either set of maps moved at random and matched again"
_ALL_PAIRS = "Dice of all pairs"
_TESTED = {"bold": "bold-templates", "eeg": "eeg-templates", "eeg_bold": "eeg-bold"}


@dataclass(frozen=True)
class Matches:
    names: list[str]
    """Of the templates."""
    overlaps: dict[str, Overlap]
    """`bold`, `eeg` and `noise` with the templates; `eeg_bold` and `noise_bold` with each
    template's BOLD component."""
    across: Floats
    """(BOLD components, EEG components) Dice."""

    @property
    def same_template_dice(self) -> Floats:
        bold, eeg = (self.overlaps[name].partners for name in ("bold", "eeg"))
        return np.where((bold >= 0) & (eeg >= 0), self.across[bold, eeg], 0)


def match_networks(
    templates: Mapping[str, Bools],
    masks: Mapping[str, Bools],
    mover: Mover,
    draws: int,
    rng: np.random.Generator,
) -> Matches:
    """Each template is (points,), and each modality's `masks` (components, points)."""
    references = np.array(list(templates.values()))
    overlaps = {name: overlap_test(references, masks[name], mover, draws, rng) for name in masks}

    def picked(bold: Bools) -> Bools:
        """The templates pick components that lie where they do, so the null picks again."""
        partners = assign(dice(references, bold))[0]
        return bold[partners] & (partners >= 0)[:, None]

    for name in ("eeg", "noise"):
        found = overlap_test(masks["bold"], masks[name], mover, draws, rng, picked)
        overlaps[f"{name}_bold"] = found
    return Matches(list(templates), overlaps, dice(masks["bold"], masks["eeg"]))


def leakage_cautions(matches: Matches) -> list[str]:
    """For each match of the EEG that beats chance, if noise through the inverse does as well."""
    cautions = []
    for suffix, what in (("", "the templates"), ("_bold", "the BOLD's networks")):
        eeg, noise = (matches.overlaps[name + suffix] for name in ("eeg", "noise"))
        if eeg.mean_p < ALPHA and (noise.mean_p < ALPHA or noise.dice.mean() >= eeg.dice.mean()):
            cautions.append(
                f"The EEG's overlap with {what} may be leakage: noise through the same inverse has "
                f"a mean Dice of {noise.dice.mean():.2f} (p = {noise.mean_p:.2g}), and the EEG "
                f"{eeg.dice.mean():.2f}."
            )
    return cautions


def _numbers(partners: Ints) -> pd.Series:
    return pd.Series(partners + 1, dtype="Int64").mask(partners < 0)


def match_table(matches: Matches, stability: Mapping[str, Floats]) -> pd.DataFrame:
    table = pd.DataFrame({"template": matches.names})
    for name, overlap in matches.overlaps.items():
        table[f"{name}_component"] = _numbers(overlap.partners)
        table[f"{name}_dice"], table[f"{name}_p"] = overlap.dice, overlap.p_family
        if name in stability:
            found = overlap.partners >= 0
            table[f"{name}_stability"] = np.where(found, stability[name][overlap.partners], np.nan)
    return table.assign(same_template_dice=matches.same_template_dice)


def dice_table(matches: Matches) -> pd.DataFrame:
    """A row for each component; its Dice with each template, then with each BOLD component."""
    tables = []
    for name in ("bold", "eeg", "noise"):
        table = pd.DataFrame(matches.overlaps[name].all_pairs.T, columns=matches.names)
        table = table.add_prefix("template_")
        if name == "eeg":
            table = table.join(
                pd.DataFrame(matches.across.T).rename(columns=lambda n: f"bold_{n + 1}")
            )
        labels = pd.DataFrame({"modality": name, "component": table.index + 1})
        tables.append(labels.join(table))
    return pd.concat(tables)


def results(matches: Matches, subjects: int) -> list[Result]:
    def row(test: str, target: str, value: float, p: float, p_family: float) -> Result:
        papers = test.startswith("paper")
        null = _ALL_PAIRS if papers else _MOVED
        return Result(test, target, "overlap", null, not papers, subjects, value, p, p_family)

    means, singles, papers = [], [], []
    for name, test in _TESTED.items():
        found = matches.overlaps[name]
        means.append(row(f"mean-{test}", "all networks", found.dice.mean(), *[found.mean_p] * 2))
        columns = zip(matches.names, found.dice, found.p, found.p_family, strict=True)
        singles += [row(test, *values) for values in columns]
        matched, pairs = found.dice, found.all_pairs
        if name == "eeg_bold":
            matched, pairs = matches.same_template_dice, matches.across
        p = paper_p(matched, pairs)
        papers.append(row(f"paper-{test}", "all networks", matched.mean(), p, p))
    return means + singles + papers
