"""What the participant level left in the output folder, checked for use as a group."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from eegfmri_app.analyses.finished import Record, read_records
from eegfmri_app.bids.derivative import stored_control
from eegfmri_app.bids.ledger import Ledger
from eegfmri_app.bids.naming import entities_in, stem
from eegfmri_app.bids.outputs import aligned
from eegfmri_app.config import Settings, changed, defaults, for_participant, group_only
from eegfmri_app.errors import DataError, MissingInputError, NothingSelectedError, UsageError
from eegfmri_app.levels.command import Command
from eegfmri_app.levels.stored import PREPROCESSING, differences, flattened, stored_settings
from eegfmri_app.levels.withdraw import partial_results
from eegfmri_app.run import AlignedRun, load_run
from eegfmri_app.settings.base import Section
from eegfmri_app.steps.survey_table import read_runs

_AGAIN = "Run the participant level again for them, or choose subjects with --participant-label."


@dataclass(frozen=True)
class Cohort:
    labels: list[str]
    """The selected subjects that have an aligned run."""
    asked: list[str]
    """The selected subjects, whatever their tasks and visits."""
    runs: list[AlignedRun]
    notes: list[str]
    """Subjects and runs that are missing or failed."""


def _labels_in(folder: Path) -> set[str]:
    return {path.name[4:] for path in folder.glob("sub-*") if path.is_dir()}


def find_cohort(command: Command) -> Cohort:
    known = _labels_in(command.bids_dir) | _labels_in(command.out_dir)
    asked = {label.removeprefix("sub-") for label in command.selection.participants}
    if unknown := sorted(asked - known):
        raise NothingSelectedError(f"{command.bids_dir} has no subject {', '.join(unknown)}.")
    labels, runs, notes, any_output = [], [], [], False
    for label in sorted(asked or known):
        pattern = f"**/{aligned.RUN.folder}/sub-*_{aligned.RUN.name}"
        paths = sorted((command.out_dir / f"sub-{label}").glob(pattern))
        any_output |= bool(paths)
        own = []
        for path in paths:
            entities = entities_in(path.name)
            try:
                if command.selection.wants(entities):
                    own.append(load_run(command.out_dir, entities))
            except DataError as error:
                notes.append(str(error))
        rows = read_runs(command.out_dir, label)
        for row in rows:
            if row.status not in ("done", "unpaired", "ready"):
                notes.append(f"{row.bold or row.eeg} is left out ({row.status}). {row.reason}")
        if not own:
            why = "has no selected aligned run" if paths else "has no participant-level results"
            notes.append(f"sub-{label} {why}, and is left out.")
        elif not (command.bids_dir / f"sub-{label}").is_dir():
            notes.append(f"sub-{label} is included, though {command.bids_dir} lacks it.")
        labels += [label] * bool(own)
        runs += own
    if not any_output:
        raise MissingInputError(
            f"{command.out_dir} holds no aligned run of the selected subjects. Run the "
            "participant level first, without --eeg-only or --dry-run."
        )
    if not runs:
        raise NothingSelectedError(f"No usable run matches the selection. {' '.join(notes)}")
    if len({run.space for run in runs}) > 1:
        spaces = {f"sub-{run.entities['sub']}": {"space": run.space} for run in runs}
        mixed = differences(spaces) or ["one subject has several"]
        raise UsageError(f"Templates cannot be mixed: {mixed[0]}. {_AGAIN}")
    return Cohort(labels, sorted(asked or known), runs, notes)


def is_control(command: Command, cohort: Cohort) -> bool:
    """Whether the group is a negative control. Folders copied together may disagree."""
    control = bool(stored_control(command.out_dir))
    if odd := [r.name for r in cohort.runs if r.has_bold and bool(r.shift_volumes) != control]:
        kinds = ("real results", "a negative control")
        raise UsageError(
            f"By its dataset_description.json {command.out_dir} holds {kinds[control]}, but "
            f"{', '.join(odd)} must be kept apart as {kinds[not control]}."
        )
    if command.negative_control and not control:
        raise UsageError(
            f"{command.out_dir} holds real results. For a negative control, run the participant "
            "level with --negative-control into another folder first."
        )
    return control


def find_records(command: Command, cohort: Cohort, name: str) -> tuple[list[Record], list[str]]:
    """The finished members of an analysis, and a sentence for whatever it leaves out."""
    records, notes, lacking = [], [], []
    for label in cohort.labels:
        ledger = Ledger.of_subject(command.out_dir, label)
        stale = {command.out_dir / file for entry in ledger.stale() for file in entry.files}
        found = read_records(command.out_dir, label, name)
        found = [
            r for r in found if r.skipped or all(command.selection.wants(run) for run in r.runs)
        ]
        lacking += [f"sub-{label}"] * (not found)
        notes += partial_results(ledger, [name]) if found else []
        for record in found:
            if record.path in stale:
                notes.append(
                    f"{name} leaves out {stem(record.entities)}, whose result is older than its "
                    "preprocessing. Run its participant level again."
                )
            elif not record.skipped:
                records.append(record)
            elif command.selection.wants(record.entities):
                notes.append(f"{name} leaves out {stem(record.entities)}. {record.skipped}")
    if lacking and (records or notes):
        notes.append(f"{name} leaves out {', '.join(lacking)}: it failed or was not run there.")
    return records, notes


def general_settings(command: Command, cohort: Cohort) -> Settings:
    """The seed and the number of draws: as given, or else as the first subject had them."""
    stored = stored_settings(command.out_dir, cohort.labels[0])
    values = {key: stored[key] for key in ("seed", "permutations") if key in stored}
    return changed(defaults(), values | command.changes, "The settings")


def unapplied_settings(command: Command, cohort: Cohort, settings: Settings) -> list[str]:
    """A sentence for each setting that was given here, and that only a rerun could apply."""
    named = flattened({key: command.changes.get(key) for key in ("pool_visits", *PREPROCESSING)})
    wanted = flattened(settings.model_dump(mode="json"))
    ran = {label: flattened(stored_settings(command.out_dir, label)) for label in cohort.labels}
    return [
        f"`{name}` is not applied: {', '.join(others)} ran with another value, and only the "
        "participant level reads it."
        for name, value in named.items()
        if value is not None and name in wanted
        if (others := [f"sub-{who}" for who, own in ran.items() if own.get(name) != wanted[name]])
    ]


def analysis_settings(command: Command, name: str, records: list[Record]) -> Section:
    """The settings that the subjects ran with. Only group-only values can still be changed."""
    by_member = {stem(r.entities): {name: r.settings, **r.shared} for r in records}
    if mixed := differences(by_member):
        raise UsageError(f"{name} ran with different settings: {'; '.join(mixed)}. {_AGAIN}")
    table = name.replace("-", "_")
    ran = changed(defaults().of(name), records[0].settings, str(records[0].path))
    given = command.changes.get(table, {})
    free = set(group_only(ran)) - set(given)
    left: dict[str, dict[str, Any]] = {}
    for record in records:
        stored = stored_settings(command.out_dir, record.entities["sub"]).get(table, {})
        left[f"sub-{record.entities['sub']}"] = {key: stored[key] for key in free & set(stored)}
    if mixed := differences(left):
        raise UsageError(f"For {name}, {'; '.join(mixed)}. Settle it with --config.")
    settings = changed(ran, next(iter(left.values())) | given, "The settings", f"{table}.")
    sides = {"the subjects": ran, "--config": for_participant(settings)}
    if mixed := differences({who: {table: s.model_dump(mode="json")} for who, s in sides.items()}):
        raise UsageError(
            f"The group level cannot change what the subjects ran with: {'; '.join(mixed)}. "
            "Run the participant level with this file first."
        )
    return settings
