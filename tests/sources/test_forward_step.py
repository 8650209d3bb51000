import json
from dataclasses import replace

import nibabel as nib
import numpy as np
import pytest

from eegfmri_app.bids.outputs import eeg as eeg_outputs
from eegfmri_app.bids.outputs import sources as outputs
from eegfmri_app.bids.writing import read_written_table
from eegfmri_app.errors import DataError
from eegfmri_app.jobs import Job
from eegfmri_app.report.section import load_sections
from eegfmri_app.settings.sources import HeadSettings, InverseSettings
from eegfmri_app.simulate.aligned import write_aligned_study
from eegfmri_app.simulate.scalp import scalp_patterns
from eegfmri_app.simulate.study import Study
from eegfmri_app.sources.power import band_power
from eegfmri_app.steps import forward, forward_cache
from eegfmri_app.steps.inverse import load_inverse, load_source_space, write_band_power
from eegfmri_app.steps.records import CleanEeg
from eegfmri_app.steps.source_jobs import forward_job, head_job
from tests.sources.phantom import phantom
from tests.studies import run_jobs

DIPOLES_MNI = np.array([[-42.0, -20, 52], [18, -90, 18], [35, 42, 25]])


@pytest.fixture
def run(tmp_path, leadfields):
    study = Study(subjects=1, volumes=40)
    return write_aligned_study(tmp_path / "out", study, cache_dir=leadfields)[0]


def given(value):
    return Job("given", lambda: value)


def clean_eeg(run):
    return given(CleanEeg(run.files["eeg"], run.info(), False, run.rank, np.empty(0), np.empty(0)))


def misses_mm(run, space):
    """How far eLORETA puts three dipoles whose EEG came from a sphere."""
    inverse = load_inverse(run, run.eeg(), InverseSettings(space=space))
    power = np.square(inverse.kernel @ scalp_patterns(DIPOLES_MNI, None, 64)).sum(1)
    return np.linalg.norm(inverse.space.positions_mni[power.argmax(0)] - DIPOLES_MNI, axis=1)


def test_an_individual_head_in_its_own_frame_gives_sources_in_mni(run, tmp_path):
    assert misses_mm(run, "grid").max() < 15
    anatomy = given(phantom().anatomy(tmp_path, phantom().t1w()))
    channels = eeg_outputs.CHANNELS.path(run.out_dir, run.eeg_entities)
    channels.write_text("name\ttype\tstatus\nP1\tEEG\tbad\nP2\tEEG\tgood\n")
    settings = HeadSettings(fem_voxel_mm=4)
    head = head_job("01", anatomy, settings, run.out_dir)
    job = forward_job(run.eeg_entities, clean_eeg(run), head, settings, run.out_dir)
    (result,) = run_jobs([job], tmp_path)
    assert (result.quality["head_model"], result.flags) == ("individual, FEM", ())
    assert 0 < result.quality["electrode_fit_mm"] < 4
    assert json.loads(result.files[0].with_suffix(".json").read_text())["Solver"] == "FEM"
    assert misses_mm(run, "grid").max() < 15
    assert misses_mm(run, "surface").max() < 20
    table = read_written_table(result.files[-1])
    assert table["name"][~table["used"]].tolist() == ["P1"]
    kernel = load_inverse(run, run.eeg(), InverseSettings(method="lcmv")).kernel
    assert np.array_equal(kernel.any((0, 1)), table["used"])
    topics = {section["topic"] for section in load_sections(run.out_dir / "sub-01")}
    assert {"head", "forward"} <= topics


def test_the_template_is_solved_once_for_each_montage_and_setting(run, tmp_path, monkeypatch):
    solved = []

    def solve(head, electrodes_mm, sigmas, settings):
        solved.append(sigmas["skull"])
        return np.ones((len(electrodes_mm), len(head.sources_mm), 3), np.float32)

    monkeypatch.setattr(forward, "solve_gain", solve)
    monkeypatch.setattr(forward_cache, "_recent", {})
    for label, skull in (("01", 0.01), ("02", 0.01), ("02", 0.02)):
        settings = HeadSettings(grid_spacing_mm=12, conductivities={"skull": skull})
        head = head_job(label, None, settings, tmp_path)
        entities = {"sub": label, "task": "rest"}
        job = forward_job(entities, clean_eeg(run), head, settings, tmp_path, tmp_path / "cache")
        run_jobs([job], tmp_path)
        forward_cache._recent.clear()  # as in another process
    assert solved == [0.01, 0.02]


def test_a_damaged_cache_is_computed_again(tmp_path, monkeypatch):
    monkeypatch.setattr(forward_cache, "_recent", {})
    forward_cache.cached(tmp_path, "inputs", lambda: np.zeros(99))
    (path,) = tmp_path.glob("*.npy")
    path.write_bytes(path.read_bytes()[:200])
    forward_cache._recent.clear()
    assert forward_cache.cached(tmp_path, "inputs", lambda: np.ones(99)).all()


def test_band_power_is_written_with_a_volume_for_each_bold_volume(run):
    eeg = run.eeg()
    inverse, epochs = load_inverse(run, eeg, InverseSettings()), eeg.by_volume
    timing = epochs.starts / eeg.sfreq, epochs.length / eeg.sfreq
    (power,) = band_power(eeg.data, eeg.sfreq, [(8, 12)], *timing, inverse.kernel, eeg.good)
    output = outputs.band_power_output("hrf")
    path = write_band_power(output, run, inverse, "alpha", (8, 12), power[eeg.lead :])
    assert path.name == f"sub-01_task-blocks_space-{run.space}_band-alpha_power.nii.gz"
    image = nib.load(path)
    assert image.header.get_zooms() == (6, 6, 6, run.tr_s)
    at_sources = image.get_fdata()[np.asarray(load_source_space(run).mask.dataobj) > 0]
    np.testing.assert_allclose(at_sources.T, power[eeg.lead :], rtol=1e-4)
    sidecar = json.loads(path.with_name(path.name.replace(".nii.gz", ".json")).read_text())
    assert sidecar["BandEdges"] == [8, 12]
    assert sidecar["UnusableVolumes"] == np.flatnonzero(~epochs.usable[eeg.lead :]).tolist()
    with pytest.raises(ValueError, match="40 volumes"):
        write_band_power(output, run, inverse, "alpha", (8, 12), power)


def test_a_lead_field_that_is_stale_or_damaged_is_named(run):
    eeg = run.eeg()
    eeg.info.rename_channels({"Cz": "CZ"})
    with pytest.raises(DataError, match="other channels"):
        load_inverse(run, eeg, InverseSettings())
    path = outputs.LEAD_FIELD.path(run.out_dir, run.eeg_entities, kind="grid")
    path.write_bytes(path.read_bytes()[:1000])
    with pytest.raises(DataError, match=r"desc-grid_leadfield\.npz cannot be read"):
        load_source_space(run)
    with pytest.raises(DataError, match="participant level again"):
        load_source_space(replace(run, eeg_entities={"sub": "09"}), "surface")
