"""The network-based statistic (Zalesky): connected sets of edges that pass a threshold."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from eegfmri_app.arrays import Bools, Floats, Ints
from eegfmri_app.stats.edges import count_regions, edge_ends
from eegfmri_app.stats.shifts import drawn_p


@dataclass(frozen=True)
class NetworkTest:
    sizes: Ints
    """(edges,) how many edges each one's component has; 0 under the threshold."""
    null: Ints
    """(draws,) the size of the largest component in each draw."""

    @property
    def largest(self) -> int:
        return int(self.sizes.max())

    @property
    def p(self) -> Floats:
        """(edges,) of each edge's component, corrected over all components."""
        sizes, which = np.unique(self.sizes, return_inverse=True)
        return drawn_p(sizes, self.null[:, None])[which]


def component_sizes(passed: Bools) -> Ints:
    """(draws, edges): for each edge that passed, the number of edges in its component."""
    regions = count_regions(passed.shape[1])
    draw, edge = np.nonzero(passed)
    # All draws make one graph of separate parts, so that a single search does.
    first, second = (draw * regions + end[edge] for end in edge_ends(regions))
    nodes = len(passed) * regions
    graph = sparse.coo_array((np.ones(len(edge), bool), (first, second)), shape=(nodes, nodes))
    component = connected_components(graph, directed=False)[1][first]
    sizes = np.zeros(passed.shape, np.int32)
    sizes[draw, edge] = np.bincount(component)[component]
    return sizes


def network_test(statistics: Floats, threshold: float) -> NetworkTest:
    """Test (1 + draws, edges) statistics: the real ones first, then each draw of the null."""
    sizes = component_sizes(statistics > threshold)
    return NetworkTest(sizes[0].copy(), sizes[1:].max(axis=1))


def threshold_for_size(statistic: Floats, size: int) -> float:
    """The highest threshold that leaves a component of at least `size` of the (edges,).

    It is chosen from the result, so a test at this threshold is not calibrated.
    """
    levels = np.append(np.sort(statistic)[::-1], -np.inf)
    low, high = min(size, len(statistic)), len(statistic)
    while low < high:
        middle = (low + high) // 2
        if component_sizes(statistic[None] > levels[middle]).max() >= size:
            high = middle
        else:
            low = middle + 1
    return float(levels[low])
