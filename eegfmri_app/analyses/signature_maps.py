"""The group's BOLD signatures: each component's mean map, with its cluster test."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import nibabel as nib
import numpy as np
import pandas as pd

from eegfmri_app.analyses.components import component_names
from eegfmri_app.analyses.contract import Group
from eegfmri_app.analyses.maps import LEAST_COVERAGE, to_image
from eegfmri_app.analyses.results import ALPHA, Result
from eegfmri_app.analyses.signatures import Signatures, task_adjustments
from eegfmri_app.analyses.wording import CORRECTED, described, listed, place, rises_or_falls
from eegfmri_app.arrays import Bools, Floats, Ints
from eegfmri_app.bids.naming import Output
from eegfmri_app.bids.writing import write_image, write_table
from eegfmri_app.errors import UnsupportedError
from eegfmri_app.mri.denoise import merge_descriptions
from eegfmri_app.report.section import ReportSection
from eegfmri_app.stats.clusters import ClusterTest, cluster_test, family_p, grid_adjacency
from eegfmri_app.stats.signflip import LEAST_SUBJECTS, too_few_subjects

_LEAST_VOXELS = 20
_CLUSTER_COLUMNS = {
    "component": "Its name.",
    "task_adjusted": "Whether the stimulus model was regressed out.",
    "voxels": "Size of the cluster: each with p < 0.05, or else the component's largest.",
    "mass": "The statistic summed over the cluster.",
    "sign": "Of the canonical response at the peak: 1 where BOLD rises with the time course.",
    **dict.fromkeys("xyz", "MNI coordinate of the largest mean effect, in mm."),
    "p": "Corrected over voxels.",
}


@dataclass(frozen=True)
class Cohort:
    """The subjects who have signatures, and the voxels that most of them cover."""

    subjects: tuple[Signatures, ...]
    mask: Bools
    affine: Floats
    places: tuple[Ints, ...]
    """For each subject, (voxels in `mask`,) the index among their own voxels, or -1."""

    @classmethod
    def of(cls, group: Group, subjects: Sequence[Signatures]) -> "Cohort | None":
        fitted = tuple(subject for subject in subjects if subject.fitted)
        if not fitted:
            return None
        masks = [subject.mask() for subject in fitted]
        mask = np.mean(masks, axis=0) >= LEAST_COVERAGE
        if mask.sum() < _LEAST_VOXELS:
            raise UnsupportedError(
                f"Only {mask.sum()} voxels of {group.name} are covered by {LEAST_COVERAGE:.0%} of "
                "the subjects. Choose subjects whose scans overlap, with --participant-label."
            )
        places = [np.where(own, own.cumsum().reshape(own.shape) - 1, -1)[mask] for own in masks]
        return cls(fitted, mask, group.members[0].runs[0].mask().affine, tuple(places))

    def effects(self, name: str, adjusted: bool, component: int) -> Floats:
        """(subjects, ..., voxels) one component's maps; NaN where a subject has none."""
        return np.stack([self._own(i, name, adjusted, component) for i in range(len(self.places))])

    def mean(self, name: str, adjusted: bool, members: Sequence[str] | None = None) -> Floats:
        """(components, ..., voxels) the mean over all subjects, or over the named ones."""
        total, count = np.zeros(1, np.float32), np.zeros(1, np.float32)
        for index, subject in enumerate(self.subjects):
            if members is None or subject.member in members:
                maps = self._own(index, name, adjusted, slice(None))
                total, count = total + np.nan_to_num(maps), count + np.isfinite(maps)
        return total / np.maximum(count, 1)

    def image(self, values: Floats) -> nib.Nifti1Image:
        return to_image(values, self.mask, self.affine)

    def position_mni(self, voxel: int) -> Floats:
        return nib.affines.apply_affine(self.affine, np.argwhere(self.mask)[voxel])

    def _own(self, index: int, name: str, adjusted: bool, which: int | slice) -> Floats:
        maps, places = self.subjects[index].maps(name, adjusted)[which], self.places[index]
        values = np.take(np.asarray(maps), places, axis=-1)  # far faster than indexing
        values[..., np.flatnonzero(places < 0)] = np.nan
        return values


@dataclass(frozen=True)
class GroupSignatures:
    """All components' signatures from one fit, in the order of the outputs."""

    cohort: Cohort
    adjusted: bool
    effect: Floats
    """(components, terms, voxels) the mean over subjects. The first term carries the sign."""
    tests: list[ClusterTest]
    """Empty where the subjects are too few."""

    @property
    def p(self) -> Floats:
        return np.array([test.smallest_p for test in self.tests] or [np.nan] * len(self.effect))

    @property
    def p_family(self) -> Floats:
        return family_p(self.tests) if self.tests else self.p

    def images(self, statistic: str) -> Iterator[tuple[str, nib.Nifti1Image]]:
        """`effect`, the named statistic, and `p`, which is 1 outside the clusters."""
        yield "effect", self.cohort.image(self.effect[:, 0])
        if self.tests:
            yield statistic, self.cohort.image(np.array([test.statistic for test in self.tests]))
            image = self.cohort.image(np.array([test.p_by_point for test in self.tests]))
            np.asarray(image.dataobj)[~self.cohort.mask] = 1
            yield "p", image

    def peak(self, component: int, cluster: int = 1) -> int:
        """The voxel with the largest mean effect in a cluster, or anywhere if there is none."""
        size = np.linalg.norm(self.effect[component], axis=0)
        if self.tests and self.tests[component].p.size:
            size = size * (self.tests[component].labels == cluster)
        return int(size.argmax())

    def clusters(self) -> pd.DataFrame:
        rows = []
        names = component_names(len(self.tests))
        for component, (name, test) in enumerate(zip(names, self.tests, strict=True)):
            for index in test.worth_listing(ALPHA):
                peak = self.peak(component, index + 1)
                size = int(np.sum(test.labels == index + 1)), test.masses[index]
                at_peak = (
                    int(np.sign(self.effect[component, 0, peak])),
                    *self.cohort.position_mni(peak),
                )
                rows.append((name, self.adjusted, *size, *at_peak, test.p[index]))
        return pd.DataFrame(rows, columns=list(_CLUSTER_COLUMNS))

    def results(self, test: str, has_task: bool) -> list[Result]:
        """Rows of `tests.tsv`. Without the stimulus model, a link may be the task's doing."""
        p_family = self.p_family
        return [
            Result(
                test=f"{test}, task adjusted" if self.adjusted else test,
                target=name,
                question="task" if has_task and not self.adjusted else "coupling",
                null="subjects' signs flipped; cluster mass",
                calibrated=True,
                n=len(self.cohort.subjects),
                statistic=each.largest_mass,
                p=each.smallest_p,
                p_family=float(p_family[index]),
            )
            for index, (name, each) in enumerate(
                zip(component_names(len(self.tests)), self.tests, strict=True)
            )
        ]


@dataclass(frozen=True)
class Maps:
    """Which of the subjects' stored maps are tested, and how the results are named."""

    stored_as: str
    label: str
    statistic: str
    description: str
    output: Output


def write_signatures(
    group: Group, maps: Maps, clusters_path: Path, cohort: Cohort, order: Ints, forming_p: float
) -> list[GroupSignatures]:
    """Test and write each fit's maps, with the components in `order`. The last tests coupling."""
    fits = [
        _group_signatures(group, cohort, maps.stored_as, adjusted, order, forming_p)
        for adjusted in task_adjustments(group)
    ]
    sidecar = {
        "Description": f"{maps.description} p is that of a voxel's cluster, corrected over voxels.",
        "Components": component_names(len(order)),
        "Subjects": [subject.member for subject in cohort.subjects],
        "ClusterFormingP": forming_p,
    }
    for fit in fits:
        desc = f"{maps.label}TaskAdjusted" if fit.adjusted else maps.label
        for stat, image in fit.images(maps.statistic):
            write_image(group.path(maps.output, stat=stat, desc=desc), image, sidecar)
    clusters = pd.concat([fit.clusters() for fit in fits])
    write_table(clusters_path, clusters, described(_CLUSTER_COLUMNS))
    return fits


def _group_signatures(
    group: Group, cohort: Cohort, name: str, adjusted: bool, order: Ints, forming_p: float
) -> GroupSignatures:
    """Test the stored maps called `name`: by t if they have one term, and by F if several."""
    tests = []
    if len(cohort.subjects) >= LEAST_SUBJECTS:
        adjacency = grid_adjacency(cohort.mask)
        tests = [
            cluster_test(
                cohort.effects(name, adjusted, component),
                adjacency,
                n_permutations=group.permutations,
                seed=group.seed,
                forming_p=forming_p,
            )
            for component in order
        ]
    effect = cohort.mean(name, adjusted)[order].reshape(len(order), -1, int(cohort.mask.sum()))
    return GroupSignatures(cohort, adjusted, effect, tests)


def note_subjects(section: ReportSection, group: Group, subjects: Sequence[Signatures]) -> None:
    """Say in a report who has no signatures, and what the number who have them rules out."""
    returned = {subject.member for subject in subjects}
    if failed := [member.name for member in group.members if member.name not in returned]:
        section.attention.append(f"The BOLD signatures of {', '.join(failed)} failed.")
    section.attention += [reason for subject in subjects for reason in subject.left_out]
    if caution := too_few_subjects(sum(subject.fitted for subject in subjects)):
        section.attention.append(caution)
    for description in merge_descriptions(text for each in subjects for text in each.descriptions):
        section.add_text(description)


def describe_links(signatures: GroupSignatures, labels: Sequence[str], where: str) -> list[str]:
    """Findings for the report. `labels` says in a few words what each component is."""
    if not signatures.tests:
        return []
    linked = np.flatnonzero(signatures.p_family < ALPHA)
    beyond = ", beyond the task" if signatures.adjusted else ""
    among = f"{len(labels)} EEG components {where}"
    if not linked.size:
        return [f"None of the {among} was shown to be linked to BOLD{beyond}."]
    names = component_names(len(labels))
    first, *others = (f"{names[component]} ({labels[component]})" for component in linked)
    peak = signatures.peak(linked[0])
    finding = (
        f"BOLD is linked to {linked.size} of the {among}{beyond} ({CORRECTED}). "
        f"It {rises_or_falls(signatures.effect[linked[0], 0, peak])} with {first}, most at "
        f"{place(signatures.cohort.position_mni(peak))}."
    )
    return [finding, f"BOLD is also linked to {listed(others)}."] if others else [finding]
