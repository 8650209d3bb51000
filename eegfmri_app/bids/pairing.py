"""Which EEG recording goes with which BOLD run, as far as their names tell."""

import difflib
import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

from eegfmri_app.bids.index import BidsFile

_IDENTITY = ("ses", "task", "run")  # what both sides should share; `acq` is each side's own
_SCANNER_OFF = re.compile(r"off$|^off|outside|^out$|out$|noscan|nomri|nofmri")


@dataclass(frozen=True)
class Matching:
    """All by path. A file in neither `sure` nor `rivals` has no partner."""

    sure: dict[Path, Path]  # BOLD: EEG
    rivals: dict[Path, list[Path]]  # a file of either kind: those that it might go with
    proposed: dict[Path, Path]  # BOLD: the likeliest of its rivals


def _agree(bold: BidsFile, eeg: BidsFile, keys: Sequence[str] | None = None) -> bool:
    """Whether no entity that both have, among `keys` or all, differs."""
    shared = bold.labels.keys() & eeg.labels.keys()
    return all(bold.labels[k] == eeg.labels[k] for k in shared if keys is None or k in keys)


def _seems_off(eeg: BidsFile) -> bool:
    return bool(_SCANNER_OFF.search(eeg.labels.get("acq", "")))


def match_runs(bolds: Sequence[BidsFile], eegs: Sequence[BidsFile]) -> Matching:
    """Pair what has exactly one possible partner, and propose partners for the rest."""
    sure: dict[Path, Path] = {}
    free_bolds, free_eegs = list(bolds), list(eegs)

    def alone_in_its_run(bold: BidsFile, eeg: BidsFile) -> bool:
        ours = sum(_agree(other, eeg, _IDENTITY) for other in bolds)
        return _agree(bold, eeg, _IDENTITY) and ours == 1 and not _seems_off(eeg)

    tests: list[Callable[[BidsFile, BidsFile], bool]] = [
        lambda bold, eeg: bold.labels == eeg.labels,
        lambda bold, eeg: _agree(bold, eeg) and not _seems_off(eeg),
        alone_in_its_run,
    ]
    for test in tests:
        links = [(b.path, e.path) for b in free_bolds for e in free_eegs if test(b, e)]
        uses = Counter(path for link in links for path in link)
        sure |= {bold: eeg for bold, eeg in links if uses[bold] == uses[eeg] == 1}
        free_bolds = [bold for bold in bolds if bold.path not in sure]
        free_eegs = [eeg for eeg in eegs if eeg.path not in sure.values()]

    free_eegs = [eeg for eeg in free_eegs if not _seems_off(eeg)]
    rivals: dict[Path, list[Path]] = {}
    proposed: dict[Path, Path] = {}
    for ours, theirs in _doubtful_groups(bolds, eegs, free_bolds, free_eegs):
        for bold in ours:
            sure.pop(bold.path, None)
            rivals[bold.path] = [eeg.path for eeg in theirs]
        rivals |= {eeg.path: [bold.path for bold in ours] for eeg in theirs}
        proposed |= _propose(ours, theirs)
    return Matching(sure, rivals, proposed)


def _doubtful_groups(
    bolds: Sequence[BidsFile],
    eegs: Sequence[BidsFile],
    free_bolds: Sequence[BidsFile],
    free_eegs: Sequence[BidsFile],
) -> list[tuple[list[BidsFile], list[BidsFile]]]:
    """Runs of one task and visit, or of related ones, with leftovers on both sides.

    Within a task, leftovers on both sides mean that the runs may be numbered differently, so the
    pairs that do share a number are in doubt as well.
    """
    groups, taken = [], set[Path]()
    for bold in free_bolds:
        same = [eeg for eeg in free_eegs if _agree(bold, eeg, ("ses", "task"))]
        if same and bold.path not in taken:
            ours = [other for other in bolds if _agree(other, same[0], ("ses", "task"))]
            theirs = [e for e in eegs if _agree(bold, e, ("ses", "task")) and not _seems_off(e)]
            groups.append((ours, theirs))
            taken |= {file.path for file in ours + theirs}
    left = _by_task([bold for bold in free_bolds if bold.path not in taken])
    right = _by_task([eeg for eeg in free_eegs if eeg.path not in taken])
    nothing_paired = len(free_bolds) == len(bolds) and not groups
    for ours_key, theirs_key in _related_tasks(list(left), list(right), nothing_paired):
        groups.append((left[ours_key], right[theirs_key]))
    return groups


_Task = tuple[str, str]  # the labels of a visit and a task


def _by_task(files: Sequence[BidsFile]) -> dict[_Task, list[BidsFile]]:
    groups: dict[_Task, list[BidsFile]] = {}
    for file in files:
        groups.setdefault((file.labels.get("ses", ""), file.labels.get("task", "")), []).append(
            file
        )
    return groups


def _related_tasks(
    ours: list[_Task], theirs: list[_Task], nothing_paired: bool
) -> list[tuple[_Task, _Task]]:
    """Tasks whose labels differ as most others do (`EC` and `ECON`), or hardly at all.

    Visits are crossed only for a subject who would otherwise have no pair: EEG from another day
    is common, and is not simultaneous.
    """
    links = [
        (a, b, _affix(a[1], b[1]))
        for a in ours
        for b in theirs
        if a[0] == b[0] or "" in (a[0], b[0]) or (nothing_paired and a[1] == b[1])
    ]
    uses = Counter(affix for _, _, affix in links if affix is not None)
    ranked = []
    for a, b, affix in links:
        likeness = difflib.SequenceMatcher(None, a[1], b[1]).ratio()
        off = _SCANNER_OFF.search(b[1].replace(a[1], "", 1))
        only_choice = nothing_paired and len(links) == 1
        if not off and (affix is not None or likeness >= 0.75 or only_choice):
            ranked.append((-uses[affix] if affix is not None else 0, -likeness, a, b))
    chosen: dict[_Task, _Task] = {}
    for *_, a, b in sorted(ranked):
        if a not in chosen and b not in chosen.values():
            chosen[a] = b
    return list(chosen.items())


def _affix(bold_task: str, eeg_task: str) -> str | None:
    """What one label adds at an end of the other, such as `*on`; else None."""
    short, long = sorted((bold_task, eeg_task), key=len)
    at_an_end = short and (long.startswith(short) or long.endswith(short))
    return long.replace(short, "*", 1) if at_an_end else None


def _propose(bolds: Sequence[BidsFile], eegs: Sequence[BidsFile]) -> dict[Path, Path]:
    """In order where there are as many on each side, else by run number."""

    def order(file: BidsFile) -> tuple[str, str, str]:
        return (
            file.labels.get("ses", "").zfill(9),
            file.labels.get("run", "").zfill(9),
            file.path.name,
        )

    if len(bolds) == len(eegs):
        in_order = zip(sorted(bolds, key=order), sorted(eegs, key=order), strict=True)
        return {bold.path: eeg.path for bold, eeg in in_order}
    proposed: dict[Path, Path] = {}
    for bold in sorted(bolds, key=order):
        free = [e for e in eegs if _agree(bold, e, ("run",)) and e.path not in proposed.values()]
        if free:
            proposed[bold.path] = min(free, key=order).path
    return proposed
