"""Lead fields of a labelled head, by the finite element method and reciprocity.

The potential that a dipole p at r gives an electrode equals p · ∇φ(r), where φ is the potential
of a unit current into that electrode. So there is one solve for each electrode, however many
sources there are, and no dipole has to be put into the mesh.
"""

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from eegfmri_app.arrays import Bools, Floats
from eegfmri_app.errors import DataError
from eegfmri_app.sources import hexahedra
from eegfmri_app.sources.hexahedra import Hexahedra
from eegfmri_app.sources.multigrid import Multigrid

_BLOCK_ELECTRODES = 16
_DEEP_MM = 6.5
_LEAST_GREY = 0.5
_LEAST_EVENNESS = 0.4
"""Grey matter mixed with CSF or white matter passes; with a little skull it does not."""


def fem_lead_field(
    conductivity: Floats,
    grey: Bools,
    white: Bools,
    first_voxel_mm: Floats,
    element_mm: int,
    electrodes_mm: Floats,
    sources_mm: Floats,
) -> Floats:
    """(electrodes, sources, 3) in V/(A·m), in the average reference.

    `conductivity` (S/m) and the masks of `grey` and `white` matter are on a 1 mm grid along the
    world's axes.
    """
    mesh = hexahedra.make_hexahedra(conductivity, first_voxel_mm, element_mm)
    slopes = _slopes_at(mesh, _hosts(mesh, grey, white), sources_mm)
    contacts = _contacts(mesh, electrodes_mm)
    matrix = hexahedra.stiffness(mesh)
    # Grounding one node fixes the constant. No current takes that way, as the sums are zero.
    ground = int(matrix.diagonal().argmax())
    matrix[ground, ground] *= 2
    solver = Multigrid(matrix)
    del matrix
    common = contacts.mean(0)
    fields = []
    for start in range(0, len(electrodes_mm), _BLOCK_ELECTRODES):
        currents = contacts[start : start + _BLOCK_ELECTRODES].toarray() - common
        fields.append((slopes @ solver.solve(currents.T)).T)
    return np.vstack(fields).reshape(len(electrodes_mm), len(sources_mm), 3)


def _contacts(mesh: Hexahedra, electrodes_mm: Floats) -> sparse.csr_array:
    """(electrodes, nodes) interpolation at the nearest point of the head."""
    solid = np.flatnonzero(mesh.fill >= 0.5)
    elements = solid[KDTree(mesh.centres_mm[solid]).query(electrodes_mm)[1]]
    local = np.clip((electrodes_mm - mesh.origins_mm[elements]) / mesh.edge_mm, 0, 1)
    rows = np.repeat(np.arange(len(elements)), 8)
    entries = hexahedra.shape_values(local).ravel(), (rows, mesh.nodes[elements].ravel())
    return sparse.csr_array(entries, (len(elements), mesh.n_nodes))


def _hosts(mesh: Hexahedra, grey: Bools, white: Bools) -> Bools:
    """The elements whose field a source may take.

    The field jumps at each boundary, so these are of grey matter. White matter serves only far
    from any, since deep nuclei are often labelled white.
    """
    grey_share, white_share = (
        hexahedra.block_means(mask, mesh.edge_mm)[tuple(mesh.cells.T)] for mask in (grey, white)
    )
    hosts = (grey_share >= _LEAST_GREY) & (mesh.evenness >= _LEAST_EVENNESS)
    if hosts.sum() < 8:
        raise DataError(
            f"The head has only {hosts.sum()} elements of grey matter to hold the sources. "
            "Check that the table of labels is the right one for the label image."
        )
    deep = grey_share + white_share > 0.9
    deep[deep] = KDTree(mesh.centres_mm[hosts]).query(mesh.centres_mm[deep])[0] > _DEEP_MM
    return hosts | deep


def _slopes_at(mesh: Hexahedra, hosts: Bools, sources_mm: Floats) -> sparse.csr_array:
    """(sources · 3, nodes) the gradient per metre, from the centres of the nearest `hosts`."""
    distances_mm, nearest = KDTree(mesh.centres_mm[hosts]).query(sources_mm, 8)
    weights = np.exp(-2 * (distances_mm**2 - distances_mm[:, :1] ** 2) / mesh.edge_mm**2)
    weights /= weights.sum(1, keepdims=True)
    at_centre = hexahedra.shape_slopes(np.full((1, 3), 0.5))[0] * 1000 / mesh.edge_mm
    values = weights[:, :, None, None] * at_centre  # (sources, elements, corners, 3)
    rows = 3 * np.arange(len(sources_mm))[:, None, None, None] + np.arange(3)
    rows, columns = np.broadcast_arrays(rows, mesh.nodes[hosts][nearest][..., None])
    entries = values.ravel(), (rows.ravel(), columns.ravel())
    return sparse.csr_array(entries, (3 * len(sources_mm), mesh.n_nodes))
