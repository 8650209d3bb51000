"""Running an analysis for a member, and the record from which the group level takes it up."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from eegfmri_app import __version__
from eegfmri_app.analyses import registry
from eegfmri_app.analyses.contract import Analysis, Member
from eegfmri_app.bids.naming import Entities, Output
from eegfmri_app.bids.outputs.sources import LEAD_FIELD
from eegfmri_app.bids.writing import recording_outputs, write_json
from eegfmri_app.errors import DataError, UnsupportedError
from eegfmri_app.report.section import ReportSection
from eegfmri_app.run import FORMAT_VERSION, AlignedRun, load_run
from eegfmri_app.settings.base import Section

RECORD = Output(
    "<analysis>",
    "record.json",
    "That the analysis finished or was skipped, with its runs, files, settings and version.",
)


@dataclass(frozen=True)
class Record:
    path: Path
    entities: Entities
    runs: list[Entities]
    files: list[str]
    settings: dict[str, Any]
    shared: dict[str, Any]
    """Space, and what else must agree over a group besides `settings`."""
    quality: dict[str, Any]
    skipped: str | None

    def member(self, out_dir: Path, seed: int, permutations: int) -> Member:
        files = tuple(out_dir / name for name in self.files)
        for file in files:
            if not file.is_file():
                raise DataError(f"{file} is missing. Run the participant level again.")
        runs = tuple(load_run(out_dir, entities) for entities in self.runs)
        return Member(out_dir, self.entities, runs[0].space, seed, permutations, runs, files)


def why_not(
    analysis: Analysis, settings: Section, duration_s: float, has_events: bool
) -> str | None:
    """Why a run cannot support an analysis, as far as that can be told beforehand."""
    if analysis.needs_events(settings) and not has_events:
        return "it has no events"
    if duration_s < (least_s := analysis.least_duration_s(settings)):
        return f"it lasts {duration_s:.0f} s, and {least_s:.0f} s are needed"
    return None


def analyse_member(
    name: str,
    entities: Entities,
    runs: list[AlignedRun],
    forwards: list[Any],
    settings: Section,
    shared: dict[str, Any],
    seed: int,
    permutations: int,
) -> str | None:
    """The participant step with its record. Returns the reason if the data cannot support it."""
    analysis, out_dir = registry.load(name), runs[0].out_dir
    reasons = {
        run.name: why_not(analysis, settings, run.volumes * run.tr_s, "events" in run.files)
        for run in runs
    }
    for run in runs if forwards else ():
        if not LEAD_FIELD.path(out_dir, run.eeg_entities, kind="grid").is_file():
            reasons[run.name] = "its lead field failed"
    kept = tuple(run for run in runs if reasons[run.name] is None)
    left_out = [f"{run} was left out: {reason}." for run, reason in reasons.items() if reason]
    skipped = None
    with recording_outputs() as files:
        try:
            if not kept:
                raise UnsupportedError(" ".join(left_out))
            member = Member(out_dir, entities, runs[0].space, seed, permutations, kept)
            analysis.participant(member, settings)
        except UnsupportedError as error:
            skipped = str(error)
    if skipped:
        for file in files:
            file.unlink(missing_ok=True)
    if skipped or left_out:
        notes = [f"{name} was skipped. {skipped}"] if skipped else left_out
        ReportSection(f"{name} skipped", name, attention=notes).save(out_dir, entities)
    record = {
        "FormatVersion": FORMAT_VERSION,
        "SoftwareVersion": __version__,
        "Entities": entities,
        "Runs": [run.entities for run in kept],
        "Files": [] if skipped else [file.relative_to(out_dir) for file in dict.fromkeys(files)],
        "Settings": settings.model_dump(mode="json"),
        "Shared": {"space": runs[0].space, **shared},
        "Seed": seed,
        "Permutations": permutations,
        "Quality": {key: value for each in forwards for key, value in each.quality.items()},
        "Skipped": skipped,
    }
    write_json(Output(name, RECORD.name, RECORD.holds).path(out_dir, entities), record)
    return skipped


def read_records(out_dir: Path, label: str, name: str) -> list[Record]:
    records = []
    for path in sorted((out_dir / f"sub-{label}").glob(f"**/{name}/sub-*_{RECORD.name}")):
        try:
            stored = json.loads(path.read_text(encoding="utf-8"))
            if stored["FormatVersion"] > FORMAT_VERSION:
                raise DataError(f"{path} is from a later version. Upgrade eegfmri-app.")
            keys = ("Entities", "Runs", "Files", "Settings", "Shared", "Quality", "Skipped")
            records.append(Record(path, *(stored[key] for key in keys)))
        except (OSError, ValueError, KeyError) as error:
            raise DataError(
                f"{path} cannot be read ({error}). Run the participant level again."
            ) from error
    return records
