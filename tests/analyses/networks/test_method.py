"""The parts of `networks`, on arrays."""

import numpy as np
import pytest
from scipy import ndimage, signal
from scipy.spatial.distance import cdist
from scipy.spatial.distance import dice as dice_distance

from eegfmri_app.analyses.networks import decompose, overlap
from eegfmri_app.analyses.networks.matches import leakage_cautions, match_networks
from eegfmri_app.analyses.networks.moves import Mover
from eegfmri_app.stats import matching

CELLS = (np.indices((14, 18, 14)).reshape(3, -1).T - [6.5, 8.5, 6.5]) * 10
POINTS = CELLS[np.linalg.norm(CELLS / [70, 90, 70], axis=1) < 1]


@pytest.fixture(scope="module")
def mover():
    return Mover(POINTS, 10.0)


def blobs(count, rng):
    distances = cdist(rng.choice(POINTS, count) + rng.random((count, 3)), POINTS)
    return distances < np.quantile(distances, 0.06, axis=1, keepdims=True)


def test_dice_agrees_with_scipy_and_is_zero_for_empty_maps():
    first, second = np.random.default_rng(0).random((2, 3, 50)) < 0.3
    assert matching.dice(first, second)[1, 2] == pytest.approx(
        1 - dice_distance(first[1], second[2])
    )
    assert matching.dice(first & False, second & False).tolist() == [[0] * 3] * 3


def test_no_component_serves_two_templates_and_one_without_overlap_gets_none():
    partners, dice = overlap.assign(np.array([[0.6, 0.5, 0], [0.55, 0.1, 0], [0, 0, 0]]))
    assert (partners.tolist(), dice.tolist()) == ([1, 0, -1], [0.5, 0.55, 0])


def test_a_moved_network_keeps_its_size_its_side_and_its_symmetry(mover):
    one_side = np.linalg.norm(POINTS - [45, 10, 0], axis=1) < 22
    folded = np.column_stack([np.abs(POINTS[:, 0]), POINTS[:, 1:]])
    masks = np.array(
        [one_side, np.linalg.norm(folded - [45, 10, 0], axis=1) < 22, one_side & False]
    )
    moved = np.array(list(mover.moved(masks, 30, np.random.default_rng(0))))
    assert (moved.sum(axis=2) == masks.sum(axis=1)).all()
    assert not moved[:, 0, POINTS[:, 0] < 0].any()
    mirror = cdist(POINTS * [-1, 1, 1], POINTS).argmin(axis=1)
    assert np.diag(matching.dice(moved[:, 1], moved[:, 1, mirror])).min() > 0.7
    assert matching.dice(masks[:1], moved[:, 0]).mean() < 0.3


def test_random_maps_fool_the_papers_test_and_not_the_calibrated_one(mover):
    rng = np.random.default_rng(0)
    tests = [overlap.overlap_test(blobs(7, rng), blobs(30, rng), mover, 24, rng) for _ in range(60)]
    assert np.mean([test.mean_p < 0.05 for test in tests]) <= 0.1
    assert np.mean([overlap.paper_p(test.dice, test.all_pairs) < 0.05 for test in tests]) > 0.9


def test_maps_that_do_match_are_found(mover):
    rng = np.random.default_rng(0)
    components = blobs(20, rng)
    test = overlap.overlap_test(components[:5], components, mover, 99, rng)
    assert test.mean_p < 0.05 and test.partners.tolist() == [0, 1, 2, 3, 4]


def test_a_match_that_noise_gives_too_is_cautioned_against(mover):
    rng = np.random.default_rng(0)
    maps = blobs(10, rng)
    for noise, cautions in ((maps, 2), (maps & False, 0)):
        masks = {"bold": maps, "eeg": maps, "noise": noise}
        matches = match_networks(dict(zip("abcde", maps, strict=False)), masks, mover, 24, rng)
        assert len(leakage_cautions(matches)) == cautions


@pytest.mark.parametrize("planted", [0, 12])
def test_the_dimension_is_found_in_noise_that_is_smooth_in_space_and_time(planted):
    rng, mask = np.random.default_rng(0), np.ones((30, 30, 30), bool)
    noise = ndimage.gaussian_filter(rng.standard_normal((100, *mask.shape)), 0.8, axes=(1, 2, 3))
    networks = rng.standard_normal((100, planted)) @ (rng.random((planted, mask.size)) < 0.05)
    series = signal.lfilter([1], [1, -0.5], noise[:, mask] / noise.std() + 0.8 * networks, axis=0)
    series = decompose.standardised(series, np.arange(100) != 40)
    points = decompose.independent_points(series, mask, rng)
    if not planted:
        assert points == pytest.approx(mask.size / (0.8 * np.sqrt(2 * np.pi)) ** 3, rel=0.15)
    assert abs(decompose.estimate_dimension(series, points) - planted) <= 1


def test_the_count_shrinks_to_the_rank():
    patterns = np.random.default_rng(0).exponential(size=(3, 2000))
    found = decompose.group_ica([patterns, patterns[::-1]], 10, 2, 0)
    assert len(found.z) == 3 and np.isfinite(found.z).all()
