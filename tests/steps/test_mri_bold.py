import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from eegfmri_app.bids.records import ImageFile
from eegfmri_app.errors import DataError
from eegfmri_app.mri.denoise import denoise, nuisance_matrix
from eegfmri_app.mri.realign import rigid_matrix
from eegfmri_app.report.section import load_sections
from eegfmri_app.resources.templates import DEFAULT_SPACE
from eegfmri_app.settings.mri import DenoiseSettings, MriSettings
from eegfmri_app.steps.bold import preprocess_bold
from eegfmri_app.steps.bold_placement import place
from eegfmri_app.steps.bold_sidecar import read_acquisition
from eegfmri_app.steps.confounds import compute_confounds
from eegfmri_app.steps.confounds_physio import physiology
from eegfmri_app.steps.images import read_series, read_volume
from eegfmri_app.steps.records import CleanEeg, VolumeTiming
from tests import mri_data
from tests.mri_data import MARKER_MNI, blob, noisy, run_files, save, scan, scanner_grid, to_head

VOLUMES, JUMP = 60, 30
GRID = scanner_grid(4.0, (184, 216, 160), tilt=0.35)
SLICE_TIMES_S = np.tile(np.arange(20) * 7 % 20, 2) / 10  # multiband 2, interleaved
BEATS_S = np.cumsum(np.random.default_rng(0).normal(0.9, 0.05, 170)) - 10
PULSE_MNI = np.array([30.0, 10.0, 10.0])
EEG_START_S, EEG_CLOCK = 14.0, 1.0005
TIMING = VolumeTiming(EEG_START_S + 2 * EEG_CLOCK * np.arange(VOLUMES), True, "R128", VOLUMES, "")
POINTS_MNI = np.random.default_rng(0).uniform(-45, 45, (200, 3))


def wave(times_s):
    return np.sin(2 * np.pi * 0.08 * times_s)


def clean_eeg(breathing=None):
    beats_s, bad_s = EEG_START_S + EEG_CLOCK * BEATS_S, np.array([[70.0, 75.0]])
    return CleanEeg(
        None, {"sfreq": 50.0}, False, 60, bad_s, beats_s, breathing, np.ones(8000) * 1e-6
    )


@pytest.fixture(scope="module")
def anatomy(tmp_path_factory):
    return mri_data.true_anatomy(tmp_path_factory.mktemp("anatomy"))


@pytest.fixture(scope="module")
def run(tmp_path_factory, anatomy):
    """From another visit than the T1w, with a slow wave on the left, a pulse, and one jump."""
    folder = tmp_path_factory.mktemp("bold")
    jump = rigid_matrix(np.array([2.0, 0, 0, 0, 0, 0]), np.zeros(3))
    heads = scan("bold", GRID).data, scan("bold", GRID, jump).data
    marker, artery = blob(GRID, MARKER_MNI), blob(GRID, PULSE_MNI, 10)
    volumes = []
    for index in range(VOLUMES):
        times_s = 2.0 * index + SLICE_TIMES_S
        pulse = np.exp(-(((times_s[:, None] - BEATS_S - 0.3) / 0.2) ** 2)).sum(axis=1)
        data = heads[index >= JUMP] * {0: 1.4, 1: 1.1}.get(index, 1)
        volumes.append(noisy(data + 80 * marker * wave(times_s) + 80 * artery * pulse, 3, index))
    other_visit = rigid_matrix(np.array([25.0, -30, 40, -0.2, 0.05, 0.1]), np.zeros(3))
    sidecar = {"SliceTiming": SLICE_TIMES_S[::-1].tolist(), "SliceEncodingDirection": "i-"}
    data, affine = np.stack(volumes, axis=-1), other_visit @ GRID.affine
    files = run_files(save(folder / "bold.nii", data, affine, "SLP", **sidecar))
    bold = preprocess_bold(files, anatomy, DEFAULT_SPACE, MriSettings(), [], 0, folder)
    confounds = compute_confounds(
        files, bold, anatomy, clean_eeg(), TIMING, MriSettings(), [], 0, folder
    )
    return files, bold, confounds


def near(bold, centre_mni, radius_mm):
    mask = read_volume(bold.mask)
    chosen = np.linalg.norm(mask.points() - centre_mni, axis=1) < radius_mm
    return read_series(bold.path, chosen.reshape(mask.data.shape))


def test_the_marker_arrives_on_the_left_at_its_place(run):
    _, bold, _ = run
    mask = read_volume(bold.mask)
    series = read_series(bold.path, mask.data > 0)[2:]
    regressor = wave(2.0 * np.arange(2, VOLUMES) + bold.reference_time_s)
    effects = (regressor - regressor.mean()) @ series
    peak = mask.points(mask.data > 0)[effects > 0.5 * effects.max()]
    assert peak.mean(axis=0) == pytest.approx(MARKER_MNI, abs=1.5)
    assert bold.flags == ()


def test_the_wave_has_the_phase_of_the_stated_start_time(run):
    _, bold, _ = run
    sidecar = json.loads(bold.path.with_name(bold.path.name[:-7] + ".json").read_text())
    assert sidecar["StartTime"] == bold.reference_time_s == 0.95
    times_s = 2.0 * np.arange(6, JUMP - 4) + 0.95
    for series in near(bold, MARKER_MNI, 4)[6 : JUMP - 4].T:
        assert np.corrcoef(series, wave(times_s))[0, 1] > 0.99


def test_non_steady_volumes_and_the_jump_are_the_only_ones_left_out(run):
    _, _, confounds = run
    table = pd.read_csv(confounds.path, sep="\t")
    assert np.flatnonzero(~confounds.usable).tolist() == [0, 1, JUMP]
    assert table["framewise_displacement"][JUMP] == pytest.approx(2.2, abs=0.3)
    assert table["non_steady_state_outlier01"].tolist() == [0, 1] + [0] * (VOLUMES - 2)
    assert {"csf", "white_matter", "a_comp_cor_04", "heart_rate_response"} <= set(table)


def test_heartbeats_on_the_eegs_clock_remove_the_planted_pulse(run):
    _, bold, confounds = run
    table = pd.read_csv(confounds.path, sep="\t")
    series = near(bold, PULSE_MNI, 8)
    without, with_retroicor = (
        denoise(
            series, nuisance_matrix(table, 2.0, DenoiseSettings(confounds=groups)), confounds.usable
        )
        for groups in (("motion6",), ("motion6", "retroicor2"))
    )
    assert with_retroicor.var() < 0.2 * without.var()


def test_breathing_comes_from_a_physio_file_or_else_the_eeg(run, tmp_path):
    files, bold, _ = run

    def breath(times_s):
        return np.sin(2 * np.pi * 0.21 * times_s + 2 * np.sin(times_s / 9))

    path = tmp_path / "physio.tsv.gz"
    np.savetxt(path, breath(np.arange(4000) / 25 - 7.3))
    sidecar = {"Columns": ["respiratory"], "SamplingFrequency": 25, "StartTime": -7.3}
    eeg = clean_eeg(breath((np.arange(8000) / 50 - EEG_START_S) / EEG_CLOCK))
    truth = breath(2.0 * np.arange(VOLUMES) + bold.reference_time_s)
    for metadata, source in ((sidecar, "the physio file"), ({}, "the EEG recording")):
        with_file = replace(files, physio=(ImageFile(path, metadata),))
        found = physiology(with_file, replace(bold, slice_corrected=False), VOLUMES, eeg, TIMING)
        terms = np.column_stack([v for k, v in found.columns.items() if "respiratory1" in k])
        assert denoise(truth, terms, np.ones(VOLUMES, bool)).var() < 0.1 * truth.var()
        assert (found.sources["breathing"], bool(found.flags)) == (source, not metadata)


def test_a_thin_slab_is_placed_and_the_same_seed_repeats_it_exactly(anatomy):
    slab = scan("bold", scanner_grid(3.0, (184, 216, 36), tilt=0.5, centre_mni=(0, -20, 10)))
    shift = rigid_matrix(np.array([2.0, -3, 2, 0, 0, 0]), np.zeros(3))
    placement = place(None, slab.moved(shift), anatomy, DEFAULT_SPACE, False, seed=0)
    errors = placement.template_to_reference(POINTS_MNI) - to_head(POINTS_MNI) - shift[:3, 3]
    assert np.linalg.norm(errors, axis=1).mean() < 1
    assert placement.check.fit > placement.check.least
    again = place(None, slab.moved(shift), anatomy, DEFAULT_SPACE, False, seed=0)
    assert again.check.fit == placement.check.fit


def test_a_failed_coregistration_is_flagged_and_ignored_steps_are_not_done(anatomy, tmp_path):
    upside_down = scan("bold", GRID).data[:, :, ::-1]
    data = np.stack([noisy(upside_down, 3, seed) for seed in range(4)], axis=-1)
    echo = save(tmp_path / "bold.nii", data, GRID.affine, SliceTiming=SLICE_TIMES_S.tolist())
    files = run_files(echo, fieldmaps=(ImageFile(tmp_path / "absent_epi.nii"),))
    settings, ignore = MriSettings(non_steady_volumes=1), ["slicetiming", "fieldmaps"]
    bold = preprocess_bold(files, anatomy, DEFAULT_SPACE, settings, ignore, 0, tmp_path)
    assert "The registration of BOLD to the T1w failed" in bold.flags[0]
    assert not any("field map" in flag for flag in bold.flags)
    assert load_sections(tmp_path)[0]["attention"] == list(bold.flags)
    assert (bold.slice_corrected, bold.non_steady) == (False, 1)


@pytest.mark.parametrize(("direction", "applied"), [("j", True), ("j-", False)])
def test_a_field_map_is_applied_unless_it_makes_things_worse(anatomy, tmp_path, direction, applied):
    field, truth = mri_data.planted_field_hz(GRID), scan("bold", GRID)
    data = noisy(np.stack([mri_data.distorted(truth, field, 1, 0.025).data] * 3, axis=-1), 3)
    sidecar = {"PhaseEncodingDirection": direction, "TotalReadoutTime": 0.025}
    maps = (
        save(tmp_path / "sub-01_fieldmap.nii", field.data, GRID.affine, Units="Hz"),
        save(tmp_path / "sub-01_magnitude.nii", truth.data, GRID.affine),
    )
    files = run_files(save(tmp_path / "bold.nii", data, GRID.affine, **sidecar), fieldmaps=maps)
    bold = preprocess_bold(files, anatomy, DEFAULT_SPACE, MriSettings(), [], 0, tmp_path)
    result = read_volume(bold.path)
    front = (read_volume(bold.mask).data > 0) & (result.points()[:, 1] > 20).reshape(
        result.data.shape
    )
    likeness = np.corrcoef(result.data[front], truth.sample(to_head(result.points(front))))[0, 1]
    assert (likeness > 0.9) == applied
    assert any("the field map lowered" in flag for flag in bold.flags) != applied


def test_a_real_multi_echo_run_with_no_t1w_is_placed(shared_data, tmp_path):
    paths = sorted((shared_data / "data" / "multiecho").glob("*.nii.gz"))
    echoes = [
        ImageFile(p, json.loads(p.with_name(p.name[:-7] + ".json").read_text())) for p in paths
    ]
    settings = MriSettings(echo_weights="tsnr_te")
    bold = preprocess_bold(run_files(*echoes), None, DEFAULT_SPACE, settings, [], 0, tmp_path)
    assert (bold.flags, bold.slice_corrected) == ((), True)
    assert bold.quality["coverage"] > 0.85


@pytest.mark.parametrize(("weights", "level"), [("tsnr", 0.75), ("tsnr_te", 0.625)])
def test_echoes_of_equal_snr_are_averaged_evenly_or_by_echo_time(anatomy, tmp_path, weights, level):
    truth = scan("bold", GRID)
    data = noisy(np.stack([truth.data] * 3, axis=-1), 3)
    first = save(tmp_path / "echo-1.nii", data, GRID.affine, EchoTime=0.01)
    second = save(tmp_path / "echo-2.nii", data / 2, GRID.affine, EchoTime=0.03)
    files, settings = run_files(first, second), MriSettings(echo_weights=weights)
    bold = preprocess_bold(files, anatomy, DEFAULT_SPACE, settings, [], 0, tmp_path)
    result, mask = read_volume(bold.path), read_volume(bold.mask).data > 0
    ratios = result.data[mask] / truth.sample(to_head(result.points(mask)), order=2)
    assert np.median(ratios) == pytest.approx(level, abs=0.005)


def test_echoes_on_different_grids_and_runs_that_are_too_short_are_refused(tmp_path):
    short, long = (
        save(tmp_path / f"{n}.nii", np.ones((40, 40, 8, n)), GRID.affine) for n in (2, 5)
    )
    for files, reason in (
        (run_files(long, short), "not on the grid"),
        (run_files(short), "has 2 vol"),
    ):
        with pytest.raises(DataError, match=rf"2\.nii .*{reason}"):
            preprocess_bold(files, None, DEFAULT_SPACE, MriSettings(), [], 0, tmp_path)


@pytest.mark.parametrize(
    ("sidecar", "middle_s", "complaint"),
    [
        ({"AcquisitionDuration": 325.9}, 1.0, None),
        ({"DelayTime": 0.5}, 0.75, None),
        ({"SliceTiming": [0, 500, 1000, 1500]}, 1.0, "must be in seconds"),
        ({"SliceTiming": [0, 1]}, 1.0, "2 entries for 4 slices"),
        ({"SliceTiming": "ascending"}, 1.0, "not a list of numbers"),
    ],
)
def test_without_sound_slice_times_a_volume_is_dated_at_its_middle(
    tmp_path, sidecar, middle_s, complaint
):
    found = read_acquisition(ImageFile(tmp_path / "bold.nii", sidecar), (8, 8, 4, 10), 2.0)
    assert (found.known, found.slices.reference_s) == (False, pytest.approx(middle_s))
    assert complaint in found.flags[0] if complaint else not found.flags
