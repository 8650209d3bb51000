"""Each test of sections 2.9 and 2.11 must fire where it should, and only there."""

from functools import cache

import numpy as np
import pytest

from benchmarks.envelope_tests import p_values
from eegfmri_app.analyses.envelope_ica import overlap
from eegfmri_app.analyses.envelope_ica.decompose import Decomposition
from eegfmri_app.analyses.envelope_ica.reproducibility import Patterns, joint_similarity
from eegfmri_app.analyses.envelope_ica.scanner_off import match_leading_first
from eegfmri_app.simulate.plants.pattern_maps import simulate_patterns
from eegfmri_app.stats.matching import pearson, spearman

OVERLAP = ["colocation", "colocation against coupling", "networks"]


@cache
def rates(place):
    rng = np.random.default_rng(0)
    studies = [p_values(rng, place, 99) for _ in range(20 if place == "same" else 80)]
    return {test: np.mean([study[test] < 0.05 for study in studies]) for test in studies[0]}


@pytest.mark.parametrize("test", ["reproducibility", *OVERLAP])
def test_it_fires_where_bold_follows_each_pattern_in_its_place(test):
    assert rates("same")[test] >= 0.5


@pytest.mark.parametrize("test", ["reproducibility", *OVERLAP])
def test_it_keeps_its_rate_without_coupling(test):
    assert rates("uncoupled")[test] <= 0.125


@pytest.mark.parametrize("test", OVERLAP)
def test_it_keeps_its_rate_where_the_bold_lies_somewhere_else(test):
    assert rates("elsewhere")[test] <= 0.125


def test_bold_that_lies_somewhere_else_is_still_reproducible():
    assert rates("elsewhere")["reproducibility"] >= 0.5


def test_the_published_form_takes_bold_somewhere_else_for_overlap():
    assert rates("elsewhere")["colocation against coupling, as published"] > 0.3


def test_smooth_components_among_noisy_ones_are_not_taken_for_colocation():
    rng, fired = np.random.default_rng(0), []
    smoothness = np.array([3, 3, 3, 1, 1])
    for _ in range(400):
        table = 0.05 * np.outer(smoothness, smoothness) * rng.uniform(0.5, 1.5, (5, 5))
        tests = overlap.colocation_test, overlap.colocation_as_published
        fired.append([test(table, 119, rng).p[0] < 0.05 for test in tests])
    ours, published = np.mean(fired, axis=0)
    assert ours < 0.08
    assert published > 0.25


def test_few_components_without_bold_go_to_the_most_reproducible_patterns():
    similarity = np.array([[0.8, 0.1], [0.1, 0.7], [0.9, 0.9]])
    assert match_leading_first(similarity, 5).rows.tolist() == [0, 1]
    similarity = np.array([[0.1, 0.8, 0.7], [0.3, 0.9, 0.0], [0.0, 0.0, 0.2]])
    paired = match_leading_first(similarity, 1)
    assert (paired.columns.tolist(), paired.similarity.tolist()) == ([1, 0, 2], [0.8, 0.3, 0.2])


def test_leaving_the_subject_out_removes_the_circular_similarity():
    study = simulate_patterns(np.random.default_rng(0), "uncoupled")
    subjects = [
        overlap.SubjectSeries(bold, x, overlap.fisher_r(x, bold))
        for bold, x in zip(study.bold, study.regressors, strict=True)
    ]
    left_out, circular = overlap.temporal_similarity(subjects, sum(s.signatures for s in subjects))
    assert abs(left_out.mean()) < 0.07
    assert circular.min() > 0.2


def test_joint_similarity_ignores_a_components_sign_but_not_its_coupling():
    rng = np.random.default_rng(0)
    eeg, bold = rng.standard_normal((1, 2, 50)), rng.standard_normal((1, 80))
    others = Patterns(np.concatenate([-eeg, eeg]), np.vstack([-bold, -bold]))
    np.testing.assert_allclose(joint_similarity(Patterns(eeg, bold), others, spearman), [[1, 0]])


def test_bands_count_in_spatial_similarity_by_their_share_of_the_pattern():
    wave = np.linspace(0, 2 * np.pi, 100, endpoint=False)
    pattern = np.array([[-3 * np.sin(wave), np.cos(wave)]])
    similarity = overlap.spatial_similarity(pattern, np.sin(wave)[None], pearson)
    assert similarity.item() == pytest.approx(0.75)


def test_the_drawn_pattern_peaks_at_its_source_and_in_its_band_though_that_band_is_weak():
    r, spread = np.array([[[0.1, 0.1], [0.9, 0.8]]]), np.array([[100.0, 100.0], [1.0, 3.0]])
    found = Decomposition(np.arctanh(r), spread, (), np.ones(1), 1.0, 100, True)
    np.testing.assert_allclose(found.relative_amplitudes, [[[0.1, 0.1], [0.45, 1.2]]])
