from pathlib import Path

from eegfmri_app.bids.ledger import Entry, Ledger
from eegfmri_app.bids.naming import entities_in
from eegfmri_app.bids.records import BoldFiles, EegFiles, Pair, Subject
from eegfmri_app.bids.writing import write_text
from eegfmri_app.jobs import Job
from eegfmri_app.levels.withdraw import (
    held_back,
    partial_results,
    withdraw_from_group,
    withdraw_from_subject,
)

BOLD, EEG = "sub-01_ses-a_task-x_acq-mb", "sub-01_ses-a_task-x"
RESULTS = {f"{BOLD} alignment": [], f"{EEG} lead field": [], f"{EEG} task": [f"{BOLD} alignment"]}


def enter(ledger, jobs, stamp="1", file=None):
    for job, after in jobs.items():
        name = file or f"sub-01/{job.replace(' ', '_')}.txt"
        write_text(ledger.out_dir / name, "")
        ledger.write(job, Entry(job, stamp, dict.fromkeys(after, stamp), {name: 0}, 0, 0, 0))


def left(tmp_path, job_names, excluded=False, **state):
    pair = Pair(BoldFiles(entities_in(BOLD), (), 2, 9), EegFiles(entities_in(EEG), Path()), **state)
    subject = Subject("01", (), (), (pair,)) if excluded else Subject("01", (), (pair,))
    ledger = Ledger.of_subject(tmp_path, "01")
    enter(ledger, RESULTS)
    withdraw_from_subject(ledger, subject, [Job(name, print) for name in job_names])
    ledger.remove_where(ledger.stale().__contains__)
    return set(ledger.entries())


def test_a_narrower_command_and_dropped_raw_data_keep_earlier_results(tmp_path):
    assert left(tmp_path, [f"{BOLD} alignment", f"{EEG} power"]) == set(RESULTS)
    assert left(tmp_path, [], problem="No content.", missing=(Path(),)) == set(RESULTS)


def test_an_excluded_run_loses_everything(tmp_path):
    assert left(tmp_path, [], excluded=True) == set()


def test_pooling_visits_replaces_the_results_of_single_visits(tmp_path):
    assert f"{EEG} task" not in left(tmp_path, [f"{BOLD} alignment", "sub-01_task-x task"])


def test_a_file_that_another_job_has_taken_over_is_not_removed(tmp_path):
    ledger = Ledger.of_subject(tmp_path, "01")
    enter(ledger, {"old": [], "new": []}, file="sub-01/shared.txt")
    ledger.remove("old")
    assert (tmp_path / "sub-01" / "shared.txt").exists()
    ledger.remove("new")
    assert not (tmp_path / "sub-01" / "shared.txt").exists()


def test_another_tasks_group_results_stay_until_its_members_change(tmp_path):
    subject, group = Ledger.of_subject(tmp_path, "01"), Ledger.of_group(tmp_path, "power")
    enter(subject, {"sub-01_task-a power": [], "sub-01_task-b power": []})
    jobs = [Job("task-a power", print), Job("task-b power", print)]
    withdraw_from_group(tmp_path, ["01"], "power", jobs)
    enter(group, {job.name: [] for job in jobs})
    assert withdraw_from_group(tmp_path, ["01"], "power", jobs[1:]) == []
    enter(subject, {"sub-01_task-a power": []}, stamp="2")
    assert withdraw_from_group(tmp_path, ["01"], "power", jobs[1:]) == ["task-a"]
    assert set(group.entries()) == {"task-b power"}


def test_a_result_that_lacks_an_aligned_run_of_its_member_is_named(tmp_path):
    ledger = Ledger.of_subject(tmp_path, "01")
    first, second, other = (f"sub-01_ses-{visit}" for visit in ("a_task-x", "b_task-x", "a_task-y"))
    for run in (first, second, other):
        enter(ledger, {f"{run} BOLD": [], f"{run} alignment": []})
    enter(ledger, {"sub-01_ses-b_task-x_acq-outside alignment": []})
    enter(ledger, {f"{first} power": [f"{first} alignment"]})
    assert partial_results(ledger) == []
    enter(ledger, {"sub-01_task-x task": [f"{first} alignment"]})
    (note,) = partial_results(ledger)
    assert f"task for sub-01_task-x do not include {second}. " in note
    assert held_back(ledger, [Job("sub-01_task-x task", print)]) != {}
    assert (
        held_back(ledger, [Job(f"{first} alignment", print), Job("sub-01_task-x task", print)])
        == {}
    )
