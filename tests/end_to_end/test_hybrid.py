"""Real T1w, BOLD and EEG with synthetic artifacts, through installed copies of the package."""

import shutil
import sys
from pathlib import Path

import bids
import mne
import mne_bids
import nibabel as nib
import numpy as np
import pytest
from nilearn.glm.first_level import FirstLevelModel

from eegfmri_app.report.brain import peak_mni
from tests.command import app, checksums, numbers, started, table
from tests.end_to_end import installed

SPACE = "space-MNI152NLin2009aSym"
RUN = "sub-02_task-oneback_run-1"
ANALYSES = ("--analyses", "power", "task")


def both_levels(command, study, out):
    printed = app(study, out, "participant", *ANALYSES, command=[command], cwd=out.parent)
    assert printed.splitlines()[-1] == f"Report: {out / 'sub-02.html'}"
    group = app(study, out, "group", command=[command], cwd=out.parent)
    assert group.splitlines()[-1] == f"Report: {out / 'group.html'}"
    return printed


@pytest.fixture(scope="module")
def out(hybrid_study, tmp_path_factory):
    folder, before = tmp_path_factory.mktemp("wheel"), checksums(hybrid_study)
    both_levels(installed.from_wheel(folder), hybrid_study, folder / "out")
    assert checksums(hybrid_study) == before
    return folder / "out"


def statmap(out, analysis, contrast):
    name = f"sub-02_task-oneback_{SPACE}_contrast-{contrast}_stat-z_statmap.nii.gz"
    return nib.load(out / "sub-02" / analysis / name)


def test_the_loose_electrode_is_marked_bad(out):
    channels = table(out / "sub-02" / "eeg" / f"{RUN}_desc-clean_channels.tsv").set_index("name")
    assert channels.loc["P1", "status"] == "bad"
    assert (channels["status"] == "bad").sum() <= 4


@pytest.mark.filterwarnings("ignore")
def test_alpha_power_predicts_the_real_activation_with_a_negative_sign(out, hybrid_study):
    func = out / "sub-02" / "func"
    mask = nib.load(func / f"{RUN}_{SPACE}_desc-brain_mask.nii.gz")
    events = table(hybrid_study / "sub-02" / "func" / f"{RUN}_events.tsv").assign(trial_type="task")
    model = FirstLevelModel(2.0, slice_time_ref=0.5, smoothing_fwhm=6, mask_img=mask)
    model.fit(func / f"{RUN}_{SPACE}_desc-preproc_bold.nii.gz", events)
    inside = mask.get_fdata() > 0
    task = model.compute_contrast("task").get_fdata()[inside]
    alpha = statmap(out, "power", "alphaAbsolute").get_fdata()[inside]
    assert np.corrcoef(alpha, task)[0, 1] <= -0.7
    assert alpha[task > 5].mean() <= -2.5
    assert np.corrcoef(statmap(out, "task", "task").get_fdata()[inside], task)[0, 1] > 0.8


def test_task_puts_the_bold_peak_and_the_alpha_decrease_at_the_back_of_the_real_head(out):
    bold, alpha = statmap(out, "task", "task"), statmap(out, "task", "task_band-alpha")
    assert bold.get_fdata().max() > -bold.get_fdata().min() and peak_mni(bold)[1] < -70
    assert alpha.get_fdata().min() < -5 and peak_mni(alpha)[1] < -60
    change = nib.load(next(out.glob("sub-02/task/*contrast-task_band-alpha_stat-change*.nii.gz")))
    assert peak_mni(change)[1] < -70 and change.get_fdata().min() < -change.get_fdata().max()


def test_the_defaced_t1w_gives_an_individual_head(out):
    quality = table(out / "group" / "quality" / "quality.tsv").iloc[0]
    assert quality["head_model"] == "individual, FEM" and quality["electrode_fit_mm"] < 4
    assert 4 < quality["skull_thickness_mm"] < 8 and 5 < quality["scalp_thickness_mm"] < 10
    electrodes = table(out / "sub-02" / "head" / f"{RUN}_desc-fitted_electrodes.tsv")
    assert not electrodes.set_index("name").loc["P1", "used"]


def test_one_subject_gives_a_group_report_that_says_what_was_left_out(out):
    assert "The group tests were left out" in (out / "group.html").read_text()
    assert table(out / "group" / "power" / "task-oneback_tests.tsv").empty


def test_the_derivatives_are_valid_and_load_in_pybids_and_mne(out):
    validator = Path(sys.executable).with_name("bids-validator-deno")
    assert "BIDS compatible" in installed.run(validator, out, "--ignoreWarnings")
    layout = bids.BIDSLayout(out, validate=False, is_derivative=True)
    (bold,) = layout.get(suffix="bold", desc="preproc", extension=".nii.gz")
    assert bold.get_metadata()["RepetitionTime"] == 2 and bold.get_image().shape[3] == 156
    (header,) = layout.get(suffix="eeg", desc="clean", extension=".vhdr")
    raw = mne.io.read_raw_brainvision(header.path, verbose="ERROR")
    assert (
        raw.info["sfreq"] == 250 and list(raw.annotations.description).count("Response/R128") == 156
    )
    through_bids = mne_bids.read_raw_bids(
        mne_bids.get_bids_path_from_fname(header.path), verbose="ERROR"
    )
    assert "P1" in through_bids.info["bads"]


def test_a_git_url_installs_the_same_files_and_gives_the_same_results(out, hybrid_study, tmp_path):
    command = installed.from_git(tmp_path)
    packages = [next(folder.glob("venv/lib/*/*/eegfmri_app")) for folder in (out.parent, tmp_path)]
    wheel, git = ({k: v for k, v in checksums(p).items() if ".pyc" not in k} for p in packages)
    assert wheel == git
    before = numbers(out / "sub-02")
    for folder in ("sub-02/eeg", "sub-02/power", "group"):
        shutil.rmtree(out / folder)
    assert started(both_levels(command, hybrid_study, out)) == {
        f"{RUN} EEG",
        "sub-02_task-oneback power",
    }
    assert numbers(out / "sub-02") == before
