import numpy as np
import pytest

from eegfmri_app.eeg.movement import disturbed_samples

SFREQ, VOLUME, VOLUMES = 100, 200, 100
EDGES = np.arange(VOLUMES + 1) * VOLUME


@pytest.fixture
def recording():
    rng = np.random.default_rng(0)
    mixing = rng.standard_normal((16, 16)) * 0.7 ** np.arange(16)
    data = 1e-5 * mixing @ rng.standard_normal((16, EDGES[-1]))
    displacement_mm = np.append(np.nan, rng.uniform(0.04, 0.08, VOLUMES - 1))
    displacement_mm[[20, 50, 80]] = 0.25
    return data - data.mean(axis=0), displacement_mm


def with_burst(data, start):
    """As large as the EEG, for a second: far too small for the cleaning to mark."""
    rng, data = np.random.default_rng(start), data.copy()
    burst = np.outer(rng.standard_normal(16), rng.standard_normal(SFREQ))
    data[:, start : start + SFREQ] += data.std() * burst
    return data


def found(data, displacement_mm):
    return disturbed_samples(data, SFREQ, np.ones(EDGES[-1], bool), EDGES, displacement_mm)


@pytest.mark.parametrize("start", [20 * VOLUME + 50, 49 * VOLUME + 80])
def test_a_small_burst_is_marked_in_or_just_before_a_volume_that_moved(recording, start):
    data, displacement_mm = recording
    marked = found(with_burst(data, start), displacement_mm)
    assert marked[start : start + SFREQ].all() and marked.sum() < 2.5 * SFREQ


def test_a_burst_alone_is_left_and_so_is_nearly_all_of_a_movement_alone(recording):
    data, displacement_mm = recording
    marked = found(with_burst(data, 35 * VOLUME), displacement_mm)
    assert not marked[34 * VOLUME : 37 * VOLUME].any()
    assert marked.sum() < 0.05 * 6 * VOLUME


def test_a_head_that_never_rests_gives_nothing_to_compare_with(recording):
    assert not found(with_burst(recording[0], 4000), np.full(VOLUMES, 0.8)).any()
