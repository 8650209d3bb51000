import numpy as np
import pytest
from mne_connectivity import envelope_correlation
from scipy import fft, signal

from eegfmri_app.stats.edges import edges_among, to_edges, to_matrices
from eegfmri_app.stats.envelopes import orthogonal_correlations, orthogonal_envelopes
from eegfmri_app.stats.surrogates import scrambled_eigenvectors, separate_phases, shared_phases
from eegfmri_app.stats.windows import (
    overlap_free,
    sliding_windows,
    whole_run,
    window_correlations,
    window_means,
)


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def test_edges_go_row_by_row_and_keep_their_order_when_regions_are_left_out():
    matrix = to_matrices(np.arange(1.0, 7))
    assert matrix[0].tolist() == [0, 1, 2, 3]
    kept = np.array([True, False, True, True])
    assert to_edges(matrix)[edges_among(kept)].tolist() == to_edges(matrix[kept][:, kept]).tolist()


def test_a_window_is_dropped_only_when_over_a_tenth_is_censored():
    usable = np.ones(60, bool)
    usable[[30, 31, 32]] = False
    assert len(sliding_windows(usable, 30, 1, 0.1)) == 31
    usable[40] = False
    assert sliding_windows(usable, 30, 1, 0.1).samples[:, 0].tolist() == list(range(11))


def test_windows_match_numpy_whatever_censored_samples_hold(rng):
    series, usable = 1000 + rng.standard_normal((50, 4)), rng.random(50) > 0.1
    series[~usable] = np.nan
    windows = sliding_windows(usable, 20, 3, 0.5)
    kept = [series[samples[usable[samples]]] for samples in windows.samples]
    expected = [to_edges(np.corrcoef(each.T)) for each in kept]
    assert np.allclose(window_correlations(series, windows), expected, atol=1e-3)
    assert np.allclose(window_means(series, windows), [each.mean(axis=0) for each in kept])


def test_a_constant_region_correlates_at_zero(rng):
    series = np.column_stack([np.full(30, 0.1), np.zeros(30), rng.standard_normal(30)])
    assert not window_correlations(series, whole_run(np.ones(30, bool))).any()


def test_overlap_free_agrees_with_comparing_every_pair(rng):
    starts = np.sort(rng.choice(200, 60, replace=False))
    held = rng.random(60) < 0.15
    overlaps = np.abs(starts[:, None] - starts[held]) < 7
    assert np.array_equal(overlap_free(starts, starts + 7, held), ~overlaps.any(axis=1))


@pytest.mark.parametrize("samples", [200, 201])
def test_shared_phases_keep_cross_spectra_and_separate_ones_lose_them(rng, samples):
    series = rng.standard_normal((samples, 1)) + 0.3 * rng.standard_normal((samples, 2))
    shared = shared_phases(series, np.ones(samples, bool), rng)
    before, after = fft.rfft(series, axis=0), fft.rfft(shared, axis=0)
    assert np.allclose(before * before[:, :1].conj(), after * after[:, :1].conj(), rtol=1e-4)
    assert abs(np.corrcoef(series[:, 0], shared[:, 0])[0, 1]) < 0.3
    separate = separate_phases(series, rng)
    assert np.allclose(np.abs(fft.rfft(separate, axis=0)), np.abs(before), rtol=1e-4)
    assert abs(np.corrcoef(separate.T)[0, 1]) < 0.3


def test_censored_samples_do_not_enter_a_surrogate(rng):
    series, usable = rng.standard_normal((80, 2)), np.arange(80) % 9 > 0
    series[~usable] = 1e6
    assert np.abs(shared_phases(series, usable, rng)).max() < 6


def test_scrambling_keeps_each_windows_mean_and_not_its_likeness_to_the_next(rng):
    connectome = rng.random(40 * 39 // 2)
    scrambled = scrambled_eigenvectors(np.array([connectome, connectome]), rng)
    assert np.allclose(scrambled.mean(axis=1), connectome.mean(), atol=1e-5)
    assert np.allclose(scrambled.std(axis=1), connectome.std(), rtol=0.05)
    assert np.abs(np.corrcoef([connectome, *scrambled])[np.triu_indices(3, 1)]).max() < 0.25


def test_orthogonalised_envelopes_agree_with_mne_connectivity(rng):
    sizes = np.exp(0.5 * rng.standard_normal(400))
    analytic = signal.hilbert(rng.standard_normal((4, 4)) @ rng.standard_normal((4, 400)) * sizes)
    envelopes = orthogonal_envelopes(analytic.T[:, None])
    ours = orthogonal_correlations(envelopes, whole_run(np.ones(400, bool)))[0]
    theirs = envelope_correlation(analytic[None], absolute=False, verbose="ERROR")
    assert np.allclose(ours, to_edges(theirs.get_data("dense")[0, ..., 0]), atol=1e-4)


def test_orthogonalising_removes_leakage_and_keeps_shared_amplitude(rng):
    noise = rng.standard_normal((2000, 20, 4, 2)) @ [1, 1j]
    noise[..., 1] = noise[..., 0] + 0.4 * noise[..., 1]
    noise[..., 2:] *= np.exp(0.4 * rng.standard_normal((2000, 1, 1)))
    envelopes, everything = orthogonal_envelopes(noise), whole_run(np.ones(2000, bool))
    plain = window_correlations(np.einsum("sii->si", envelopes), everything)[0]
    corrected = orthogonal_correlations(envelopes, everything)[0]
    assert plain[0] > 0.7 and abs(corrected[0]) < 0.07
    assert corrected[-1] > 0.7
