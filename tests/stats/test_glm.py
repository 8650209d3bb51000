import numpy as np
import pandas as pd
import pytest
from nilearn.glm.first_level import compute_regressor
from scipy import signal, stats

from eegfmri_app.errors import UnsupportedError
from eegfmri_app.stats import glm, hrf, shifts, signflip, stimulus
from eegfmri_app.stats.gaps import fill_gaps

VOLUMES = 200
DRIFTS = np.cos(np.pi * np.outer(np.arange(VOLUMES) + 0.5, np.arange(7)) / VOLUMES)


def autocorrelated(rng, rho, columns):
    return signal.lfilter([1], [1, -rho], rng.standard_normal((VOLUMES, columns)), axis=0)


@pytest.mark.parametrize(("rho", "white"), [(0.0, 0.0), (0.5, 0.0), (0.85, 1.5)])
def test_false_positives_are_nominal_in_correlated_noise_with_censoring(rho, white):
    rng = np.random.default_rng(0)
    series = autocorrelated(rng, rho, 3000) + white * rng.standard_normal((VOLUMES, 3000))
    usable = rng.random(VOLUMES) > 0.1
    series[~usable] = np.nan
    z = glm.fit_each(series, autocorrelated(rng, 0.85, 8), DRIFTS, usable).z
    assert 0.04 < np.mean(np.abs(z) > 1.96) < 0.065


def test_a_planted_effect_comes_back_with_its_variance():
    rng = np.random.default_rng(1)
    design = autocorrelated(rng, 0.8, 2)
    series = 100 + design @ [[2.0], [-1.0]] + autocorrelated(rng, 0.4, 2000)
    fit = glm.fit_models(series, design[None], DRIFTS, np.ones(VOLUMES, bool))
    difference = fit.contrast(np.array([1.0, -1.0]))
    assert difference.effect.mean() == pytest.approx(3, abs=0.02)
    assert difference.variance.mean() == pytest.approx(difference.effect.var(), rel=0.15)


def test_constant_series_and_explained_regressors_get_no_estimate():
    rng = np.random.default_rng(2)
    series = np.column_stack([np.full(VOLUMES, 7.0), rng.standard_normal(VOLUMES)])
    regressors = np.column_stack([DRIFTS[:, 2], rng.standard_normal(VOLUMES)])
    z = glm.fit_each(series, regressors, DRIFTS, np.ones(VOLUMES, bool)).z
    assert (z != 0).tolist() == [[False, False], [False, True]]


def test_without_a_baseline_only_differences_are_estimated():
    rng, block = np.random.default_rng(5), np.arange(VOLUMES) // 10 % 2
    series = block[:, None] + 0.1 * rng.standard_normal((VOLUMES, 3))
    fit = glm.fit_models(series, np.c_[block, 1 - block][None], DRIFTS, np.ones(VOLUMES, bool))
    assert not fit.contrast(np.array([0.0, 1.0])).variance.any()
    np.testing.assert_allclose(fit.contrast(np.array([1.0, -1.0])).effect, 1, atol=0.05)


def test_an_event_of_one_sample_is_one_without_duration():
    events = pd.DataFrame({"onset": 5.0, "duration": [0, 0.0002], "trial_type": ["a", "b"]})
    np.testing.assert_allclose(*stimulus.convolved_stimulus(events, np.arange(30.0), ["a", "b"]).T)


def test_too_few_volumes_are_refused():
    with pytest.raises(UnsupportedError, match="degrees of freedom"):
        glm.fit_each(np.ones((VOLUMES, 1)), DRIFTS[:, 1:2], DRIFTS, np.arange(VOLUMES) % 14 == 0)


def test_runs_combine_by_precision_and_a_missing_estimate_is_passed_over():
    first = glm.Estimate(np.array([1.0, 5.0]), np.array([1.0, 0.0]), 50)
    second = glm.Estimate(np.array([4.0, 2.0]), np.array([0.5, 2.0]), 50)
    both = glm.combine_runs([first, second])
    np.testing.assert_allclose([both.effect, both.variance], [[3, 2], [1 / 3, 2]])


def test_stimulus_model_equals_nilearns():
    events = pd.DataFrame({"onset": [10.0, 70.0], "duration": [20.0, 4.0], "trial_type": "a"})
    times_s = np.arange(60) * 2.0 + 1
    theirs, _ = compute_regressor([events.onset, events.duration, [1, 1]], "spm", times_s)
    np.testing.assert_allclose(
        stimulus.convolved_stimulus(events, times_s, ["a"]), theirs, atol=0.02
    )


def test_eeg_that_follows_the_task_gives_the_stimulus_regressor():
    events = pd.DataFrame({"onset": [40.0, 120.0], "duration": 20.0, "trial_type": "a"})
    centres_s, times_s = np.arange(-16, 100) * 2.0 + 1, np.arange(100) * 2.0 + 0.3
    power = stimulus.boxcar_stimulus(events, centres_s, 2.0, ["a"])
    convolved = hrf.convolve_epochs(power, np.ones(116, bool), centres_s, times_s)
    assert convolved.usable.all()
    assert np.ptp(convolved.values - stimulus.convolved_stimulus(events, times_s, ["a"])) < 1e-3


def test_bad_epochs_do_not_spread_and_their_volumes_are_dropped():
    centres_s = np.arange(100) * 2.0 + 1
    values, usable = np.ones(100), np.ones(100, bool)
    values[50:56], usable[50:56] = 1e6, False
    convolved = hrf.convolve_epochs(values, usable, centres_s, centres_s)
    np.testing.assert_allclose(convolved.values, 0, atol=1e-9)
    assert not convolved.usable[:8].any() and not convolved.usable[54:58].any()
    assert convolved.usable[12:52].all() and convolved.usable[60:].all()


def test_gaps_are_filled_by_a_line():
    filled = fill_gaps(np.array([np.nan, 1, 9, 9, 4]), np.array([0, 1, 0, 0, 1], bool))
    np.testing.assert_allclose(filled, [1, 1, 2, 3, 4])


@pytest.mark.parametrize(("two_sided", "alternative"), [(True, "two-sided"), (False, "greater")])
def test_sign_flips_equal_scipys_exact_test(two_sided, alternative):
    rng = np.random.default_rng(3)
    values = rng.standard_normal((8, 1)) + 0.6
    ours = signflip.sign_flip_test(values, 1000, rng, two_sided)
    theirs = stats.permutation_test(
        (values[:, 0],), np.mean, permutation_type="samples", alternative=alternative
    )
    assert ours.p[0] == pytest.approx(theirs.pvalue)
    assert ours.t[0] == pytest.approx(stats.ttest_1samp(values[:, 0], 0).statistic)


def test_drawn_nulls_reject_at_their_nominal_rate():
    rng = np.random.default_rng(4)
    scales = np.array([1, 10, 100])
    draws = rng.standard_normal((2000, 100, 3)) * scales
    family = [shifts.family_p(study[0], study[1:]).min() for study in draws]
    assert 0.035 < np.mean(np.array(family) <= 0.05) < 0.065
