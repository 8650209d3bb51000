"""The group level: each analysis's group step, from the output folder alone, and the report."""

import pandas as pd

from eegfmri_app.analyses import registry
from eegfmri_app.analyses.contract import Member
from eegfmri_app.analyses.finished import Record
from eegfmri_app.analyses.members import as_groups
from eegfmri_app.bids.derivative import locked, stored_control
from eegfmri_app.bids.ledger import Ledger, tidy
from eegfmri_app.bids.outputs.dataset import QUALITY
from eegfmri_app.bids.writing import write_table, write_text
from eegfmri_app.config import Settings
from eegfmri_app.errors import DataError, MissingInputError, UsageError
from eegfmri_app.jobs import Job, with_earlier
from eegfmri_app.levels import gather
from eegfmri_app.levels.command import Command, check_resources, make_engine, say, warn
from eegfmri_app.levels.stored import differences, stored_settings, write_settings
from eegfmri_app.report.overview import group_overview
from eegfmri_app.report.page import write_report
from eegfmri_app.workflows.graph import run_jobs
from eegfmri_app.workflows.keys import digest

_MEMBERS = "members.txt"


def group_level(command: Command) -> int:
    """Returns the exit code."""
    cohort, control = gather.find_cohort(command), bool(stored_control(command.out_dir))
    if command.negative_control and not control:
        raise UsageError(
            f"{command.out_dir} holds real results. For a negative control, run the participant "
            "level with --negative-control into another folder first."
        )
    settings, notes = gather.general_settings(command, cohort), list(cohort.notes)
    records: dict[str, list[Record]] = {}
    for name in registry.NAMES:
        records[name], left_out = gather.find_records(command, cohort, name)
        notes += left_out if name in command.analysis_names else []
        if not records[name] and name in (command.analyses or ()):
            why = " ".join(left_out) or "Run the participant level with it first."
            raise MissingInputError(f"No subject in {command.out_dir} has results of {name}. {why}")
    used = {"seed": settings.seed, "permutations": settings.permutations}
    jobs: dict[Ledger, list[Job]] = {}
    for name in filter(records.get, command.analysis_names):
        own = gather.analysis_settings(command, name, records[name])
        check_resources(own)
        members = _members(command, name, records[name], settings, notes)
        groups = as_groups(members, settings.seed, settings.permutations)
        last = registry.load(name).group(groups, own) if groups else []
        jobs[Ledger.of_group(command.out_dir, name)] = with_earlier(last)
        used[name.replace("-", "_")] = own.model_dump(mode="json")
    for note in notes:
        warn(note)

    engine = make_engine(command, control)
    with locked([command.out_dir / "group" / "log"]):
        for name in registry.NAMES:
            _withdraw(command, name, records[name], jobs)
        outcomes = run_jobs(jobs, engine)
        skipped = [
            f"{j.name} was left out: {o.reason}"
            for j, o in outcomes.items()
            if o.status == "unsupported"
        ]
        failed = [f"{job.name}: {o.reason}" for job, o in outcomes.items() if o.status == "failed"]
        write_settings(command.out_dir, {}, used)
        _write_overview(command, cohort, records, [*failed, *skipped, *notes])
        tidy(command.out_dir / "group")
        report = write_report(command.out_dir, "group", control)
    for line in (*skipped, *(f"Error: {failure}" for failure in failed)):
        warn(line)
    say(f"Report: {report}")
    return max((outcome.exit_code for outcome in outcomes.values()), default=0)


def _members(
    command: Command, name: str, records: list[Record], settings: Settings, notes: list[str]
) -> list[Member]:
    members = []
    for record in records:
        try:
            members.append(record.member(command.out_dir, settings.seed, settings.permutations))
        except DataError as error:
            notes.append(f"{name} leaves out sub-{record.entities['sub']}: {error}")
    return members


def _withdraw(
    command: Command, name: str, records: list[Record], jobs: dict[Ledger, list[Job]]
) -> None:
    """Remove an analysis's group results that this command will not renew, if they are stale."""
    ledger = Ledger.of_group(command.out_dir, name)
    subjects = {record.entities["sub"] for record in records}
    paths = {record.path.relative_to(command.out_dir).as_posix() for record in records}
    stamps = [
        entry.stamp
        for label in sorted(subjects)
        for entry in Ledger.of_subject(command.out_dir, label).entries().values()
        if paths & set(entry.files)
    ]
    marker, now = ledger.folder / _MEMBERS, digest(*sorted(paths), *stamps)
    if ledger in jobs:
        current = {job.name for job in jobs[ledger]}
        ledger.remove_where(lambda entry: entry.job not in current)
        write_text(marker, now)
    elif marker.exists() and marker.read_text() != now:
        ledger.remove_where(lambda entry: True)
        marker.unlink()
        warn(f"Removed the group results of {name}, whose subjects have changed.")


def _write_overview(
    command: Command, cohort: gather.Cohort, records: dict[str, list[Record]], notes: list[str]
) -> None:
    heads = {r.entities["sub"]: r.quality for each in records.values() for r in each if r.quality}
    rows = [
        {
            "subject": f"sub-{run.entities['sub']}",
            "run": run.name.partition("_")[2],
            "flags": len(run.flags),
            **run.quality,
            **heads.get(run.entities["sub"], {}),
        }
        for run in cohort.runs
    ]
    quality = pd.DataFrame(rows)
    write_table(QUALITY.path(command.out_dir, {}), quality, {"Description": QUALITY.holds})
    stages = ("eeg", "mri", "head", "ignore")
    stored = {f"sub-{label}": stored_settings(command.out_dir, label) for label in cohort.labels}
    differing = differences({who: {k: s.get(k) for k in stages} for who, s in stored.items()})
    flagged = [run.name for run in cohort.runs if run.flags]
    group_overview(quality, notes, flagged, differing).save(command.out_dir, {})
