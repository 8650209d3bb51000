"""A mesh of cubes from a map of conductivity, and its stiffness matrix.

A skull is only two or three elements thick, so giving each element one tissue makes it a
staircase with holes. Instead an element that holds several tissues is treated as a laminate: it
has their mean conductivity along the layers, and their mean resistivity across.
"""

from dataclasses import dataclass
from itertools import combinations_with_replacement, product

import numpy as np
from scipy import ndimage, sparse

from eegfmri_app.arrays import Floats, Ints

CORNERS = np.array(list(product((0, 1), repeat=3)))
_AXIS_PAIRS = list(combinations_with_replacement(range(3), 2))
_LEAST_FILL = 0.2


@dataclass(frozen=True)
class Hexahedra:
    edge_mm: int
    origins_mm: Floats
    """(elements, 3) the lowest corner of each."""
    nodes: Ints
    """(elements, 8) in the order of `CORNERS`."""
    tensors: Floats
    """(elements, 6) conductivity in S/m: xx, xy, xz, yy, yz, zz."""
    cells: Ints
    """(elements, 3) index in the array that `block_means` gives."""
    fill: Floats
    """(elements,) the share that is not air."""
    evenness: Floats
    """(elements,) conductivity across the layers over that along them: 1 in a single tissue."""

    @property
    def centres_mm(self) -> Floats:
        return self.origins_mm + self.edge_mm / 2

    @property
    def n_nodes(self) -> int:
        return int(self.nodes.max()) + 1


def block_means(values: Floats, size: int) -> Floats:
    """Means over cubes of `size` voxels, with zeros beyond the array's end."""
    values = np.pad(values, [(0, -length % size) for length in values.shape])
    x, y, z = np.array(values.shape) // size
    slabs = values.reshape(x, size, -1).sum(1, dtype=np.float32)
    values = slabs.reshape(x, y, size, -1).sum(2).reshape(x, y, z, size).sum(3)
    return values / size**3


def make_hexahedra(conductivity: Floats, first_voxel_mm: Floats, size: int) -> Hexahedra:
    """Cubes of `size` mm from S/m on a 1 mm grid along the world's axes, where air is zero."""
    tissue = conductivity > 0
    fill = block_means(tissue, size)
    parts = ndimage.label(fill >= _LEAST_FILL)[0]
    kept = parts == np.bincount(parts[parts > 0]).argmax()
    # Air only takes room: it is left out of the means, and makes no layer.
    solid = np.where(tissue, conductivity, np.median(conductivity[tissue])).astype(np.float32)
    along = block_means(conductivity, size)[kept]
    across = fill[kept] ** 2 / block_means(tissue / solid, size)[kept]
    mixed = across < 0.999 * along
    normals = np.zeros((len(along), 3))
    normals[mixed] = _layer_normals(np.log(solid), size, np.argwhere(kept)[mixed])
    layering = np.column_stack([normals[:, i] * normals[:, j] for i, j in _AXIS_PAIRS])
    identity = np.array([i == j for i, j in _AXIS_PAIRS])
    tensors = along[:, None] * identity + (across - along)[:, None] * layering

    cells = np.argwhere(kept)
    corners = np.ravel_multi_index((cells[:, None] + CORNERS).T, np.add(kept.shape, 1)).T
    present = np.bincount(corners.ravel()) > 0
    nodes = (np.cumsum(present, dtype=np.int32) - 1)[corners]
    origins_mm = first_voxel_mm - 0.5 + size * cells
    return Hexahedra(size, origins_mm, nodes, tensors, cells, fill[kept], across / along)


def stiffness(mesh: Hexahedra) -> sparse.csr_array:
    """(nodes, nodes) conductances in S, of trilinear elements."""
    weights = _element_matrices() * mesh.edge_mm / 1000
    values = np.zeros((27, mesh.n_nodes))
    columns = np.zeros((27, mesh.n_nodes), np.int32)
    nodes, tensors = mesh.nodes.T.copy(), mesh.tensors.astype(float)
    for a, b in product(range(8), repeat=2):
        neighbour = (CORNERS[b] - CORNERS[a] + 1) @ (9, 3, 1)
        # No node is the same corner of two elements, so these indices do not repeat.
        values[neighbour, nodes[a]] += tensors @ weights[:, a, b]
        columns[neighbour, nodes[a]] = nodes[b]
    # In a single tissue, nodes along an edge are not coupled at all.
    filled = (np.abs(values) > 1e-12 * values[13]).T
    starts = np.concatenate([[0], np.cumsum(filled.sum(1))]).astype(np.int32)
    return sparse.csr_array((values.T[filled], columns.T[filled], starts), (mesh.n_nodes,) * 2)


def shape_values(local: Floats) -> Floats:
    """(points, 8) each corner's share, at (points, 3) in the unit cube."""
    return np.where(CORNERS, local[:, None], 1 - local[:, None]).prod(-1)


def shape_slopes(local: Floats) -> Floats:
    """(points, 8, 3) the gradients of `shape_values`."""
    factors = np.where(CORNERS, local[:, None], 1 - local[:, None])
    return (2 * CORNERS - 1) * np.roll(factors, 1, -1) * np.roll(factors, 2, -1)


def _layer_normals(contrast: Floats, size: int, cells: Ints) -> Floats:
    """(cells, 3) the direction in which `contrast` changes most, from its structure tensor."""
    slopes = np.gradient(ndimage.gaussian_filter(contrast, 1.0, truncate=3))
    structure = np.empty((len(cells), 3, 3))
    for i, j in _AXIS_PAIRS:
        means = block_means(slopes[i] * slopes[j], size)
        structure[:, i, j] = structure[:, j, i] = means[tuple(cells.T)]
    return np.linalg.eigh(structure)[1][:, :, -1]


def _element_matrices() -> Floats:
    """(6, 8, 8) of the unit cube, for each entry of the tensor. Two Gauss points are exact."""
    slopes = shape_slopes(0.5 + (CORNERS - 0.5) / np.sqrt(3))
    full = np.einsum("pai,pbj->ijab", slopes, slopes) / 8
    return np.array([full[i, j] if i == j else full[i, j] + full[j, i] for i, j in _AXIS_PAIRS])
