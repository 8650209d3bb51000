"""Both levels on a simulated group with a task and a rest, and a rhythm that only the rest has."""

from dataclasses import replace

import pytest

from benchmarks.ica_recovery import spectral_recovery
from eegfmri_app.analyses.spectral_ica import outputs
from eegfmri_app.analyses.spectral_ica.across_tasks import compare_tasks
from eegfmri_app.analyses.spectral_ica.settings import Settings
from eegfmri_app.analyses.spectral_ica.summary import Summary
from eegfmri_app.bids.writing import read_written_table
from eegfmri_app.report.section import load_sections
from eegfmri_app.simulate.aligned import write_aligned_study
from eegfmri_app.simulate.plants.faint_rhythms import FAINT_RHYTHMS
from eegfmri_app.simulate.study import Study
from tests.studies import run_analysis

POWER_TYPES = ["absolute", "relative"]


@pytest.fixture(scope="module")
def groups(tmp_path_factory, leadfields):
    study = Study(tasks=("blocks", "rest"), channels=32, plants=FAINT_RHYTHMS)
    runs = write_aligned_study(tmp_path_factory.mktemp("study"), study, 9, leadfields)
    found = run_analysis("spectral-ica", runs, Settings(starts=3))
    return {group.entities["task"]: group for group in found}


@pytest.mark.parametrize("power", POWER_TYPES)
def test_each_rhythm_comes_back_with_its_course_and_its_bolds_place_and_sign(groups, power):
    found = spectral_recovery(groups["rest"], power, FAINT_RHYTHMS)
    assert found["pattern_r"].min() >= 0.9
    assert found["course_r"].min() >= 0.8
    assert found["peak_hz"].tolist() == pytest.approx([10.2, 6.0, 22.3], abs=0.1)
    assert found["right_sign"].all()
    assert found["bold_mm"].max() < 10
    table = read_written_table(groups["rest"].path(outputs.COMPONENTS, power=power))
    planted = table.iloc[found["component"]]
    assert (planted["bold_p_family"] < 0.05).all()
    assert planted["time_to_peak"].tolist() == pytest.approx([7, 5, 5], abs=0.75)
    assert table["reproducibility"].is_monotonic_decreasing


@pytest.mark.parametrize("power", POWER_TYPES)
def test_rhythms_of_both_tasks_cluster_together_and_that_of_one_task_does_not(groups, power):
    scope = replace(groups["rest"], entities={})
    families = read_written_table(scope.path(outputs.FAMILIES, power=power))
    for peak_hz, in_blocks in ((10.2, 1), (6.0, 1), (22.3, 0)):
        (family,) = families[abs(families["peak_hz"] - peak_hz) < 0.1].to_dict("records")
        assert (family["task-rest"], family["task-blocks"]) == (1, in_blocks)
        assert family["in_every_task"] == in_blocks


def test_only_the_rhythm_that_the_task_damps_follows_the_stimuli(groups):
    alpha, theta = spectral_recovery(groups["blocks"], "absolute", FAINT_RHYTHMS[:2])["component"]
    folder = groups["blocks"].out_dir / "group" / "spectral-ica"
    tests = read_written_table(folder / "task-blocks_tests.tsv")
    rows = tests[tests["test"] == "absolute time course against faces"]
    assert rows["statistic"].iloc[alpha] < 0
    assert rows["p"].iloc[alpha] < 0.05 < rows["p_family"].iloc[theta]
    assert set(read_written_table(folder / "task-rest_tests.tsv")["question"]) == {"coupling"}


def test_a_task_that_failed_is_named_in_the_comparison_of_tasks(groups, tmp_path):
    rest = Summary(replace(groups["rest"], out_dir=tmp_path), "absolute", None, None, [])
    compare_tasks("absolute", [rest], ("task-blocks", "task-rest"), Settings())
    (section,) = load_sections(tmp_path / "group")
    assert "leaves out task-blocks, which failed" in section["attention"][0]
