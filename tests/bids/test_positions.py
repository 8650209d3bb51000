import mne
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from eegfmri_app.bids.recording import open_recording
from eegfmri_app.errors import DataError
from tests.raw_data import only_pair, write, write_eeg, write_rows

NAMES = "Fp1 Fp2 F7 Fz F8 T7 C3 Cz C4 T8 P7 Pz P8 O1 O2".split()  # noqa: SIM905


def in_head_frame(kind, names):
    info = mne.create_info(names, 100.0, "eeg").set_montage(kind)
    return np.array([channel["loc"][:3] for channel in info["chs"]]), info.get_montage()


STANDARD, MONTAGE = in_head_frame("fsaverage_1005", NAMES)
MEASURED = 1.04 * STANDARD + np.random.default_rng(0).normal(0, 0.003, STANDARD.shape)


def placed(root, names=NAMES, points=None, **coordsystem):
    write_eeg(root, names=names)
    if points is not None:
        rows = [[name, *point] for name, point in zip(names, points, strict=False)]
        write_rows(root / "sub-01/eeg/sub-01_space-X_electrodes.tsv", ["name", *"xyz"], *rows)
        write(root / "sub-01/eeg/sub-01_space-X_coordsystem.json", coordsystem)
    recording = open_recording(only_pair(root).eeg)
    return np.array([channel["loc"][:3] for channel in recording.raw.info["chs"]]), recording


def elsewhere(points):
    """In a digitiser's own frame, in millimetres."""
    return 1000 * Rotation.from_rotvec([0.4, -1.0, 2.0]).apply(points) + [30, -200, 75]


@pytest.mark.parametrize(
    ("kind", "names"),
    [
        ("fsaverage_1005", NAMES),
        ("GSN-HydroCel-129", [*(f"E{n}" for n in range(1, 129)), "Cz"]),
        ("GSN-HydroCel-257", [f"E{n}" for n in range(1, 257)]),
    ],
)
def test_names_give_standard_positions(tmp_path, kind, names):
    found, recording = placed(tmp_path, names)
    np.testing.assert_allclose(found, in_head_frame(kind, names)[0], atol=1e-6)
    assert not recording.positions_measured


def test_landmarks_take_measured_positions_to_the_head_frame(tmp_path):
    marks = MONTAGE.get_positions()
    stated = {
        k: elsewhere(marks[v]).tolist()
        for k, v in {"NAS": "nasion", "LPA": "lpa", "RPA": "rpa"}.items()
    }
    found, recording = placed(
        tmp_path,
        NAMES,
        elsewhere(MEASURED),
        AnatomicalLandmarkCoordinates=stated,
        EEGCoordinateUnits="m",
    )
    np.testing.assert_allclose(found, MEASURED, atol=1e-6)
    assert recording.positions_measured


def test_without_landmarks_names_orient_them_and_fill_gaps(tmp_path):
    found, recording = placed(tmp_path, NAMES, elsewhere(MEASURED)[:-1] / 10)
    assert np.linalg.norm(found[:-1] - MEASURED[:-1], axis=1).max() < 0.006
    np.testing.assert_allclose(found[-1], STANDARD[-1], atol=1e-6)
    assert "lacks O2" in recording.notes[0]
    assert recording.positions_measured


def test_a_unit_sphere_is_no_measurement(tmp_path):
    sphere = STANDARD / np.linalg.norm(STANDARD, axis=1, keepdims=True)
    found, recording = placed(tmp_path, NAMES, sphere, EEGCoordinateUnits="mm")
    np.testing.assert_allclose(found, STANDARD, atol=1e-6)
    assert not recording.positions_measured


def test_numbered_electrodes_need_positions_and_axes(tmp_path):
    names = [str(number) for number in range(len(NAMES))]
    nose_on_x = MEASURED[:, [1, 0, 2]] * [1000, -1000, 1000]
    with pytest.raises(DataError, match=r"give an electrodes\.tsv"):
        placed(tmp_path, names)
    with pytest.raises(DataError, match="where the nose is"):
        placed(tmp_path, names, nose_on_x, EEGCoordinateSystem="Other")
    found, _ = placed(tmp_path, names, nose_on_x, EEGCoordinateSystem="CTF")
    assert np.linalg.norm(found - MEASURED, axis=1).max() < 0.015


def test_positions_under_the_wrong_names_are_refused(tmp_path):
    with pytest.raises(DataError, match="from where their names belong"):
        placed(tmp_path, NAMES, np.random.default_rng(1).permutation(MEASURED))


def test_biosemi_bundle_names_are_not_read_as_ten_five(tmp_path):
    with pytest.raises(DataError, match="has 0 EEG channels with a known position"):
        placed(tmp_path, [f"{bundle}{n}" for bundle in "ABC" for n in range(1, 7)])
