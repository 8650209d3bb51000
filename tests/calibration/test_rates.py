"""The bookkeeping of the calibration study, on made-up p-values."""

import pandas as pd
import pytest

from calibration import schedule, tables
from calibration.harness import Row
from calibration.ledger import COLUMNS, Ledger
from calibration.plans import PLANS
from calibration.rates import FIRST_FURTHER_SEED, STUDIES, measure
from eegfmri_app.analyses import registry
from eegfmri_app.analyses.results import Result

TEST = "BOLD against EEG power"


def studies(count, fired, scenario="rest", first=0, test=TEST, question="coupling"):
    """Rows of `count` studies with two targets, of which one passes in `fired` studies."""
    rows = [
        (scenario, first + seed, None, test, question, True, 7, p, p)
        for seed in range(count)
        for p in (0.01 if seed < fired else 0.5, 0.5)
    ]
    return pd.DataFrame(rows, columns=["scenario", "seed", *COLUMNS])


def test_every_analysis_has_a_plan_with_enough_null_studies():
    assert set(PLANS) >= set(registry.NAMES)
    assert all(len(set(schedule.null_trials(name))) >= STUDIES for name in PLANS)


@pytest.mark.parametrize(
    ("first", "further", "verdict"),
    [
        ((199, 0), (0, 0), "too few studies"),
        ((200, 13), (0, 0), "passes"),
        ((200, 14), (999, 0), "open"),
        ((200, 14), (1000, 68), "passes"),
        ((200, 14), (1000, 69), "fails"),
    ],
)
def test_the_family_wise_rate_is_held_to_the_rule(first, further, verdict):
    rows = pd.concat([studies(*first), studies(*further, first=FIRST_FURTHER_SEED)])
    (test,) = measure("power", rows.reset_index(drop=True))
    assert test.verdict == verdict
    assert test.first.each == pytest.approx(test.first.family / 2)
    seeds = {trial.seed for trial in schedule.further_trials([test])}
    assert seeds == (set(range(10_000, 11_000)) if first[1] == 14 else set())


def test_with_a_task_only_the_adjusted_form_counts_as_a_null():
    plain = studies(10, 10, "task", question="task")
    adjusted = studies(10, 1, "task", test=f"{TEST}, task adjusted")
    rows = pd.concat([plain, adjusted, studies(10, 0), studies(4, 3, "coupled")], ignore_index=True)
    (test,) = measure("power", rows)
    assert (test.first.studies, test.first.family) == (20, 0.05)
    assert (test.by_null["task"].family, test.unadjusted.family) == (0.1, 1)
    assert test.power.family == 0.75
    assert "| 2.5 / 5.0 (20) | rest 0 (10), task 10 (10) |" in tables.rate_table([test])


def test_a_ledger_outlives_a_cut_line_and_forgets_other_code(tmp_path):
    ledger = Ledger(tmp_path)
    rows = [Row(None, Result(TEST, "alpha", "coupling", "", True, 7, 1.0, 0.2, 0.4))]
    ledger.append("power", "rest", 0, rows, 0.1)
    path = tmp_path / "power.jsonl"
    path.write_text(path.read_text().replace('"code": "', '"code": "old') + '\n{"scenario": "re')
    ledger.append("power", "rest", 1, rows, 0.1)
    assert ledger.rows("power")["seed"].tolist() == [1]
    assert Ledger(tmp_path, any_version=True).rows("power")["seed"].tolist() == [0, 1]
