import mne
import numpy as np
import pytest
from mne.beamformer import apply_lcmv, make_lcmv
from mne.minimum_norm import apply_inverse, make_inverse_operator

from benchmarks import source_localisation as localisation
from benchmarks.source_power import as_forward
from eegfmri_app.errors import UnsupportedError
from eegfmri_app.resources.head import standard_electrodes
from eegfmri_app.resources.surface import template_grid
from eegfmri_app.settings.sources import InverseSettings
from eegfmri_app.sources.inverse import channel_covariance, make_inverse, signal_basis

ALL = np.ones(64, bool)


@pytest.fixture(autouse=True)
def quiet():
    with mne.use_log_level("ERROR"):
        yield


def inverse_of(gain, space, data, used=ALL, rank=None, **settings):
    covariance = channel_covariance(data)
    basis = signal_basis(covariance, used, rank)
    return make_inverse(gain, space, covariance, basis, InverseSettings(**settings))


def recording(gain, source, rng):
    """One dipole in white noise of a third of its size, in the average reference."""
    topography = gain[:, source] @ rng.standard_normal(3)
    data = np.outer(topography / topography.std(), rng.standard_normal(4000))
    data += rng.standard_normal(data.shape) / 3
    return 1e-5 * (data - data.mean(0))


def identity_evoked(info):
    """Applying an inverse to this gives its kernel."""
    return mne.EvokedArray(np.eye(64), info.copy()).set_eeg_reference(projection=True)


@pytest.mark.parametrize(
    ("settings", "method", "depth"),
    [
        ({"method": "eloreta"}, "eLORETA", None),
        ({"method": "eloreta", "snr": 1.0}, "eLORETA", None),
        ({"method": "mne"}, "MNE", {"exp": 0.5, "limit": 10.0}),
        (
            {"method": "mne", "depth_exponent": 0.8, "depth_limit": 2.0},
            "MNE",
            {"exp": 0.8, "limit": 2.0},
        ),
    ],
)
def test_minimum_norm_kernels_equal_mnes(coarse, settings, method, depth):
    space, gain = coarse["grid"]
    gain, evoked = gain - gain.mean(0), identity_evoked(coarse["info"])
    operator = make_inverse_operator(
        evoked.info,
        as_forward(gain, space.positions_mni, evoked.info),
        mne.make_ad_hoc_cov(evoked.info),
        loose=1,
        depth=depth and {**depth, "limit_depth_chs": False},
    )
    lambda2 = settings.get("snr", 3.0) ** -2
    theirs = 1e9 * apply_inverse(evoked, operator, lambda2, method, pick_ori="vector").data
    noise = np.random.default_rng(0).standard_normal((64, 500))
    ours = inverse_of(gain, space, noise, **settings).kernel
    assert np.linalg.norm(ours - theirs) < 1e-3 * np.linalg.norm(theirs)


@pytest.mark.parametrize("loading", [0.05, 0.5])
def test_beamformer_equals_mnes_up_to_each_sources_sign(coarse, loading):
    space, gain = coarse["grid"]
    data, evoked = recording(gain, 300, np.random.default_rng(0)), identity_evoked(coarse["info"])
    covariance = mne.Covariance(np.cov(data), evoked.ch_names, [], evoked.info["projs"], 4000)
    filters = make_lcmv(
        evoked.info,
        as_forward(gain, space.positions_mni, evoked.info),
        covariance,
        reg=loading * 64 / 63,  # MNE's mean eigenvalue counts the one that the reference removed
        pick_ori="max-power",
        weight_norm="unit-noise-gain",
    )
    theirs = apply_lcmv(evoked, filters).data
    ours = inverse_of(gain, space, data, method="lcmv", lcmv_loading=loading).kernel[:, 0] / 1e6
    np.testing.assert_allclose(np.linalg.norm(ours, axis=1), 1, rtol=1e-5)
    cosines = np.sum(ours * theirs, axis=1) / np.linalg.norm(theirs, axis=1)
    assert np.abs(cosines).min() > 0.9999


@pytest.mark.parametrize("kind", ["grid", "surface"])
def test_eloreta_finds_every_noiseless_dipole_exactly(coarse, kind):
    space, gain = coarse[kind]
    rng = np.random.default_rng(0)
    inverse = inverse_of(gain, space, rng.standard_normal((64, 500)))
    moments = rng.standard_normal(inverse.gain.shape[1:])
    estimates = inverse.kernel.astype(float) @ np.einsum("cso,so->cs", inverse.gain, moments)
    assert np.array_equal(np.square(estimates).sum(1).argmax(0), np.arange(space.n_sources))


def test_eloreta_is_within_15_mm_with_another_head_and_noise(coarse):
    rng = np.random.default_rng(0)
    truth_mm, topographies = localisation.other_head(coarse["info"].ch_names, 60, rng)
    for kind in ("grid", "surface"):
        space, gain = coarse[kind]
        found_mm = localisation.peaks(gain, space, "eloreta", topographies, 3.0, rng)
        assert np.median(np.linalg.norm(found_mm - truth_mm, axis=1)) <= 15


@pytest.mark.parametrize("method", ["eloreta", "lcmv"])
def test_a_dipole_is_found_after_interpolation_and_removed_components(coarse, method):
    space, gain = coarse["grid"]
    rng = np.random.default_rng(1)
    data = recording(gain, 400, rng)
    used = ~np.isin(np.arange(64), (5, 40))
    removed = rng.standard_normal((62, 10))
    removed = np.linalg.qr(removed - removed.mean(0))[0]
    data[used] -= removed @ (removed.T @ data[used])
    data[5], data[40] = data[[4, 6]].mean(0), data[[39, 41]].mean(0)
    data = (data - data.mean(0)).astype(np.float32)
    inverse = inverse_of(gain, space, data, used, method=method)
    assert inverse.rank == 64 - 2 - 10 - 1
    assert np.square(inverse.kernel @ data).sum((1, 2)).argmax() == 400


def test_a_known_rank_is_kept_when_rounding_hides_it():
    rng = np.random.default_rng(0)
    data = rng.standard_normal((64, 40)) @ rng.standard_normal((40, 2000))
    covariance = channel_covariance((data - data.mean(0)).round(2))
    assert signal_basis(covariance, ALL).shape[1] == 63
    assert signal_basis(covariance, ALL, 40).shape[1] == 40


def test_neither_unused_electrodes_nor_the_reference_reach_the_sources(coarse):
    space, gain = coarse["surface"]
    used = np.arange(64) >= 6
    inverse = inverse_of(gain, space, recording(gain, 0, np.random.default_rng(0)), used, 63)
    assert inverse.rank == 57
    assert not inverse.kernel[..., ~used].any()
    assert np.abs(inverse.kernel.sum(-1)).max() < 1e-5 * np.abs(inverse.kernel).max()


def test_bad_samples_stay_out_of_the_covariance():
    data = np.random.default_rng(0).standard_normal((4, 25_000)) + 3
    good = np.arange(25_000) % 1000 > 100
    data[:, ~good] = 1e6
    np.testing.assert_allclose(channel_covariance(data, good), np.cov(data[:, good]), atol=1e-9)
    with pytest.raises(UnsupportedError, match="more good EEG samples"):
        channel_covariance(data, np.arange(25_000) < 3)


def test_too_few_electrodes_are_refused(coarse):
    space, gain = coarse["grid"]
    noise = np.random.default_rng(0).standard_normal((64, 500))
    with pytest.raises(UnsupportedError, match="rank 4"):
        inverse_of(gain, space, noise, np.arange(64) < 5)


def test_closing_the_eyes_raises_alpha_most_at_the_back_in_real_eeg(shared_data, bem):
    folder = shared_data / "data" / "eegbci"
    space = template_grid(12.0)
    names = localisation.read_eegbci(folder / "S002R01.edf").ch_names
    gain = bem.lead_field(standard_electrodes(names), space.positions_mni)
    for subject in ("S002", "S079"):
        for method in ("eloreta", "lcmv"):
            rise = localisation.alpha_rise(folder, subject, gain, space, method)
            assert rise.max() > -rise.min()
            assert space.positions_mni[rise.argmax(), 1] < -60
