"""One subject's BOLD signatures: the three-HRF GLM of component time courses on every voxel."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from eegfmri_app.analyses.bold import BoldSeries, load_bold, shared_mask
from eegfmri_app.analyses.components import Courses, all_runs
from eegfmri_app.analyses.contract import Group, Member
from eegfmri_app.arrays import Bools, Floats
from eegfmri_app.errors import UnsupportedError
from eegfmri_app.mri.denoise import residual_basis
from eegfmri_app.run import AlignedRun
from eegfmri_app.settings.mri import DenoiseSettings
from eegfmri_app.stats.hrf import convolve_epochs
from eegfmri_app.stats.stimulus import task_adjustment
from eegfmri_app.stats.three_hrf import Basis, ThreeHrfFit, fit_run


@dataclass(frozen=True)
class Model:
    basis: Basis
    denoise: DenoiseSettings
    adjustments: tuple[bool, ...]
    """Whether the stimulus model is in the nuisance, for each fit. The last one tests coupling."""


def task_adjustments(group: Group) -> tuple[bool, ...]:
    """Where there are events, fit without the stimulus model and with it."""
    return (False, True) if any("events" in run.files for run in all_runs(group)) else (False,)


@dataclass(frozen=True)
class DenoisedRun:
    """Data and regressors in one orthonormal basis of what censoring and nuisance leave."""

    series: Floats
    """(samples, voxels)"""
    regressors: Floats
    """(samples, components, 3)"""


@dataclass(frozen=True)
class MemberFit:
    fits: dict[bool, ThreeHrfFit]
    """By whether the task was adjusted for. Empty if no run could be fitted."""
    mask: Bools
    descriptions: list[str]
    left_out: list[str]


@dataclass(frozen=True)
class Signatures:
    """Where one subject's maps lie in the work directory."""

    member: str
    folder: Path
    fitted: bool = False
    descriptions: list[str] = field(default_factory=list)
    left_out: list[str] = field(default_factory=list)

    @classmethod
    def start(cls, member: Member, fit: MemberFit, folder: Path) -> "Signatures":
        np.save(folder / "mask.npy", fit.mask)
        return cls(member.name, folder, bool(fit.fits), fit.descriptions, fit.left_out)

    def mask(self) -> Bools:
        return np.load(self.folder / "mask.npy")

    def save(self, name: str, adjusted: bool, maps: Floats) -> None:
        """`maps` is (components, ..., voxels in the subject's mask)."""
        np.save(self.folder / f"{name} {adjusted}.npy", maps.astype(np.float32))

    def maps(self, name: str, adjusted: bool) -> Floats:
        """Read on demand, so that a group can be tested one component at a time."""
        return np.load(self.folder / f"{name} {adjusted}.npy", mmap_mode="r")


def fit_mem_gb(member: Member) -> float:
    """Peak memory of `fit_member`: about five copies of a run's 70,000 voxels, and the maps."""
    return 1.0 + 1.4e-3 * max(run.volumes for run in member.runs)


def fit_member(
    member: Member,
    courses: Sequence[Courses],
    model: Model,
    keep: Callable[[DenoisedRun], None] | None = None,
) -> MemberFit:
    """Fit all of a subject's runs together, in the voxels that all cover.

    A run with too few degrees of freedom is left out, with the reason. `keep` is shown each other
    run as it enters the last fit.
    """
    result = MemberFit({}, shared_mask(member.runs), [], [])
    for run, own in zip(member.runs, courses, strict=True):
        bold = load_bold(run, model.denoise, result.mask)
        try:
            versions = [_denoise(run, bold, own, model, adjust) for adjust in model.adjustments]
        except UnsupportedError as error:
            result.left_out.append(f"{run.name} has no BOLD signatures. {error}")
            continue
        result.descriptions.append(bold.description)
        for adjusted, denoised in zip(model.adjustments, versions, strict=True):
            fit = fit_run(denoised.series, denoised.regressors)
            result.fits[adjusted] = result.fits[adjusted] + fit if adjusted in result.fits else fit
        if keep is not None:
            keep(versions[-1])
    return result


def _denoise(
    run: AlignedRun, bold: BoldSeries, courses: Courses, model: Model, adjust: bool
) -> DenoisedRun:
    times_s = run.bold_times_s
    convolved = [
        convolve_epochs(courses.values, courses.usable, courses.centres_s, times_s, kernel)
        for kernel in model.basis
    ]
    usable, nuisance = bold.usable & convolved[0].usable, bold.nuisance
    if adjust and (events := run.events()) is not None:
        nuisance = np.hstack([nuisance, task_adjustment(events, times_s)])
    basis = residual_basis(nuisance, usable)
    regressors = np.stack([basis.T @ each.values[usable] for each in convolved], axis=-1)
    return DenoisedRun(basis.T.astype(np.float32) @ bold.series[usable], regressors)
