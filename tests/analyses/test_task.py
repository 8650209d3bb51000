import json

import nibabel as nib
import numpy as np
import pytest

from eegfmri_app.analyses.task import method, outputs
from eegfmri_app.analyses.task.settings import Settings
from eegfmri_app.report.brain import peak_mni
from eegfmri_app.simulate.aligned import write_aligned_study
from eegfmri_app.simulate.plants.rhythms import ALPHA, VISUAL_RESPONSE
from eegfmri_app.simulate.scene import LEAD_S
from eegfmri_app.simulate.study import Study
from tests.command import table
from tests.studies import run_analysis, run_participants

CONTRASTS = {"difference": {"faces": 1, "houses": -1}, "absent": {"cars": 1}}


@pytest.fixture(scope="module")
def group(tmp_path_factory, leadfields):
    study = Study(subjects=7, volumes=120, channels=32)
    runs = write_aligned_study(tmp_path_factory.mktemp("task"), study, 9, leadfields)
    return run_analysis("task", runs, Settings(bands={"alpha": (8, 12)}, contrasts=CONTRASTS))[0]


def load(scope, contrast, band=None, stat="effect"):
    return nib.load(scope.path(outputs.STATMAP, contrast=contrast, band=band, stat=stat))


def test_the_task_is_found_in_bold_and_in_source_alpha_and_no_difference_between_types(group):
    tests = table(group.out_dir / "group" / "task" / "task-blocks_tests.tsv").set_index("target")
    assert tests.loc["task", "p"] < 0.05 and tests.loc["task", "statistic"] > 0
    assert tests.loc["task alpha", "p"] < 0.05 and tests.loc["task alpha", "statistic"] < 0
    assert tests.loc["difference", "p_family"] > 0.05
    distances = np.linalg.norm(peak_mni(load(group, "task")) - VISUAL_RESPONSE.centres_mni, axis=1)
    assert distances.min() < 10
    assert (
        np.linalg.norm(peak_mni(load(group, "task", "alpha", "change")) - ALPHA.position_mni) < 25
    )
    overlap = table(group.path(outputs.OVERLAP)).set_index(["contrast", "band"])
    assert overlap.loc[("task", "alpha"), "r"] < 0 < overlap.loc[("task", "alpha"), "dice"]


def test_a_users_contrast_is_the_weighted_sum_and_an_absent_type_is_reported(group):
    member = group.members[0]
    faces, houses, difference = (
        load(member, c).get_fdata() for c in ("faces", "houses", "difference")
    )
    np.testing.assert_allclose(difference, faces - houses, atol=1e-4)
    (section,) = (path for path in member.files if path.name.endswith("section.json"))
    assert "absent (+1 × cars) was left out" in json.loads(section.read_text())["attention"][0]


def test_markers_in_the_eeg_serve_as_trial_types(tmp_path, leadfields):
    (run,) = write_aligned_study(
        tmp_path, Study(subjects=1, volumes=120, channels=32), 9, leadfields
    )
    with run.files["eeg"].with_suffix(".vmrk").open("a") as markers:
        for number, onset_s in enumerate(run.events()["onset"], 2):
            markers.write(
                f"Mk{number}=Comment,Spike,{round((LEAD_S + onset_s) * 250) + 1},3000,0\n"
            )
    settings = Settings(bands={}, eeg_markers=("spike",), baseline_types=("Faces", "houses"))
    (member,) = run_participants("task", [run], settings)
    np.testing.assert_allclose(run.markers()["onset"], run.events()["onset"], atol=0.005)
    assert load(member, "Spike", stat="z").get_fdata().max() > 6


def test_labels_of_trial_types_are_safe_and_distinct():
    types = ["go left", "goLeft", "task", "../x", "脸", "房"]
    labels = [contrast.label for contrast in method.list_contrasts(types, {})]
    assert len({label.lower() for label in labels}) == 7 and all(map(str.isalnum, labels))
