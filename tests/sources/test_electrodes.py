import mne
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from eegfmri_app.report.sources import forward_section
from eegfmri_app.resources.head import standard_electrodes, template_fiducials, template_head
from eegfmri_app.settings.sources import HeadSettings
from eegfmri_app.sources.electrodes import Montage, place_electrodes
from eegfmri_app.sources.shells import SCALP
from eegfmri_app.steps.head_template import place_sources

NAMES = tuple(mne.channels.make_standard_montage("biosemi64").ch_names)


def placed(montage, lowest_mm=-20.0):
    standard_mm = standard_electrodes(montage.names)
    return place_electrodes(montage, template_head(), template_fiducials(), standard_mm, lowest_mm)


def attention(montage):
    head = place_sources(template_head(), HeadSettings())
    return " ".join(forward_section(head, montage, placed(montage), -20.0).attention)


def digitised(points_mm):
    """In metres, in some other frame, on a smaller head."""
    return 0.93e-3 * Rotation.from_euler("xyz", [20, -35, 90], degrees=True).apply(points_mm) + 0.3


@pytest.mark.parametrize("names", [NAMES, tuple(f"E{number}" for number in range(64))])
def test_measured_positions_come_back_from_any_frame(names):
    rng = np.random.default_rng(0)
    truth_mm = (
        template_head()
        .mesh(SCALP)
        .project(standard_electrodes(NAMES) + 4 * rng.standard_normal((64, 3)))
    )
    fiducials_mm = template_fiducials() + 1.5 * rng.standard_normal((3, 3))
    montage = Montage(names, digitised(truth_mm), digitised(fiducials_mm), True)
    found = placed(montage)
    misses_mm = np.linalg.norm(found.positions_mm - truth_mm, axis=1)
    assert np.median(misses_mm) < 2.5  # their standard places are 4.7 mm away
    assert found.error_mm < 1
    assert np.abs(template_head().height_mm(SCALP, found.positions_mm)).max() < 0.7
    assert not attention(montage)


def test_a_stray_electrode_is_named_and_does_not_drag_the_cap():
    positions_mm = standard_electrodes(NAMES)
    positions_mm[NAMES.index("Cz"), 2] += 60
    montage = Montage(NAMES, positions_mm, template_fiducials(), True)
    misses_mm = np.linalg.norm(placed(montage).positions_mm - standard_electrodes(NAMES), axis=1)
    assert np.median(misses_mm) < 2
    assert "over 20 mm: Cz)" in attention(montage)


def test_mirrored_positions_are_flagged():
    montage = Montage(NAMES, standard_electrodes(NAMES) * [-1, 1, 1], template_fiducials(), True)
    assert "mirrored" in attention(montage)


def test_a_dense_net_loses_its_cheeks_and_neck_unless_the_setting_keeps_them():
    stored = mne.channels.make_standard_montage("GSN-HydroCel-257").get_positions()
    names = tuple(stored["ch_pos"])
    fiducials = np.array([stored[key] for key in ("nasion", "lpa", "rpa")])
    net = Montage(names, np.array(list(stored["ch_pos"].values())), fiducials, False)
    found = placed(net)
    left_out = set(np.array(names)[~found.used])
    assert {"E230", "E236", "E242", "E248"} <= left_out
    assert 25 < len(left_out) < 70
    assert found.positions_mm[~found.used, 2].max() < -50
    assert np.linalg.norm(found.positions_mm[names.index("Cz")] - standard_electrodes(["Cz"])) < 10
    assert placed(net, -200.0).used.all()
    assert placed(Montage(NAMES, standard_electrodes(NAMES), fiducials, False)).used.all()
