"""The group level: each analysis's group step, from the output folder alone, and the report."""

import pandas as pd

from eegfmri_app.analyses import registry
from eegfmri_app.analyses.contract import Member
from eegfmri_app.analyses.finished import Record
from eegfmri_app.analyses.members import as_groups
from eegfmri_app.bids.derivative import locked
from eegfmri_app.bids.ledger import Ledger, tidy
from eegfmri_app.bids.outputs.dataset import QUALITY
from eegfmri_app.bids.writing import write_table
from eegfmri_app.config import Settings
from eegfmri_app.errors import DataError, MissingInputError
from eegfmri_app.jobs import Job, with_earlier
from eegfmri_app.levels import gather
from eegfmri_app.levels.command import Command
from eegfmri_app.levels.engine import make_engine
from eegfmri_app.levels.stored import PREPROCESSING, differences, stored_settings, update_settings
from eegfmri_app.levels.support import check_resources
from eegfmri_app.levels.terminal import say, warn
from eegfmri_app.levels.withdraw import withdraw_from_group
from eegfmri_app.report.overview import flags_of, group_overview
from eegfmri_app.report.page import write_report
from eegfmri_app.workflows.graph import run_jobs


def group_level(command: Command) -> int:
    """Returns the exit code."""
    cohort = gather.find_cohort(command)
    control, settings = gather.is_control(command, cohort), gather.general_settings(command, cohort)
    notes = [*cohort.notes, *gather.unapplied_settings(command, cohort, settings)]
    records, jobs = list[Record](), dict[str, list[Job]]()
    used: dict[str, object] = {"seed": settings.seed, "permutations": settings.permutations}
    for name in command.analysis_names:
        found, left_out = gather.find_records(command, cohort, name)
        members = _members(command, name, found, settings, left_out)
        if not members and (found or name in (command.analyses or ())):
            why = " ".join(left_out) or "Run the participant level with it first."
            raise MissingInputError(f"No subject in {command.out_dir} has results of {name}. {why}")
        notes += left_out
        records += found
        if members:
            own = gather.analysis_settings(command, name, found)
            check_resources(own)
            groups = as_groups(members, settings.seed, settings.permutations)
            jobs[name] = with_earlier(registry.load(name).group(groups, own))
            used[name.replace("-", "_")] = own.model_dump(mode="json")
    for note in notes:
        warn(note)

    engine = make_engine(command, control)
    with locked([command.out_dir / "group" / "log"]):
        for name in registry.NAMES:
            for group in withdraw_from_group(
                command.out_dir, cohort.asked, name, jobs.get(name, [])
            ):
                warn(f"Removed the results of {name} for {group}, whose subjects have changed.")
        ledgers = {Ledger.of_group(command.out_dir, name): own for name, own in jobs.items()}
        outcomes = run_jobs(ledgers, engine)
        skipped, failed = (
            [f"{job.name} {verb}: {o.reason}" for job, o in outcomes.items() if o.status == status]
            for status, verb in (("unsupported", "was left out"), ("failed", "failed"))
        )
        update_settings(command.out_dir, {}, used)
        _write_overview(command, cohort, records, [*failed, *skipped, *notes])
        tidy(command.out_dir / "group")
        subjects = [f"sub-{label}" for label in cohort.labels]
        report = write_report(command.out_dir, "group", control, subjects)
    code = max((outcome.exit_code for outcome in outcomes.values()), default=0)
    for name in command.analyses or ():
        statuses = {outcomes[job].status for job in jobs[name]}
        if "unsupported" in statuses and "done" not in statuses:
            failed.append(f"the data do not support the analysis {name}.")
            code = code or MissingInputError.exit_code
    for line in (*skipped, *(f"Error: {failure}" for failure in failed)):
        warn(line)
    say(f"Report: {report}")
    return code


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


def _write_overview(
    command: Command, cohort: gather.Cohort, records: list[Record], notes: list[str]
) -> None:
    heads = {r.entities["sub"]: r.quality for r in records if r.quality}
    flags = {run.name: flags_of(run) for run in cohort.runs}
    rows = [
        {
            "subject": f"sub-{run.entities['sub']}",
            "run": run.name.partition("_")[2],
            "flags": len(flags[run.name]),
            **run.quality,
            **heads.get(run.entities["sub"], {}),
        }
        for run in cohort.runs
    ]
    quality = pd.DataFrame(rows)
    write_table(QUALITY.path(command.out_dir, {}), quality, {"Description": QUALITY.holds})
    stages = (*PREPROCESSING, "ignore", "version")
    stored = {f"sub-{label}": stored_settings(command.out_dir, label) for label in cohort.labels}
    differing = differences({who: {k: s.get(k) for k in stages} for who, s in stored.items()})
    group_overview(quality, cohort.runs, flags, notes, differing).save(command.out_dir, {})
