"""A cortical surface, with one source for each vertex of a common sphere."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from eegfmri_app.arrays import Floats, Ints
from eegfmri_app.sources import sphere
from eegfmri_app.sources.shells import Mesh


@dataclass(frozen=True)
class Hemisphere:
    """Surfaces at their full resolution, (vertices, 3) each."""

    white_mm: Floats
    pial_mm: Floats
    sphere: Floats
    """Where each vertex lies on fsaverage's sphere."""
    triangles: Ints


@dataclass(frozen=True)
class Cortex:
    """Both hemispheres, left first, with (sources, 3) in each array."""

    white_mm: Floats
    pial_mm: Floats
    normals: Floats

    @property
    def middle_mm(self) -> Floats:
        return (self.white_mm + self.pial_mm) / 2


def sample_cortex(hemispheres: list[Hemisphere], directions: list[Floats]) -> Cortex:
    """The cortex at each hemisphere's `directions` on the sphere.

    A source stands for the patch of vertices nearest to it, and has the mean of their normals.
    """
    white, pial, normals = [], [], []
    for hemisphere, wanted in zip(hemispheres, directions, strict=True):
        own = sphere.unit(hemisphere.sphere)
        nearest = KDTree(own).query(wanted)[1]
        patch = KDTree(wanted).query(own, 1, distance_upper_bound=_spacing(wanted))[1]
        vertex_normals = Mesh(hemisphere.white_mm, hemisphere.triangles).normals()
        # Files differ in which way their triangles turn.
        outward = np.sign(np.sum(vertex_normals * (hemisphere.pial_mm - hemisphere.white_mm)))
        sums = np.vstack([vertex_normals[nearest], np.zeros(3)])  # the last row is for no patch
        np.add.at(sums, patch, vertex_normals)
        white.append(hemisphere.white_mm[nearest])
        pial.append(hemisphere.pial_mm[nearest])
        normals.append(outward * sphere.unit(sums[:-1]))
    return Cortex(np.vstack(white), np.vstack(pial), np.vstack(normals))


def _spacing(directions: Floats) -> float:
    return float(np.median(KDTree(directions).query(directions, 2)[0][:, 1]))
