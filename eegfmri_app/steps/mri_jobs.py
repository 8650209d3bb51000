"""The jobs of the MRI side, from our own preprocessing or from fMRIPrep's."""

from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path
from typing import NoReturn

import numpy as np

from eegfmri_app.bids import fmriprep
from eegfmri_app.bids.naming import stem
from eegfmri_app.bids.records import BoldFiles, Subject
from eegfmri_app.errors import DataError, MissingInputError
from eegfmri_app.jobs import Job, Maybe
from eegfmri_app.resources.templates import DEFAULT_SPACE, require_space
from eegfmri_app.settings.mri import MriSettings
from eegfmri_app.steps.anatomy import preprocess_anatomy
from eegfmri_app.steps.bold import preprocess_bold
from eegfmri_app.steps.confounds import compute_confounds
from eegfmri_app.steps.fmriprep import import_anatomy, import_bold
from eegfmri_app.steps.images import open_image

# One resampled volume in single precision.
_VOLUME_GB = 80_000 * 4 / 1e9


@dataclass(frozen=True)
class MriPlan:
    """What all MRI jobs of a study share."""

    space: str
    fmriprep_root: Path | None
    settings: MriSettings
    ignore: frozenset[str]
    seed: int
    out_dir: Path


def plan_mri(
    output_space: str | None,
    fmriprep_dir: Path | None,
    settings: MriSettings,
    ignore: Collection[str],
    seed: int,
    out_dir: Path,
) -> MriPlan:
    """Settle the space, and raise now if the template or the derivatives cannot be had."""
    root = fmriprep.find_root(fmriprep_dir) if fmriprep_dir else None
    if root:
        space = fmriprep.choose_space(root, output_space)
    else:
        require_space(space := output_space or DEFAULT_SPACE)
    return MriPlan(space, root, settings, frozenset(ignore), seed, out_dir)


def anatomy_job(plan: MriPlan, subject: Subject) -> Job | None:
    """Gives an `Anatomy`. None where there is no T1w, or fMRIPrep's anatomy is not whole."""
    name = f"sub-{subject.label} anatomy"
    shared = {"label": subject.label, "space": plan.space, "out_dir": plan.out_dir}
    if plan.fmriprep_root:
        try:
            found = fmriprep.find_anatomy(plan.fmriprep_root, subject.label, plan.space)
        except MissingInputError:
            return None
        return Job(name, import_anatomy, {**shared, "found": found}, _anatomy_gb([found.t1w]))
    if not subject.t1w:
        return None
    arguments = {**shared, "t1w": subject.t1w, "seed": plan.seed}
    return Job(name, preprocess_anatomy, arguments, _anatomy_gb([f.path for f in subject.t1w]))


def bold_job(plan: MriPlan, bold: BoldFiles, anatomy: Job | None) -> Job:
    """Gives a `PreprocBold`."""
    name = f"{stem(bold.entities)} BOLD"
    shared = {
        "bold": bold,
        "anatomy": anatomy,
        "space": plan.space,
        "settings": plan.settings,
        "out_dir": plan.out_dir,
    }
    mem_gb = 0.65 + _series_gb(bold) * min(len(bold.echoes), 2)
    if not plan.fmriprep_root:
        ignore = sorted(plan.ignore & {"slicetiming", "fieldmaps"})
        return Job(name, preprocess_bold, {**shared, "ignore": ignore, "seed": plan.seed}, mem_gb)
    try:
        found = fmriprep.find_run(plan.fmriprep_root, bold.entities, plan.space)
    except MissingInputError as error:
        return Job(name, fail, {"message": str(error)}, mem_gb=0.1)
    note = ""
    try:
        fmriprep.find_anatomy(plan.fmriprep_root, bold.entities["sub"], plan.space)
    except MissingInputError as error:
        note = str(error)
    return Job(name, import_bold, {**shared, "found": found, "note": note}, mem_gb)


def confounds_job(
    plan: MriPlan,
    files: BoldFiles,
    bold: Job,
    anatomy: Job | None,
    eeg: Job | None,
    timing: Job | None,
) -> Job:
    """Gives `Confounds`, with no physiology from the EEG if its jobs fail or are None."""
    arguments = {
        "files": files,
        "bold": bold,
        "anatomy": anatomy,
        "eeg": Maybe(eeg) if eeg else None,
        "timing": Maybe(timing) if timing else None,
        "settings": plan.settings,
        "ignore": sorted(plan.ignore & {"physio"}),
        "seed": plan.seed,
        "out_dir": plan.out_dir,
    }
    name = f"{stem(files.entities)} confounds"
    return Job(name, compute_confounds, arguments, 0.55 + 1.6 * _series_gb(files))


def fail(message: str) -> NoReturn:
    """A step that fails one run, for a problem that was found while planning."""
    raise MissingInputError(message)


def _series_gb(bold: BoldFiles) -> float:
    return (bold.volumes or 1000) * _VOLUME_GB


def _anatomy_gb(paths: list[Path]) -> float:
    try:
        voxels = max(int(np.prod(open_image(path).shape[:3])) for path in paths)
    except DataError:
        return 1.0
    return 0.6 + 8e-9 * voxels + 0.1 * len(paths)
