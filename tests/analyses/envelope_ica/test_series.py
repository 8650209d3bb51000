import numpy as np
import pytest
from scipy import fft

from eegfmri_app.analyses.envelope_ica.decompose import decompose, supported_components
from eegfmri_app.analyses.envelope_ica.series import condition, replace_outliers
from eegfmri_app.analyses.envelope_ica.settings import Settings
from eegfmri_app.errors import UnsupportedError
from eegfmri_app.stats.matching import match, pearson

SETTINGS = Settings(components=4, starts=4)


def expanded(run):
    return run.basis @ run.weights.reshape(len(run.weights), -1)


def test_the_stored_weights_give_the_filtered_and_z_scored_envelopes():
    values = 1e-6 * (5 + np.random.default_rng(0).standard_normal((1, 300, 3), np.float32))
    values[..., 2] = 1e-6
    run = condition(values, np.ones(300, bool), 10, 1.0, Settings(tukey_fence=10))
    frequencies_hz = np.arange(300)[:, None] / 600
    in_band = (frequencies_hz >= 0.008) & (frequencies_hz <= 0.09)
    filtered = fft.idct(fft.dct(values[0, :, :2], axis=0) * in_band, axis=0)
    expected = (filtered - filtered[10:].mean(axis=0)) / filtered[10:].std(axis=0)
    np.testing.assert_allclose(expanded(run)[:, :2], expected, atol=1e-3)
    np.testing.assert_allclose(run.basis[10:].T @ run.basis[10:], np.eye(in_band.sum()), atol=1e-6)
    assert not expanded(run)[:, 2].any()


def test_what_a_bad_epoch_holds_changes_nothing():
    values = np.random.default_rng(0).random((2, 200, 3), np.float32)
    usable = np.ones(200, bool)
    usable[50:110] = False
    clean = expanded(condition(values, usable, 0, 2.0, SETTINGS))
    values[0, ~usable], values[1, ~usable] = 1e6, np.nan
    np.testing.assert_array_equal(expanded(condition(values, usable, 0, 2.0, SETTINGS)), clean)
    np.testing.assert_allclose(clean[usable].std(axis=0), 1, atol=1e-3)


@pytest.mark.parametrize(("longest", "burst_is_kept"), [(2, True), (100, False)])
def test_a_spike_becomes_the_mean_and_a_lasting_burst_stays(longest, burst_is_kept):
    values = np.random.default_rng(0).random((100, 1))
    lower, upper = np.quantile(values, [0.25, 0.75])
    values[5], values[20:22], values[60:63] = upper + 2.5 * (upper - lower), 50, 20
    cleaned = replace_outliers(values, np.ones(100, bool), 3.0, longest)
    replaced = [20, 21] if burst_is_kept else [20, 21, 60, 61, 62]
    assert np.flatnonzero(cleaned != values).tolist() == replaced
    np.testing.assert_allclose(cleaned[replaced], np.delete(values, replaced).mean())


def test_a_run_with_too_few_values_in_the_band_is_refused():
    with pytest.raises(UnsupportedError, match="Widen `envelope_band_hz`"):
        condition(np.ones((1, 10, 1)), np.ones(10, bool), 0, 2.0, SETTINGS)


def test_runs_of_any_length_and_tr_give_the_planted_components_and_their_correlations():
    rng = np.random.default_rng(0)
    mixing = rng.random((3, 40)) * (rng.random((3, 40)) < 0.4)
    trs_s, runs, planted = [0.5, 2.0, 2.0], [], []
    for tr_s, n_levels in zip(trs_s, (60, 90, 40), strict=True):
        planted.append(np.repeat(rng.exponential(size=(n_levels, 3)), round(12 / tr_s), axis=0))
        values = planted[-1] @ mixing + 0.3 * rng.standard_normal((len(planted[-1]), 40))
        by_band = values.reshape(-1, 2, 20).transpose(1, 0, 2)
        runs.append(condition(by_band, np.ones(len(values), bool), 0, tr_s, SETTINGS))
        alone = condition(planted[-1][None], np.ones(len(values), bool), 0, tr_s, SETTINGS)
        planted[-1] = expanded(alone)
    found = decompose(runs.__getitem__, trs_s, SETTINGS, seed=0)

    def by_time(series):
        return np.vstack(
            [np.repeat(s, round(2 * tr), 0) for s, tr in zip(series, trs_s, strict=True)]
        ).T

    assert match(pearson(by_time(planted), by_time(found.courses))).similarity.min() > 0.9
    r = pearson(by_time(found.courses), by_time(map(expanded, runs)))
    np.testing.assert_allclose(found.patterns.reshape(4, -1), np.arctanh(r), atol=2e-3)


def test_the_count_shrinks_only_for_short_studies():
    assert supported_components(72 * 192, Settings()) == 30
    assert supported_components(300, Settings()) == 10
    assert supported_components(300, Settings(values_per_weight=0)) == 30
