from dataclasses import replace

import numpy as np
import pytest

from eegfmri_app.errors import DataError
from eegfmri_app.mri.distortion import Distortion
from eegfmri_app.mri.realign import rigid_matrix
from eegfmri_app.steps.bold_sidecar import read_readout
from eegfmri_app.steps.fieldmap import estimate_distortion
from eegfmri_app.steps.images import read_volume
from tests.mri_data import distorted, noisy, planted_field_hz, run_files, save, scan, scanner_grid

READOUT_S, GAP_S = 0.025, 0.007
GRID = scanner_grid(4.0, (184, 232, 150), tilt=0.2)
BETWEEN_SCANS = rigid_matrix(np.array([2.0, -1.5, 2.0, 0.02, 0, 0.02]), np.zeros(3))


def epi(path, sign, direction, axes=None, movement=None):
    field = planted_field_hz(GRID if movement is None else GRID.moved(np.linalg.inv(movement)))
    image = distorted(scan("bold", GRID, movement), field, 1, sign * READOUT_S)
    sidecar = {"PhaseEncodingDirection": direction, "TotalReadoutTime": READOUT_S}
    return save(path, noisy(image.data, 10, sign + 1)[..., None], GRID.affine, axes, **sidecar)


def field_maps(kind, folder):
    """Each on a grid or in an axis order of its own, and after the head has moved."""
    if kind == "one_epi":
        return [epi(folder / "sub-01_dir-AP_epi.nii", -1, "j", "LPS", BETWEEN_SCANS)]
    if kind == "two_epis":
        return [
            epi(folder / "sub-01_dir-AP_epi.nii", -1, "i-", "ASR", BETWEEN_SCANS),
            epi(folder / "sub-01_dir-PA_epi.nii", 1, "j", "LAS", BETWEEN_SCANS),
        ]
    grid = scanner_grid(3.5)
    magnitude, hz = scan("bold", grid).data, planted_field_hz(grid).data
    rng = np.random.default_rng(0)

    def phase(time_s, offset=0.0):
        noise = 15 * (rng.normal(size=hz.shape) + 1j * rng.normal(size=hz.shape))
        return np.angle(magnitude * np.exp(1j * (2 * np.pi * hz * time_s + offset)) + noise)

    images = {
        "fieldmap": {"fieldmap": (2 * np.pi * hz, {"Units": "rad/s"})},
        "phasediff": {
            "phasediff": (
                np.round((phase(GAP_S) + np.pi) / (2 * np.pi) * 4095),
                {"EchoTime1": 0.004, "EchoTime2": 0.004 + GAP_S},
            )
        },
        "phases": {
            "phase1": (phase(0.004, 1.0), {"EchoTime": 0.004}),
            "phase2": (phase(0.004 + GAP_S, 1.0), {"EchoTime": 0.004 + GAP_S}),
        },
    }[kind] | {"magnitude1": (noisy(magnitude, 15), {})}
    return [
        save(folder / f"sub-01_{suffix}.nii", data, BETWEEN_SCANS @ grid.affine, "LAS", **sidecar)
        for suffix, (data, sidecar) in images.items()
    ]


@pytest.mark.parametrize("kind", ["fieldmap", "phasediff", "phases", "one_epi", "two_epis"])
def test_a_planted_distortion_is_undone_to_half_a_voxel(tmp_path, kind):
    bold = epi(tmp_path / "bold.nii", 1, "j")
    reference = read_volume(bold.path)
    files = run_files(bold, fieldmaps=tuple(field_maps(kind, tmp_path)))
    distortion = estimate_distortion(files, reference, seed=0).distortion

    truth = scan("bold", GRID)
    brain = truth.data > 600
    planted = planted_field_hz(GRID).data[brain] * READOUT_S
    errors = distortion.shifts(GRID.points(brain))[:, 1] - planted
    # A shift of the whole image is not distortion: coregistration removes it.
    errors -= np.median(errors)
    assert planted.max() > 2.5
    assert np.percentile(np.abs(errors), 99) < 0.5
    assert np.abs(errors[np.abs(planted) > 1.5]).mean() < 0.25


def test_undoing_a_known_field_restores_the_image_in_either_direction(tmp_path):
    truth = scan("bold", GRID)
    for sign, direction in ((1, "j"), (-1, "j-")):
        bold = epi(tmp_path / "bold.nii", sign, direction)
        reference = read_volume(bold.path)
        readout = read_readout(bold, reference.data.shape)
        undone = Distortion(planted_field_hz(GRID), readout).undo(reference)
        assert np.std(undone.data - truth.data) < 0.3 * np.std(reference.data - truth.data)


def test_field_maps_that_cannot_be_used_say_why(tmp_path):
    bold = epi(tmp_path / "bold.nii", 1, "j")
    field, magnitude = field_maps("fieldmap", tmp_path)
    cases = {
        "no valid PhaseEncodingDirection": run_files(replace(bold, metadata={})),
        "no magnitude": run_files(bold, fieldmaps=(field,)),
        "no Units": run_files(bold, fieldmaps=(replace(field, metadata={}), magnitude)),
        "opposed": run_files(bold, fieldmaps=(epi(tmp_path / "sub-01_epi.nii", 1, "j"),)),
    }
    for reason, files in cases.items():
        with pytest.raises(DataError, match=reason):
            estimate_distortion(files, read_volume(bold.path), seed=0)
