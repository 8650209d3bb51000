import nibabel as nib
import numpy as np
import pytest

from eegfmri_app.errors import DataError
from eegfmri_app.mri import anatomy as numerics
from eegfmri_app.mri.grids import Volume, transform
from eegfmri_app.mri.realign import rigid_matrix
from eegfmri_app.report.section import ReportSection, load_sections
from eegfmri_app.resources.templates import DEFAULT_SPACE, load_target, load_template
from eegfmri_app.steps.anatomy import load_warp, preprocess_anatomy, save_anatomy
from eegfmri_app.steps.images import read_volume
from tests.mri_data import MARKER_MNI, blob, noisy, save, scan, scanner_grid, to_head, to_mni

GRID = scanner_grid(2.5, (190, 240, 250), tilt=-0.1, centre_mni=(0, -16, -10))
BRAIN = Volume.of(load_template().grid)
POINTS_MNI = BRAIN.points(BRAIN.data > 0)[::50]


@pytest.fixture(scope="module")
def target():
    return numerics.Target.of(load_target(DEFAULT_SPACE))


@pytest.fixture(scope="module")
def preprocessed(tmp_path_factory):
    """From a biased, defaced, oblique T1w in sagittal order, and a second one that is cut short."""
    folder = tmp_path_factory.mktemp("anatomy")
    _, y, z = to_mni(GRID.points()).T.reshape(3, *GRID.data.shape)
    data = noisy(scan("head", GRID).data * np.exp(y / 300), 8) * ~((y > 45) & (z < -35))
    good = save(folder / "run-1_T1w.nii", data, GRID.affine, "PSL")
    damaged = save(folder / "run-2_T1w.nii.gz", data, GRID.affine)
    damaged.path.write_bytes(damaged.path.read_bytes()[:5000])
    return preprocess_anatomy("01", [good, damaged], DEFAULT_SPACE, 0, folder / "out")


def test_the_planted_warp_is_found_in_both_directions(preprocessed):
    warp = load_warp(preprocessed)
    errors = np.linalg.norm(warp.points_to_t1w(POINTS_MNI) - to_head(POINTS_MNI), axis=1)
    assert errors.mean() < 1.2
    back = warp.points_to_template(warp.points_to_t1w(POINTS_MNI))
    assert np.abs(back - POINTS_MNI).max() < 0.7


def test_images_keep_their_side_through_the_warp(preprocessed):
    warp, grid = load_warp(preprocessed), GRID.at(4.0)
    in_template = warp.points_to_t1w.pull(grid.holding(blob(grid, MARKER_MNI)), BRAIN)
    in_t1w = warp.points_to_template.pull(in_template, grid)
    for volume, expected in ((in_template, MARKER_MNI), (in_t1w, to_head(MARKER_MNI[None])[0])):
        assert volume.points()[volume.data.argmax()] == pytest.approx(expected, abs=3.1)


def test_the_brain_and_its_tissues_are_found_and_the_bias_is_removed(preprocessed):
    t1w, tissues = read_volume(preprocessed.t1w), read_volume(preprocessed.tissues)
    truth = scan("labels", tissues).data
    for ours, true, least in (
        (tissues.data > 0, truth > 0, 0.95),
        (tissues.data == 2, truth == 2, 0.8),
    ):
        assert 2 * np.sum(ours & true) / (ours.sum() + true.sum()) > least
    white = truth == 2
    y = to_mni(t1w.points(white))[:, 1]
    ratio = t1w.data[white] / scan("head", t1w).data[white]
    assert ratio[y > 20].mean() / ratio[y < -60].mean() == pytest.approx(1, abs=0.08)
    assert not preprocessed.skull_stripped


def test_only_the_damaged_image_is_flagged(preprocessed):
    (flag,) = preprocessed.flags
    assert "run-2_T1w.nii.gz cannot be read" in flag


def test_a_stripped_brain_far_from_the_origin_is_placed_and_known_as_stripped(target):
    away = rigid_matrix(np.array([120.0, -90, 150, -0.6, 0, 0]), np.zeros(3))
    brain = scan("brain", GRID).moved(away)
    found = transform(numerics.find_affine(brain, target, seed=0), POINTS_MNI)
    # An affine cannot follow the bend, which moves points by 3 mm.
    assert np.linalg.norm(found - transform(away, to_head(POINTS_MNI)), axis=1).mean() < 2.5
    assert numerics.is_stripped(brain, brain.holding(brain.data > 100))


def test_several_images_are_aligned_and_averaged_but_not_a_stranger():
    grid = GRID.at(3.0)
    moved = rigid_matrix(np.array([12.0, -20, 9, 0.15, 0.05, 0]), np.zeros(3))
    clean = scan("head", grid)
    first = grid.holding(noisy(clean.data, 40, 1))
    second = grid.holding(2 * noisy(scan("head", grid, moved).data, 40, 2))
    mean, fits = numerics.average([first, second, grid.holding(first.data[:, ::-1])], seed=0)
    alone, _ = numerics.average([first], seed=0)
    head = clean.data > 100
    ours, theirs = (1 - np.corrcoef(v.data[head], clean.data[head])[0, 1] for v in (mean, alone))
    assert ours < 0.75 * theirs
    assert fits[1] > numerics.MIN_MATCH > fits[2]


def test_a_failed_warp_is_flagged_in_the_record_and_the_report(preprocessed, target, tmp_path):
    right = load_warp(preprocessed).points_to_t1w
    shift = nib.affines.from_matvec(np.eye(3), [0, 6, 0])
    wrong = numerics.Mapping(shift @ right.affine, right.shifts, right.grid_affine)
    images = map(read_volume, (preprocessed.t1w, preprocessed.mask, preprocessed.tissues))
    fit, section = numerics.AnatomyFit(*images, wrong), ReportSection("anatomy", "Anatomy")
    anatomy = save_anatomy("01", fit, target, DEFAULT_SPACE, section, [], tmp_path)
    assert "The warp to the template failed" in anatomy.flags[0]
    assert load_sections(tmp_path)[0]["attention"] == list(anatomy.flags)


@pytest.mark.parametrize(
    ("voxel_mm", "codes", "level", "reason"),
    [
        (4, (2, 0), 0, "shows no head"),
        (4, (0, 0), 1, "left cannot be told from right"),
        (4, (1, 1), 1, "mirror images"),
        (0.004, (2, 0), 1, "not the size of a head"),
    ],
)
def test_an_unusable_t1w_is_named_with_the_reason(tmp_path, voxel_mm, codes, level, reason):
    file = save(tmp_path / "T1w.nii", np.zeros((40, 40, 40)), np.eye(4))
    image = nib.Nifti1Image(np.full((40, 40, 40), level, np.float32), None)
    image.set_sform(np.diag([voxel_mm] * 3 + [1]), codes[0])
    image.set_qform(np.diag([-voxel_mm, voxel_mm, voxel_mm, 1]), codes[1])
    image.to_filename(file.path)
    with pytest.raises(DataError, match=rf"T1w\.nii .*{reason}"):
        preprocess_anatomy("01", [file], DEFAULT_SPACE, 0, tmp_path / "out")
