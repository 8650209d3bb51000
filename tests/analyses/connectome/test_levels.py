"""Both levels, from simulated EEG and BOLD images."""

from dataclasses import replace

import nibabel as nib
import numpy as np
import pytest

from eegfmri_app.analyses.connectome import outputs
from eegfmri_app.analyses.connectome.settings import Settings
from eegfmri_app.bids.writing import read_written_table
from eegfmri_app.resources.atlases import load_atlas
from eegfmri_app.simulate.plants.connectivity import state_matrices
from eegfmri_app.stats.edges import to_edges
from tests.analyses.switching import elsewhere, results_of, section_of, switching_runs
from tests.studies import run_analysis

SETTINGS = Settings(bands={"alpha": (8, 12), "gamma": (44, 60)}, scrambles=1, shifts=20)
PLANTED = to_edges(state_matrices()).any(axis=0)


@pytest.fixture(scope="module")
def runs(built_once, leadfields):
    return switching_runs(built_once, leadfields)


@pytest.fixture(scope="module")
def coupled(runs):
    return run_analysis("connectome", runs, SETTINGS)[0]


def test_lagged_coupling_is_found_in_its_band_and_on_the_planted_edges(coupled):
    results = results_of(coupled, "connectome")
    edges = read_written_table(coupled.path(outputs.EDGES))
    for measure in ("information", "correlation"):
        assert results.loc[(f"network-{measure}", "alpha"), "p_family"] < 0.05
        assert results.loc[(f"network-{measure}", "gamma"), "p_family"] > 0.05
        passed = edges[f"{measure}_network_p_alpha"] < 0.05
        assert passed[PLANTED].mean() > 3 * passed[~PLANTED].mean()
    assert results.loc[("anova-correlation", "all bands"), "p"] < 0.05
    assert edges.notna().all(axis=None)


def test_zero_lag_mixing_stays_at_the_floor_that_leakage_alone_gives(coupled):
    edges = read_written_table(coupled.path(outputs.EDGES))
    assert edges["eeg_gamma"].max() < 0.235
    assert edges["eeg_gamma"].corr(edges["leakage_gamma"]) > 0.7
    assert edges["eeg_alpha"][PLANTED].mean() > 0.25


def test_independent_switching_is_not_coupled_and_uncovered_regions_are_left_out(
    runs, coupled, tmp_path
):
    mask = runs[0].mask()
    labels = load_atlas(SETTINGS.atlas).labels_on(mask.shape, mask.affine)
    cut = nib.Nifti1Image(np.asarray(mask.dataobj) * (labels != 3).astype(np.uint8), mask.affine)
    cut.to_filename(tmp_path / "mask.nii")
    # Each subject gets the BOLD of the next, whose networks switch at other times.
    swapped = [
        replace(run, files=run.files | {key: other.files[key] for key in ("bold", "confounds")})
        for run, other in zip(runs, runs[1:] + runs[:1], strict=True)
    ]
    swapped[0].files["mask"] = tmp_path / "mask.nii"
    spoilt = replace(swapped[1], entities=swapped[1].entities | {"run": "2"})
    swapped.append(replace(spoilt, bad_segments_s=((60.0, 420.0),)))
    settings = SETTINGS.model_copy(update={"compare_with": coupled.out_dir})
    (group,) = run_analysis("connectome", elsewhere(swapped, tmp_path / "out"), settings)

    results = results_of(group, "connectome")
    for test in ("network", "overall"):
        for measure in ("information", "correlation"):
            assert results.loc[f"{test}-{measure}", "p_family"].min() > 0.05
    assert results.loc["paper-edge", "p"].max() < 0.05
    edges = read_written_table(group.path(outputs.EDGES))
    assert len(edges) == 67 * 66 // 2 and edges.notna().all(axis=None)
    assert (
        "left cuneus (sub-01" in section_of(group.out_dir / "group", "connectome")["attention"][0]
    )
    (reason,) = section_of(group.out_dir / "sub-02", "connectome")["attention"]
    assert "run-2 was left out" in reason and "survive scrubbing" in reason
    # The second study holds the same recordings, so its p-values mean nothing here.
    assert results.loc["studies-correlation", "statistic"].abs().max() < 0.3
    assert not results.loc["paper-studies", "calibrated"].any()
    assert read_written_table(group.path(outputs.STUDIES))["eeg"].min() > 0.99
