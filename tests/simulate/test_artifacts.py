import numpy as np

from eegfmri_app.eeg.channels import electrode_positions
from eegfmri_app.simulate.artifacts import add_scanner_artifacts
from tests.eeg.recordings import NAMES, cap

SILENCE = np.zeros((32, 30_000))
ONSETS_S = np.arange(5.0, 25.0)


def artifacts(onsets_s, **options):
    rng = np.random.default_rng(0)
    return add_scanner_artifacts(
        SILENCE, 1000, electrode_positions(cap()), onsets_s, rng, **options
    )


def test_the_gradient_artifact_is_millivolts_and_repeats_only_during_the_scan():
    eeg = artifacts(ONSETS_S, pulse=False, blinks=False).eeg
    assert 1e-3 < np.abs(eeg).max() < 1e-2
    assert max(np.abs(eeg[:, :5000]).max(), np.abs(eeg[:, 25_300:]).max()) < 5e-6
    assert np.corrcoef(eeg[0, 6000:7000], eeg[0, 20_000:21_000])[0, 1] > 0.99


def test_blinks_are_frontal_and_the_ecg_peaks_at_the_beats():
    made = artifacts(ONSETS_S[:0], pulse=False)
    assert NAMES[made.eeg[:, round(made.blinks_s[0] * 1000)].argmax()] in ("Fp1", "Fp2")
    assert made.ecg[(made.beats_s * 1000).astype(int)].min() > 0.9 * made.ecg.max()


def test_a_seed_repeats_and_the_input_is_untouched():
    first, second = (artifacts(ONSETS_S, difficulty="hard", n_loops=2) for _ in range(2))
    np.testing.assert_array_equal(first.eeg, second.eeg)
    assert first.loops.shape == (2, 30_000)
    assert not SILENCE.any()
