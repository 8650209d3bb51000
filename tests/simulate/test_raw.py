import sys
from pathlib import Path

import numpy as np

from eegfmri_app.simulate.__main__ import main
from eegfmri_app.simulate.plants.rhythms import THETA
from eegfmri_app.simulate.scene import grow, haemodynamic
from eegfmri_app.simulate.study import Study
from tests.command import app, checksums
from tests.conftest import simulate


def test_the_study_is_valid_bids(tiny_study):
    validator = Path(sys.executable).with_name("bids-validator-deno")
    assert "BIDS compatible" in app(tiny_study, "--ignoreWarnings", command=[validator])


def test_a_seed_gives_the_same_subject(tiny_study, tmp_path):
    simulate(tmp_path, "--subjects=1", "--volumes=40")
    assert checksums(tmp_path / "sub-01") == checksums(tiny_study / "sub-01")


def test_only_a_coupled_study_has_bold_that_follows_its_rhythms():
    scene, r = next(Study(volumes=1000, tasks=("rest",)).scenes(1)), {}
    for coupled in (True, False):
        activity = grow((THETA,), scene, 0, coupled)
        predicted = haemodynamic(np.abs(activity.dipoles[0].waveform_v))
        r[coupled] = np.corrcoef(predicted, activity.blobs[0].percent)[0, 1]
    assert r[True] > 0.95 and abs(r[False]) < 0.25


def test_a_folder_that_holds_something_is_refused(tmp_path, capsys):
    (tmp_path / "notes.txt").touch()
    assert main([str(tmp_path)]) == 64 and "not an empty folder" in capsys.readouterr().err
