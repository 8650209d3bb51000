import numpy as np
import pandas as pd
import pytest
from scipy import signal

from eegfmri_app.analyses.components import Courses
from eegfmri_app.analyses.spectral_ica.clustering import families, modified_kmeans, subject_shares
from eegfmri_app.analyses.spectral_ica.decompose import back_reconstruct, decompose, reduce_run
from eegfmri_app.analyses.spectral_ica.settings import Settings
from eegfmri_app.analyses.spectral_ica.spectra import as_power_type, channel_spectra
from eegfmri_app.analyses.spectral_ica.stimuli import stimulus_effects
from eegfmri_app.stats.matching import match, pearson

STARTS = np.arange(10) * 415


def test_spectra_are_scipys_periodograms_of_the_z_scored_channels():
    data = np.random.default_rng(0).normal(3e-5, [[1e-5], [4e-5], [0]], (3, 4150))
    power = channel_spectra(data, np.ones(4150, bool), STARTS, 415, 67)
    scored = (data[:2] - data[:2].mean(axis=1, keepdims=True)) / data[:2].std(axis=1, keepdims=True)
    expected = signal.periodogram(scored.reshape(2, 10, 415), detrend=False, scaling="spectrum")[1]
    np.testing.assert_allclose(power[:, :2], expected[..., :67].transpose(1, 0, 2), rtol=1e-4)
    np.testing.assert_allclose(as_power_type(power, "relative").sum(axis=2), [[1, 1, 0]] * 10, 1e-5)


def test_what_bad_samples_hold_changes_nothing():
    data, good = np.random.default_rng(0).standard_normal((2, 4150)), np.arange(4150) % 1000 > 60
    spoilt = np.where(good, data, 1e4)
    first, second = (channel_spectra(each, good, STARTS, 415, 67) for each in (data, spoilt))
    np.testing.assert_array_equal(first, second)


def test_patterns_that_are_correlated_in_time_come_back_with_each_runs_own_course():
    rng = np.random.default_rng(0)
    patterns = rng.exponential(size=(3, 600)) * (rng.random((3, 600)) < 0.1)
    courses = [rng.standard_normal((n, 3)) + rng.standard_normal((n, 1)) for n in (60, 100, 80)]
    spectra = [5 + own @ patterns + 0.1 * rng.standard_normal((len(own), 600)) for own in courses]
    runs = [
        reduce_run(each.reshape(-1, 20, 30), np.ones(len(each), bool), 10, 0) for each in spectra
    ]
    found = decompose(lambda: (run.components for run in runs), 3, 4, seed=0)
    paired = match(pearson(patterns, found.patterns))
    assert paired.similarity.min() > 0.98
    for run, planted in zip(runs, courses, strict=True):
        own = back_reconstruct(run, found.patterns[paired.columns])
        assert pearson(planted.T, own.courses.T).diagonal().min() > 0.98
        assert pearson(patterns, own.patterns).diagonal().min() > 0.98


def test_clustering_ignores_sign_and_scale_and_families_mend_a_split_cluster():
    rng = np.random.default_rng(0)
    kinds = np.repeat(np.arange(3), 12)
    noisy = rng.standard_normal((3, 200))[kinds] + 0.3 * rng.standard_normal((36, 200))
    patterns = noisy * rng.choice([-10, -1, 1, 10], (36, 1))
    found = modified_kmeans(patterns, 3, 10, rng)
    assert len(set(zip(kinds, found.labels, strict=True))) == len(found.centroids) == 3
    first_axis = np.linalg.svd(noisy[:12] - noisy[:12].mean(axis=1, keepdims=True))[2][0]
    assert abs(first_axis @ found.centroids[found.labels[0]]) > 0.999
    split = modified_kmeans(patterns, 8, 10, rng)
    family = families(split.centroids, 0.8)[1][split.labels]
    assert len(set(zip(kinds, family, strict=True))) == family.max() + 1 == 3


def test_a_subject_counts_once_in_a_tasks_share():
    labels, tasks, subjects = np.array([[0, 0, 0, 1, 1], [0, 0, 1, 0, 1], [0, 0, 0, 1, 0]])
    assert subject_shares(labels, tasks, subjects, labels >= 0).tolist() == [[0.5, 1], [0.5, 1]]
    assert subject_shares(labels, tasks, subjects, labels == 0).tolist() == [[0.5, 1], [0, 0]]


def test_a_subject_who_lacks_a_pattern_is_not_counted_for_the_groups_copy_of_it():
    rng = np.random.default_rng(0)
    patterns = rng.exponential(size=(2, 600)) * (rng.random((2, 600)) < 0.1)
    runs = []
    for subject in range(10):
        courses = rng.standard_normal((80, 2)) * [1, subject < 7]
        spectra = courses @ patterns + 0.3 * rng.standard_normal((80, 600))
        runs.append(reduce_run(spectra.reshape(-1, 20, 30), np.ones(80, bool), 20, 0))
    group = decompose(lambda: (run.components for run in runs), 2, 2, seed=0).patterns
    own = np.concatenate([back_reconstruct(run, group).patterns for run in runs])
    found = modified_kmeans(own, 2, 5, rng)
    about = found.labels, np.zeros(20, int), np.repeat(np.arange(10), 2)
    assert subject_shares(*about, found.fit >= 0).ravel().tolist() == [1, 1]
    shares = subject_shares(*about, found.fit >= Settings().least_pattern_r)
    assert sorted(shares.ravel()) == [0.7, 1]


def test_each_trial_type_gets_its_own_weight_and_one_outside_the_run_gets_none():
    events = pd.DataFrame({"onset": [10, 40, 999], "duration": 10, "trial_type": ["a", "b", "c"]})
    centres_s = np.arange(100) + 0.5
    values = np.column_stack([-1.0 * (abs(centres_s - 15) < 5), abs(centres_s - 45) < 5])
    effects = stimulus_effects(events, Courses(values, np.ones(100, bool), centres_s))
    assert list(effects) == ["a", "b"]
    np.testing.assert_allclose(list(effects.values()), [[-0.3, 0], [0, 0.3]], atol=1e-9)


def test_runs_must_keep_as_many_components_as_the_group():
    with pytest.raises(ValueError, match="at least components"):
        Settings(run_components=10)
