"""Both levels on a simulated resting group, of whom two also have EEG without BOLD."""

from dataclasses import replace

import nibabel as nib
import numpy as np
import pytest

from benchmarks.ica_recovery import envelope_recovery
from eegfmri_app.analyses.envelope_ica import outputs
from eegfmri_app.analyses.envelope_ica.settings import Settings
from eegfmri_app.bids.writing import read_written_table
from eegfmri_app.report.section import load_sections
from eegfmri_app.simulate.aligned import write_aligned_study
from eegfmri_app.simulate.plants.rhythms import ALPHA, BETA, THETA
from eegfmri_app.simulate.study import Study
from tests.studies import run_analysis

RHYTHMS = (replace(ALPHA, delay_s=2.0), THETA, replace(BETA, bold_mni=(45.0, -60.0, 0.0)))


@pytest.fixture(scope="module")
def group(tmp_path_factory, leadfields):
    folder, study = (
        tmp_path_factory.mktemp("study"),
        Study(tasks=("rest",), channels=32, plants=RHYTHMS),
    )
    outside = replace(study, subjects=2, tasks=(), scanner_off_tasks=("restOff",))
    runs = [
        run for each in (study, outside) for run in write_aligned_study(folder, each, 6, leadfields)
    ]
    return run_analysis("envelope-ica", runs, Settings(starts=5))[0]


@pytest.mark.parametrize("level", ["electrode", "source"])
def test_the_rhythms_come_first_with_their_course_and_their_bolds_place_and_sign(group, level):
    found = envelope_recovery(group, level, RHYTHMS)
    assert sorted(found["component"]) == [0, 1, 2]
    assert found["course_r"].min() >= 0.8
    assert found["right_sign"].all()
    assert found["bold_mm"].max() < 10
    table = read_written_table(group.path(outputs.COMPONENTS, level=level))
    assert table["band"][found["component"]].tolist() == ["alpha", "theta", "beta3"]
    assert table["reproducibility"].dropna().is_monotonic_decreasing
    assert (table["bold_p_family"][:3] < 0.05).all()
    assert (table["bold_p_family"][3:] > 0.05).all()


def test_the_patterns_are_those_planted_at_electrodes_and_peak_near_their_sources(group):
    at_electrodes = envelope_recovery(group, "electrode", RHYTHMS)
    assert at_electrodes[["pattern_r", "amplitude_r"]].to_numpy().min() >= 0.9
    assert envelope_recovery(group, "source", RHYTHMS)["amplitude_mm"].max() < 20


def test_the_fixed_names_hold_one_volume_for_each_component(group):
    folder, start = group.out_dir / "group" / "envelope-ica", f"task-rest_space-{group.space}"
    count = len(read_written_table(folder / "task-rest_desc-source_components.tsv"))
    for end in ("band-alpha_components", "stat-t_desc-source_statmap"):
        image = nib.load(folder / f"{start}_{end}.nii.gz")
        assert image.shape[3] == count
        assert np.isfinite(image.get_fdata()).all()


def test_all_of_the_papers_tests_are_listed_and_reproducibility_fires(group):
    tests = read_written_table(group.out_dir / "group" / "envelope-ica" / "task-rest_tests.tsv")
    p = tests.set_index(["test", "target"])["p"]
    assert p["reproducibility at sources", "all bands"] < 0.05
    assert p["reproducibility at electrodes", "all bands"] < 0.05
    assert set(tests.query("question == 'overlap' and calibrated")["test"]) == {
        "colocation with own signature",
        "colocation against coupling",
        "agreement with BOLD networks",
    }
    assert (tests["p"] <= tests["p_family"]).all()


@pytest.mark.parametrize("level", ["electrode", "source"])
def test_the_rhythms_are_found_again_without_bold_and_the_noise_is_not(group, level):
    matches = read_written_table(group.path(outputs.SCANNER_OFF, level=level))
    assert matches["component"][:3].tolist() == ["ic01", "ic02", "ic03"]
    assert matches["r"][3:].max() < 0.8 < matches["r"][:3].min()


def test_the_report_says_that_the_count_shrank(group):
    attention = " ".join(
        line for each in load_sections(group.out_dir / "group") for line in each["attention"]
    )
    assert "At sources there are 11 components, not 30" in attention
