import numpy as np
import pytest

from eegfmri_app.eeg.cleaning import clean_signals
from eegfmri_app.eeg.filters import highpass
from eegfmri_app.eeg.resampling import SFREQ, read_resampled
from eegfmri_app.eeg.signals import read_signals
from eegfmri_app.eeg.verdict import measure_quality, quality_flags
from eegfmri_app.errors import DataError
from eegfmri_app.settings.eeg import ChannelSettings, EegSettings
from tests.eeg.recordings import NAMES, forced_power_ratios, real_eeg, score_db, simulated


def clean(made, raw=None, scanner=True, ignore=(), **settings):
    signals = made.signals(raw)
    onsets_s = made.markers_s if scanner else None
    cleaning = clean_signals(signals, onsets_s, EegSettings(**settings), ignore=("ica", *ignore))
    flags = quality_flags(measure_quality(signals, cleaning), signals, cleaning, scanner)
    return signals.rows("eeg"), cleaning, " ".join(flags)


def changed(made, change):
    raw = made.raw.copy()
    return raw.apply_function(change, picks="all", channel_wise=False, verbose="ERROR")


def test_good_cleaning_raises_no_flag_despite_offsets_and_mains():
    made = simulated()
    gains = np.random.default_rng(0).standard_normal((33, 1))
    raw = changed(made, lambda x: x + gains * (0.05 + 2e-5 * np.sin(100 * np.pi * made.raw.times)))
    eeg, cleaning, flags = clean(made, raw)
    assert score_db(eeg, made.truth) > 11
    assert (flags, cleaning.line_hz, cleaning.rank) == ("", 50, 31)
    assert np.abs(eeg.mean(axis=0)).max() < 1e-10


@pytest.mark.parametrize(
    ("how", "flag"),
    [
        ({"ignore": ("gradient",)}, "Gradient artifact is left"),
        ({"gradient": {"method": "volume"}}, "Gradient artifact is left"),
        ({"ignore": ("pulse",)}, "Pulse artifact is left"),
        ({"pulse": {"method": "template"}}, "Pulse artifact is left"),
    ],
)
def test_poor_cleaning_is_flagged(how, flag):
    assert flag in clean(simulated(difficulty="hard"), **how)[2]


def test_missing_heartbeats_are_flagged():
    made = simulated()
    raw = made.raw.copy().drop_channels("ECG")
    assert "No heartbeats" in clean(made, raw, pulse={"heartbeats": "ecg"})[2]


def test_wrong_units_are_flagged():
    made = simulated()
    assert "units" in clean(made, changed(made, lambda x: 1000 * x))[2]


def test_eeg_from_outside_the_magnet_is_not_cleaned_of_what_it_lacks():
    made = simulated(scanner=False, pulse=False)
    eeg, cleaning, flags = clean(made, scanner=False)
    assert cleaning.heartbeats.source == "ECG"
    assert (cleaning.gradient, cleaning.pulse, flags) == (None, None, "")
    assert score_db(eeg, made.truth) > 30


def test_a_recording_that_was_filtered_into_the_default_bands_is_flagged():
    made = simulated(scanner=False, pulse=False)
    raw = made.raw.copy().filter(None, 40, verbose="ERROR")
    assert "nothing above 40 Hz" in clean(made, raw, scanner=False)[2]


def test_eeg_in_a_silent_magnet_loses_its_pulse_artifact():
    made = simulated(scanner=False)
    eeg, cleaning, _ = clean(made, scanner=False)
    assert cleaning.gradient is None
    assert score_db(eeg, made.truth) > 14


@pytest.mark.parametrize("wanted", [True, False])
def test_wire_loops_are_regressed_unless_turned_off(wanted):
    made = simulated(n_loops=5)
    eeg, _, _ = clean(made, ignore=("pulse",), regress_loops=wanted)
    assert (score_db(eeg, made.truth) > 10) == wanted


def test_saturated_channels_are_interpolated():
    made = simulated()
    peaks = np.abs(made.raw.get_data()).max(axis=1)[:32]
    limit = 0.9 * np.sort(peaks)[-2]
    eeg, cleaning, _ = clean(made, changed(made, lambda x: x.clip(-limit, limit)))
    assert cleaning.bad_channels[NAMES[peaks.argmax()]] == "saturated or missing"
    assert score_db(eeg, made.truth) > 11


def test_missing_samples_become_a_bad_segment():
    made = simulated()
    gap = (made.raw.times > 40) & (made.raw.times < 42)
    eeg, cleaning, _ = clean(made, changed(made, lambda x: np.where(gap, np.nan, x)))
    assert cleaning.bad[10_000:10_500].all()
    assert cleaning.bad.mean() < 0.05
    assert score_db(eeg, made.truth, span_s=(45, -4)) > 11


@pytest.mark.parametrize("volts", [5e-6, 1.5e-5])
def test_a_steady_state_response_is_not_taken_for_artifact(volts):
    made = simulated()
    back = np.array([name.startswith(("O", "PO")) for name in made.raw.ch_names])
    raw = changed(made, lambda x: x + np.outer(back, volts * np.sin(15.4 * np.pi * made.raw.times)))
    oz = clean(made, raw)[0][NAMES.index("Oz")]
    found = 2 * np.mean(oz * np.sin(15.4 * np.pi * np.arange(len(oz)) / SFREQ))
    assert found == pytest.approx(volts * (1 - back[:32].mean()), rel=0.1)


@pytest.mark.parametrize("records", [("S002R01", "S002R02"), ("S079R03", "S079R02")])
def test_forced_onto_clean_eeg_it_keeps_band_power(shared_data, records):
    eeg = read_resampled(real_eeg(shared_data, *records), np.arange(64)).data
    highpass(eeg, 0.5)
    assert np.abs(forced_power_ratios(eeg) - 1).max() < 0.1


def test_unwanted_and_low_electrodes_are_left_out():
    raw = simulated().raw.copy()
    montage = raw.get_montage()
    montage.dig[3 + NAMES.index("T7")]["r"][2] = -0.05
    signals = read_signals(raw.set_montage(montage), (), ChannelSettings(exclude=("fp1",)))
    assert signals.left_out == ("Fp1", "T7")
    assert len(signals.rows("eeg")) == len(signals.info.ch_names) == 30


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda made: made.raw.copy().crop(0, 5), "lasts 5.0 s"),
        (lambda made: made.raw.copy().crop(0, 13), "fewer than 8 volumes"),
        (lambda made: made.raw.copy().pick(NAMES[:3]), "3 EEG channels"),
        (lambda made: changed(made, lambda x: 0 * x), "32 of 32 EEG channels are bad"),
    ],
)
def test_unusable_recordings_are_refused_with_the_reason(spoil, message):
    with pytest.raises(DataError, match=message):
        clean(simulated(), spoil(simulated()))
