from dataclasses import replace

import mne
import numpy as np
import pytest
from scipy import sparse

from benchmarks import source_forward as ball
from eegfmri_app.errors import DataError
from eegfmri_app.sources import hexahedra, sphere
from eegfmri_app.sources.bem import solve_bem
from eegfmri_app.sources.fem import fem_lead_field
from eegfmri_app.sources.multigrid import Multigrid
from eegfmri_app.sources.shells import Shells

ELECTRODES_MM, SOURCES_MM = ball.sphere_layout(16, 200)


def test_the_series_for_the_sphere_agrees_with_mnes_approximation():
    names = [str(number) for number in range(16)]
    positions = dict(zip(names, ELECTRODES_MM / 1000, strict=True))
    with mne.use_log_level("ERROR"):
        info = mne.create_info(names, 100, "eeg")
        info.set_montage(mne.channels.make_dig_montage(positions, coord_frame="head"))
        layers = {"relative_radii": ball.RADII_MM / 92, "sigmas": ball.SIGMAS}
        model = mne.make_sphere_model((0, 0, 0), 0.092, **layers)
        points = {"rr": SOURCES_MM / 1000, "nn": sphere.unit(SOURCES_MM)}
        space = mne.setup_volume_source_space(pos=points)
        theirs = mne.make_forward_solution(info, None, space, model, meg=False)["sol"]["data"]
    ours = ball.sphere_lead_field(ELECTRODES_MM, SOURCES_MM)
    rdm, magnitude = ball.errors(ours, theirs.reshape(ours.shape))
    assert np.median(rdm) < 0.01
    assert np.median(magnitude) == pytest.approx(1, abs=0.02)


@pytest.mark.parametrize(("element_mm", "most_rdm"), [(3, 0.05), (2, 0.03)])
def test_fem_matches_the_layered_sphere(element_mm, most_rdm):
    found = ball.fem_in_sphere(element_mm, ELECTRODES_MM, SOURCES_MM)
    rdm, magnitude = ball.errors(found, ball.sphere_lead_field(ELECTRODES_MM, SOURCES_MM))
    assert np.median(rdm) <= most_rdm
    assert np.median(magnitude) == pytest.approx(1, abs=0.06)


def test_bem_matches_the_three_layer_sphere():
    shells = Shells(np.zeros(3), ball.RADII_MM[1:, None] * np.ones(sphere.DIRECTIONS))
    bem = solve_bem(shells, ball.SIGMAS[[0, 2, 3]], 642)
    found = bem.lead_field(ELECTRODES_MM, SOURCES_MM)
    exact = ball.sphere_lead_field(ELECTRODES_MM, SOURCES_MM, ball.SIGMAS[[0, 0, 2, 3]])
    rdm, magnitude = ball.errors(found, exact)
    assert np.median(rdm) <= 0.05
    assert np.median(magnitude) == pytest.approx(1, abs=0.1)

    # A bulge between the mesh's vertices holds a source that the mesh does not.
    bulged = shells.radii_mm + 15 * (np.arange(sphere.DIRECTIONS) >= 642)
    outside_mm = 86 * sphere.icosphere()[0][[700]]
    moved = replace(bem, shells=Shells(np.zeros(3), bulged)).lead_field(ELECTRODES_MM, outside_mm)
    assert np.abs(moved).max() < 2 * np.abs(found).max()


@pytest.mark.parametrize("edge_mm", [2, 3, 4])
def test_a_layer_thinner_than_an_element_keeps_its_whole_resistance(edge_mm):
    profile = np.full(edge_mm + 1, 1.0)
    profile[1] = 0.01
    shapes = hexahedra.shape_functions(profile[None, :, None, None] * np.ones((edge_mm + 1,) * 3))
    resistances = np.cumsum([0, *(1 / profile[1:] + 1 / profile[:-1])])
    far_face = shapes[0][..., hexahedra.CORNERS[:, 0] == 1].sum(-1)
    np.testing.assert_allclose(far_face[:, 1, 1], resistances / resistances[-1])
    np.testing.assert_allclose(shapes.sum(-1), 1)


def test_multigrid_agrees_with_a_direct_solve():
    rng = np.random.default_rng(0)
    conductivity = rng.choice([0.01, 0.3, 1.7], (8, 8, 8)).repeat(3, 0).repeat(3, 1).repeat(3, 2)
    matrix = hexahedra.stiffness(hexahedra.make_hexahedra(conductivity, np.zeros(3), 2))
    assert abs(matrix - matrix.T).max() < 1e-12
    matrix = sparse.csr_array(matrix + sparse.eye_array(matrix.shape[0]) * 1e-6)
    right_sides = rng.standard_normal((matrix.shape[0], 3)) * [1, 1e3, 0]
    exact = sparse.linalg.spsolve(matrix, right_sides)
    misses = np.linalg.norm(Multigrid(matrix).solve(right_sides) - exact, axis=0)
    assert (misses <= 1e-3 * np.linalg.norm(exact, axis=0)).all()


def test_an_island_beside_the_head_takes_no_electrode_and_a_head_needs_grey_matter():
    conductivity = np.zeros((40, 30, 30), np.float32)
    conductivity[:30] = 0.3
    grey = conductivity > 0
    electrodes_mm = np.array([[34.0, 15, 15], [0, 15, 15], [15, 0, 15]])
    others = np.zeros_like(grey), np.zeros(3), 3, electrodes_mm, np.full((1, 3), 14.0)
    alone = fem_lead_field(conductivity, grey, *others)
    conductivity[34:36, 14:17, 14:17] = 0.3
    np.testing.assert_allclose(fem_lead_field(conductivity, grey, *others), alone)
    assert alone[0, 0, 0] > 0 > alone[1, 0, 0]  # positive where the dipole points
    with pytest.raises(DataError, match="0 elements of grey matter"):
        fem_lead_field(conductivity, np.zeros_like(grey), *others)
