"""What `power` found, in words."""

from collections.abc import Sequence

import nibabel as nib
import numpy as np

from eegfmri_app.analyses.maps import GroupMap, passing_targets
from eegfmri_app.analyses.power.method import Regressor
from eegfmri_app.analyses.results import ALPHA, Result
from eegfmri_app.analyses.wording import CORRECTED, listed, place, rises_or_falls
from eegfmri_app.report.brain import peak_mni


def _about_task(adjusted: bool, has_task: bool, finding: str) -> str:
    if adjusted:
        return f"Beyond the task, {finding}"
    if has_task:
        return f"With the task left in, which can link EEG and BOLD by itself, {finding}"
    return finding[0].upper() + finding[1:]


def strongest_link(
    regressors: Sequence[Regressor],
    maps: dict[str, nib.Nifti1Image],
    adjusted: bool,
    has_task: bool,
) -> str:
    """From one subject's z maps, by the regressors' names."""
    best = max(regressors, key=lambda each: np.abs(maps[each.name].get_fdata()).max())
    values = maps[best.name].get_fdata()
    z = values.flat[np.abs(values).argmax()]
    finding = (
        f"the strongest sign of a link is at {place(peak_mni(maps[best.name]))}, where BOLD "
        f"{rises_or_falls(z)} with {best.meaning} (z = {z:.1f}). It may be chance: only the group "
        "is tested."
    )
    return _about_task(adjusted, has_task, finding)


def group_links(
    regressors: Sequence[Regressor],
    maps: dict[str, GroupMap],
    results: list[Result],
    adjusted: bool,
    has_task: bool,
) -> str:
    if not (linked := passing_targets(results)):
        return _about_task(adjusted, has_task, "no link between EEG power and BOLD was shown.")
    meaning = next(each.meaning for each in regressors if each.name == linked[0])
    largest = maps[linked[0]].clusters.iloc[0]
    finding = (
        f"BOLD is linked to {len(linked)} of {len(maps)} measures of EEG power ({CORRECTED}). In "
        f"the largest cluster it {rises_or_falls(largest['mass'])} with {meaning}, most clearly at "
        f"{place(largest[list('xyz')])}."
    )
    return _about_task(adjusted, has_task, finding)


def stimulus_links(
    regressors: Sequence[Regressor], pairs: Sequence[tuple[str, str]], results: list[Result]
) -> str:
    """`pairs` names the regressor and the trial type of each result."""
    meanings = {each.name: each.meaning for each in regressors}
    by_size = sorted(zip(pairs, results, strict=True), key=lambda row: -abs(row[1].statistic))
    changes = [
        f"{meanings[name]} {rises_or_falls(result.statistic)} during {trial_type}"
        for (name, trial_type), result in by_size
        if result.p_family < ALPHA
    ]
    if not changes:
        return "EEG power was not shown to change with the task."
    return f"EEG power changes with the task ({CORRECTED}): {listed(changes)}."
