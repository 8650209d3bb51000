"""Which earlier results a command replaces or removes, and which it must leave alone."""

import json
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from pathlib import Path

from eegfmri_app.analyses import registry
from eegfmri_app.analyses.members import member_entities
from eegfmri_app.bids.ledger import Entry, Ledger
from eegfmri_app.bids.naming import entities_in, keep, stem
from eegfmri_app.bids.records import Pair, Subject
from eegfmri_app.bids.writing import write_text
from eegfmri_app.jobs import Job
from eegfmri_app.workflows.keys import digest

_ALL_GROUPS = "all"


def is_on_hold(pair: Pair) -> bool:
    """Whether a run cannot run now but keeps its results: people drop raw data to save room,
    and forget the pairs file."""
    return bool(pair.missing) or pair.in_doubt


def _analysis_of(entry: Entry) -> str | None:
    rest = entry.job.partition(" ")[2]
    return rest if rest in registry.NAMES else None


def withdraw_from_subject(ledger: Ledger, subject: Subject, jobs: Sequence[Job]) -> None:
    """Remove the results of runs that are now excluded, refused or paired in another way, and of
    members whose runs now belong to another. What rests on them is then stale."""
    gone = [*subject.excluded, *(p for p in subject.pairs if not is_on_hold(p))]
    running = [pair for pair in subject.pairs if pair.eeg and not pair.problem]
    names = {stem(files.entities) for pair in gone for files in (pair.bold, pair.eeg) if files}
    names -= {stem(pair.entities) for pair in running}
    current = {job.name for job in jobs}
    # A running pair's lead field goes by the name of its EEG.
    kept = current | {f"{stem(pair.eeg.entities)} lead field" for pair in running if pair.eeg}
    ledger.remove_where(
        lambda e: e.job.split()[0] in names and e.job not in kept and not _analysis_of(e)
    )
    runs = {name for name, e in ledger.entries().items() if e.job in current}
    analysed = {job.name.partition(" ")[2] for job in jobs}
    ledger.remove_where(
        lambda e: _analysis_of(e) in analysed and e.job not in current and e.after.keys() <= runs
    )


def _aligned_runs(entries: Mapping[str, Entry]) -> dict[str, str]:
    """The name of each aligned run, by the name of its entry."""
    return {
        name: entry.job.split()[0]
        for name, entry in entries.items()
        if entry.job.endswith(" alignment")
    }


def held_back(ledger: Ledger, jobs: Sequence[Job]) -> dict[Job, list[str]]:
    """The analyses among `jobs` that would replace a result made from more runs, and those runs.

    Comes after `withdraw_from_subject`, so that a run which the user excluded holds nothing back.
    """
    entries, by_name = ledger.entries(), {job.name: job for job in jobs}
    absent = {
        name: run
        for name, run in _aligned_runs(entries).items()
        if entries[name].job not in by_name
    }
    stale = ledger.stale()
    return {
        by_name[entry.job]: runs
        for entry in entries.values()
        if entry.job in by_name and entry not in stale
        if (runs := [run for name, run in absent.items() if name in entry.after])
    }


def partial_results(ledger: Ledger, analyses: Collection[str] = registry.NAMES) -> list[str]:
    """A sentence for each member whose results lack one of its aligned runs."""
    entries = ledger.entries()
    runs, jobs = _aligned_runs(entries), {entry.job for entry in entries.values()}
    lacking: dict[tuple[str, str], list[str]] = defaultdict(list)
    for entry in entries.values():
        member, _, analysis = entry.job.partition(" ")
        pooled = "ses" not in entities_in(member)
        left_out = [
            run
            for name, run in runs.items()
            if name not in entry.after
            and stem(member_entities(entities_in(run), f"{run} BOLD" in jobs, pooled)) == member
        ]
        if left_out and analysis in analyses:
            lacking[member, ", ".join(left_out)].append(analysis)
    return [
        f"The results of {', '.join(names)} for {member} do not include {left_out}. Run the "
        "participant level on all its runs at once, or exclude the unwanted in a pairs file."
        for (member, left_out), names in lacking.items()
    ]


def _group_of(name: str) -> str:
    """The group that a job or a member's file belongs to."""
    return stem(keep(entities_in(name.split()[0]), "ses", "task", "acq")) or _ALL_GROUPS


def _member_digests(out_dir: Path, labels: Iterable[str], analysis: str) -> dict[str, str]:
    stamps: dict[str, list[str]] = defaultdict(list)
    for label in labels:
        for entry in Ledger.of_subject(out_dir, label).entries().values():
            if _analysis_of(entry) == analysis:
                for group in (_group_of(entry.job), _ALL_GROUPS):
                    stamps[group] += [entry.job, entry.stamp]
    return {group: digest(*parts) for group, parts in stamps.items()}


def withdraw_from_group(
    out_dir: Path, labels: Collection[str], analysis: str, jobs: Sequence[Job]
) -> list[str]:
    """Remove an analysis's group results that `jobs` replace, or whose members have changed.

    Returns the groups that lost their results and will not get new ones.
    """
    ledger, now = Ledger.of_group(out_dir, analysis), _member_digests(out_dir, labels, analysis)
    marker = ledger.folder / "members.txt"
    before = json.loads(marker.read_bytes()) if marker.exists() else {}
    current, renewed = {job.name for job in jobs}, {_group_of(job.name) for job in jobs}

    def is_unwanted(entry: Entry) -> bool:
        group = _group_of(entry.job)
        return entry.job not in current and (
            group in renewed or before.get(group) != now.get(group)
        )

    removed = ledger.remove_where(is_unwanted)
    if jobs or marker.exists():
        write_text(marker, json.dumps(now))
    return sorted(set(map(_group_of, removed)) - renewed - {_ALL_GROUPS})
