"""A short, seeded version of `make calibrate`. It finds gross faults, not a rate of 8%."""

import numpy as np
import pytest

from calibration import real_noise
from calibration.harness import Harness
from calibration.head import make_head
from calibration.hypotheses import HYPOTHESES, hypothesis_of
from calibration.ledger import Ledger
from calibration.plans import PLANS
from calibration.rates import measure
from calibration.runner import Trial, fast_harness, run_trials
from calibration.shortcuts import shortcuts
from calibration.studies import simulate_study
from eegfmri_app.report.section import ReportSection

NULL_STUDIES = 6
MAIN_TESTS = {
    "power": "BOLD against EEG power",
    "task": "Task in BOLD",
    "spectral-ica": "BOLD F map of absolute power",
    "envelope-ica": "BOLD signature at electrodes",
    "networks": "mean-bold-templates",
    "states": "pair-timing",
    "connectome": "network-correlation",
    "hrf": "explained variance in regions, real minus shifted",
}


@pytest.fixture(scope="module")
def ledger(tmp_path_factory, leadfields):
    ledger, trials = Ledger(tmp_path_factory.mktemp("ledger")), []
    for name, plan in PLANS.items():
        seeds = range(NULL_STUDIES // len(plan.nulls))
        trials += [Trial(name, scenario, seed) for scenario in plan.nulls for seed in seeds]
        trials += [Trial(name, scenario, 0) for scenario in plan.effects]
    trials += [
        Trial("power", s, seed) for s in ("movement", "movement-papers") for seed in range(3)
    ]
    with fast_harness(list(PLANS), leadfields) as harness:
        run_trials(harness, trials, ledger)
        before = (ledger.folder / "power.jsonl").read_text()
        run_trials(harness, trials, ledger)
        assert (ledger.folder / "power.jsonl").read_text() == before, "studies were run twice"
    return ledger


@pytest.fixture(scope="module")
def tests(ledger):
    return [test for name in PLANS for test in measure(name, ledger.rows(name))]


def test_calibrated_tests_seldom_fire_without_an_effect(tests):
    fired = {
        (test.analysis, test.test): round(test.first.family * test.first.studies)
        for test in tests
        if test.calibrated
    }
    assert {name: count for name, count in fired.items() if count > 2} == {}
    assert sum(fired.values()) < 0.1 * sum(test.first.studies for test in tests if test.calibrated)


def test_every_stated_null_is_tested(tests):
    met = {(test.analysis, hypothesis_of(test.analysis, test.test)[0]) for test in tests}
    assert met == {(name, i) for name, nulls in HYPOTHESES.items() for i in range(len(nulls))}


def test_the_same_studies_expose_the_papers_tests(tests):
    exposed = {test.analysis for test in tests if not test.calibrated and test.first.family > 0.8}
    assert exposed >= {"states", "connectome", "hrf"}


@pytest.mark.parametrize("analysis", PLANS)
def test_each_analysis_finds_a_planted_effect(tests, analysis):
    (test,) = (t for t in tests if (t.analysis, t.test) == (analysis, MAIN_TESTS[analysis]))
    assert test.power.family == 1


def test_shared_movement_passes_for_coupling_only_with_the_papers_confounds(ledger):
    least = ledger.rows("power").groupby(["scenario", "seed"])["p_family"].min()
    assert (least["movement-papers"] < 0.05).sum() >= 2
    assert (least["movement"] < 0.05).sum() <= 1


def test_the_shortcuts_change_no_result(tmp_path, leadfields, monkeypatch):
    monkeypatch.setattr(ReportSection, "add_figure", lambda *_: None)
    harness = Harness(make_head(tmp_path, leadfields), ["power"])
    runs = simulate_study(harness.head, "task", 1)
    with harness.listening():
        slow = harness.analyse("power", runs, "task", 1)
        with shortcuts():
            assert harness.analyse("power", runs, "task", 1) == slow != []


def test_real_eeg_finds_little_in_another_persons_real_bold(shared_data, built_once):
    data = shared_data / "data"
    folder = built_once("real-noise", lambda folder: real_noise.real_bold(data, folder))
    shares = real_noise.false_positives(data, folder, sets=6)
    rates = {name: np.mean(values[..., 0]) for name, values in shares.items()}
    assert 0.02 < rates["task regressed out"] < 0.08
    assert rates["no prewhitening, for comparison"] > 1.5 * rates["task regressed out"]
