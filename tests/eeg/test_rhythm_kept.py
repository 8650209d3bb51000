from dataclasses import replace

import numpy as np

from eegfmri_app.eeg.filters import band_passed
from eegfmri_app.eeg.pulse_lowrank import remove_pulse_lowrank
from eegfmri_app.simulate.artifacts import add_scanner_artifacts
from eegfmri_app.simulate.raw import DRIFT_HZ
from eegfmri_app.simulate.scalp import cap, scalp_eeg
from eegfmri_app.simulate.scene import SFREQ, grow
from eegfmri_app.simulate.study import Study


def test_pulse_removal_keeps_a_strong_rhythm_at_the_artifacts_own_frequencies():
    """With this seed, modes that may add scalp maps of their own take two thirds of it."""
    study, info, rng = Study(volumes=140), cap(32), np.random.default_rng(6)
    scene = replace(next(study.scenes(1)), drift_hz=DRIFT_HZ)
    brain = scalp_eeg(grow(study.plants, scene, 0, True).dipoles, scene.times_s.size, 32, rng)
    positions = np.array([channel["loc"][:3] for channel in info["chs"]])
    recorded = add_scanner_artifacts(brain, SFREQ, positions, np.empty(0), rng, blinks=False)
    remove_pulse_lowrank(recorded.eeg, np.rint(recorded.beats_s * SFREQ).astype(int))
    frontal = info.ch_names.index("Fz")
    true, cleaned = band_passed(np.array([brain[frontal], recorded.eeg[frontal]]), 4, 8)
    assert true @ cleaned / (true @ true) > 0.9
    assert np.var(cleaned - true) < 0.05 * np.var(true)
