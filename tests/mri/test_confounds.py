import numpy as np
import pytest
from scipy import ndimage, signal

from eegfmri_app.mri import confounds
from eegfmri_app.mri.grids import Volume
from eegfmri_app.mri.noise_ica import find_noise
from eegfmri_app.resources.templates import load_template
from eegfmri_app.steps.anatomy import template_tissues

VOLUMES = 120


@pytest.fixture(scope="module")
def brain():
    grid = Volume.of(load_template().grid)
    tissues = template_tissues(grid)
    return grid, confounds.Compartments.of(tissues, tissues, grid.data > 0)


def slow(seed):
    series = ndimage.gaussian_filter1d(np.random.default_rng(seed).normal(size=VOLUMES), 2)
    return (series - series.mean()) / series.std()


def test_there_are_24_motion_terms_and_displacement_follows_power():
    columns = confounds.motion_columns(np.array([[0.0] * 6, [0.1, -0.2, 0, 0.01, 0, -0.002]]))
    np.testing.assert_allclose(columns.pop("framewise_displacement"), [np.nan, 0.9])
    np.testing.assert_allclose(columns["trans_y_derivative1_power2"], [np.nan, 0.04])
    assert len(columns) == 24


def test_dvars_follows_its_formula_and_is_one_when_standardised_until_a_spike():
    white = np.random.default_rng(0).normal(size=(600, 5000))
    series = 500 + 5 * signal.lfilter([np.sqrt(1 - 0.5**2)], [1, -0.5], white, axis=0)
    series[300] += 20
    columns = confounds.dvars_columns(series, 0)
    assert np.nanmedian(columns["dvars"]) == pytest.approx(10 * np.sqrt(2 * (1 - 0.5)), rel=0.01)
    assert np.nanmedian(columns["std_dvars"]) == pytest.approx(1, abs=0.03)
    assert np.flatnonzero(columns["std_dvars"] > 1.5).tolist() == [300, 301]


def test_tissue_confounds_follow_their_own_tissue_and_not_grey_matter(brain):
    _, parts = brain
    shares = np.array([parts.grey_share, parts.white, parts.ventricles], np.float32)
    courses = np.column_stack([slow(0), np.sin(np.arange(VOLUMES)), np.cos(2 * np.arange(VOLUMES))])
    series = 1000 + 10 * courses @ shares
    series += np.random.default_rng(0).standard_normal(series.shape, np.float32)
    columns = confounds.image_columns(series, parts, 2.0, non_steady=2)
    for name, index in {
        "white_matter": 1,
        "w_comp_cor_00": 1,
        "csf": 2,
        "c_comp_cor_00": 2,
    }.items():
        assert np.corrcoef(columns[name][2:], courses[2:, index])[0, 1] > 0.97
    assert not columns["cosine00"][:2].any()


def test_ica_finds_each_kind_of_noise_and_leaves_the_cortex_alone(brain):
    grid, parts = brain
    mask, rng = grid.data > 0, np.random.default_rng(0)
    points = grid.points(mask)
    near = [np.linalg.norm(points - at, axis=1) < 16 for at in ([0, -80, 10], [45, -20, 10])]
    motion = np.column_stack([slow(k) for k in range(6)])
    maps = [near[0], parts.edge * (points[:, 2] > 50), parts.ventricles, near[1]]
    courses = np.column_stack([slow(7), motion[:, 2], slow(8), np.sin(2.2 * np.arange(VOLUMES))])
    noise = 1000 + 8 * rng.standard_normal((VOLUMES, len(points)), np.float32)
    usable = np.arange(VOLUMES) > 1

    found = find_noise(noise + 20 * courses @ maps, mask, 3.0, parts, motion, usable, 2.0, seed=0)
    reasons = ["", "movement", "too fast for BOLD", "ventricles"]
    assert sorted(found.features["noise"]) == reasons
    strongest = np.abs(np.corrcoef(courses.T, found.confounds.T)[:4, 4:]).max(axis=1)
    assert strongest[0] < 0.15
    assert strongest[1:].min() > 0.7
    assert find_noise(noise, mask, 3.0, parts, motion, usable, 2.0, seed=0).confounds.shape[1] == 0
