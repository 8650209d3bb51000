"""Tissue labels on a 1 mm grid along the world's axes."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import TypeAlias

import nibabel as nib
import numpy as np
from nibabel.affines import from_matvec

from eegfmri_app.arrays import Bools, Floats, Ints
from eegfmri_app.sources.shells import INNER_SKULL, OUTER_SKULL, SCALP, Shells

Sampler: TypeAlias = Callable[[Floats], Floats]
"""An image's values at (points, 3) in mm."""

WHITE, GREY, CSF, SKULL, SKIN = range(1, 6)
FIVE_TISSUES = {WHITE: "white", GREY: "grey", CSF: "csf", SKULL: "skull", SKIN: "scalp"}
"""SimNIBS's numbers."""


@dataclass(frozen=True)
class Tissues:
    labels: Ints
    """(x, y, z) uint16, with 0 for air."""
    first_voxel_mm: Floats
    names: dict[int, str]

    def image(self) -> nib.Nifti1Image:
        image = nib.Nifti1Image(self.labels, from_matvec(np.eye(3), self.first_voxel_mm))
        image.header.set_xyzt_units("mm")
        return image

    def mask(self, names: Iterable[str]) -> Bools:
        return self.mapped(dict.fromkeys(names, 1.0)) > 0

    def mapped(self, values: dict[str, float]) -> Floats:
        """(x, y, z) float32 each voxel's value by tissue; 0 for air and for tissues not given."""
        table = np.zeros(max(self.names) + 1, np.float32)
        table[list(self.names)] = [values.get(name, 0.0) for name in self.names.values()]
        return table[self.labels]

    def at(self, points_mm: Floats) -> Ints:
        """(...,) the labels at (..., 3) points."""
        voxels = np.rint(points_mm - self.first_voxel_mm).astype(int)
        clipped = np.clip(voxels, 0, np.array(self.labels.shape) - 1)
        return self.labels[tuple(np.moveaxis(clipped, -1, 0))] * (voxels == clipped).all(-1)


def tabulate(label_at: Sampler, extent_mm: Floats, names: dict[int, str]) -> Tissues:
    """The labels of (points, 3), in a box around the points `extent_mm`."""
    first = np.floor(extent_mm.min(0)) - 2
    shape = (np.ceil(extent_mm.max(0)) + 3 - first).astype(int)
    slabs = [label_at(points).astype(np.uint16) for points in _slabs(first, shape)]
    return Tissues(np.concatenate(slabs).reshape(shape), first, names)


def fill_shells(shells: Shells, grey_at: Sampler, white_at: Sampler) -> Tissues:
    """Five tissues. Inside the skull: the likeliest of grey matter, white matter and CSF."""

    def label_at(points_mm: Floats) -> Ints:
        labels = np.zeros(len(points_mm), np.uint16)
        within = np.arange(len(points_mm))
        for shell, label in ((SCALP, SKIN), (OUTER_SKULL, SKULL), (INNER_SKULL, CSF)):
            within = within[shells.height_mm(shell, points_mm[within]) < 0]
            labels[within] = label
        grey, white = grey_at(points_mm[within]), white_at(points_mm[within])
        likeliest = np.argmax([grey, white, 1 - grey - white], axis=0)
        labels[within] = np.array([GREY, WHITE, CSF])[likeliest]
        return labels

    return tabulate(label_at, shells.mesh(SCALP).vertices_mm, FIVE_TISSUES)


def _slabs(first_mm: Floats, shape: Ints) -> Iterator[Floats]:
    """The voxel centres in C order, in parts that keep the memory small."""
    for start in range(0, shape[0], 16):
        indices = np.indices((min(16, shape[0] - start), *shape[1:])).reshape(3, -1).T
        yield indices + (first_mm + np.array([start, 0, 0]))
