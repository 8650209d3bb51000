"""Statistical maps: writing a subject's, and testing them over a group."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, TypeVar

import nibabel as nib
import numpy as np
import pandas as pd

from eegfmri_app.analyses.contract import Group, Member
from eegfmri_app.analyses.results import ALPHA, Question, Result
from eegfmri_app.arrays import Bools, Floats
from eegfmri_app.bids.naming import Output
from eegfmri_app.bids.writing import write_image
from eegfmri_app.stats.clusters import (
    ClusterTest,
    cluster_test,
    family_p,
    family_significant,
    grid_adjacency,
)
from eegfmri_app.stats.glm import Estimate, t_to_z

K = TypeVar("K")

SUBJECT_Z = 3.1
"""Where a single subject's map is drawn solid: p < 0.001 on each side, uncorrected."""
LEAST_COVERAGE = 0.8
"""A voxel, source or region is tested where at least this share of the subjects have it."""
CLUSTER_COLUMNS = {
    "mass": {"Description": "Sum of t over the cluster."},
    "x": {"Description": "With y and z, the peak in MNI coordinates.", "Units": "mm"},
    "p": {"Description": "Corrected over voxels, by sign flips."},
}


def to_image(values: Floats, mask: Bools, affine: Floats) -> nib.Nifti1Image:
    """(voxels,) or (maps, voxels) values as an MNI image, with zeros outside `mask`."""
    data = np.zeros((*mask.shape, *values.shape[:-1]), np.float32)
    data[mask] = values.T
    image = nib.Nifti1Image(data, affine)
    image.header.set_xyzt_units("mm")
    image.set_sform(affine, "mni")
    return image


@dataclass(frozen=True)
class StatMap:
    """The effect, variance and z maps of one contrast. `output` has the field `stat`."""

    output: Output
    fields: Mapping[str, str | None]

    def write(
        self,
        scope: Member | Group,
        images: Mapping[str, nib.Nifti1Image],
        sidecar: Mapping[str, Any],
    ) -> None:
        for stat, image in images.items():
            write_image(scope.path(self.output, stat=stat, **self.fields), image, sidecar)

    def read(self, scope: Member | Group, stat: str) -> nib.Nifti1Image:
        return nib.load(scope.path(self.output, stat=stat, **self.fields))

    def exists(self, member: Member) -> bool:
        return member.path(self.output, stat="z", **self.fields) in member.files


def estimate_images(estimate: Estimate, mask: Bools, affine: Floats) -> dict[str, nib.Nifti1Image]:
    stats = {"effect": estimate.effect, "variance": estimate.variance, "z": estimate.z}
    return {stat: to_image(values, mask, affine) for stat, values in stats.items()}


@dataclass(frozen=True)
class GroupMap:
    """A one-sample test of the subjects' effects."""

    images: dict[str, nib.Nifti1Image]
    """`effect`, `variance`, `z`, and `p`: each voxel's cluster's corrected p, 1 outside them."""
    test: ClusterTest
    clusters: pd.DataFrame
    subjects: int
    mask: Bools
    """The voxels that were tested."""


def significant_parts(maps: dict[K, GroupMap]) -> dict[K, nib.Nifti1Image]:
    """Each z map inside its clusters with p < 0.05, corrected over all the maps."""
    tests, parts = [each.test for each in maps.values()], {}
    for index, (key, each) in enumerate(maps.items()):
        z, passed = each.images["z"], family_significant(tests, index, ALPHA)
        parts[key] = to_image(z.get_fdata()[each.mask] * passed, each.mask, z.affine)
    return parts


def group_map(group: Group, statmap: StatMap, forming_p: float) -> GroupMap:
    """Test by cluster mass and sign flips. A member without the map counts as not covering it."""
    having = [member for member in group.members if statmap.exists(member)]
    first = statmap.read(having[0], "effect")
    effects = np.full((len(group.members), *first.shape), np.nan, np.float32)
    for effect, member in zip(effects, group.members, strict=True):
        if statmap.exists(member):
            covered = statmap.read(member, "variance").get_fdata() > 0
            effect[covered] = statmap.read(member, "effect").get_fdata()[covered]
    counts = np.isfinite(effects).sum(axis=0)
    mask = counts >= max(2, LEAST_COVERAGE * len(having))
    effects, counts = effects[:, mask], counts[mask]
    test = cluster_test(
        effects,
        grid_adjacency(mask),
        n_permutations=group.permutations,
        seed=group.seed,
        forming_p=forming_p,
    )
    z = np.zeros(len(counts))
    for count in np.unique(counts):
        z[counts == count] = t_to_z(test.statistic[counts == count], count - 1)
    stats = {
        "effect": np.nanmean(effects, axis=0),
        "variance": np.nanvar(effects, axis=0, ddof=1) / counts,
        "z": z,
    }
    images = {stat: to_image(values, mask, first.affine) for stat, values in stats.items()}
    p = np.ones(mask.shape)
    p[mask] = test.p_by_point
    images["p"] = to_image(p.ravel(), np.ones(mask.shape, bool), first.affine)
    points_mni = nib.affines.apply_affine(first.affine, np.argwhere(mask))
    return GroupMap(images, test, _cluster_table(test, z, points_mni), len(having), mask)


def _cluster_table(test: ClusterTest, z: Floats, points_mni: Floats) -> pd.DataFrame:
    """The significant clusters, or failing that the largest."""
    rows = []
    for index in test.worth_listing(ALPHA):
        inside = np.flatnonzero(test.labels == index + 1)
        peak = inside[np.abs(z[inside]).argmax()]
        rows.append((inside.size, test.masses[index], z[peak], *points_mni[peak], test.p[index]))
    return pd.DataFrame(rows, columns=["voxels", "mass", "peak_z", "x", "y", "z", "p"])


def map_results(
    test: str, question: Question, null: str, maps: dict[str, GroupMap]
) -> list[Result]:
    """A row for each target's map. The statistic is the mass of its largest cluster."""
    family = family_p([each.test for each in maps.values()])
    return [
        Result(
            test,
            target,
            question,
            null,
            True,
            each.subjects,
            each.test.largest_mass,
            each.test.smallest_p,
            float(p_family),
        )
        for (target, each), p_family in zip(maps.items(), family, strict=True)
    ]


def cluster_table(tests: dict[str, dict[str, GroupMap]]) -> pd.DataFrame:
    """The clusters of all maps, by test and target."""
    tables = {(test, t): each.clusters for test, maps in tests.items() for t, each in maps.items()}
    return pd.concat(tables, names=["test", "target", "row"]).droplevel("row").reset_index()


def passing_targets(results: list[Result]) -> list[str]:
    """Those of `map_results` that pass the correction over all targets, largest cluster first."""
    by_mass = sorted(results, key=lambda result: -abs(result.statistic))
    return [result.target for result in by_mass if result.p_family < ALPHA]


def describe_method(forming_p: float) -> str:
    return (
        "Group maps are one-sample t-tests of the subjects' effects. Voxels with a two-sided p "
        f"under {forming_p:g} formed clusters, whose mass was tested by sign flips."
    )
