from dataclasses import replace

import numpy as np
import pytest

from eegfmri_app.analyses.hrf.comparison import MODELS, RIVALS, compare_models, pick_for_group
from eegfmri_app.analyses.hrf.hammerstein import cross_validate
from tests.analyses.hrf.planted import SEARCH, aligned, moments, planted_run

PLANTS = {
    "linear": {},
    "hammerstein": {"before": lambda power: power - 0.35 * power**2},
    "hammersteinWiener": {"after": lambda output: output + 0.4 * output**2},
}


def compared(*runs):
    return compare_models(runs, aligned(*runs), SEARCH, input_degree=2, output_degree=3)


@pytest.mark.parametrize("model", MODELS)
def test_the_planted_model_is_picked(model):
    found = compared(planted_run(np.random.default_rng(0), 40, share=0.8, **PLANTS[model]))
    assert np.mean(found.picked == MODELS.index(model)) >= 0.8
    assert pick_for_group(found.explained) == model


def test_a_group_seldom_prefers_a_richer_model_that_is_no_better():
    groups = np.random.default_rng(0).normal(0.4, 0.03, (500, len(RIVALS), 6))
    assert np.mean([pick_for_group(group) != "linear" for group in groups]) < 0.075


def test_sources_beat_unrelated_sensors_and_a_late_response_beats_the_canonical():
    found = compared(planted_run(np.random.default_rng(0), 20, share=0.7, peak_s=8))
    explained = dict(zip(RIVALS, np.median(found.explained, axis=1), strict=True))
    assert explained["linear"] > explained["canonical"] + 0.1
    assert max(explained["sensor"], explained["sensorCanonical"]) < 0


def test_predicted_series_give_the_variance_that_the_maps_show():
    rng = np.random.default_rng(0)
    runs = [planted_run(rng, 5, volumes) for volumes in (200, 150)]
    runs[1].bold_usable[10:14] = False
    found = compared(*runs)
    expected = cross_validate(moments(*runs), SEARCH).explained
    np.testing.assert_allclose(found.explained[0], expected, atol=1e-4)
    assert np.isnan(found.measured[0]).sum() == 4
    assert np.isnan(found.predicted[0]).sum() == 4 + 2 * 2 * 16


def test_confounds_do_not_let_any_model_predict_unrelated_bold():
    rng = np.random.default_rng(0)
    run = planted_run(rng, 100, 200, share=0)
    slow = np.cumsum(rng.normal(size=(200, 50)), axis=0)
    found = compared(replace(run, nuisance=np.hstack([run.nuisance, slow])))
    assert np.mean(found.explained > 0, axis=1).max() < 0.25
