"""The two group decompositions on an untidy group whose EEG and BOLD share only the task."""

from dataclasses import dataclass, replace

import mne
import nibabel as nib
import numpy as np
import pandas as pd
import pytest

from eegfmri_app.analyses import registry
from eegfmri_app.analyses.components import Courses, artifact_correlations
from eegfmri_app.analyses.electrodes import common_electrodes
from eegfmri_app.analyses.envelope_ica.settings import Settings as EnvelopeSettings
from eegfmri_app.analyses.members import as_groups
from eegfmri_app.analyses.spectral_ica.settings import Settings as SpectralSettings
from eegfmri_app.bids.ledger import Ledger
from eegfmri_app.bids.writing import read_written_table
from eegfmri_app.errors import DataError, UnsupportedError
from eegfmri_app.report.section import load_sections
from eegfmri_app.simulate.aligned import write_aligned_study
from eegfmri_app.simulate.plants.rhythms import ALPHA, VISUAL_RESPONSE
from eegfmri_app.simulate.study import Study
from eegfmri_app.workflows import graph
from eegfmri_app.workflows.plugins import Plugin
from tests.studies import run_analysis, run_jobs, run_participants

SETTINGS = {
    "envelope-ica": EnvelopeSettings(levels=("electrode",), components=4, starts=3),
    "spectral-ica": SpectralSettings(power_types=("absolute",), components=4, starts=3),
}


@dataclass(frozen=True)
class Untidy(Study):
    """Subject 2 has another TR, 3 a second run too short to fit, and 4 a second good one."""

    def scenes(self, subject):
        first, second = super().scenes(subject)
        yield replace(first, tr_s=1.0, volumes=400) if subject == 2 else first
        if subject in (3, 4):
            yield replace(second, volumes=40) if subject == 3 else second


@pytest.fixture(scope="module")
def runs(tmp_path_factory, leadfields):
    plants = (replace(ALPHA, task_gain=3.0, bold_percent=0.0), VISUAL_RESPONSE)
    study = Untidy(runs=2, channels=32, plants=plants, coupled=False)
    runs = write_aligned_study(tmp_path_factory.mktemp("study"), study, 9, leadfields)
    fewer = mne.pick_info(runs[0].info(), range(2, 32))
    mne.io.write_info(runs[0].files["info"], fewer, overwrite=True)
    mask = runs[1].mask()
    slab = np.array(mask.dataobj) * (np.arange(mask.shape[2]) < 12)
    nib.Nifti1Image(slab.astype(np.uint8), mask.affine).to_filename(runs[1].files["mask"])
    return runs


def attention(out_dir, name):
    sections = load_sections(out_dir / "group")
    return " ".join(
        line for s in sections if s["topic"].startswith(name) for line in s["attention"]
    )


@pytest.mark.parametrize("name", SETTINGS)
def test_a_shared_task_is_not_taken_for_coupling_and_differences_are_reported(runs, name):
    (group,) = run_analysis(name, runs, SETTINGS[name])
    tests = read_written_table(group.out_dir / "group" / name / "task-blocks_tests.tsv")
    maps = tests[tests["test"].str.startswith("BOLD")]
    assert set(maps["n"]) == {6}
    least_p = maps.groupby("question")["p_family"].min()
    assert least_p["task"] < 0.05 < least_p["coupling"]
    assert "only the 30 electrodes that all have" in attention(group.out_dir, name)
    if name == "envelope-ica":
        assert "sub-03_task-blocks_run-2 has no BOLD signatures" in attention(group.out_dir, name)
        assert "The TRs differ (1 to 2 s)" in attention(group.out_dir, name)


@pytest.mark.parametrize("name", SETTINGS)
def test_one_subject_gets_patterns_and_a_report_that_says_what_was_left_out(runs, name):
    (group,) = run_analysis(name, runs[:1], SETTINGS[name])
    assert read_written_table(group.out_dir / "group" / name / "task-blocks_tests.tsv").empty
    assert "The group tests were left out" in attention(group.out_dir, name)


@pytest.mark.parametrize("name", SETTINGS)
def test_a_seed_gives_the_same_components_with_any_number_of_processes(runs, name, tmp_path):
    groups = as_groups(run_participants(name, runs[:2], SETTINGS[name]), 0, 99)
    out_dir, found = groups[0].out_dir, []
    for nprocs in (1, 2):
        engine = graph.Engine(tmp_path / str(nprocs), nprocs, 8.0, Plugin(), {}, lambda line: None)
        jobs = registry.load(name).group(groups, SETTINGS[name])
        graph.run_jobs({Ledger.of_group(out_dir, name): jobs}, engine)
        (patterns,) = (out_dir / "group" / name).glob("*_patterns.tsv")
        found.append(patterns.read_text())
        patterns.unlink()
    assert found[0] == found[1]


def test_a_damaged_participant_file_is_named(runs, tmp_path):
    settings = SETTINGS["spectral-ica"]
    members = run_participants("spectral-ica", runs[:1], settings)
    (spectra,) = [file for file in members[0].files if file.suffix == ".npz"]
    spectra.write_bytes(spectra.read_bytes()[:1000])
    with pytest.raises(DataError, match=spectra.name):
        run_jobs(registry.load("spectral-ica").group(as_groups(members, 0, 99), settings), tmp_path)


def test_a_course_that_follows_head_movement_is_told_from_one_that_does_not(runs):
    run = runs[0]
    moved = run.confounds()["framewise_displacement"].fillna(0)
    values = np.column_stack([moved, np.random.default_rng(0).standard_normal(run.volumes)])
    courses = Courses(values, np.arange(run.volumes) > 0, run.bold_times_s)
    found = pd.DataFrame(artifact_correlations([run], [courses]))
    assert abs(found["movement_r"][1]) < 0.2 < 0.95 < found["movement_r"][0]
    assert found["scanner_r"].isna().all()


def test_caps_with_little_in_common_are_refused():
    caps = {"sub-01": [f"E{n}" for n in range(64)], "sub-02": [f"E{n}" for n in range(60, 92)]}
    with pytest.raises(UnsupportedError, match=r"only 4 electrodes in common.*sub-02 has 32"):
        common_electrodes(caps)
