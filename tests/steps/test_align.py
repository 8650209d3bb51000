from types import SimpleNamespace

import mne
import numpy as np
import pandas as pd
import pybv

from eegfmri_app.run import MOVED_EEG
from eegfmri_app.steps.align import Scan, censor_movement
from eegfmri_app.steps.records import CleanEeg, Confounds


def noise(seconds):
    return 1e-5 * np.random.default_rng(0).standard_normal((8, seconds * 250))


def censored(folder, data, first_volume_s):
    """In a scan of 60 volumes, of which the 31st has moved."""
    names = [f"E{number}" for number in range(8)]
    pybv.write_brainvision(data=data, sfreq=250, ch_names=names, fname_base="a", folder_out=folder)
    info, known_s = mne.create_info(names, 250, "eeg"), np.array([[20.0, 22.0]])
    eeg = CleanEeg(folder / "a.vhdr", info, False, 8, known_s, np.empty(0))
    table = pd.DataFrame({"framewise_displacement": np.where(np.arange(60) == 30, 0.3, 0.05)})
    table.to_csv(folder / "confounds.tsv", sep="\t", index=False)
    confounds = Confounds(folder / "confounds.tsv", np.ones(60, bool))
    onsets_s = first_volume_s + 2 * np.arange(60)
    return censor_movement(eeg, Scan(SimpleNamespace(tr_s=2.0), confounds, onsets_s))


def test_a_burst_during_a_movement_joins_the_bad_segments_on_the_recordings_clock(tmp_path):
    data = noise(130)
    data[:, 70 * 250 : 71 * 250] *= 2
    eeg = censored(tmp_path, data, 9.5)
    np.testing.assert_allclose(eeg.bad_segments_s, [[20, 22], [70, 71]], atol=0.4)
    assert 0.007 < eeg.quality[MOVED_EEG] < 0.015


def test_quiet_minutes_before_the_scan_do_not_make_its_eeg_unusual(tmp_path):
    data = noise(420)
    data[:, : 300 * 250] *= 0.7
    eeg = censored(tmp_path, data, 300.0)
    assert eeg.bad_segments_s.tolist() == [[20, 22]] and eeg.quality[MOVED_EEG] == 0
