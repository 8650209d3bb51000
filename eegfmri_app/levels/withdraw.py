"""Which earlier results a command replaces or removes, and which it must leave alone."""

import json
from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from pathlib import Path

from eegfmri_app.analyses import registry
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
