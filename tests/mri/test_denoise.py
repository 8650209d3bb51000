import numpy as np
import pandas as pd
import pytest
from pydantic import ValidationError
from scipy import ndimage

from eegfmri_app.errors import DataError, UnsupportedError
from eegfmri_app.mri.denoise import (
    MOTION,
    denoise,
    denoise_filled,
    describe,
    filter_terms,
    merge_descriptions,
    nuisance_matrix,
    usable_volumes,
)
from eegfmri_app.mri.grids import FWHM_PER_SIGMA
from eegfmri_app.mri.smoothing import smooth
from eegfmri_app.settings.mri import DenoiseSettings
from eegfmri_app.stats.hrf import convolve_epochs

VOLUMES, TR_S = 300, 2.0
ALL = np.ones(VOLUMES, bool)
OPTIONAL = [
    "white_matter",
    "csf",
    "global_signal",
    "w_comp_cor_00",
    "w_comp_cor_01",
    "c_comp_cor_00",
    "cardiac1_00",
    "cardiac3_00",
    "respiratory2_00",
    "heart_rate_response",
    "ica_noise_00",
]


@pytest.fixture
def table():
    names = [*MOTION, *OPTIONAL]
    values = pd.DataFrame(
        np.random.default_rng(0).normal(size=(VOLUMES, len(names))), columns=names
    )
    return values.assign(framewise_displacement=0.1, dvars=np.linspace(20, 21, VOLUMES))


@pytest.mark.parametrize(
    ("strategy", "removed"),
    [
        ("labounek", []),
        ("jiricek", [*MOTION, "w_comp_cor_00", "c_comp_cor_00", "cardiac1_00", "respiratory2_00"]),
        ("abreu", [*MOTION, *OPTIONAL[:2], *OPTIONAL[6:10]]),
        ("wirsich", [*MOTION, *OPTIONAL[:3]]),
        ("prokopiou", ["ica_noise_00"]),
    ],
)
def test_a_strategy_removes_its_papers_confounds_and_no_others(table, strategy, removed):
    names = [*MOTION, *OPTIONAL]
    nuisance = nuisance_matrix(table, TR_S, DenoiseSettings(strategy=strategy))
    left = denoise(table[names].to_numpy(), nuisance, ALL).std(axis=0)
    assert [name for name, sd in zip(names, left, strict=True) if sd < 1e-8] == removed


@pytest.mark.parametrize("wanted", [True, False])
def test_a_burst_at_each_movement_is_removed_after_convolution(table, wanted):
    moved = np.isin(np.arange(VOLUMES), [40, 110, 118, 250])
    table["framewise_displacement"] += 0.4 * moved
    times_s = (np.arange(VOLUMES) + 0.5) * TR_S
    regressor = convolve_epochs(1.0 * moved, ALL, times_s, times_s).values
    settings = DenoiseSettings(confounds=("motion24",), movement_response=wanted)
    left = denoise(regressor, nuisance_matrix(table, TR_S, settings), ALL).var() / regressor.var()
    assert left < 0.01 if wanted else left > 0.6
    assert ("framewise displacement" in describe(table, settings)) == wanted


def test_the_band_passes_and_the_rest_is_stopped(table):
    settings = DenoiseSettings(strategy="wirsich", confounds=())
    waves = np.sin(2 * np.pi * np.outer(np.arange(VOLUMES) * TR_S, [0.003, 0.04, 0.15]))
    kept = denoise(waves, nuisance_matrix(table, TR_S, settings), ALL).var(axis=0) / 0.5
    assert kept == pytest.approx([0, 1, 0], abs=0.02)


def test_the_result_is_the_least_squares_residual_whatever_censored_volumes_hold(table):
    series = np.random.default_rng(1).normal(size=(VOLUMES, 4, 2))
    usable = ALL.copy()
    usable[[0, 50, 51, 200]] = False
    series[~usable] = np.nan
    nuisance = nuisance_matrix(table, TR_S, DenoiseSettings(strategy="jiricek"))
    flat = series[usable].reshape(-1, 8)
    expected = flat - nuisance[usable] @ np.linalg.lstsq(nuisance[usable], flat, rcond=None)[0]
    cleaned = denoise(series, nuisance, usable)
    np.testing.assert_allclose(cleaned[usable].reshape(-1, 8), expected, atol=1e-8)
    assert not cleaned[~usable].any()


def test_a_model_that_leaves_too_few_degrees_of_freedom_is_refused(table):
    nuisance = nuisance_matrix(table[:100], TR_S, DenoiseSettings(strategy="jiricek"))
    with pytest.raises(UnsupportedError, match=r"leave \d degrees of freedom"):
        denoise(np.ones((100, 1)), nuisance, ALL[:100])


def test_each_strategy_censors_by_its_own_rule(table):
    table.loc[0, ["framewise_displacement", "dvars"]] = np.nan
    table.loc[10, "framewise_displacement"] = 0.6
    table.loc[20, "dvars"] = 40
    table["non_steady_state_outlier00"] = np.arange(VOLUMES) == 0
    for strategy, censored in {"labounek": [0], "wirsich": [0, 10], "abreu": [0, 20]}.items():
        usable = usable_volumes(table, DenoiseSettings(strategy=strategy))
        assert np.flatnonzero(~usable).tolist() == censored


def test_absent_physiology_is_reported_and_absent_motion_is_an_error(table):
    settings = DenoiseSettings(strategy="abreu")
    assert "has no" not in describe(table, settings)
    assert "has no white matter and CSF means and no RETROICOR" in describe(
        table[list(MOTION)], settings
    )
    with pytest.raises(DataError, match="rot_z"):
        nuisance_matrix(table.drop(columns="rot_z"), TR_S, settings)


def test_settings_replace_only_what_they_name_and_refuse_a_closed_band():
    strategy = DenoiseSettings(strategy="jiricek", smoothing_fwhm_mm=0).resolved()
    assert (strategy.smoothing_fwhm_mm, strategy.low_pass_hz) == (0, 0.09)
    with pytest.raises(ValidationError, match="must be above"):
        DenoiseSettings(strategy="jiricek", high_pass_hz=0.1)


def test_smoothing_equals_a_gaussian_filter_weighted_by_the_mask():
    rng = np.random.default_rng(0)
    mask = np.pad(rng.random((9, 12, 7)) > 0.3, 2)
    volume, voxel_mm = rng.normal(size=mask.shape) * mask, np.array([2.0, 3.0, 4.0])
    values, weights = (
        ndimage.gaussian_filter(data, 8 / FWHM_PER_SIGMA / voxel_mm, mode="constant")[mask]
        for data in (volume, mask * 1.0)
    )
    smoothed = smooth(volume[mask][None], mask, voxel_mm, 8.0)
    np.testing.assert_allclose(smoothed[0], values / weights, atol=1e-5)


def test_a_low_passed_series_keeps_its_course_despite_censoring_at_a_short_tr():
    rng, everywhere = np.random.default_rng(0), np.ones(750, bool)
    stop_band = np.column_stack([everywhere, filter_terms(750, 0.8, 0.009, 0.08)])
    truth = denoise(rng.standard_normal((750, 5)), stop_band, everywhere)
    confounds, usable = rng.standard_normal((750, 6)), rng.random(750) > 0.11
    series = np.where(usable[:, None], truth + confounds @ rng.standard_normal((6, 5)), 1e3)
    with pytest.raises(UnsupportedError, match="degrees of freedom"):
        denoise(series, np.hstack([stop_band, confounds]), usable)
    cleaned = denoise_filled(series, stop_band, confounds, usable)
    assert np.corrcoef(cleaned[usable].ravel(), truth[usable].ravel())[0, 1] > 0.93
    assert not cleaned[~usable].any()
    with pytest.raises(UnsupportedError, match="degrees of freedom"):
        denoise_filled(series, stop_band, rng.standard_normal((750, 80)), usable)


def test_runs_that_differ_only_in_their_numbers_of_terms_share_one_description():
    settings = DenoiseSettings(confounds=("retroicor2",))
    tables = [pd.DataFrame({f"cardiac1_{n}": [0.0] for n in range(count)}) for count in (4, 1, 0)]
    merged, lacking = merge_descriptions(describe(table, settings) for table in tables)
    assert "second order (1 to 4 terms), the response to framewise displacement (3 terms)" in merged
    assert lacking == describe(tables[2], settings)
