"""A mesh of cubes over a 1 mm map of conductivity, with shape functions that follow the tissues.

A skull is only two or three elements thick, so giving each element one tissue makes it a staircase
with holes. Instead each shape function is itself a potential: on each edge, then each face, then
inside, it solves the network of resistors between the 1 mm voxels there (a multiscale FEM). Its
neighbours find the same values on a shared face, and in a single tissue it is trilinear.
"""

from dataclasses import dataclass
from itertools import product

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage, sparse

from eegfmri_app.arrays import Bools, Floats, Ints

CORNERS = np.array(list(product((0, 1), repeat=3)))
_AIR_S_PER_M = 1e-6
"""Keeps the corners that lie in air attached."""
_BLOCK_VOXELS = 100_000


@dataclass(frozen=True)
class Hexahedra:
    """Corners lie at the centres of voxels, so neighbours share the voxels of a face."""

    edge_mm: int
    first_voxel_mm: Floats
    cells: Ints
    """(elements, 3) each one's lowest voxel, over `edge_mm`."""
    nodes: Ints
    """(elements, 8) in the order of `CORNERS`."""
    conductivity: Floats
    """(elements, edge + 1, edge + 1, edge + 1) S/m of each one's voxels."""

    @property
    def centres_mm(self) -> Floats:
        return self.first_voxel_mm + (self.cells + 0.5) * self.edge_mm

    @property
    def n_nodes(self) -> int:
        return int(self.nodes.max()) + 1

    def share_of(self, mask: Bools) -> Floats:
        """(elements,) the share of each one's voxels that are in a 1 mm mask."""
        return _windows(mask, self.edge_mm)[tuple(self.cells.T)].mean((1, 2, 3))

    def interpolation(self, voxels: Ints) -> sparse.csr_array:
        """(voxels, nodes) gives the potential at (voxels, 3) indices of the head's tissue."""
        numbers = np.full(self.cells.max(0) + 1, -1)
        numbers[tuple(self.cells.T)] = np.arange(len(self.cells))
        elements, rows = numbers[tuple((voxels // self.edge_mm).T)], np.arange(len(voxels))
        shapes = shape_functions(self.conductivity[elements])
        values = shapes[(rows, *(voxels % self.edge_mm).T)]
        entries = values.ravel(), (np.repeat(rows, 8), self.nodes[elements].ravel())
        return sparse.csr_array(entries, (len(voxels), self.n_nodes))


def largest_conductor(conductivity: Floats) -> Bools:
    """The largest connected part that is not air. No current reaches the others."""
    parts = ndimage.label(conductivity > 0)[0]
    return parts == np.bincount(parts[parts > 0]).argmax()


def make_hexahedra(conductivity: Floats, first_voxel_mm: Floats, edge_mm: int) -> Hexahedra:
    """From S/m on a 1 mm grid along the world's axes: one connected head, and zero in the air."""
    windows = _windows(conductivity, edge_mm)
    kept = windows.any((3, 4, 5))
    cells = np.argwhere(kept)
    corners = np.ravel_multi_index((cells[:, None] + CORNERS).T, np.add(kept.shape, 1)).T
    present = np.bincount(corners.ravel()) > 0
    nodes = (np.cumsum(present, dtype=np.int32) - 1)[corners]
    voxels = np.maximum(windows[kept], _AIR_S_PER_M, dtype=np.float32)
    return Hexahedra(edge_mm, first_voxel_mm, cells, nodes, voxels)


def stiffness(mesh: Hexahedra) -> sparse.csr_array:
    """(nodes, nodes) conductances in S."""
    voxels = mesh.conductivity
    matrices = voxels[:, 0, 0, 0] * _element_matrices(np.ones_like(voxels[:1]))[0][..., None]
    mixed = np.flatnonzero(np.ptp(voxels, axis=(1, 2, 3)) > 0)
    step = _BLOCK_VOXELS // voxels[0].size
    for start in range(0, len(mixed), step):
        block = mixed[start : start + step]
        matrices[:, :, block] = _element_matrices(voxels[block]).transpose(1, 2, 0)

    values = np.zeros((27, mesh.n_nodes))
    columns = np.zeros((27, mesh.n_nodes), np.int32)
    nodes = mesh.nodes.T.copy()
    for a, b in product(range(8), repeat=2):
        neighbour = (CORNERS[b] - CORNERS[a] + 1) @ (9, 3, 1)
        # No node is the same corner of two elements, so these indices do not repeat.
        values[neighbour, nodes[a]] += matrices[a, b]
        columns[neighbour, nodes[a]] = nodes[b]
    del matrices
    filled = (values != 0).T
    starts = np.concatenate([[0], np.cumsum(filled.sum(1))]).astype(np.int32)
    return sparse.csr_array((values.T[filled], columns.T[filled], starts), (mesh.n_nodes,) * 2)


def shape_functions(voxels: Floats) -> Floats:
    """(elements, x, y, z, 8) at each voxel, from their conductivities (elements, x, y, z)."""
    return np.moveaxis(_potentials(_links(voxels)), -1, 0)


def _links(voxels: Floats) -> list[Floats]:
    """For each axis, (x, y, z, elements) the conductance in S from each 1 mm voxel to the next.

    Elements come last from here on: they are the one long axis, and numpy is slow on short ones.
    """
    resistances = 1000 / np.moveaxis(voxels, 0, -1).astype(float, order="C")
    pairs = (sliding_window_view(resistances, 2, axis) for axis in range(3))
    return [2 / (pair[..., 0] + pair[..., 1]) for pair in pairs]


def _potentials(links: list[Floats]) -> Floats:
    """(x, y, z, 8, elements) with 1 V at each corner in turn, and 0 V at the others."""
    edge, elements = len(links[0]), links[0].shape[-1]
    shapes = np.zeros((*(edge + 1,) * 3, 8, elements))
    shapes[(*(edge * CORNERS.T), np.arange(8))] = 1
    # A part is an edge, a face or the inside: fixed at 0 or `edge` on an axis, or None if free.
    parts = sorted(product((0, edge, None), repeat=3), key=lambda part: part.count(None))
    for part in parts[8:]:
        unknown = list(product(*(range(1, edge) if end is None else [end] for end in part)))
        free_axes = [axis for axis, end in enumerate(part) if end is None]
        matrix = np.zeros((len(unknown), len(unknown), elements))
        known = np.zeros((len(unknown), 8, elements))
        for (row, voxel), axis, step in product(enumerate(unknown), free_axes, (-1, 1)):
            other = tuple(index + step * (along == axis) for along, index in enumerate(voxel))
            link = links[axis][min(voxel, other)]
            matrix[row, row] += link
            if other in unknown:
                matrix[row, unknown.index(other)] -= link
            else:
                known[row] += link * shapes[other]
        shapes[tuple(np.transpose(unknown))] = _eliminate(matrix, known)
    return shapes


def _eliminate(matrix: Floats, known: Floats) -> Floats:
    """Solve (n, n, elements) for (n, columns, elements) by Gaussian elimination, in place.

    Conductances are diagonally dominant and need no pivoting. LAPACK, called for each element,
    takes several times as long.
    """
    for row in range(len(matrix)):
        later = slice(row + 1, None)
        known[row] /= matrix[row, row]
        matrix[row, later] /= matrix[row, row]
        known[later] -= matrix[later, row, None] * known[row]
        matrix[later, later] -= matrix[later, row, None] * matrix[row, later]
    for row in reversed(range(len(matrix))):
        known[:row] -= matrix[:row, row, None] * known[row]
    return known


def _element_matrices(voxels: Floats) -> Floats:
    """(elements, 8, 8) in S: the energy of the resistors between the voxels."""
    links, matrices = _links(voxels), np.zeros((len(voxels), 8, 8))
    shapes, own = _potentials(links), np.ones(voxels.shape[1])
    own[[0, -1]] = 0.5  # a resistor in a face belongs to two elements, and on an edge to four
    for axis in range(3):
        weights = links[axis] * np.expand_dims(np.outer(own, own), (axis, 3))
        drops = np.diff(shapes, axis=axis) * np.sqrt(weights)[..., None, :]
        drops = drops.reshape(-1, len(voxels)).T.copy().reshape(len(voxels), -1, 8)
        matrices += drops.transpose(0, 2, 1) @ drops
    return matrices


def _windows(values: Floats, edge: int) -> Floats:
    """(x, y, z, edge + 1, edge + 1, edge + 1) a view of each cell's voxels; zero past the end."""
    padded = np.pad(values, [(0, edge)] * 3)
    return sliding_window_view(padded, (edge + 1,) * 3)[::edge, ::edge, ::edge]
