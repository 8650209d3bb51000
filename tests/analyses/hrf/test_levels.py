"""Both levels, from simulated scalp EEG and BOLD images. Coarse source spaces keep this cheap."""

import json
from dataclasses import replace

import nibabel as nib
import numpy as np
import pandas as pd
import pytest

from eegfmri_app.analyses.hrf import inputs, outputs, participant
from eegfmri_app.analyses.hrf.group import run_group
from eegfmri_app.analyses.hrf.settings import Settings
from eegfmri_app.errors import DataError, UnsupportedError
from eegfmri_app.report.section import ReportSection
from eegfmri_app.resources.templates import load_template
from eegfmri_app.settings.atlas import AtlasSettings
from eegfmri_app.settings.sources import HeadSettings
from eegfmri_app.simulate.aligned import write_aligned_study
from eegfmri_app.simulate.plants.responses import RESPONDERS
from eegfmri_app.simulate.plants.rhythms import TaskResponse, carrier
from eegfmri_app.simulate.scene import Activity, Dipole
from eegfmri_app.simulate.study import Study
from eegfmri_app.stats.stimulus import boxcar_stimulus
from eegfmri_app.steps.forward import write_template_leadfield
from tests.studies import run_analysis, run_participants

COARSE = HeadSettings(grid_spacing_mm=14, surface_vertices=642)
EMPTY_MNI = (54.0, -20.0, -10.0)
CENTRES_MNI = [*(plant.position_mni for plant in RESPONDERS), EMPTY_MNI]
BANDS = list(Settings().bands)


def distances_mm(image, centre_mni):
    voxels = np.moveaxis(np.indices(image.shape[:3]), 0, -1)
    return np.linalg.norm(nib.affines.apply_affine(image.affine, voxels) - centre_mni, axis=-1)


@pytest.fixture(scope="module")
def make(tmp_path_factory, leadfields):
    """`make(study, space)` gives runs, and settings with a region around each of `CENTRES_MNI`."""
    grid = load_template().grid
    labels = sum(n * (distances_mm(grid, c) < 18) for n, c in enumerate(CENTRES_MNI, start=1))
    atlas = tmp_path_factory.mktemp("atlas") / "spheres.nii"
    nib.save(nib.Nifti1Image(np.int16(labels * grid.get_fdata()), grid.affine), atlas)

    def runs_and_settings(study, space):
        runs = write_aligned_study(tmp_path_factory.mktemp("hrf"), study, cache_dir=leadfields)
        for run in runs:
            write_template_leadfield(run, COARSE, leadfields)
        sources = Settings().sources.model_copy(update={"space": space})
        return runs, Settings(sources=sources, source_shifts=3, atlas=AtlasSettings(name=atlas))

    return runs_and_settings


@pytest.fixture(scope="module", params=[(2.0, 300, "surface"), (0.65, 600, "grid")], ids=str)
def group(request, make):
    tr_s, volumes, space = request.param
    study = Study(subjects=3, volumes=volumes, tr_s=tr_s, tasks=("rest",), plants=RESPONDERS)
    with pytest.MonkeyPatch.context() as patch:
        # Slow, and covered by `task_alone`.
        patch.setattr(ReportSection, "add_figure", lambda *_: None)
        patch.setattr(inputs, "write_band_power", lambda *_: None)
        return run_analysis("hrf", *make(study, space))[0]


def table(scope, output, **fields):
    return pd.read_csv(scope.path(output, **{"desc": None, **fields}), sep="\t")


def results_of(scope):
    return pd.read_csv(scope.path(replace(outputs.REGIONS, name="tests.tsv")), sep="\t")


def image_of(scope, stat, band=None, output=outputs.MAP, desc=None):
    return nib.load(scope.path(output, stat=stat, band=band, desc=desc))


def section_of(folder):
    return json.loads(next(folder.glob("report/*hrf_section.json")).read_text(encoding="utf-8"))


def test_the_groups_maps_give_back_each_planted_response(group):
    trust = image_of(group, "trust")
    for plant in RESPONDERS:
        near = distances_mm(trust, plant.position_mni) < 20
        best = np.unravel_index((trust.get_fdata() * near).argmax(), trust.shape)
        assert trust.dataobj[best] > 0.2
        assert abs(image_of(group, "timetopeak").dataobj[best] - plant.peak_s) <= 1
        weights = [image_of(group, "weight", band).dataobj[best] for band in BANDS]
        assert np.dot(weights, plant.weights) > 0.95
        peaks = [image_of(group, "peak", band).dataobj[best] for band in BANDS]
        assert image_of(group, "peak").dataobj[best] == pytest.approx(sum(peaks), abs=1e-5)
    assert trust.get_fdata()[distances_mm(trust, EMPTY_MNI) < 18].max() < 0.05


def test_the_groups_regions_give_back_each_planted_response_and_no_other(group):
    regions, curves = table(group, outputs.REGIONS), table(group, outputs.CURVES)
    assert list(regions["p"] < 0.05) == [True, True, True, False]
    for plant, (_, row) in zip(RESPONDERS, regions.iterrows(), strict=False):
        assert abs(row["time_to_peak"] - plant.peak_s) <= 1
        assert np.dot([row[f"weight_{band}"] for band in BANDS], plant.weights) > 0.95
        assert row["best_model"] == "linear"
        curve = curves[curves["region"] == row["region"]].set_index("time")
        assert abs(curve["shape"].idxmax() - plant.peak_s) <= 1
        assert (curve["high"] > curve["low"])[1.0:].all()


def test_both_levels_find_coupling_and_mark_the_papers_tests(group):
    for scope in (group, *group.members):
        results = results_of(scope)
        whole = results[results["target"] == "all bands"]
        assert (whole["p"] < 0.05).all() and (whole["question"] == "coupling").all()
        papers = results["test"].str.contains("F distribution|t-test|Kruskal")
        assert papers.any() and list(results["calibrated"]) == list(~papers)
    assert "predicts BOLD in 3 of 4 regions" in section_of(group.out_dir / "group")["findings"][0]
    assert "hrf/task-rest_space-" in str(image_of(group, "timetopeak").get_filename())


def test_only_the_cortical_space_has_surface_files(group):
    sidecar = next(group.out_dir.glob("group/hrf/*stat-trust_statmap.json"))
    on_surface = json.loads(sidecar.read_text())["SourceSpace"] == "surface"
    path = group.path(outputs.SURFACE_MAPS, desc=None)
    assert path.exists() == on_surface
    if on_surface:
        maps = {array.meta["Name"]: array.data for array in nib.load(path).darrays}
        points_mni = nib.load(group.path(outputs.SURFACE)).darrays[0].data
        best_mni = points_mni[np.nanargmax(maps["trust"])]
        assert np.linalg.norm(best_mni - CENTRES_MNI[:3], axis=1).min() < 20


@pytest.fixture(scope="module")
def task_alone(make):
    """One subject whose alpha power and visual BOLD both follow the task, and nothing else.

    The second run has no BOLD in the last region.
    """

    def rhythm(scene, rng):
        waveform_v = 1e-5 * (1 + scene.busy) * carrier((9, 11), scene.busy.size, rng)
        return Activity((Dipole(CENTRES_MNI[2], waveform_v),))

    response = TaskResponse((CENTRES_MNI[2],))
    runs, settings = make(Study(subjects=1, runs=2, volumes=150, plants=(rhythm, response)), "grid")
    mask = runs[1].mask()
    cropped = mask.get_fdata() * (distances_mm(mask, EMPTY_MNI) > 40)
    nib.save(nib.Nifti1Image(cropped, mask.affine), runs[1].files["mask"])
    return run_analysis("hrf", runs, settings)[0], settings


def test_a_shared_task_is_not_taken_for_coupling(task_alone):
    member = task_alone[0].members[0]
    results = results_of(member)
    p = results[results["target"] == "all bands"].set_index("question")["p"]
    assert p["task"] < 0.05 < p["coupling"]
    assert table(member, outputs.REGIONS, desc=outputs.ADJUSTED)["r2"].max() < 0.05
    assert "In no region" in section_of(member.out_dir / "sub-01")["findings"][0]


def test_a_group_of_one_gets_maps_and_says_what_was_left_out(task_alone):
    group = task_alone[0]
    assert results_of(group).empty
    assert image_of(group, "timetopeak").get_fdata().any()
    assert "at least 3 subjects" in section_of(group.out_dir / "group")["attention"][0]


def test_places_that_a_run_does_not_cover_get_no_value(task_alone):
    for scope in (task_alone[0], task_alone[0].members[0]):
        assert len(table(scope, outputs.REGIONS)) == 3
        r2 = image_of(scope, "r2")
        assert np.isfinite(r2.get_fdata()).all() and r2.get_fdata().any()
        assert not r2.get_fdata()[distances_mm(r2, EMPTY_MNI) < 18].any()


def test_band_power_is_written_on_the_clock_of_the_volumes(task_alone):
    run = task_alone[0].members[0].runs[0]
    image = nib.load(
        outputs.BAND_POWER.path(run.out_dir, run.entities, space=run.space, band="alpha")
    )
    power = image.get_fdata()[distances_mm(image, CENTRES_MNI[2]) < 20].mean(axis=0)
    busy = boxcar_stimulus(run.events(), run.bold_times_s, run.tr_s, ["faces", "houses"]).sum(1)
    assert np.corrcoef(power, busy)[0, 1] > 0.9


def test_a_damaged_subject_file_is_named(task_alone):
    group, settings = task_alone
    path = group.members[0].path(outputs.FITS, desc=outputs.ADJUSTED)
    whole = path.read_bytes()
    path.write_bytes(whole[:100])
    with pytest.raises(DataError, match=path.name):
        run_group(group, settings)
    path.write_bytes(whole)


def test_a_run_without_events_stays_out_of_the_adjusted_fit(make, monkeypatch):
    monkeypatch.setattr(ReportSection, "add_figure", lambda *_: None)
    monkeypatch.setattr(inputs, "write_band_power", lambda *_: None)
    monkeypatch.setattr(participant, "_REGION_SHIFTS", (9, 9))
    runs, settings = make(Study(subjects=1, runs=2, volumes=100, plants=()), "grid")
    del runs[1].files["events"]
    (member,) = run_participants("hrf", runs, settings)
    volumes = results_of(member).groupby("question")["n"].max()
    assert volumes["coupling"] <= 100 < volumes["task"]
    attention = " ".join(section_of(member.out_dir / "sub-01")["attention"])
    assert f"{runs[1].name} has no events" in attention


def test_a_subject_with_too_few_volumes_is_skipped_with_the_reason(make):
    runs, settings = make(Study(subjects=1, volumes=50, tasks=("rest",)), "grid")
    with pytest.raises(UnsupportedError, match=r"sub-01_task-rest was left out.*3 folds"):
        run_participants("hrf", runs, settings)
