"""Lead fields of a labelled head, by the finite element method and reciprocity.

The potential that a dipole p at r gives an electrode equals p · ∇φ(r), where φ is the potential
of a unit current into that electrode. So there is one solve for each electrode, however many
sources there are, and no dipole has to be put into the mesh.
"""

import numpy as np
from scipy import ndimage, sparse
from scipy.spatial import KDTree

from eegfmri_app.arrays import Bools, Floats
from eegfmri_app.errors import DataError
from eegfmri_app.sources import hexahedra
from eegfmri_app.sources.hexahedra import Hexahedra
from eegfmri_app.sources.multigrid import Multigrid

_DEEP_MM = 6.5
_LEAST_GREY = 0.5
_LEAST_CONDUCTIVITY = 0.2
"""Of grey matter's. An element that holds some CSF or white matter passes; bone does not."""
_CONTACT_VOXELS = 6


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
    head = hexahedra.largest_conductor(conductivity)
    mesh = hexahedra.make_hexahedra(conductivity * head, first_voxel_mm, element_mm)
    floor = _LEAST_CONDUCTIVITY * conductivity.min(where=grey, initial=np.inf)
    slopes = _slopes_at(mesh, _hosts(mesh, grey, white, floor), sources_mm)
    contacts = _contacts(mesh, head, electrodes_mm)
    matrix = hexahedra.stiffness(mesh)
    # Grounding one node fixes the constant. No current takes that way, as the sums are zero.
    ground = int(matrix.diagonal().argmax())
    matrix[ground, ground] *= 2
    solver = Multigrid(matrix)
    del matrix
    common = contacts.mean(0)
    # A wider block reads the matrix less often, but a fine mesh has no memory to spare for one.
    fields, block = [], 32 if mesh.n_nodes < 300_000 else 16
    for start in range(0, len(electrodes_mm), block):
        currents = contacts[start : start + block].toarray() - common
        fields.append((slopes @ solver.solve(currents.T)).T)
    return np.vstack(fields).reshape(len(electrodes_mm), len(sources_mm), 3)


def _contacts(mesh: Hexahedra, head: Bools, electrodes_mm: Floats) -> sparse.csr_array:
    """(electrodes, nodes) gives the mean potential of the nearest voxels of skin."""
    skin = np.argwhere(head & ~ndimage.binary_erosion(head))
    distances_mm, nearest = KDTree(skin + mesh.first_voxel_mm).query(electrodes_mm, _CONTACT_VOXELS)
    weights = _gaussian_shares(distances_mm, 0.7)
    rows = np.repeat(np.arange(len(nearest)), _CONTACT_VOXELS)
    means = sparse.csr_array((weights.ravel(), (rows, np.arange(len(rows)))))
    return means @ mesh.interpolation(skin[nearest.ravel()])


def _hosts(mesh: Hexahedra, grey: Bools, white: Bools, floor: float) -> Bools:
    """The elements whose field a source may take; no voxel of theirs conducts less than `floor`.

    The field jumps at each boundary, so these are of grey matter. White matter serves only far
    from any, since deep nuclei are often labelled white.
    """
    grey_share = mesh.share_of(grey)
    hosts = (grey_share >= _LEAST_GREY) & (mesh.conductivity.min((1, 2, 3)) >= floor)
    if hosts.sum() < 8:
        raise DataError(
            f"The head has only {hosts.sum()} elements of grey matter to hold the sources. "
            "Check that the table of labels is the right one for the label image."
        )
    deep = grey_share + mesh.share_of(white) > 0.9
    deep[deep] = KDTree(mesh.centres_mm[hosts]).query(mesh.centres_mm[deep])[0] > _DEEP_MM
    return hosts | deep


def _slopes_at(mesh: Hexahedra, hosts: Bools, sources_mm: Floats) -> sparse.csr_array:
    """(sources · 3, nodes) the gradient per metre, from the centres of the nearest `hosts`."""
    distances_mm, nearest = KDTree(mesh.centres_mm[hosts]).query(sources_mm, 8)
    weights = _gaussian_shares(distances_mm, mesh.edge_mm / 2)
    at_centre = (2 * hexahedra.CORNERS - 1) / 4 * 1000 / mesh.edge_mm
    values = weights[:, :, None, None] * at_centre  # (sources, elements, corners, 3)
    rows = 3 * np.arange(len(sources_mm))[:, None, None, None] + np.arange(3)
    rows, columns = np.broadcast_arrays(rows, mesh.nodes[hosts][nearest][..., None])
    entries = values.ravel(), (rows.ravel(), columns.ravel())
    return sparse.csr_array(entries, (3 * len(sources_mm), mesh.n_nodes))


def _gaussian_shares(distances_mm: Floats, sigma_mm: float) -> Floats:
    """(points, neighbours) that sum to 1, from distances in rising order."""
    weights = np.exp((distances_mm[:, :1] ** 2 - distances_mm**2) / (2 * sigma_mm**2))
    return weights / weights.sum(1, keepdims=True)
