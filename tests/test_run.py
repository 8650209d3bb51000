import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from eegfmri_app.bids.outputs import aligned
from eegfmri_app.errors import DataError
from eegfmri_app.run import load_run
from eegfmri_app.simulate.aligned import planted, write_aligned_study
from eegfmri_app.simulate.study import Study
from eegfmri_app.stats.control import choose_shift


@pytest.fixture(scope="module")
def run(tmp_path_factory, leadfields):
    study = Study(subjects=1, volumes=301, tr_s=0.65, channels=32)
    return write_aligned_study(tmp_path_factory.mktemp("run"), study, 12, leadfields)[0]


def alpha_by_volume(eeg):
    epochs, row = eeg.by_volume, eeg.data[eeg.info.ch_names.index("POz")] * eeg.good
    return np.array([row[start : start + epochs.length].std() for start in epochs.starts])[
        eeg.lead :
    ]


def test_epochs_line_up_with_volumes_when_the_tr_is_no_whole_number_of_samples(run):
    eeg, truth = run.eeg(), planted(run)["alpha_amplitude"]
    found = alpha_by_volume(eeg)
    r = [np.corrcoef(np.roll(found, lag), truth)[0, 1] for lag in (-1, 0, 1)]
    assert np.argmax(r) == 1 and r[1] > 0.8
    assert eeg.lead == 36 and eeg.by_volume.times_s[eeg.lead] == pytest.approx(0.325)


def test_the_stored_mask_is_that_of_the_epochs(run):
    eeg, stored = run.eeg(), run.volume_table()["eeg_usable"].to_numpy()
    assert 2 <= (~stored).sum() <= 4
    np.testing.assert_array_equal(eeg.by_volume.usable[eeg.lead :], stored)
    assert not eeg.epochs(np.array([-100.0, 1000.0])).usable.any()


def test_a_shift_moves_the_eeg_and_its_mask_together(run):
    eeg, shifted = run.eeg(), replace(run, shift_volumes=100).eeg()
    assert np.corrcoef(alpha_by_volume(shifted), np.roll(alpha_by_volume(eeg), -100))[0, 1] > 0.99
    usable, moved = (each.by_volume.usable[each.lead :] for each in (eeg, shifted))
    np.testing.assert_array_equal(moved, np.roll(usable, -100))


def test_a_later_format_is_refused(run):
    path = aligned.RUN.path(run.out_dir, run.entities)
    stored = path.read_text()
    path.write_text(json.dumps(json.loads(stored) | {"FormatVersion": 99}))
    with pytest.raises(DataError, match="Upgrade"):
        load_run(run.out_dir, run.entities)
    path.write_text(stored)


def blocks(period_s):
    onsets_s = np.arange(0, 312, period_s)
    return pd.DataFrame({"onset": onsets_s, "duration": period_s * 2 / 3, "trial_type": "a"})


def test_a_control_shift_avoids_a_periodic_task_where_it_can():
    for seed in range(10):
        shift = choose_shift(156, 2.0, blocks(24), np.random.default_rng(seed))
        assert shift.volumes % 6 != 0 and 20 <= shift.volumes <= 136
        assert shift.task_r < 0.3 < shift.flexible_task_r


def test_a_control_shift_avoids_blocks_that_fill_the_run():
    types = ["task", "rest"] * 13
    events = pd.DataFrame({"onset": np.arange(26) * 12.0, "duration": 12.0, "trial_type": types})
    for seed in range(10):
        assert choose_shift(156, 2.0, events, np.random.default_rng(seed)).volumes % 6 == 3


def test_a_control_shift_says_where_none_avoids_the_task():
    assert choose_shift(78, 4.0, blocks(12), np.random.default_rng(0)).task_r > 0.3
