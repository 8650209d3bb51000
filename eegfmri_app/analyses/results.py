"""`tests.tsv`: every hypothesis test of an analysis, in one form."""

from dataclasses import asdict, dataclass, fields
from pathlib import Path
from typing import Literal

import pandas as pd

from eegfmri_app.analyses.contract import Group, Member
from eegfmri_app.analyses.wording import described
from eegfmri_app.bids.naming import Output
from eegfmri_app.bids.writing import write_table
from eegfmri_app.report.section import ReportSection

ALPHA = 0.05
TESTS = Output("<analysis>", "tests.tsv", "Every hypothesis test of the analysis.")
COLUMNS = {
    "test": "What was tested.",
    "target": "The band, component or model.",
    "question": "coupling (a link in time between EEG and BOLD), overlap, stability, task or "
    "difference.",
    "null": "The null hypothesis, in a few words.",
    "calibrated": "false for a test that fires too often, and is kept only for comparison.",
    "n": "Number of subjects, or of volumes for a single subject.",
    "statistic": "The test's statistic.",
    "p": "Corrected over voxels or edges.",
    "p_family": "Also corrected over the test's targets.",
}

Question = Literal["coupling", "overlap", "stability", "task", "difference"]


@dataclass(frozen=True)
class Result:
    """A row of `tests.tsv`; `COLUMNS` says what each field means."""

    test: str
    target: str
    question: Question
    null: str
    calibrated: bool
    n: int
    statistic: float
    p: float
    p_family: float


def _as_table(results: list[Result]) -> pd.DataFrame:
    return pd.DataFrame(map(asdict, results), columns=[field.name for field in fields(Result)])


def write_results(analysis: str, scope: Group | Member, results: list[Result]) -> Path:
    path = scope.path(Output(analysis, TESTS.name, TESTS.holds))
    return write_table(path, _as_table(results), described(COLUMNS))


def show_results(section: ReportSection, results: list[Result]) -> None:
    """Add the calibrated tests to a report, and after them those kept for comparison."""
    captions = {
        True: "Tests. p is corrected over voxels or edges, and p_family over targets too.",
        False: "For comparison only: these tests can fire too often on data with no effect.",
    }
    # A long table scrolls, so the tests of coupling go before those that the task can drive.
    ordered = sorted(results, key=lambda result: result.question == "task")
    for calibrated, caption in captions.items():
        if rows := [result for result in ordered if result.calibrated == calibrated]:
            section.add_table(_as_table(rows).drop(columns="calibrated"), caption)
