"""Source spaces: the same template points in every subject, and the way to and from images."""

from dataclasses import dataclass, field
from functools import cached_property
from itertools import product
from typing import Literal

import nibabel as nib
import numpy as np
from nibabel.affines import apply_affine
from scipy import sparse
from scipy.spatial import KDTree

from eegfmri_app.arrays import Bools, Floats, Ints

_SURFACE_VOXEL_MM = 4.0
_SURFACE_REACH_MM = 5.0
_LEAST_COVERAGE = 0.25
"""A source with less of its cell or column inside a mask gets no value from it."""


@dataclass(frozen=True, eq=False)
class SourceSpace:
    kind: Literal["grid", "surface"]
    positions_mni: Floats
    """(sources, 3) mm. Those of a grid are in the order of the voxels of `mask`."""
    spacing_mm: float
    normals: Floats | None = None
    """Surface: (sources, 3) outward, in the frame of the head that has the lead field."""
    triangles: Ints | None = None
    """Surface: (triangles, 3)."""
    columns_mni: Floats | None = None
    """Surface: (sources, 2, 3) the white and the pial end of each source's cortical column."""
    _painters: dict[tuple, sparse.csr_array] = field(default_factory=dict, init=False, repr=False)

    @property
    def n_sources(self) -> int:
        return len(self.positions_mni)

    @cached_property
    def mask(self) -> nib.Nifti1Image:
        """The voxels that `to_image` fills by default."""
        voxel_mm, margin = (self.spacing_mm, 1) if self.kind == "grid" else (_SURFACE_VOXEL_MM, 2)
        cells = np.floor(self.positions_mni / voxel_mm)
        affine = np.diag([voxel_mm, voxel_mm, voxel_mm, 1.0])
        affine[:3, 3] = (cells.min(0) - margin + 0.5) * voxel_mm
        shape = tuple(np.ptp(cells, axis=0).astype(int) + 2 * margin + 1)
        covered = np.diff(self._painter(shape, affine).indptr) > 0
        return _image(covered.reshape(shape).astype(np.uint8), affine)

    def to_image(self, values: Floats, like: nib.Nifti1Image | None = None) -> nib.Nifti1Image:
        """(sources,) or (volumes, sources) on the grid of `like`; zero far from all sources.

        A voxel takes the value of the nearest source, or the mean of several equally near.
        """
        like = self.mask if like is None else like
        shape = like.shape[:3]
        voxels = self._painter(shape, like.affine) @ np.asarray(values, np.float32).T
        return _image(voxels.reshape(*shape, *voxels.shape[1:]), like.affine)

    def sampling_matrix(self, mask_image: nib.Nifti1Image) -> sparse.csr_array:
        """(sources, voxels of the mask in C order) averages over each source's cell or column.

        The mask is in MNI coordinates. A row sums to 1, or to 0 for a source outside the mask.
        """
        inside = np.asarray(mask_image.dataobj) > 0
        if self.columns_mni is None:
            steps = (np.arange(4) - 1.5) / 4 * self.spacing_mm
            points = self.positions_mni[:, None] + np.array(list(product(steps, repeat=3)))
        else:
            depths = np.linspace(0, 1, 7)[:, None]
            points = (1 - depths) * self.columns_mni[:, :1] + depths * self.columns_mni[:, 1:]
        numbers = np.full(inside.shape, -1)
        numbers[inside] = np.arange(inside.sum())
        indices = np.rint(apply_affine(np.linalg.inv(mask_image.affine), points)).astype(int)
        indices = np.clip(indices, -1, inside.shape) + 1
        voxels = np.pad(numbers, 1, constant_values=-1)[tuple(np.moveaxis(indices, -1, 0))]
        found = voxels >= 0
        found &= found.mean(1, keepdims=True) >= _LEAST_COVERAGE
        return _row_means(voxels, found, int(inside.sum()))

    def adjacency(self) -> sparse.csr_array:
        """(sources, sources) True between cells that share a face, or the ends of an edge."""
        if self.triangles is None:
            pairs = KDTree(self.positions_mni).query_pairs(
                1.01 * self.spacing_mm, output_type="ndarray"
            )
        else:
            pairs = self.triangles[:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2)
        one_way = sparse.csr_array((np.ones(len(pairs), bool), pairs.T), (self.n_sources,) * 2)
        return one_way + one_way.T

    def _painter(self, shape: tuple[int, ...], affine: Floats) -> sparse.csr_array:
        """(voxels in C order, sources)."""
        key = shape, affine.tobytes()
        if key not in self._painters:
            self._painters[key] = self._nearest_sources(shape, affine)
        return self._painters[key]

    def _nearest_sources(self, shape: tuple[int, ...], affine: Floats) -> sparse.csr_array:
        centres = apply_affine(affine, np.indices(shape).reshape(3, -1).T)
        tree = KDTree(self.positions_mni)
        if self.kind == "grid":
            reach_mm = self.spacing_mm / 2 + 1e-3
            distances, sources = tree.query(centres, 8, p=np.inf, distance_upper_bound=reach_mm)
        else:
            reach_mm = max(_SURFACE_REACH_MM, 0.8 * self.spacing_mm)
            distances, sources = tree.query(centres, [1], distance_upper_bound=reach_mm)
        return _row_means(sources, np.isfinite(distances), self.n_sources)


def grey_matter_grid(grey: nib.Nifti1Image, spacing_mm: float, least_grey: float) -> SourceSpace:
    """The cells of a lattice in which the mean of the probability map `grey` is high enough.

    Cell faces lie on the planes x, y, z = 0, so that no source sits between the hemispheres.
    """
    probability = grey.get_fdata(dtype=np.float32)
    voxels = np.argwhere(probability > 0)
    centres = apply_affine(grey.affine, voxels)
    # A voxel on a face is shared by the cells on both sides, which keeps the grid symmetric.
    lowest = np.floor(centres.min(0) / spacing_mm).astype(int) - 1
    shape = np.floor(centres.max(0) / spacing_mm).astype(int) - lowest + 2
    sums, weights = np.zeros(shape.prod()), probability[probability > 0] / 2
    for nudge in (-1e-4, 1e-4):
        cells = np.floor((centres + nudge) / spacing_mm).astype(int) - lowest
        sums += np.bincount(np.ravel_multi_index(cells.T, shape), weights, len(sums))
    share = sums * abs(np.linalg.det(grey.affine)) / spacing_mm**3
    cells = np.argwhere(share.reshape(shape) >= least_grey) + lowest
    return SourceSpace("grid", (cells + 0.5) * spacing_mm, spacing_mm)


def _row_means(columns: Ints, found: Bools, width: int) -> sparse.csr_array:
    """The matrix that averages, for each row, those of its `columns` that were `found`."""
    rows = np.nonzero(found)[0]
    weights = (1 / found.sum(1)[rows]).astype(np.float32)
    return sparse.csr_array((weights, (rows, columns[found])), (len(found), width))


def _image(data: Floats, affine: Floats) -> nib.Nifti1Image:
    image = nib.Nifti1Image(data, affine)
    image.set_sform(affine, "mni")
    image.set_qform(affine, "mni")
    image.header.set_xyzt_units("mm", "sec")
    return image
