import nibabel as nib
import numpy as np
import pytest
from nibabel.affines import apply_affine
from scipy.sparse.csgraph import connected_components

from eegfmri_app.mri.grids import Volume
from eegfmri_app.resources.head import MNI305_TO_MNI152, standard_electrodes, template_head
from eegfmri_app.resources.surface import template_cortex, template_grid, template_surface
from eegfmri_app.resources.templates import load_template
from eegfmri_app.sources.shells import INNER_SKULL, SCALP


def coordinates_image():
    """Three volumes on the BOLD grid, which hold each voxel's x, y and z."""
    grid = load_template().grid
    world = apply_affine(grid.affine, np.moveaxis(np.indices(grid.shape), 0, -1))
    return nib.Nifti1Image(world.astype(np.float32), grid.affine)


def sampled(space, image):
    """(volumes, sources) from all voxels of a 4D image."""
    everywhere = nib.Nifti1Image(np.ones(image.shape[:3], np.uint8), image.affine)
    return (space.sampling_matrix(everywhere) @ image.get_fdata().reshape(-1, image.shape[3])).T


@pytest.mark.parametrize("spacing_mm", [4.0, 6.0, 12.0])
def test_the_grid_is_symmetric_and_in_the_order_of_its_mask(spacing_mm):
    grid = template_grid(spacing_mm)
    voxels = np.argwhere(np.asarray(grid.mask.dataobj))
    np.testing.assert_allclose(apply_affine(grid.mask.affine, voxels), grid.positions_mni)
    assert (grid.positions_mni[:, 0] > 0).mean() == pytest.approx(0.5, abs=0.003)
    assert 900 < grid.n_sources * spacing_mm**3 / 1000 < 1500  # ml
    values = np.arange(2.0 * grid.n_sources).reshape(2, -1)
    np.testing.assert_allclose(sampled(grid, grid.to_image(values)), values, rtol=1e-5)


@pytest.mark.parametrize(("make", "tolerance_mm"), [(template_grid, 1e-3), (template_surface, 2.7)])
def test_sampling_and_painting_keep_their_places(make, tolerance_mm):
    space, world = make(), coordinates_image()
    misses_mm = np.linalg.norm(sampled(space, world).T - space.positions_mni, axis=1)
    assert misses_mm.max() < tolerance_mm
    painted = space.to_image(space.positions_mni.T, like=world).get_fdata()
    covered = space.to_image(np.ones(space.n_sources), like=world).get_fdata() > 0
    shifts_mm = (painted - world.get_fdata())[covered]
    assert np.abs(shifts_mm).max() <= 5.3
    assert np.abs(shifts_mm.mean(0)).max() < 0.1


def test_a_source_outside_the_mask_gets_nothing():
    grid, world = template_grid(), coordinates_image()
    right = nib.Nifti1Image((world.get_fdata()[..., 0] > 1).astype(np.uint8), world.affine)
    on_left = grid.positions_mni[:, 0] < 0
    np.testing.assert_allclose(grid.sampling_matrix(right).sum(1), ~on_left, atol=1e-5)


def test_neighbours_are_near_and_the_hemispheres_of_the_cortex_are_apart():
    grid, cortex = template_grid(), template_surface()
    a, b = grid.adjacency().nonzero()
    assert np.allclose(np.linalg.norm(grid.positions_mni[a] - grid.positions_mni[b], axis=1), 6)
    a, b = cortex.adjacency().nonzero()
    assert np.median(np.linalg.norm(cortex.positions_mni[a] - cortex.positions_mni[b], axis=1)) < 8
    parts = connected_components(cortex.adjacency())[1]
    assert np.sort(np.bincount(parts))[-2:].sum() > 0.99 * cortex.n_sources
    assert parts[cortex.positions_mni[:, 0].argmin()] != parts[cortex.positions_mni[:, 0].argmax()]


def test_the_cortex_is_in_the_templates_frame_and_faces_outward():
    cortex, grey = template_cortex(), Volume.of(load_template().gm)
    in_mni305 = apply_affine(np.linalg.inv(MNI305_TO_MNI152), cortex.middle_mm)
    assert grey.sample(cortex.middle_mm).mean() > max(0.6, grey.sample(in_mni305).mean())
    assert np.mean(np.sum(cortex.normals * (cortex.pial_mm - cortex.white_mm), axis=1) > 0) > 0.95


def test_the_template_head_holds_its_sources_and_wears_its_electrodes():
    head = template_head()
    assert head.height_mm(INNER_SKULL, template_surface().positions_mni).max() < 0
    assert np.mean(head.height_mm(INNER_SKULL, template_grid().positions_mni) < 0) > 0.99
    t3, t7, c4, oz, other = standard_electrodes(["T3", "t7", "C4", "Oz", "E12"])
    assert np.array_equal(t3, t7)
    assert t7[0] < -70 < 50 < c4[0]
    assert oz[1] < -110
    assert np.isnan(other).all()
    assert np.abs(head.height_mm(SCALP, np.array([t7, c4, oz]))).max() < 0.5
