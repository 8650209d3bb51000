"""A head as three nested shells, each given by its distance from one centre in every direction.

Shells of this kind cannot cross or have holes, and a missing part (a face) is filled by
interpolation. They leave out what is not seen from the centre: the ears' folds, and the chin.
"""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from eegfmri_app.arrays import Floats, Ints
from eegfmri_app.sources import sphere

INNER_SKULL, OUTER_SKULL, SCALP = range(3)
LEAST_SKULL_MM = 3.0
LEAST_SCALP_MM = 3.0


@dataclass(frozen=True)
class Mesh:
    vertices_mm: Floats
    triangles: Ints

    def normals(self) -> Floats:
        """(vertices, 3) outward, weighted by the areas of the triangles around each vertex."""
        a, b, c = self.vertices_mm[self.triangles].transpose(1, 0, 2)
        sums = np.zeros(self.vertices_mm.shape)
        np.add.at(sums, self.triangles, np.cross(b - a, c - a)[:, None])
        return sphere.unit(sums)

    def project(self, points_mm: Floats) -> Floats:
        """(points, 3) the nearest points of a fine mesh, on its nearest vertex's tangent plane."""
        nearest = KDTree(self.vertices_mm).query(points_mm)[1]
        normals = self.normals()[nearest]
        heights = np.sum((points_mm - self.vertices_mm[nearest]) * normals, 1, keepdims=True)
        return points_mm - heights * normals


@dataclass(frozen=True)
class Shells:
    centre_mm: Floats
    radii_mm: Floats
    """(3, directions) of the inner skull, outer skull and scalp, at the icosphere's vertices."""

    def mesh(self, shell: int, vertices: int = sphere.DIRECTIONS) -> Mesh:
        directions, triangles = sphere.icosphere(vertices)
        return Mesh(self.centre_mm + self.radii_mm[shell, :vertices, None] * directions, triangles)

    def height_mm(self, shell: int, points_mm: Floats) -> Floats:
        """(...,) how far (..., 3) points lie outside a shell, along the ray from the centre."""
        offsets = points_mm - self.centre_mm
        return np.linalg.norm(offsets, axis=-1) - sphere.interpolate(self.radii_mm[shell], offsets)

    def coarsened(self, vertices: int) -> "Shells":
        """The shells as their meshes of this many vertices describe them."""
        radii_mm = [radii_of(self.mesh(shell, vertices), self.centre_mm) for shell in range(3)]
        return Shells(self.centre_mm, np.array(radii_mm))

    def inside(self, points_mm: Floats, margin_mm: float) -> Floats:
        """The points, moved toward the centre where they are not this far inside the skull."""
        excess = np.maximum(self.height_mm(INNER_SKULL, points_mm) + margin_mm, 0)
        return points_mm - excess[:, None] * sphere.unit(points_mm - self.centre_mm)


def nested(centre_mm: Floats, inner: Floats, outer: Floats, scalp: Floats) -> Shells:
    """Shells with these radii, moved outward where a layer would be too thin to model."""
    outer = np.maximum(outer, inner + LEAST_SKULL_MM)
    return Shells(centre_mm, np.array([inner, outer, np.maximum(scalp, outer + LEAST_SCALP_MM)]))


def radii_of(mesh: Mesh, centre_mm: Floats) -> Floats:
    """(directions,) the distance from the centre to a closed mesh that is seen whole from it."""
    cuts = max(int(np.sqrt(160_000 / len(mesh.triangles))), 1)
    steps = [(i, j, cuts - 1 - i - j) for i in range(cuts) for j in range(cuts - i)]
    shares = (np.array(steps) + 1 / 3) / cuts
    offsets = (shares @ mesh.vertices_mm[mesh.triangles]).reshape(-1, 3) - centre_mm
    nearest = KDTree(sphere.unit(offsets)).query(sphere.icosphere()[0], 4)[1]
    return sphere.smooth(np.linalg.norm(offsets, axis=1)[nearest].mean(1), 1.5)
