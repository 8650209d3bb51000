"""On a tree that is named and filled as fMRIPrep's documentation of its outputs describes."""

import json
import shutil

import h5py
import numpy as np
import pandas as pd
import pytest

from eegfmri_app.bids import fmriprep
from eegfmri_app.bids.records import BoldFiles, ImageFile, Subject
from eegfmri_app.errors import DataError, MissingInputError
from eegfmri_app.jobs import Job
from eegfmri_app.mri.denoise import MOTION
from eegfmri_app.mri.grids import box, transform
from eegfmri_app.report.section import load_sections
from eegfmri_app.settings.mri import MriSettings
from eegfmri_app.steps import mri_jobs
from eegfmri_app.steps.anatomy import load_warp
from eegfmri_app.steps.images import read_series, read_volume
from tests.mri_data import MARKER_MNI, POSE, contrasts, noisy, save, scan, scanner_grid, to_head

SPACE, VOLUMES = "MNI152NLin2009cAsym", 24
RUN = "sub-01/ses-a/func/sub-01_ses-a_task-rest_run-1"
BOLD = f"{RUN}_space-{SPACE}_res-2_desc-preproc_bold"
TRANSFORM = f"sub-01/anat/sub-01_from-T1w_to-{SPACE}_mode-image_xfm.h5"
ENTITIES = {"sub": "01", "ses": "a", "task": "rest", "run": "01"}
MNI_GRID = box(np.array([[-80.0, -115, -76], [80, 85, 92]]), 2.5)


def write_composite_transform(path):
    """The true warp as ITK stores it: a displacement field, then an affine, both in LPS."""
    flip, grid = np.diag([-1.0, -1, 1, 1]), box(np.array([[-96.0, -132, -90], [96, 96, 102]]), 4.0)
    bend = transform(np.linalg.inv(POSE), to_head(grid.points())) - grid.points()
    shifts = (bend * [-1, -1, 1]).reshape(*grid.data.shape, 3).transpose(2, 1, 0, 3)
    affine, placed = flip @ POSE @ flip, flip @ grid.affine
    geometry = [*grid.data.shape, *placed[:3, 3], 4, 4, 4, *placed[:3, :3].ravel() / 4]
    parts = [
        ("Composite", None, None),
        ("Affine", [*affine[:3, :3].ravel(), *affine[:3, 3]], [0, 0, 0]),
        ("DisplacementField", shifts.ravel(), geometry),
    ]
    with h5py.File(path, "w") as file:
        for index, (kind, parameters, fixed) in enumerate(parts):
            group = file.create_group(f"TransformGroup/{index}")
            name = [f"{kind}Transform_float_3_3"]
            group.create_dataset("TransformType", data=name, dtype=h5py.string_dtype("ascii"))
            if parameters is not None:
                group["TransformParameters"] = np.array(parameters, np.float32)
                group["TransformFixedParameters"] = np.array(fixed, float)


@pytest.fixture(scope="module")
def complete(tmp_path_factory):
    root = tmp_path_factory.mktemp("derivatives") / "fmriprep"
    mean = contrasts()["bold"].averaged_on(MNI_GRID).data
    marker = np.linalg.norm(MNI_GRID.points() - MARKER_MNI, axis=1).reshape(mean.shape) < 8
    data = noisy(mean[..., None] + 100 * marker[..., None] * (np.arange(VOLUMES) % 2), 3)
    sidecar = {"RepetitionTime": 2.0, "SliceTimingCorrected": True, "StartTime": 0.3}
    save(root / f"{BOLD}.nii", data, MNI_GRID.affine, "LAS", **sidecar)
    mask = (mean > 400) & (MNI_GRID.points()[:, 2] > -30).reshape(mean.shape)
    save(root / f"{RUN}_space-{SPACE}_res-2_desc-brain_mask.nii.gz", mask, MNI_GRID.affine, "LAS")
    for decoy in ("space-T1w_", "echo-1_", "space-MNIInfant_cohort-2_", "space-MNI152Lin_"):
        (root / f"{RUN}_{decoy}desc-preproc_bold.nii.gz").touch()

    volumes = np.arange(VOLUMES)
    table = pd.DataFrame(np.random.default_rng(0).normal(0, 0.01, (VOLUMES, 6)), columns=MOTION)
    table = table.assign(
        csf=volumes * 7.0,
        framewise_displacement=[np.nan, *np.where(volumes[1:] == 9, 1.5, 0.6)],
        non_steady_state_outlier00=(volumes == 0) * 1.0,
        non_steady_state_outlier01=(volumes == 1) * 1.0,
        motion_outlier00=(volumes == 15) * 1.0,
        a_comp_cor_00=np.sin(volumes),
    )
    table.to_csv(root / f"{RUN}_desc-confounds_timeseries.tsv", sep="\t", index=False, na_rep="n/a")

    grid = scanner_grid(2.5)
    labels = scan("labels", grid).data.astype(int)
    images = {
        "desc-preproc_T1w": scan("head", grid).data,
        "desc-brain_mask": labels > 0,
        "dseg": np.array([0, 2, 3, 1])[labels],  # numbered as early versions did
    }
    for name, image in images.items():
        save(root / f"sub-01/anat/sub-01_{name}.nii.gz", image, grid.affine)
    write_composite_transform(root / TRANSFORM)
    return root


@pytest.fixture
def root(complete, tmp_path):
    return shutil.copytree(complete, tmp_path / "fmriprep")


def perform(job, *known):
    """Run a job, given the results of its earlier jobs in the order of its arguments."""
    results = iter(known)
    return job.step(
        **{k: next(results) if isinstance(v, Job) else v for k, v in job.arguments.items()}
    )


def jobs(root, out_dir, volumes=VOLUMES, **raw_sidecar):
    plan = mri_jobs.plan_mri(None, root, MriSettings(), [], 0, out_dir)
    files = BoldFiles(ENTITIES, (ImageFile(root / "not_fetched.nii", raw_sidecar),), 2.0, volumes)
    anatomy = mri_jobs.anatomy_job(plan, Subject("01", (), ()))
    bold = mri_jobs.bold_job(plan, files, anatomy)
    return anatomy, bold, mri_jobs.confounds_job(plan, files, bold, anatomy, None, None)


def test_anatomy_bold_and_confounds_are_taken_without_any_raw_image(complete, tmp_path):
    anatomy_job, bold_job, confounds_job = jobs(complete.parent, tmp_path)
    anatomy = perform(anatomy_job)
    points = np.random.default_rng(0).uniform(-50, 50, (100, 3))
    np.testing.assert_allclose(load_warp(anatomy).points_to_t1w(points), to_head(points), atol=0.1)
    tissues = read_volume(anatomy.tissues)
    assert np.mean(tissues.data == scan("labels", tissues).data) > 0.99

    bold = perform(bold_job, anatomy)
    assert (bold.space, bold.reference_time_s, bold.flags, anatomy.flags) == (SPACE, 0.3, (), ())
    mask = read_volume(bold.mask)
    inside = mask.points(mask.data > 0)
    changing = read_series(bold.path, mask.data > 0).std(axis=0) > 25
    assert inside[changing].mean(axis=0) == pytest.approx(MARKER_MNI, abs=0.7)
    assert inside[:, 2].min() >= -30

    confounds = perform(confounds_job, bold, anatomy)
    table = pd.read_csv(confounds.path, sep="\t")
    assert np.flatnonzero(~confounds.usable).tolist() == [0, 1, 9]
    assert table["csf"].tolist() == (7.0 * np.arange(VOLUMES)).tolist()
    assert "white_matter" in table
    assert "a_comp_cor_01" not in table


def test_without_a_transform_or_a_start_time_the_report_says_what_stands_in(root, tmp_path):
    (root / TRANSFORM).unlink()
    (root / f"{BOLD}.json").write_text(json.dumps({"RepetitionTime": 2.0}))
    anatomy_job, bold_job, _ = jobs(root, tmp_path / "out", SliceTiming=[0, 0.8, 1.6])
    bold = perform(bold_job)
    assert anatomy_job is None
    assert bold.reference_time_s == 0.8
    assert ["has no StartTime" in flag for flag in bold.flags] == [True]
    assert f"lack *_from-T1w_to-{SPACE}_mode-image_xfm.h5" in str(load_sections(tmp_path / "out"))


def test_each_missing_file_of_a_run_is_named(root, tmp_path):
    (root / f"{RUN}_desc-confounds_timeseries.tsv").unlink()
    mask = root / f"{RUN}_space-{SPACE}_res-2_desc-brain_mask.nii.gz"
    mask.unlink()
    mask.symlink_to(tmp_path / "annex")
    named = r"brain_mask.nii.gz \(a link without content\), .*_desc-confounds_timeseries.tsv"
    with pytest.raises(MissingInputError, match=named):
        perform(jobs(root, tmp_path / "out")[1])


def test_trimmed_outputs_and_a_damaged_transform_are_refused(root, tmp_path):
    (root / TRANSFORM).write_bytes(b"not a transform")
    anatomy_job, bold_job, _ = jobs(root, tmp_path / "out", volumes=VOLUMES + 4)
    with pytest.raises(DataError, match=r"xfm\.h5 is not a transform"):
        perform(anatomy_job)
    with pytest.raises(DataError, match=r"has 24 volumes.* raw run 28"):
        perform(bold_job, None)


def test_a_space_that_is_not_there_is_refused_with_those_that_are(complete, tmp_path):
    assert fmriprep.choose_space(complete, "MNI152Lin") == "MNI152Lin"
    with pytest.raises(MissingInputError, match=rf"found: MNI152Lin, {SPACE}, MNIInfant, T1w"):
        fmriprep.choose_space(complete, "MNI152NLin6Asym")
    with pytest.raises(MissingInputError, match="holds no sub-"):
        fmriprep.find_root(tmp_path)
