from types import SimpleNamespace

import mne
import numpy as np
import pandas as pd
import pybv

from eegfmri_app.run import MOVED_EEG
from eegfmri_app.steps.align import Scan, censor_movement
from eegfmri_app.steps.records import CleanEeg, Confounds


def test_a_burst_during_a_movement_joins_the_bad_segments_on_the_recordings_clock(tmp_path):
    rng, names = np.random.default_rng(0), [f"E{number}" for number in range(8)]
    data = 1e-5 * rng.standard_normal((8, 130 * 250))
    data[:, 70 * 250 : 71 * 250] *= 2
    pybv.write_brainvision(
        data=data, sfreq=250, ch_names=names, fname_base="a", folder_out=tmp_path
    )
    info, known_s = mne.create_info(names, 250, "eeg"), np.array([[20.0, 22.0]])
    eeg = CleanEeg(tmp_path / "a.vhdr", info, False, 8, known_s, np.empty(0))
    table = pd.DataFrame({"framewise_displacement": np.where(np.arange(60) == 30, 0.3, 0.05)})
    table.to_csv(tmp_path / "confounds.tsv", sep="\t", index=False)
    confounds = Confounds(tmp_path / "confounds.tsv", np.ones(60, bool))
    scan = Scan(SimpleNamespace(tr_s=2.0), confounds, 9.5 + 2 * np.arange(60))

    censored = censor_movement(eeg, scan)
    np.testing.assert_allclose(censored.bad_segments_s, [[20, 22], [70, 71]], atol=0.4)
    assert 0.7 < censored.quality[MOVED_EEG] < 1.5
