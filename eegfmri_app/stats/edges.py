"""Connectomes as vectors of edges, in the order (0, 1), (0, 2) ... of the upper triangle."""

from functools import cache

import numpy as np

from eegfmri_app.arrays import Bools, Floats, Ints


@cache
def edge_ends(regions: int) -> tuple[Ints, Ints]:
    """The first and the second region of each edge."""
    first, second = np.triu_indices(regions, 1)
    return first, second


def count_regions(edges: int) -> int:
    return round((1 + (1 + 8 * edges) ** 0.5) / 2)


def to_edges(matrices: Floats) -> Floats:
    """(..., edges) from (..., regions, regions)."""
    regions = matrices.shape[-1]
    first, second = edge_ends(regions)
    flat = matrices.reshape(*matrices.shape[:-2], regions * regions)
    return np.take(flat, first * regions + second, axis=-1)


def to_matrices(edges: Floats) -> Floats:
    """Symmetric (..., regions, regions) with a zero diagonal, from (..., edges)."""
    regions = count_regions(edges.shape[-1])
    first, second = edge_ends(regions)
    place = np.zeros((regions, regions), int)
    place[first, second] = place[second, first] = np.arange(len(first))
    matrices = np.take(edges, place, axis=-1)
    matrices[..., np.arange(regions), np.arange(regions)] = 0
    return matrices


def edges_among(kept: Bools) -> Bools:
    """(edges,) those that join two kept regions. They are in the smaller connectome's order."""
    first, second = edge_ends(len(kept))
    return kept[first] & kept[second]
