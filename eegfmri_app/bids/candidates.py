"""A subject's runs, paired by their names as the pairs file and the filter file allow."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from eegfmri_app.bids.bold_files import group_echoes
from eegfmri_app.bids.index import BidsFile, Index
from eegfmri_app.bids.pairing import Matching, match_runs
from eegfmri_app.bids.pairs_file import EEG_EXTENSIONS, PairRow
from eegfmri_app.bids.selection import Filters
from eegfmri_app.errors import UsageError


@dataclass(frozen=True)
class Candidates:
    """By path. A BOLD run goes by that of its first echo."""

    bolds: dict[Path, BidsFile]
    echoes: dict[Path, list[BidsFile]]
    eegs: dict[Path, BidsFile]

    def match(self, without: set[Path]) -> Matching:
        bolds, eegs = (
            [file for path, file in side.items() if path not in without]
            for side in (self.bolds, self.eegs)
        )
        return match_runs(bolds, eegs)


def find_candidates(index: Index, subject: str, rows: Sequence[PairRow] = ()) -> Candidates:
    """Of a recording that was saved in several formats, the one that `rows` name, or the first."""
    runs = group_echoes(index.files(subject, "func"))
    named = {row.eeg for row in rows}
    files = [
        f
        for f in index.files(subject, "eeg")
        if f.suffix == "eeg" and f.extension in EEG_EXTENSIONS
    ]
    files.sort(key=lambda file: (file.path in named, -EEG_EXTENSIONS.index(file.extension)))
    once = {tuple(sorted(file.entities.items())): file for file in files}
    return Candidates(
        bolds={run.path: run for run, _ in runs},
        echoes={run.path: echoes for run, echoes in runs},
        eegs={file.path: file for file in once.values()},
    )


def pair_up(
    found: Candidates, rows: Sequence[PairRow], filters: Filters
) -> tuple[list[PairRow], Matching]:
    """A row for each BOLD run and each unpaired EEG that the filter allows, and the doubts."""
    given = _completed(found, _by_first_echo(found, rows))
    listed = {path for row in given for path in row.paths}
    filtered = {path for path, file in found.eegs.items() if not filters.allow("eeg", file)}
    filtered |= {
        path
        for path, echoes in found.echoes.items()
        if not any(filters.allow("bold", echo) for echo in echoes)
    }
    # A run that the filter removes takes its partner along, and stops being anyone's rival.
    pairs = found.match(listed).sure.items()
    filtered |= {path for pair in pairs if filtered & set(pair) for path in pair}
    matching = found.match(listed | filtered)
    taken = listed | set(matching.sure.values())
    given += [PairRow(path, matching.sure.get(path)) for path in found.bolds if path not in listed]
    given += [PairRow(None, path) for path in found.eegs if path not in taken]
    kept = [row for row in given if not filtered & set(row.paths)]
    return sorted(kept, key=lambda row: (row.bold is None, row.paths)), matching


def _by_first_echo(found: Candidates, rows: Sequence[PairRow]) -> list[PairRow]:
    """In the pairs file, any echo stands for its run."""
    first_echo = {echo.path: path for path, echoes in found.echoes.items() for echo in echoes}
    renamed = [replace(r, bold=first_echo.get(r.bold)) if r.bold else r for r in rows]
    for before, row in zip(rows, renamed, strict=True):
        twice = row.bold and [other.bold for other in renamed].count(row.bold) > 1
        if twice or len(row.paths) < len(before.paths) or (row.eeg and row.eeg not in found.eegs):
            raise UsageError(
                f"Line {row.line} of the pairs file: give each run once, a BOLD run by the "
                "magnitude image of any one echo, and a recording in one format."
            )
    return renamed


def _completed(found: Candidates, rows: Sequence[PairRow]) -> list[PairRow]:
    """A row that excludes one file excludes its usual partner with it."""
    settled = [row for row in rows if len(row.paths) == 2 or not row.exclude]
    sure = found.match({path for row in settled for path in row.paths}).sure
    listed = {path for row in rows for path in row.paths}
    partners = {path: pair for pair in sure.items() if not listed >= set(pair) for path in pair}
    completed = []
    for row in rows:
        bold, eeg = partners.get(row.paths[0], (row.bold, row.eeg))
        completed.append(replace(row, bold=bold, eeg=eeg))
    return completed
