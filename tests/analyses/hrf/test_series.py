from dataclasses import replace

import numpy as np
import pytest

from eegfmri_app.analyses.hrf.folds import cut_run, training_pieces
from eegfmri_app.analyses.hrf.series import align, convolve, standardised
from eegfmri_app.analyses.hrf.settings import Settings
from eegfmri_app.errors import UnsupportedError
from eegfmri_app.stats.hrf import convolve_epochs
from eegfmri_app.stats.laguerre import spherical_laguerre
from tests.analyses.hrf.planted import SEARCH, aligned, moments, planted_run


@pytest.fixture
def run():
    return planted_run(np.random.default_rng(0), 3, 200)


@pytest.mark.parametrize("lead", [16, 3, 0])
@pytest.mark.parametrize("reference_time_s", [0.0, 0.7])
def test_regressors_and_mask_equal_the_general_convolution(run, lead, reference_time_s):
    usable = np.ones(200 + lead, bool)
    usable[60:66] = usable[120] = False
    inputs = standardised(run.inputs[..., 16 - lead :], usable)
    run = replace(run, inputs=inputs, eeg_usable=usable, reference_time_s=reference_time_s)
    expected = convolve_epochs(
        inputs[1, 2],
        usable,
        centres_s=(np.arange(-lead, 200) + 0.5) * 2,
        times_s=np.arange(200) * 2 + reference_time_s,
        kernel=lambda times_s: spherical_laguerre(times_s, Settings().alphas_s[3], 4)[2],
    )
    np.testing.assert_allclose(
        convolve(run, SEARCH.basis)[3, 2 * 4 + 1, 2], expected.values, atol=5e-3
    )
    assert not expected.usable.all()
    assert (aligned(run)[0].usable != expected.usable).sum() <= 1


def test_a_shift_moves_the_mask_with_the_eeg(run):
    run.eeg_usable[60:70] = False
    real, shifted = (align(run, SEARCH.basis, 3, shift).usable for shift in (0, 50))
    assert not real.all()
    np.testing.assert_array_equal(shifted, np.roll(real, 50))


def test_bad_epochs_and_volumes_cannot_reach_the_fit(run):
    run.eeg_usable[80:84] = run.bold_usable[30:33] = False
    power, bold = run.inputs.copy(), run.bold.copy()
    power[..., 80:84], bold[:, 30:33] = np.nan, 1e6
    clean = moments(replace(run, inputs=standardised(run.inputs, run.eeg_usable)))
    spoilt = moments(replace(run, inputs=standardised(power, run.eeg_usable), bold=bold))
    np.testing.assert_array_equal(spoilt.cross, clean.cross)


def test_confounds_leave_regressors_and_bold_alike(run):
    confound = convolve(run, SEARCH.basis)[0, 0, 0]
    run = replace(run, nuisance=np.column_stack([run.nuisance, 1e-4 * confound]))
    sums = moments(run)
    assert sums.gram[:, 0, 0, 0, 0].sum() < 1e-6 * sums.gram[:, 0, 0, 0, 1].sum()
    with_confound = moments(replace(run, bold=run.bold + 5 * confound))
    np.testing.assert_allclose(with_confound.squares, sums.squares, rtol=1e-3)


def test_scores_do_not_depend_on_the_unit_of_power(run):
    np.testing.assert_allclose(
        standardised(1e-24 * run.inputs, run.eeg_usable), run.inputs, atol=1e-4
    )


@pytest.mark.parametrize("n_folds", [3, 5])
def test_training_stays_a_gap_away_from_contiguous_folds_of_one_size(n_folds):
    usable = np.ones(300, bool)
    usable[20:90] = False
    pieces = cut_run(usable, n_folds, 16)
    counts = [usable[piece].sum() for piece in pieces[::2]]
    assert max(counts) - min(counts) < n_folds
    volumes = [np.arange(300)[piece] for piece in pieces]
    np.testing.assert_array_equal(np.concatenate(volumes), np.arange(300))
    for fold in range(n_folds):
        kept = np.flatnonzero(training_pieces(n_folds, [fold]))
        training = np.concatenate([volumes[piece] for piece in kept])
        assert np.abs(training[:, None] - volumes[2 * fold]).min() == 17


def test_a_short_run_is_refused_with_the_reason():
    with pytest.raises(UnsupportedError, match=r"55 of 55 volumes.*3 folds"):
        aligned(planted_run(np.random.default_rng(0), 1, 55))


def test_confounds_that_leave_nothing_to_train_on_are_refused(run):
    with pytest.raises(UnsupportedError, match="120 nuisance terms"):
        aligned(replace(run, nuisance=np.random.default_rng(0).normal(size=(200, 120))))
