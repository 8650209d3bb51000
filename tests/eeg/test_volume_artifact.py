import mne
import numpy as np
import pytest

from eegfmri_app.eeg.volume_artifact import artifact_envelope, find_scans
from eegfmri_app.simulate.artifacts import add_scanner_artifacts
from tests.raw_data import gradient_signal

TR_S, SFREQ = 2.0, 1000.0
PERIOD_S = TR_S * (1 + 40e-6)
ONSETS_S = 10.3 + PERIOD_S * np.arange(30)
END_S = ONSETS_S[-1] + PERIOD_S


@pytest.fixture(scope="module")
def scanning():
    return gradient_signal(ONSETS_S, 80, SFREQ, np.random.default_rng(0), channels=5)


def scans_of(signal, sfreq=SFREQ, tr_s=TR_S):
    return find_scans(artifact_envelope([signal], sfreq), tr_s)


def assert_whole(scan, within_s=0.02):
    assert scan.origin_s == pytest.approx(ONSETS_S[0], abs=within_s)
    assert scan.stop_s + scan.quiet_s == pytest.approx(END_S, abs=scan.slack_s)
    assert not scan.cut_start and not scan.cut_end


@pytest.mark.parametrize("sfreq", [250.0, 1024.0, 5000.0])
@pytest.mark.parametrize("difficulty", ["plain", "hard"])
def test_the_scan_and_its_clock_are_found_among_other_artifacts(sfreq, difficulty):
    rng = np.random.default_rng(1)
    eeg = 1e-5 * rng.standard_normal((5, round(80 * sfreq)))
    positions = rng.standard_normal((5, 3))
    recorded = add_scanner_artifacts(eeg, sfreq, positions, ONSETS_S, rng, difficulty=difficulty)
    (scan,) = scans_of(recorded.eeg, sfreq)
    assert_whole(scan)
    assert abs(scan.period_s - PERIOD_S) * ONSETS_S.size < max(1 / sfreq, 3e-4)


def test_the_envelope_does_not_depend_on_the_chunks(scanning):
    chunks = np.split(scanning, [7, 20_000, 20_013], axis=1)
    whole = artifact_envelope([scanning], SFREQ).volts
    np.testing.assert_array_equal(artifact_envelope(chunks, SFREQ).volts, whole)


@pytest.mark.parametrize("gap_s", [0.0, 0.7])
def test_a_calibration_scan_just_before_is_not_counted(scanning, gap_s):
    signal, stop = scanning.copy(), round((ONSETS_S[0] - gap_s) * SFREQ)
    signal[:, stop - 4500 : stop] += 1e-3 * np.sin(np.arange(4500)) * (np.arange(4500) % 37 < 9)
    assert_whole(scans_of(signal)[-1], within_s=0.15)


def test_movement_saturation_and_a_loose_electrode_do_not_split_the_scan(scanning):
    rng = np.random.default_rng(2)
    signal = np.clip(scanning, -7e-4, 7e-4)
    signal[:, 40_000:43_000] += 5e-3 * rng.standard_normal((5, 3000))
    signal[:, 50_000:] *= 1.25
    signal[0] = 1e-2 * rng.standard_normal(signal.shape[1])
    (scan,) = scans_of(signal)
    assert_whole(scan)


def test_sparse_volumes_end_with_their_silence(scanning):
    times_s = np.arange(scanning.shape[1]) / SFREQ
    (scan,) = scans_of(scanning * ((times_s - ONSETS_S[0]) % PERIOD_S < 0.8))
    assert_whole(scan)
    assert scan.quiet_s == pytest.approx(1.2, abs=0.1)


def test_a_scan_that_stops_within_a_volume_shows_no_origin(scanning):
    signal = scanning.copy()
    signal[:, round((END_S - 0.9) * SFREQ) :] = 0
    (scan,) = scans_of(signal)
    assert scan.origin_s is None


def test_a_restart_gives_two_scans():
    onsets_s = np.concatenate([5 + TR_S * np.arange(5), 24.6 + TR_S * np.arange(20)])
    scans = scans_of(gradient_signal(onsets_s, 70, SFREQ, np.random.default_rng(3)))
    assert [scan.origin_s for scan in scans] == pytest.approx([5, 24.6], abs=0.02)


def test_another_tr_finds_nothing(scanning):
    assert scans_of(scanning, tr_s=2.24) == []


@pytest.mark.parametrize("mains_hz", [50, 60])
def test_mains_noise_and_a_loud_hiss_are_no_scan(mains_hz):
    times_s = np.arange(60_000) / SFREQ
    hiss = 1e-3 * np.random.default_rng(4).standard_normal((3, times_s.size))
    assert scans_of(hiss) == []
    assert scans_of(3e-4 * np.sin(2 * np.pi * mains_hz * times_s) + 0.01 * hiss) == []
    assert scans_of(0 * hiss) == []


def test_real_eeg_from_outside_a_scanner_is_quiet(shared_data):
    for path in sorted((shared_data / "data" / "eegbci").glob("*.edf")):
        raw = mne.io.read_raw_edf(path, verbose="ERROR")
        envelope = artifact_envelope([raw.get_data(range(29, 34))], raw.info["sfreq"])
        assert find_scans(envelope, TR_S) == []
        assert not envelope.loud_between(0, raw.times[-1])
