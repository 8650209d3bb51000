from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from eegfmri_app.analyses.hrf.nulls import (
    group_test,
    many_shifts,
    spaced_shifts,
    subject_test,
    trust,
)
from eegfmri_app.analyses.hrf.regionwise import fit_shifted
from eegfmri_app.analyses.hrf.sourcewise import fit_sources
from tests.analyses.hrf.planted import SEARCH, planted_run


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def assert_nominal(p):
    low, high = stats.binom.interval(0.999, len(p), 0.05)
    assert low <= np.sum(np.array(p) <= 0.05) <= high
    assert abs(np.mean(p) - 0.5) < 3.5 * np.sqrt(1 / 12 / len(p))


def group_fits(rng, places, **plant):
    runs = [planted_run(rng, places, 200, **plant) for _ in range(6)]
    return [fit_sources([run], SEARCH, 3, 5, rng) for run in runs]


def test_a_subjects_tests_reject_at_their_nominal_rate_and_the_papers_f_does_not(rng):
    fits = fit_shifted([planted_run(rng, 140, 200, share=0)], SEARCH, 3, 199, rng)
    assert len(fits.explained) == 200
    studies = [[place] for place in range(140)]
    assert_nominal([subject_test(fits.explained[:, None, s]).p.item() for s in studies])
    assert_nominal([subject_test(fits.band_f[..., s]).p_family.min() for s in studies])
    assert np.mean(stats.f.sf(fits.band_f[0], 4, fits.error_dof) < 0.05) > 0.2


def test_a_subjects_tests_find_the_coupled_region_and_band(rng):
    run = planted_run(rng, 6, 200, weights=np.array([0, 0, -1.0, 0]), share=0.6)
    run = replace(run, bold=np.vstack([run.bold[:1], run.bold[:0:-1, ::-1]]))
    fits = fit_shifted([run], SEARCH, 3, 199, rng)
    assert list(subject_test(fits.explained[:, None]).p[0] < 0.05) == [True] + 5 * [False]
    assert np.argwhere(subject_test(fits.band_f).p_family < 0.05).tolist() == [[2, 0]]


def test_the_groups_tests_reject_at_their_nominal_rate_and_the_papers_t_does_not(rng):
    fits = group_fits(rng, 400, share=0)
    explained = np.array([fit.explained for fit in fits])[:, :, None]
    shares = np.array([fit.band_share for fit in fits])
    for values in (explained, shares):
        studies = np.split(values, 200, axis=-1)
        assert_nominal([group_test(study, 199, rng).p_family.min() for study in studies])
    papers = stats.ttest_1samp(shares[:, 0], 0, alternative="greater").pvalue
    assert np.mean(papers < 0.05) > 0.9
    assert np.mean([trust(fit.explained) > 0 for fit in fits]) < 0.06


def test_the_group_finds_coupling_in_the_planted_band_alone(rng):
    fits = group_fits(rng, 20, weights=np.array([0, 0, -1.0, 0]), share=0.3)
    found = group_test(np.array([fit.band_share for fit in fits]), 999, rng).p_family < 0.05
    assert found[2].all()
    assert not found[[0, 1, 3]].any()
    assert np.mean([trust(fit.explained) > 0 for fit in fits]) > 0.8


def test_the_group_effect_is_real_minus_shifted_over_the_subjects_that_cover_a_place(rng):
    values = rng.normal(size=(5, 4, 1, 3))
    values[0, ..., 1] = values[..., 2] = np.nan
    found = group_test(values, 99, rng)
    difference = (values[:, 0] - values[:, 1:].mean(axis=1))[:, 0]
    np.testing.assert_allclose(found.effect[0, :2], np.nanmean(difference[:, :2], 0), rtol=1e-4)
    z = found.effect[0, :2] / np.sqrt(found.variance[0, :2])
    np.testing.assert_allclose(found.statistic[0, :2], z, rtol=1e-4)
    assert found.statistic[0, 2] == 0


def test_few_shifts_keep_apart_from_zero_and_from_each_other(rng):
    for _ in range(50):
        points = np.sort([0, 216, *spaced_shifts(216, 5, 16, rng)])
        assert np.diff(points).min() >= 16


def test_many_shifts_are_distinct_in_one_run_and_independent_between_runs(rng):
    assert sorted(many_shifts([120], 199, rng)[:, 0]) == list(range(1, 120))
    shifts = many_shifts([120, 120], 199, rng)
    assert shifts.shape == (199, 2)
    assert abs(np.corrcoef(shifts.T)[0, 1]) < 0.25


def test_coupling_that_small_shifts_keep_in_one_region_does_not_hide_another(rng):
    values = rng.normal(size=(200, 1, 3))
    values[0], values[1:30, 0, 0] = [50, 8, 0], 20
    assert list(subject_test(values).p[0] < 0.05) == [True, True, False]
