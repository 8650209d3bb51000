import numpy as np
import pytest

from eegfmri_app.errors import DataError
from eegfmri_app.mri.realign import Realigner, make_reference, rigid_matrix, rigid_parameters
from tests.mri_data import blob, noisy, scan, scanner_grid

IN_MM_AND_DEGREES = np.array([1, 1, 1, *[180 / np.pi] * 3])


@pytest.fixture(scope="module")
def still():
    # Oblique, and cut off at the top and bottom, so that tissue enters and leaves the view.
    return scan("bold", scanner_grid(3.5, (184, 216, 100), tilt=0.3))


def test_planted_movements_come_back_within_a_tenth_of_a_millimetre_and_degree(still):
    realigner = Realigner(still)
    planted = np.random.default_rng(0).uniform(-3, 3, (6, 6)) / IN_MM_AND_DEGREES
    moves = [rigid_matrix(parameters, realigner.centre) for parameters in planted]
    volumes = [noisy(1.1 * scan("bold", still, m).data, 10, k) for k, m in enumerate(moves)]
    found = rigid_parameters(realigner.track(volumes), realigner.centre)
    assert np.abs((found - planted) * IN_MM_AND_DEGREES).max() < 0.1


def test_a_strong_activation_and_a_blank_volume_are_not_taken_for_movement(still):
    active = noisy(still.data * (1 + 0.1 * blob(still, (30, -85, 10), 14)), 5)
    realigner = Realigner(still)
    found = rigid_parameters(realigner.track([active, 0 * active]), realigner.centre)
    assert np.abs(found * IN_MM_AND_DEGREES).max() < 0.02


def test_the_reference_is_not_spoiled_by_a_volume_that_moved(still):
    moved = scan("bold", still, rigid_matrix(np.array([5.0, 0, 0, 0, 0, 0]), np.zeros(3))).data
    reference = make_reference([moved, still.data, still.data], still.affine)
    assert np.abs(reference.data - still.data).max() < 1


def test_an_empty_image_is_refused(still):
    with pytest.raises(DataError, match="no head"):
        Realigner(still.holding(0 * still.data))
