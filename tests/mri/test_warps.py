from itertools import permutations, product

import nibabel as nib
import numpy as np
import pytest
from scipy import ndimage

from eegfmri_app.mri import itk
from eegfmri_app.mri.anatomy import conform
from eegfmri_app.mri.grids import Volume, box
from eegfmri_app.mri.resample import Resampler
from eegfmri_app.mri.warps import Mapping
from tests.mri_data import MARKER_MNI, blob, scan, scanner_grid, to_head, true_mapping

POINTS_MNI = np.random.default_rng(0).uniform(-60, 60, (200, 3))


def test_a_mapping_survives_storage_and_its_inverse_undoes_it():
    mapping = Mapping.from_image(true_mapping().image())
    np.testing.assert_allclose(mapping(POINTS_MNI), to_head(POINTS_MNI), atol=0.05)
    inverse = mapping.inverse(scanner_grid(5.0))
    np.testing.assert_allclose(inverse(to_head(POINTS_MNI)), POINTS_MNI, atol=0.1)


def test_an_affine_mapping_carries_on_beyond_its_grid():
    grid = box(POINTS_MNI, 20.0)
    mapping = Mapping.from_shifts(
        (0.1 * grid.points() + 5).reshape(*grid.data.shape, 3), grid.affine
    )
    np.testing.assert_allclose(mapping(5 * POINTS_MNI), 5.5 * POINTS_MNI + 5, atol=1e-6)


def test_ants_reads_a_stored_field_as_we_do(tmp_path):
    true_mapping().image().to_filename(tmp_path / "field.nii.gz")
    mapping = itk.stored_mapping(tmp_path / "field.nii.gz", box(POINTS_MNI, 5.0, margin_mm=5))
    np.testing.assert_allclose(mapping(POINTS_MNI), to_head(POINTS_MNI), atol=0.05)


@pytest.mark.parametrize("extend", [False, True])
def test_interpolation_between_parallel_grids_equals_scipys(extend):
    volume = Volume(np.random.default_rng(0).random((7, 8, 1), np.float32), np.eye(4))
    matrix = nib.affines.from_matvec(np.diag([0.5, -1.3, 1.0]), [-1.5, 9.1, -1.0])
    grid, mode = Volume(np.zeros((19, 10, 3)), matrix), "nearest" if extend else "constant"
    theirs = ndimage.affine_transform(volume.data, matrix, 0, (19, 10, 3), order=1, mode=mode)
    np.testing.assert_allclose(volume.on(grid, extend=extend).data, theirs, rtol=1e-6)


def test_left_stays_left_in_all_48_axis_orders():
    grid = scanner_grid(8.0, tilt=0.2)
    marked = grid.holding(scan("head", grid).data + 5000 * blob(grid, MARKER_MNI, 8.0)).image()
    left, right = to_head(np.array([MARKER_MNI, MARKER_MNI * [-1, 1, 1]]))
    for order, signs in product(permutations(range(3)), product((1, -1), repeat=3)):
        stored = Volume.of(marked.as_reoriented(np.column_stack([order, signs])))
        bold = Resampler(stored, np.array([left, right])).series([stored.data], np.eye(4)[None])[0]
        for values in (bold, conform(stored).sample(np.array([left, right]))):
            assert values[0] > 5 * values[1]
        seen_by_itk = itk.as_itk(stored)
        peak = np.unravel_index(seen_by_itk.numpy().argmax(), stored.data.shape)
        lps = seen_by_itk.origin + seen_by_itk.direction @ np.multiply(seen_by_itk.spacing, peak)
        assert lps * [-1, -1, 1] == pytest.approx(left, abs=6)


def test_fine_oblique_voxels_are_conformed_to_one_millimetre_along_the_axes():
    affine = nib.affines.from_matvec(nib.eulerangles.euler2mat(0.1) * 0.8, [10, 20, 30])
    conformed = conform(Volume(np.pad(np.ones((90, 90, 90), np.float32), 8), affine))
    np.testing.assert_allclose(conformed.affine[:3, :3], np.eye(3))
    assert conformed.data.sum() == pytest.approx(72**3, rel=0.01)
