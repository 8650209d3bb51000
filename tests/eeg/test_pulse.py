import numpy as np
import pytest

from eegfmri_app.eeg.loops import regress_loops
from eegfmri_app.eeg.quality import beat_locked_share
from eegfmri_app.eeg.resampling import SFREQ
from eegfmri_app.eeg.scanner import remove_pulse, wants_pulse_removal
from eegfmri_app.settings.eeg import PulseSettings
from tests.eeg.recordings import brain, score_db, simulated

CLASSIC = ("template", "obs", "adaptive-obs", "ica-template")


def in_magnet(**artifacts):
    made = simulated(sfreq=250, scanner=False, **artifacts)
    return made, np.rint(made.beats_s * SFREQ).astype(int)


def cleaned(made, beats, method):
    data = made.eeg()
    remove_pulse(data, beats, PulseSettings(method=method), seed=0)
    return data


@pytest.mark.parametrize("difficulty", ["plain", "hard"])
def test_every_method_helps_and_the_default_helps_most(difficulty):
    made, beats = in_magnet(difficulty=difficulty)
    classic = [score_db(cleaned(made, beats, method), made.truth) for method in CLASSIC]
    assert min(classic) > score_db(made.eeg(), made.truth) + 3
    assert score_db(cleaned(made, beats, "lowrank"), made.truth) > max(classic) + 5


def test_a_long_recording_is_clean_across_its_blocks():
    made, beats = in_magnet(volumes=380)
    assert len(beats) > 500
    join_s = made.beats_s[(len(beats) + 1) // 2]
    data = cleaned(made, beats, "lowrank")
    assert score_db(data, made.truth, span_s=(join_s - 1, join_s + 1)) > 12


def test_removal_is_wanted_only_where_the_artifact_is_present():
    made, beats = in_magnet()
    assert wants_pulse_removal(made.eeg(), beats, PulseSettings())
    assert not wants_pulse_removal(made.truth, beats, PulseSettings())
    assert not wants_pulse_removal(cleaned(made, beats, "template"), beats, PulseSettings())
    assert wants_pulse_removal(made.truth, beats, PulseSettings(when="always"))


def test_beat_locked_power_sees_an_artifact_whose_mean_is_gone():
    made, beats = in_magnet(difficulty="hard")
    assert beat_locked_share(cleaned(made, beats, "template"), beats) > 0.3
    assert beat_locked_share(made.truth, beats) < 0.15


def test_wire_loops_remove_the_artifact_without_heartbeats():
    made, _ = in_magnet(n_loops=5)
    data = made.eeg()
    assert regress_loops(data, made.signals().rows("loop")) > 0.5
    assert score_db(data, made.truth) > 12


def test_loops_that_saw_nothing_do_little_harm():
    eeg, loops = brain(90), np.random.default_rng(0).standard_normal((5, 22_500))
    loops[0] = 0
    assert 0 < regress_loops(eeg, loops) < 0.03
