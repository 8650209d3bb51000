import numpy as np
import pytest

from eegfmri_app.eeg.repeats import fit_repeats


def planted(modes, rng):
    """Noise with smooth scalp maps, and an artifact of a mean and `modes` modes."""
    mixing = rng.standard_normal((16, 16)) / np.arange(1, 17)
    noise = mixing @ rng.standard_normal((120, 16, 200))
    waveforms = rng.standard_normal((1 + modes, 16, 1)) * rng.standard_normal((1 + modes, 1, 200))
    scores = np.column_stack([np.full(120, 20), 2 * rng.standard_normal((120, modes))])
    return noise.astype("f4"), np.tensordot(scores, waveforms, 1).astype("f4")


@pytest.mark.parametrize("modes", [0, 2, 6])
def test_the_number_of_modes_comes_from_the_data(modes):
    noise, artifact = planted(modes, np.random.default_rng(modes))
    model = fit_repeats(noise + artifact, rounds=8)
    assert modes <= model.modes <= modes + 2
    assert (model.fitted() - artifact).var() < 0.03 * noise.var()


def test_noise_alone_is_left_alone():
    noise, _ = planted(0, np.random.default_rng(0))
    assert fit_repeats(noise, rounds=8).fitted().var() < 1e-3 * noise.var()


def test_a_wild_epoch_does_not_spoil_the_others():
    noise, artifact = planted(2, np.random.default_rng(0))
    epochs = noise + artifact
    epochs[7] *= 50
    error = np.delete(fit_repeats(epochs, rounds=8).fitted() - artifact, 7, axis=0)
    assert error.var() < 0.05 * noise.var()
