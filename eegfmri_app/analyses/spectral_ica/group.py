"""The group's first steps: each run's PCA, the group's ICA, and each subject's fits."""

import pickle
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from eegfmri_app.analyses import components
from eegfmri_app.analyses.components import WHOLE, Courses, all_runs
from eegfmri_app.analyses.contract import Group, Member
from eegfmri_app.analyses.electrodes import common_electrodes, electrode_indices
from eegfmri_app.analyses.signatures import Model, Signatures, fit_member
from eegfmri_app.analyses.spectral_ica import outputs
from eegfmri_app.analyses.spectral_ica.decompose import (
    Decomposition,
    ReducedRun,
    back_reconstruct,
    decompose,
    reduce_run,
)
from eegfmri_app.analyses.spectral_ica.settings import PowerType, Settings
from eegfmri_app.analyses.spectral_ica.spectra import as_power_type
from eegfmri_app.analyses.stored import read_arrays
from eegfmri_app.arrays import Floats
from eegfmri_app.errors import UnsupportedError
from eegfmri_app.run import AlignedRun


@dataclass(frozen=True)
class Grid:
    """The electrodes and frequencies that all of a group's runs have."""

    electrodes: tuple[str, ...]
    frequencies_hz: Floats

    def unfold(self, patterns: Floats) -> Floats:
        """(..., electrodes, frequencies) from (..., electrodes x frequencies)."""
        return patterns.reshape(*patterns.shape[:-1], len(self.electrodes), -1)

    def equals_in_frequency(self, frequencies_hz: Floats) -> bool:
        same_size = frequencies_hz.shape == self.frequencies_hz.shape
        return same_size and np.allclose(frequencies_hz, self.frequencies_hz, rtol=0.005)


@dataclass(frozen=True)
class Reduced:
    """One subject's runs after the first PCA, in the work directory."""

    member: str
    n_runs: int
    folder: Path

    def runs(self, power_type: PowerType) -> Iterator[ReducedRun]:
        for index in range(self.n_runs):
            with np.load(self.folder / f"{power_type} {index}.npz") as stored:
                yield ReducedRun(**stored)


@dataclass(frozen=True)
class Decomposed:
    power_type: PowerType
    parts: dict[str, Decomposition]
    """The whole group's, and its halves' where it is large enough."""


@dataclass(frozen=True)
class Reconstructed:
    """One subject's own patterns and time courses, in the work directory, and their BOLD fits."""

    member: Member
    folder: Path
    signatures: Signatures | None
    to_kernel_weights: dict[PowerType, Floats]
    """(components, 3, 3) for the fit that tests coupling."""

    def patterns(self, power_type: PowerType) -> Floats:
        """(runs, components, electrodes x frequencies)"""
        return np.load(self.folder / f"{power_type} patterns.npy")

    def courses(self, power_type: PowerType) -> list[Courses]:
        return pickle.loads((self.folder / f"{power_type} courses.pickle").read_bytes())


def spectra_path(run: AlignedRun) -> Path:
    return outputs.SPECTRA.path(run.out_dir, run.entities)


def common_grid(group: Group) -> Grid:
    stored = {
        r.name: read_arrays(spectra_path(r), "electrodes", "frequencies_hz")
        for r in all_runs(group)
    }
    electrodes = common_electrodes({n: s["electrodes"].tolist() for n, s in stored.items()})
    first = next(iter(stored))
    grid = Grid(tuple(electrodes), stored[first]["frequencies_hz"])
    for name, own in stored.items():
        if not grid.equals_in_frequency(own["frequencies_hz"]):
            raise UnsupportedError(
                f"The spectra of {name} and {first} are at different frequencies. Choose an "
                "`epoch_s` that is a whole number of samples in both, and run them again."
            )
    return grid


def reduce_subject(member: Member, grid: Grid, settings: Settings, scratch: Path) -> Reduced:
    for index, run in enumerate(member.runs):
        stored = read_arrays(spectra_path(run), "power", "usable", "centres_s", "electrodes")
        power = stored["power"][:, electrode_indices(stored["electrodes"], grid.electrodes)]
        counted = stored["usable"] & (stored["centres_s"] > 0)
        for power_type in settings.power_types:
            typed = as_power_type(power, power_type)
            reduced = reduce_run(typed, counted, settings.run_components, member.seed)
            np.savez(scratch / f"{power_type} {index}.npz", **vars(reduced))
    return Reduced(member.name, len(member.runs), scratch)


def decompose_group(
    group: Group, power_type: PowerType, reduced: list[Reduced], settings: Settings
) -> Decomposed:
    """ICA of the whole group and of its halves."""

    def of(subjects: list[Reduced]) -> Decomposition:
        def blocks() -> Iterator[Floats]:
            return (run.components for subject in subjects for run in subject.runs(power_type))

        return decompose(blocks, settings.components, settings.starts, group.seed)

    parts = {}
    for part, indices in components.group_parts(group).items():
        names = {group.members[index].name for index in indices}
        if subjects := [subject for subject in reduced if subject.member in names]:
            parts[part] = of(subjects)
    return Decomposed(power_type, parts)


def fit_subject(
    member: Member, reduced: Reduced, decomposed: list[Decomposed], model: Model, scratch: Path
) -> Reconstructed:
    """Back-reconstruct the subject's runs and, with one reading of their BOLD, fit all courses."""
    clocks = [read_arrays(spectra_path(run), "usable", "centres_s") for run in member.runs]
    values: list[list[Floats]] = []
    rows, end = {}, 0
    for each in decomposed:
        patterns, power_type = each.parts[WHOLE].patterns, each.power_type
        runs = [back_reconstruct(run, patterns) for run in reduced.runs(power_type)]
        courses = [_z_scored(Courses(r.courses, **c)) for r, c in zip(runs, clocks, strict=True)]
        np.save(scratch / f"{power_type} patterns.npy", [run.patterns for run in runs])
        (scratch / f"{power_type} courses.pickle").write_bytes(pickle.dumps(courses))
        values.append([own.values for own in courses])
        rows[power_type], end = slice(end, end + len(patterns)), end + len(patterns)
    if not member.has_bold:
        return Reconstructed(member, scratch, None, {})

    joined = [Courses(np.hstack(run), **clock) for *run, clock in zip(*values, clocks, strict=True)]
    fit = fit_member(member, joined, model)
    signatures, to_kernel_weights = Signatures.start(member, fit, scratch), {}
    for adjusted, one in fit.fits.items():
        correlations = one.correlations()
        for power_type, own in rows.items():
            signatures.save(power_type, adjusted, correlations[own])
            to_kernel_weights[power_type] = one.to_kernel_weights()[own]
    return Reconstructed(member, scratch, signatures, to_kernel_weights)


def _z_scored(courses: Courses) -> Courses:
    counted = courses.values[courses.counted]
    spread = counted.std(axis=0)
    values = (courses.values - counted.mean(axis=0)) / np.where(spread > 0, spread, 1)
    return Courses(values, courses.usable, courses.centres_s)
