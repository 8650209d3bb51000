"""Evenly spread directions, and functions on them."""

from functools import cache
from itertools import product

import numpy as np
from scipy import ndimage, sparse
from scipy.spatial import ConvexHull, KDTree

from eegfmri_app.arrays import Floats, Ints

DIRECTIONS = 10242
"""About 2° apart, or 3 mm on the scalp."""


def unit(vectors: Floats) -> Floats:
    return vectors / np.maximum(np.linalg.norm(vectors, axis=-1, keepdims=True), 1e-30)


def triangulate(directions: Floats) -> Ints:
    """(triangles, 3) of points on a sphere, anticlockwise when seen from outside."""
    triangles = ConvexHull(directions).simplices
    inward = np.linalg.det(directions[triangles]) < 0
    triangles[inward] = triangles[inward, ::-1]
    return triangles


@cache
def icosphere(count: int = DIRECTIONS) -> tuple[Floats, Ints]:
    """Unit vertices and triangles of a subdivided icosahedron. Coarser vertices come first."""
    if count <= 12:
        corners = np.array([(0, a, b * (1 + 5**0.5) / 2) for a, b in product((-1, 1), repeat=2)])
        vertices = unit(np.vstack([np.roll(corners, shift, axis=1) for shift in range(3)]))
    else:
        coarse, triangles = icosphere((count + 6) // 4)
        edges = np.unique(np.sort(triangles[:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2)), axis=0)
        vertices = np.vstack([coarse, unit(coarse[edges].sum(1))])
    return vertices, triangulate(vertices)


def smooth(values: Floats, sigma_deg: float, weights: Floats | None = None) -> Floats:
    """(directions,) weighted Gaussian mean. Where the weights are zero it fills in from around."""
    weights = np.ones(len(values)) if weights is None else weights.astype(float)
    both = np.column_stack([np.where(weights > 0, values, 0) * weights, weights])
    # One mean over a vertex and its neighbours adds a variance of about 2°² along each axis.
    for _ in range(max(round(sigma_deg**2 / 2), 1)):
        both = _neighbour_mean() @ both
    known = both[:, 1] > 1e-12
    return np.divide(both[:, 0], both[:, 1], out=np.zeros(len(values)), where=known)


def interpolate(values: Floats, vectors: Floats) -> Floats:
    """(...,) the function with `values` at the icosphere's vertices, along (..., 3) `vectors`."""
    x, y, z = np.moveaxis(vectors, -1, 0)
    polar, azimuth = np.arctan2(np.hypot(x, y), z), np.arctan2(y, x) + np.pi
    nearest, weights = _degree_table()
    table = np.einsum("pak,pak->pa", values[nearest], weights)
    return ndimage.map_coordinates(table, np.degrees([polar, azimuth]), order=1, mode="nearest")


@cache
def _neighbour_mean() -> sparse.csr_array:
    edges = icosphere()[1][:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2)
    linked = sparse.csr_array((np.ones(len(edges)), edges.T)) + sparse.eye_array(DIRECTIONS)
    return sparse.csr_array(sparse.diags_array(1 / linked.sum(1)) @ linked)


@cache
def _degree_table() -> tuple[Ints, Floats]:
    """(polar angle, azimuth, 3) the vertices around each whole degree, and their weights."""
    polar, azimuth = np.radians(np.mgrid[0:181, -180:181])
    across = np.sin(polar)
    points = np.stack([across * np.cos(azimuth), across * np.sin(azimuth), np.cos(polar)], -1)
    distances, nearest = KDTree(icosphere()[0]).query(points, 3)
    weights = 1 / np.maximum(distances, 1e-9)
    return nearest, weights / weights.sum(-1, keepdims=True)
