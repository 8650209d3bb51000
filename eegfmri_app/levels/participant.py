"""The participant level: preprocess each subject's runs, analyse them, and report."""

from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass, field

from eegfmri_app.analyses import registry
from eegfmri_app.bids.dataset import find_subjects
from eegfmri_app.bids.derivative import describe_dataset, locked, stored_control
from eegfmri_app.bids.ledger import Ledger, tidy
from eegfmri_app.bids.records import Subject
from eegfmri_app.bids.validation import validate_dataset
from eegfmri_app.config import Settings, changed, defaults
from eegfmri_app.errors import MissingInputError, OutputError
from eegfmri_app.jobs import Job
from eegfmri_app.levels.command import Command
from eegfmri_app.levels.eeg_jobs import RunJobs, plan_eeg
from eegfmri_app.levels.stored import store_settings
from eegfmri_app.levels.terminal import say, warn
from eegfmri_app.levels.withdraw import (
    held_back,
    is_on_hold,
    partial_results,
    withdraw_from_subject,
)
from eegfmri_app.report.overview import subject_overview
from eegfmri_app.report.page import write_report
from eegfmri_app.steps import survey, survey_table
from eegfmri_app.steps.survey_table import RunRow, run_row
from eegfmri_app.workflows.execute import Outcome

_NOT_BIDS = ("aligned", "head", "log", "report", *registry.NAMES)
_BIDS_IGNORE = [
    "*.html",
    "*_runs.*",
    "*_annotations.*",
    "*_xfm.*",
    "*_timeseries.*",
    "*_boldref.*",
    "*_fieldmap.*",
    "proposed_pairs.tsv",
    "/group",
    "/work",
    *(f"**/{folder}" for folder in _NOT_BIDS),
]


@dataclass(frozen=True)
class _Plan:
    subject: Subject
    ledger: Ledger
    runs: list[RunJobs]
    analyses: dict[Job, str] = field(default_factory=dict)
    held: dict[str, list[str]] = field(default_factory=dict)
    """Analyses that are not run, by the runs that they would lose."""

    @property
    def jobs(self) -> list[Job]:
        return [*(job for run in self.runs for job in run.all), *self.analyses]


def participant_level(command: Command) -> int:
    """Returns the exit code."""
    settings = changed(defaults(), command.changes, "The settings")
    subjects = find_subjects(command.bids_dir, command.selection)
    faults = validate_dataset(command.bids_dir, subjects) if command.validate else []
    for fault in faults:
        warn(f"Not valid BIDS: {fault}")
    if command.dry_run:
        return _dry_run(command, subjects, settings)

    # Imported late, since a dry run needs no Nipype.
    from eegfmri_app.levels.engine import make_engine
    from eegfmri_app.workflows.graph import run_jobs

    plans = _plan(command, subjects, settings)
    describe_dataset(command.out_dir, command.negative_control, _BIDS_IGNORE)
    engine = make_engine(command, command.negative_control)
    if proposal := survey_table.write_proposed_pairs(command.bids_dir, command.out_dir, subjects):
        warn(f"Some runs' partners are in doubt. Check {proposal}, then pass it with --pairs.")
    with locked([plan.ledger.folder.parent for plan in plans]):
        for plan in plans:
            withdraw_from_subject(plan.ledger, plan.subject, plan.jobs)
            for job, runs in held_back(plan.ledger, plan.jobs).items():
                plan.held.setdefault(", ".join(runs), []).append(plan.analyses.pop(job))
        outcomes = run_jobs({plan.ledger: plan.jobs for plan in plans}, engine)
        problems = [_finish(plan, outcomes, command, settings, faults) for plan in plans]
    code = _exit_code(command, plans, outcomes, any(problems))
    for problem in (problem for each in problems for problem in each):
        warn(f"Error: {problem}")
    for subject in subjects:
        say(f"Report: {command.out_dir / f'sub-{subject.label}.html'}")
    return code


def _dry_run(command: Command, subjects: list[Subject], settings: Settings) -> int:
    from eegfmri_app.levels.support import describe_support

    stored_control(command.out_dir)  # refuses a folder that holds another dataset
    found = survey.dry_run(command.bids_dir, command.out_dir, subjects)
    say(found.text)
    if command.analysis_names:
        runs = [run for runs in found.runs.values() for run in runs]
        say(describe_support(command.analysis_names, runs, settings))
    if not command.eeg_only and (command.changes or command.fmriprep_dir or command.output_space):
        from eegfmri_app.levels.subject_jobs import Planner

        Planner(command, settings, len(subjects))  # raises for a file that these name in vain
    return 0


def _plan(command: Command, subjects: list[Subject], settings: Settings) -> list[_Plan]:
    plans = [
        _Plan(
            subject,
            Ledger.of_subject(command.out_dir, subject.label),
            [plan_eeg(p, command, settings) for p in subject.pairs if p.eeg and not p.problem],
        )
        for subject in subjects
    ]
    if command.eeg_only:
        return plans

    # Imported late: these take seconds, and cleaning the EEG needs none of them.
    from eegfmri_app.levels.subject_jobs import Planner
    from eegfmri_app.levels.support import require_support

    planner = Planner(command, settings, len(subjects))
    if command.analyses:
        runs = [survey.survey_pair(command.bids_dir, p) for s in subjects for p in s.pairs]
        require_support(command.analyses, runs, settings)
    for plan in plans:
        plan.analyses.update(planner.plan(plan.subject, plan.runs))
    return plans


def _finish(
    plan: _Plan,
    outcomes: Mapping[Job, Outcome],
    command: Command,
    settings: Settings,
    faults: list[str],
) -> list[str]:
    """Write the subject's table and report, and return what went wrong."""
    subject, stale = plan.subject, plan.ledger.stale()
    removed = plan.ledger.remove_where(stale.__contains__)
    if removed:
        warn(f"Removed, since they rested on results that have changed: {', '.join(removed)}.")
    done = {
        r.bold or r.eeg
        for r in survey_table.read_runs(command.out_dir, subject.label)
        if r.status == "done"
    }
    rows = [_row(command, run, outcomes) for run in plan.runs]
    for pair in (pair for pair in subject.pairs if pair.problem or not pair.eeg):
        row = run_row(command.bids_dir, pair)
        if is_on_hold(pair) and (row.bold or row.eeg) in done:
            warn(f"{row.bold or row.eeg} keeps its earlier results. {row.reason}")
        else:
            rows.append(row)
    survey_table.write_runs(command.bids_dir, command.out_dir, subject, rows)
    if plan.runs:  # else its results are still those of the earlier settings
        store_settings(command, subject.label, settings)
    failed = _failures(plan.analyses, outcomes)
    everything = survey_table.read_runs(command.out_dir, subject.label)
    notes = _notes(plan, command)
    for note in notes:
        warn(note)
    overview = subject_overview([asdict(row) for row in everything], [*failed, *notes], faults)
    overview.save(command.out_dir, {"sub": subject.label})
    tidy(command.out_dir / f"sub-{subject.label}")
    write_report(command.out_dir, f"sub-{subject.label}", command.negative_control)
    stopped = [row for row in rows if row.status not in ("done", "unpaired")]
    return [*(f"{row.bold or row.eeg}: {row.reason}" for row in stopped), *failed]


def _notes(plan: _Plan, command: Command) -> list[str]:
    """Where the results rest on less than the user may think."""
    notes = [
        f"The last command did not run {', '.join(names)} again, since that would have dropped "
        f"{runs}. Select those runs too, or exclude them in a pairs file. If they have left the "
        f"dataset, delete sub-{plan.subject.label} in the output folder and run again."
        for runs, names in plan.held.items()
    ]
    if plan.runs and not (command.eeg_only or command.fmriprep_dir):
        notes += [
            f"{path.name} has no content, and was not used. Fetch it with `datalad get`, or copy "
            "it again."
            for path in plan.subject.missing_t1w
        ]
    return notes + partial_results(plan.ledger)


def _failures(jobs: Iterable[Job], outcomes: Mapping[Job, Outcome]) -> list[str]:
    statuses = ("failed", "unsupported")
    return [f"{j.name}: {outcomes[j].reason}" for j in jobs if outcomes[j].status in statuses]


def _row(command: Command, run: RunJobs, outcomes: Mapping[Job, Outcome]) -> RunRow:
    timing = outcomes[run.timing].value if run.timing else None
    if failures := _failures(run.all, outcomes):
        return run_row(command.bids_dir, run.pair, "failed", failures, timing)
    flags = [flag for job in run.all for flag in getattr(outcomes[job].value, "flags", ())]
    if run.pair.bold is None:
        note = "It was cleaned as a recording with the scanner off."
        return run_row(command.bids_dir, run.pair, "done", [note, *flags])
    return run_row(command.bids_dir, run.pair, "done", flags, timing)


def _exit_code(
    command: Command, plans: list[_Plan], outcomes: Mapping[Job, Outcome], problems: bool
) -> int:
    if any(outcome.exit_code == OutputError.exit_code for outcome in outcomes.values()):
        return OutputError.exit_code
    pairs = [pair for plan in plans for pair in plan.subject.pairs]
    if pairs and not outcomes and all(p.missing or not p.problem for p in pairs):
        warn("Error: no selected run has an EEG recording that can be read.")
        return MissingInputError.exit_code
    if problems:
        return 1
    held = {name for plan in plans for names in plan.held.values() for name in names}
    for name in command.analyses or ():
        jobs = [job for plan in plans for job, each in plan.analyses.items() if each == name]
        reasons = [outcomes[job].value for job in jobs]
        if pairs and name not in held and all(reasons):
            why = reasons[0] if reasons else "No run has both EEG and BOLD."
            warn(f"Error: the data do not support the analysis {name}. {why}")
            return MissingInputError.exit_code
    return 0
