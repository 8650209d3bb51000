"""Both levels, from simulated EEG and BOLD images."""

from dataclasses import replace

import numpy as np
import pytest

from eegfmri_app.analyses.states import outputs
from eegfmri_app.analyses.states.runs import read_run
from eegfmri_app.analyses.states.settings import Settings
from eegfmri_app.analyses.states.summary import Tester as GroupTests
from eegfmri_app.bids.writing import read_written_table
from eegfmri_app.simulate.plants.connectivity import state_matrices
from eegfmri_app.stats.edges import to_edges
from eegfmri_app.stats.matching import pearson
from tests.analyses.switching import elsewhere, results_of, section_of, switching_runs
from tests.studies import run_analysis

SETTINGS = Settings(
    other_windows_s=(60,), counts=(5,), penalties=(1.0, 0.2), surrogates=24, paper_surrogates=1
)
PLANTED = to_edges(state_matrices())


@pytest.fixture(scope="module")
def runs(built_once, leadfields):
    return switching_runs(built_once, leadfields)


@pytest.fixture(scope="module")
def coupled(runs):
    return run_analysis("states", runs, SETTINGS)[0]


def stored(run):
    with np.load(outputs.SERIES.path(run.out_dir, run.entities)) as arrays:
        return read_run(run, arrays, np.ones(68, bool))


def test_planted_states_come_back_in_both_modalities_and_occur_together(coupled):
    results = results_of(coupled, "states")
    assert results.loc["states-bold", "p"].max() < 0.05
    assert results.loc[("timing", "all pairs"), "p"] < 0.01
    states = read_written_table(coupled.path(outputs.STATES))
    matches = read_written_table(coupled.path(outputs.MATCHES))
    together = matches[matches["timing_p"] < 0.05]
    assert len(together) >= 2
    planted = PLANTED - PLANTED.sum(axis=0) / 4
    bold, eeg = (
        pearson(states[[f"{name}_{n}" for n in together[f"{name}_state"]]].to_numpy().T, planted)
        for name in ("bold", "eeg")
    )
    best = np.argsort(-np.abs(bold).max(axis=1))[:2]
    bold, eeg = bold[best], (eeg * np.sign(together[["r"]].to_numpy()))[best]
    assert np.abs(bold).max(axis=1).min() > 0.7 and np.abs(eeg).max(axis=1).min() > 0.35
    # The three lie nearly in a plane, so a learned state can be one of them less another.
    assert np.array_equal(bold.argmax(axis=1), eeg.argmax(axis=1))
    assert (together["r"].abs() > together["r_noise"]).iloc[best].all()


def test_with_another_subjects_eeg_the_states_do_not_occur_together(runs, coupled):
    read = [stored(run) for run in runs]
    swapped = [
        [replace(run, series=other.series | {"bold": run.series["bold"]})]
        for run, other in zip(read, read[1:] + read[:1], strict=True)
    ]
    rows, _ = GroupTests(swapped, SETTINGS, 199, np.random.default_rng(0)).timing(adjust=True)
    assert min(row.p_family for row in rows) > 0.05


def test_orthogonalising_removes_what_leakage_gives_and_one_subject_gets_a_report(
    runs, coupled, tmp_path
):
    update = {"leakage_correction": "orthogonal", "surrogates": 2, "other_windows_s": (600,)}
    (run,) = elsewhere(runs[:1], tmp_path)
    (group,) = run_analysis("states", [run], SETTINGS.model_copy(update=update))
    plain, corrected = (stored(each).series for each in (runs[0], run))
    assert np.mean(plain["noise"].static() > 0.3) > 0.1
    assert np.abs(corrected["noise"].static()).max() < 0.25
    assert corrected["eeg"].static().max() > 0.5
    assert "timing" not in results_of(group, "states").index
    attention = " ".join(section_of(tmp_path / "group", "states")["attention"])
    assert "need 3 subjects" in attention and "1 of the other window lengths" in attention
