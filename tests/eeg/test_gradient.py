import mne
import numpy as np
import pytest
from scipy import signal

from eegfmri_app.eeg.gradient_classic import cancel_noise, moving_average
from eegfmri_app.eeg.onsets import locate_volumes
from eegfmri_app.eeg.resampling import SFREQ
from eegfmri_app.eeg.scanner import remove_gradient
from eegfmri_app.settings.eeg import GradientSettings
from tests.eeg.recordings import score_db, simulated


def cleaned(data, markers_s, **settings):
    chosen = GradientSettings(**settings)
    remove_gradient(data, locate_volumes(data, markers_s, chosen.align), chosen)
    return data


@pytest.mark.parametrize(
    "spoil",
    [lambda s: s, lambda s: s.round(2), lambda s: np.delete(s, [10, 11, 30]), lambda s: s[:-3]],
    ids=["sound", "rounded to 10 ms", "some lost", "last lost"],
)
def test_every_volume_is_found_to_microseconds_with_its_dummies(spoil):
    made = simulated(pulse=False)
    volumes = locate_volumes(made.eeg(), spoil(made.markers_s))
    assert len(volumes.starts) == len(made.onsets_s)
    assert np.std(volumes.starts / SFREQ - made.onsets_s) < 20e-6


def test_the_slice_period_is_found_despite_a_silent_gap():
    times_s = np.arange(15_000) / SFREQ
    into_s = times_s % 2
    slices = sum(
        np.sin(2 * np.pi * k * into_s / 0.07) * size for k, size in [(1, 1), (2, 2), (3, 3)]
    )
    data = slices * (into_s < 1.4) + np.random.default_rng(0).normal(0, 0.1, (4, 15_000))
    volumes = locate_volumes(data.astype("f4"), np.arange(0, 58, 2.0))
    assert volumes.slice_period / SFREQ == pytest.approx(0.07, rel=2e-3)


@pytest.mark.parametrize(
    "scan",
    [{}, {"sfreq": 1024}, {"sfreq": 10_000, "volumes": 30}, {"tr_s": 0.5, "volumes": 180}],
    ids=str,
)
def test_the_default_recovers_the_eeg_at_any_rate(scan):
    made = simulated(pulse=False, **scan)
    assert score_db(cleaned(made.eeg(), made.markers_s), made.truth) > 15


def test_the_edges_of_the_scan_are_as_clean_as_eeg_is_large():
    made = simulated(pulse=False)
    error = cleaned(made.eeg(), made.markers_s) - made.truth
    for edge_s in (made.onsets_s[0], made.onsets_s[-1] + 1.5):
        near = error[:, round(edge_s * SFREQ) - 25 :][:, :50]
        assert near.std() < made.truth.std()


def test_a_recording_may_start_and_end_inside_a_volume():
    made = simulated(pulse=False)
    data = cleaned(made.eeg()[:, 2575:20_025].copy(), made.markers_s - 10.3)
    for span_s in ((0.2, 1.0), (1, -1), (-1.0, -0.2)):
        assert score_db(data, made.truth[:, 2575:20_025], span_s=span_s) > 8


def test_a_dropout_spoils_only_its_own_volumes():
    made = simulated(pulse=False)
    data = made.eeg()
    data[:, 10_000:10_500] = 0
    assert score_db(cleaned(data, made.markers_s), made.truth, span_s=(45, -4)) > 14


def test_a_long_scan_is_clean_across_its_blocks():
    made = simulated(sfreq=500, pulse=False, volumes=440, tr_s=0.4)
    data = cleaned(made.eeg(), made.markers_s)
    join_s = made.onsets_s[221]
    assert score_db(data, made.truth, span_s=(join_s - 0.3, join_s + 0.3)) > 10


# At 1 kHz the echo train folds down into steady tones, which the default spares like any rhythm.
@pytest.mark.parametrize(("sfreq", "lead_db"), [(5000, 5), (1000, 3)])
def test_the_default_beats_every_classic_method_under_head_movement(sfreq, lead_db):
    made = simulated(sfreq=sfreq, pulse=False, difficulty="hard")
    scores = {
        method: score_db(cleaned(made.eeg(), made.markers_s, method=method), made.truth)
        for method in ("lowrank", "volume", "slice", "fastr")
    }
    assert scores.pop("lowrank") > max(scores.values()) + lead_db
    assert min(scores.values()) > score_db(made.eeg(), made.truth) + 5


def test_alignment_matters_when_the_clocks_differ():
    made = simulated(pulse=False)
    aligned, unaligned = (
        score_db(
            cleaned(made.eeg(), made.markers_s, method="volume", align=a), made.truth, (30, 60)
        )
        for a in (True, False)
    )
    assert aligned > unaligned + 5


def test_the_residual_basis_removes_what_slice_averages_leave():
    made = simulated(pulse=False, difficulty="hard")
    fastr, slices = (
        score_db(cleaned(made.eeg(), made.markers_s, method=method), made.truth, (40, 80))
        for method in ("fastr", "slice")
    )
    assert fastr > slices + 3


def test_volume_averaging_agrees_with_mne():
    made = simulated(sfreq=250, tr_s=2.0, ppm=0, pulse=False, volumes=30)
    raw = mne.io.RawArray(made.eeg(), mne.create_info(32, SFREQ, "eeg"), verbose="ERROR")
    starts = np.rint(made.onsets_s * SFREQ).astype(int)
    theirs = mne.preprocessing.remove_fmri_gradient_artifact(raw, starts, window=8, verbose="ERROR")
    ours = cleaned(made.eeg(), starts / SFREQ, method="volume", window=9, align=False)
    # MNE leaves each volume out of its own template, which scales the result by 9/8, and
    # keeps each volume's linear trend out of it.
    middle = slice(starts[6], starts[-6])
    difference = (ours * 9 / 8 - theirs.get_data())[:, middle].reshape(32, -1, 500)
    assert np.abs(signal.detrend(difference)).max() < 1e-7


def test_moving_averages_skip_unusable_epochs():
    epochs = np.array([100.0, 1, 2, 3, 4, 100])[:, None]
    assert moving_average(epochs, np.arange(1, 5), 3)[:, 0].tolist() == [2, 2, 2, 3, 3, 3]


def test_noise_cancellation_follows_a_changing_gain():
    eeg, reference = np.random.default_rng(0).standard_normal((2, 1, 10_000))
    data = eeg + np.roll(reference, 1) * np.linspace(-3, 3, 10_000)
    cancel_noise(data, reference)
    assert (data - eeg).std() < 0.15
