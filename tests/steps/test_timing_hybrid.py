"""An untidy dataset gives the cleaned EEG that its tidy form gives."""

import shutil
import subprocess
import sys

import pytest

from tests.hybrid_variants import VARIANTS, clean, linked_copy, score_db, score_variant


@pytest.fixture(scope="module")
def study(shared_data, built_once):
    def build(folder):
        tool = shared_data / "tools" / "hybrid_study.py"
        options = ["--clock-ppm", "20", "--volumes", "60", "--sfreq", "2500"]
        subprocess.run([sys.executable, "-B", tool, folder, *options], check=True)

    return built_once("hybrid-60-volumes", build)


@pytest.fixture(scope="module")
def tidy(study, tmp_path_factory):
    return clean(study, tmp_path_factory.mktemp("tidy"))


@pytest.mark.parametrize("name", [name for name in VARIANTS if name != "tidy"])
def test_the_score_is_within_1_5_db_of_the_tidy_form(name, shared_data, study, tidy, tmp_path):
    tidy_db = score_db(shared_data, study, tidy)
    assert tidy_db > 10
    assert score_variant(name, shared_data, study, tmp_path) > tidy_db - 1.5


def test_clean_eeg_is_not_cleaned_again(shared_data, study, tidy, tmp_path):
    vhdr = linked_copy(study, tmp_path / "raw")
    for extension in (".vhdr", ".vmrk", ".eeg"):  # so the names in the header are stale, too
        vhdr.with_suffix(extension).unlink()
        shutil.copyfile(tidy.path.with_suffix(extension), vhdr.with_suffix(extension))
    again = clean(tmp_path / "raw", tmp_path / "out")
    assert (again.quality["gradient_removal"], again.quality["pulse_removal"]) == ("none", "none")
    assert score_db(shared_data, study, again) > score_db(shared_data, study, tidy) - 1.5
