from dataclasses import replace

import numpy as np
import pytest
from sklearn.cross_decomposition import PLSRegression

from eegfmri_app.analyses.hrf.contribution import band_contribution
from eegfmri_app.analyses.hrf.hammerstein import Search, cross_validate, fit_model
from eegfmri_app.analyses.hrf.series import convolve, denoised, pooled_moments
from eegfmri_app.analyses.hrf.settings import Settings
from eegfmri_app.analyses.hrf.sourcewise import fit_sources
from eegfmri_app.analyses.hrf.uncertainty import estimate_curves
from eegfmri_app.simulate.plants.hrf_series import planted_response
from tests.analyses.hrf.planted import SEARCH, WEIGHTS, aligned, moments, planted_run, response


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def design_and_bold(run, alpha, place):
    columns = convolve(run, SEARCH.basis)[alpha, :, place]
    both = denoised([np.vstack([columns, run.bold[place]])], aligned(run)).astype(float)
    return both[:-1].T, both[-1]


@pytest.mark.parametrize(("tr_s", "volumes"), [(0.65, 900), (2.0, 300)])
@pytest.mark.parametrize("peak_s", [4, 5, 8])
@pytest.mark.parametrize("sign", [1, -1])
def test_planted_responses_come_back(rng, tr_s, volumes, peak_s, sign):
    run = planted_run(rng, 12, volumes, tr_s, sign * WEIGHTS, peak_s=peak_s, share=0.85)
    found = response(run)
    assert np.abs(found.time_to_peak_s - peak_s).max() <= 1
    assert (sign * WEIGHTS @ found.weights).min() > 0.95
    np.testing.assert_allclose(np.linalg.norm(found.weights, axis=0), 1, rtol=1e-5)
    np.testing.assert_array_equal(np.abs(found.shape).max(axis=1), found.shape.max(axis=1))
    assert (np.sign(found.total_peak) == np.sign(sign * WEIGHTS.sum())).all()


def test_peaks_are_in_bold_units_for_one_second_at_one_sd(rng):
    run = planted_run(rng, 4, 900, 0.65)
    kernel = 0.3 * 0.65 * planted_response(np.arange(50) * 0.65, 5)
    bold = [np.convolve(power, kernel)[49:949] for power in np.tensordot(WEIGHTS, run.inputs, 1)]
    found = response(replace(run, bold=np.float32(bold)))
    np.testing.assert_allclose(found.band_peaks.mean(axis=1), 0.3 * WEIGHTS, atol=0.02)
    np.testing.assert_allclose(found.total_peak, 0.3 * WEIGHTS.sum(), atol=0.03)


def test_runs_with_different_repetition_times_share_one_response(rng):
    runs = [
        planted_run(rng, 12, n, tr_s, peak_s=8, share=0.8) for n, tr_s in [(150, 2), (450, 0.65)]
    ]
    assert np.abs(response(*runs).time_to_peak_s - 8).max() <= 1


def test_the_fit_is_scikit_learns_pls_cut_to_rank_one(rng):
    run = planted_run(rng, 8)
    fit = fit_model(moments(run), SEARCH)
    for place, size in enumerate(fit.choice.size):
        design, bold = design_and_bold(run, fit.choice.alpha[place], place)
        peer = PLSRegression(fit.choice.components[place], scale=False)
        table = peer.fit(design[:, : 4 * size], bold).coef_.reshape(size, 4)
        left, values, right = np.linalg.svd(table)
        expected = values[0] * np.outer(left[:, 0], right[0]).ravel()
        np.testing.assert_allclose(fit.coefficients[: 4 * size, place], expected, atol=2e-3)
        assert not fit.coefficients[4 * size :, place].any()


@pytest.mark.parametrize("fold", [0, 1, 2])
def test_a_held_out_fold_and_its_gaps_have_no_say_in_its_fit(rng, fold):
    run = replace(planted_run(rng, 30), nuisance=np.zeros((300, 0)))
    near = np.abs(aligned(run)[0].piece_of_volume - 2 * fold) <= 1
    other = replace(run, bold=np.where(near, -3 * run.bold[::-1], run.bold))
    before, after = (cross_validate(moments(each), SEARCH).fits for each in (run, other))
    np.testing.assert_array_equal(before[fold].coefficients, after[fold].coefficients)
    assert not np.allclose(before[fold - 1].coefficients, after[fold - 1].coefficients)


def test_confounds_do_not_carry_the_held_out_bold_into_its_fit(rng):
    one_point = Search.of(Settings(alphas_s=(1.1,), basis_sizes=(4,), pls_components=(3,)))
    run = planted_run(rng, 10)
    run = replace(run, nuisance=np.hstack([run.nuisance, rng.normal(size=(300, 40))]))
    near = np.abs(aligned(run)[0].piece_of_volume - 2) <= 1
    other = replace(run, bold=np.where(near, -3 * run.bold[::-1], run.bold))
    before, after = (
        cross_validate(pooled_moments([each], aligned(each), one_point.basis), one_point).fits[1]
        for each in (run, other)
    )
    np.testing.assert_allclose(before.coefficients, after.coefficients, atol=1e-4)


def test_explained_variance_is_near_the_planted_share_and_negative_without_coupling(rng):
    coupled, uncoupled = (
        cross_validate(moments(planted_run(rng, 40, 600, share=share)), SEARCH).explained
        for share in (0.6, 0.0)
    )
    assert 0.5 < coupled.mean() < 0.62
    assert uncoupled.mean() < 0


def test_flat_inputs_and_flat_bold_explain_nothing(rng):
    run = planted_run(rng, 2)
    run.inputs[:, 0] = run.bold[1] = 0
    assert not cross_validate(moments(run), SEARCH).explained.any()
    assert not band_contribution(moments(run), 2, 4, 100).f.any()
    assert np.isnan(response(run).time_to_peak_s).all()


def test_f_equals_that_of_two_least_squares_fits(rng):
    run = planted_run(rng, 2)
    found = band_contribution(moments(run), alpha=2, n_bands=4, error_dof=270)
    design, bold = design_and_bold(run, 2, 1)
    full = np.linalg.lstsq(design, bold)[1][0]
    for band in range(4):
        reduced = np.linalg.lstsq(design[:, np.arange(16) % 4 != band], bold)[1][0]
        assert found.f[band, 1] == pytest.approx((reduced - full) / 4 / (full / 270), rel=1e-2)
        assert found.share[band, 1] == pytest.approx(1 - full / reduced, rel=1e-2)


def test_bootstrap_intervals_cover_the_truth_and_widen_with_noise(rng):
    widths_s = []
    for share in (0.6, 0.15):
        run = planted_run(rng, 40, share=share)
        low, high = estimate_curves([run], aligned(run), SEARCH, rng).time_to_peak_bounds_s
        assert np.mean((low <= 5) & (high >= 5)) >= 0.85
        widths_s.append(np.median(high - low))
    assert widths_s[0] < min(3, widths_s[1])


@pytest.mark.parametrize(
    ("bands", "changes"),
    [
        (1, {"folds": 5, "length_s": 20}),
        (2, {"alphas_s": (1.0,), "basis_sizes": (5,), "pls_components": (40,)}),
    ],
)
def test_other_grids_and_numbers_of_bands_work(rng, bands, changes):
    settings = Settings(**changes)
    run = planted_run(rng, 10, weights=-np.ones(bands), share=0.8)
    fits = fit_sources([run], Search.of(settings), settings.folds, 1, rng)
    assert np.abs(fits.time_to_peak_s - 5).max() <= 1
    assert (fits.weights < 0).all()
    assert fits.explained[0].min() > 0.5 > fits.explained[1].max()
