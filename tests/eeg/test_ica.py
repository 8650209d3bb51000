import numpy as np
import pytest

from eegfmri_app.eeg.channels import electrode_positions
from eegfmri_app.eeg.filters import band_passed
from eegfmri_app.eeg.ica import Clues, reject_components
from eegfmri_app.settings.eeg import IcaSettings
from tests.eeg.recordings import NAMES, blinks_and_alpha, brain, cap, simulated


def reject(eeg, settings=None, eog=None, **clues):
    eeg -= eeg.mean(axis=0)
    given = Clues(electrode_positions(cap()), eeg[:0] if eog is None else eog, **clues)
    usable = np.ones(eeg.shape[1], bool)
    return reject_components(eeg, usable, given, settings or IcaSettings(components=15), seed=0)


def test_real_blinks_go_and_eyes_closed_alpha_stays(shared_data):
    blinks, blink_left, alpha_kept = blinks_and_alpha(shared_data, "S002")
    assert blinks >= 15
    assert abs(blink_left) < 0.1
    assert alpha_kept >= 0.9


def test_bursts_of_frontal_midline_theta_and_delta_are_kept():
    eeg, rng = brain(60), np.random.default_rng(0)
    positions = electrode_positions(cap())
    field = np.exp(-((positions - positions[NAMES.index("Fz")]) ** 2).sum(axis=1) / 0.07**2)
    bursts = band_passed(rng.standard_normal((1, 15_000)), 2, 7)[0] * (
        np.arange(15_000) % 2500 < 600
    )
    assert reject(eeg + np.outer(field, 3e-5 * bursts / bursts.std())).removed == {}


def test_brain_alone_loses_no_component():
    assert reject(brain(60)).removed == {}


@pytest.mark.parametrize("kinds", [("muscle", "ocular", "scanner"), ("ocular",)])
def test_the_kinds_asked_for_are_removed(kinds):
    eeg = simulated(sfreq=250, scanner=False, pulse=False, blinks=True).eeg()
    rng = np.random.default_rng(0)
    times_s = np.arange(eeg.shape[1]) / 250
    twitches = rng.standard_normal(len(times_s)) * (times_s % 7 < 2)
    eeg[NAMES.index("T7")] += 1e-4 * band_passed(twitches[None], 20, 90)[0]
    eeg += np.outer(rng.normal(0, 1e-5, 32), np.sin(2 * np.pi * 34 * times_s))
    settings = IcaSettings(components=15, remove=kinds)
    found = reject(eeg, settings, harmonics_hz=np.array([17.0, 34.0]))
    assert tuple(sorted(found.removed.values())) == kinds


def test_an_eog_lead_reveals_a_component_whose_map_does_not():
    eeg, rng = brain(60), np.random.default_rng(0)
    eye = band_passed(rng.standard_normal((1, 15_000)) ** 5, 1, 4)
    eeg += rng.normal(0, 3e-5, (32, 1)) * eye / eye.std()
    assert reject(eeg.copy()).removed == {}
    assert reject(eeg, eog=eye).removed == {0: "ocular"}
