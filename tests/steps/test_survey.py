import csv
import subprocess
import sys

import pytest

from eegfmri_app.bids.dataset import find_subjects
from eegfmri_app.bids.selection import Selection
from eegfmri_app.cli import main
from eegfmri_app.steps.records import VolumeTiming
from eegfmri_app.steps.survey import dry_run
from eegfmri_app.steps.survey_table import read_runs, run_row, write_runs
from tests.raw_data import RUN, write, write_bold, write_eeg, write_rows

WITH_MARKERS = ("ds002725", "ds003574", "ds005795")
WITHOUT_MARKERS = ("ds002336", "ds003768", "eeg_rest_fmri")


def table(path):
    with path.open(encoding="utf-8") as file:
        return {
            row["bold"]: row for row in csv.DictReader(file, delimiter="\t") if row["bold"] != "n/a"
        }


def surveyed(root, out, **selection):
    dry_run(root, out, find_subjects(root, Selection(**selection)))
    return {bold: row for path in out.glob("sub-*/*_runs.tsv") for bold, row in table(path).items()}


def column(rows, name):
    return {bold: row[name] for bold, row in rows.items()}


@pytest.fixture
def clone(shared_data, tmp_path):
    def lay_out(name):
        tool = shared_data / "tools" / "lay_out.py"
        subprocess.run([sys.executable, "-B", tool, name, tmp_path / name], check=True)
        return tmp_path / name, table(shared_data / "data" / "layouts" / name / "EXPECTED.tsv")

    return lay_out


@pytest.mark.parametrize("name", WITH_MARKERS + WITHOUT_MARKERS)
def test_real_datasets_give_the_expected_pairs_and_markers(clone, tmp_path, name):
    root, expected = clone(name)
    rows = surveyed(root, tmp_path / "out")
    assert column(rows, "eeg") == column(expected, "eeg")
    if name in WITH_MARKERS:
        assert column(rows, "volume_marker") == column(expected, "volume_marker")
        assert column(rows, "markers") == column(expected, "markers")
    else:
        assert all(r["volume_marker"] == "n/a" and "marker" in r["reason"] for r in rows.values())


def test_other_task_labels_get_the_right_proposal_which_then_settles_them(clone, tmp_path):
    root, expected = clone("ds006040")
    assert set(column(surveyed(root, tmp_path / "out"), "status").values()) == {"ambiguous"}
    proposal = tmp_path / "out" / "proposed_pairs.tsv"
    assert column(table(proposal), "eeg") == column(expected, "eeg")
    rows = surveyed(root, tmp_path / "out", pairs_file=proposal)
    assert column(rows, "eeg") == column(expected, "eeg")
    assert "ambiguous" not in {row.status for row in read_runs(tmp_path / "out", "001")}


def test_eeg_that_is_not_bids_is_said_to_be_so(clone, tmp_path):
    root, expected = clone("ds002734")
    rows = surveyed(root, tmp_path / "out")
    assert rows.keys() == expected.keys()
    assert all(row["eeg"] == "n/a" and "not BIDS" in row["reason"] for row in rows.values())


@pytest.mark.parametrize("name", ["ds002336", "ds005795", "eeg_rest_fmri"])
def test_inheritance_agrees_with_pybids(clone, name):
    bids = pytest.importorskip("bids")
    root, _ = clone(name)
    layout = bids.BIDSLayout(root, validate=False)
    for pair in find_subjects(root)[0].pairs:
        for file in (pair.bold.echoes[0], pair.eeg):
            assert file.metadata == layout.get_metadata(file.path) != {}


def test_a_dry_run_keeps_finished_rows_and_other_selections(tmp_path):
    root, out = tmp_path / "raw", tmp_path / "out"
    for task in "abc":
        write_bold(root, f"sub-01_task-{task}")
        write_eeg(root, f"sub-01_task-{task}")
    (subject,) = find_subjects(root)
    timing = VolumeTiming(None, True, "=007", 20, "")
    write_runs(root, out, subject, [run_row(root, subject.pairs[0], "done", ["Fine."], timing)])
    (done,) = read_runs(out, "01")
    assert (done.volume_marker, done.markers, done.reason) == ("=007", 20, "Fine.")
    surveyed(root, out)
    surveyed(root, out, tasks=["b"])
    rows = read_runs(out, "01")
    assert rows[0] == done and [row.status for row in rows[1:]] == ["ready", "ready"]


def test_edits_to_the_proposal_survive(tmp_path):
    root, out = tmp_path / "raw", tmp_path / "out"
    for subject in ("01", "02"):
        write_bold(root, f"sub-{subject}_task-EC")
        write_eeg(root, f"sub-{subject}_task-ECON")
    edited = ["sub-01/func/sub-01_task-EC_bold.nii.gz", "n/a", "true"]
    proposal = write_rows(out / "proposed_pairs.tsv", ["bold", "eeg", "exclude"], edited)
    surveyed(root, out)
    first, second = table(proposal).values()
    assert list(first.values()) == edited and second["eeg"].endswith("sub-02_task-ECON_eeg.vhdr")


def test_faults_become_reasons_and_labels_cannot_drive_the_terminal(tmp_path, capsys):
    root, out = tmp_path / "raw", tmp_path / "out"
    write_bold(root, "sub-01_task-\x1b[2J")
    write_bold(root)
    write_eeg(root)
    write(root / f"sub-01/eeg/{RUN}_channels.tsv", "label\ttype\nCz\tEEG\n")
    assert main([str(root), str(out), "participant", "--dry-run"]) == 0
    assert [row.status for row in read_runs(out, "01")] == ["unpaired", "refused"]
    printed = "".join(capsys.readouterr())
    assert "needs a header with the columns name" in printed
    assert "\x1b" not in printed and r"\x1b[2J" in printed
