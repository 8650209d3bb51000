"""Which job wrote which outputs, and from what. Lets a rerun find and remove what is out of date.

The entries lie in the output folder, so they hold with any work folder and on any machine.
"""

import json
import shutil
from collections.abc import Callable
from contextlib import suppress
from dataclasses import asdict, dataclass
from pathlib import Path

from eegfmri_app.bids.writing import PARTIAL_PREFIX, write_json

_UNFINISHED = ".unfinished"


@dataclass(frozen=True)
class Entry:
    job: str
    stamp: str
    """A digest of the job's arguments and of the stamps of the jobs before it."""
    after: dict[str, str]
    """The stamps of the jobs whose results it used, by their entries' names."""
    files: dict[str, int]
    """Sizes in bytes, by path from the output folder."""
    seconds: float
    cpu_seconds: float
    peak_mb: float


@dataclass(frozen=True)
class Ledger:
    """The entries of one subject, or of one analysis at the group level."""

    out_dir: Path
    folder: Path

    @classmethod
    def of_subject(cls, out_dir: Path, label: str) -> "Ledger":
        return cls(out_dir, out_dir / f"sub-{label}" / "log" / "jobs")

    @classmethod
    def of_group(cls, out_dir: Path, analysis: str) -> "Ledger":
        return cls(out_dir, out_dir / "group" / "log" / analysis)

    def read(self, name: str) -> Entry | None:
        try:
            return Entry(**json.loads((self.folder / f"{name}.json").read_text(encoding="utf-8")))
        except (OSError, ValueError, TypeError):
            return None

    def entries(self) -> dict[str, Entry]:
        found = {path.stem: self.read(path.stem) for path in sorted(self.folder.glob("*.json"))}
        return {name: entry for name, entry in found.items() if entry}

    def note(self, name: str, path: Path) -> None:
        """Note a file of a job that is still running, so that it is found if the job is killed."""
        if self.is_output(path):
            self.folder.mkdir(parents=True, exist_ok=True)
            with (self.folder / f"{name}{_UNFINISHED}").open("a", encoding="utf-8") as journal:
                journal.write(f"{path.relative_to(self.out_dir).as_posix()}\n")

    def is_output(self, path: Path) -> bool:
        """Whether a file lies in a subject's or the group's folder, and not in a work folder."""
        if not path.is_relative_to(self.out_dir) or ".." in path.parts[len(self.out_dir.parts) :]:
            return False
        top = path.relative_to(self.out_dir).parts[0]
        return top == "group" or top.startswith("sub-")

    def write(self, name: str, entry: Entry) -> None:
        write_json(self.folder / f"{name}.json", asdict(entry))
        (self.folder / f"{name}{_UNFINISHED}").unlink(missing_ok=True)

    def is_whole(self, entry: Entry) -> bool:
        paths = {self.out_dir / name: size for name, size in entry.files.items()}
        return all(path.is_file() and path.stat().st_size == size for path, size in paths.items())

    def remove(self, name: str) -> None:
        """Delete an entry and its files, except those that another job has since written."""
        if files := self._files(name):
            others = {path.stem for path in self.folder.glob("*.*")} - {name}
            for file in files.difference(*map(self._files, others)):
                if self.is_output(self.out_dir / file):
                    (self.out_dir / file).unlink(missing_ok=True)
        (self.folder / f"{name}.json").unlink(missing_ok=True)
        (self.folder / f"{name}{_UNFINISHED}").unlink(missing_ok=True)

    def _files(self, name: str) -> set[str]:
        noted = []
        with suppress(FileNotFoundError):
            noted = (self.folder / f"{name}{_UNFINISHED}").read_text("utf-8").split()
        entry = self.read(name)
        return {*noted, *(entry.files if entry else ())}

    def remove_unfinished(self) -> None:
        """Delete what killed jobs wrote. No job of this ledger may be running."""
        for journal in self.folder.glob(f"*{_UNFINISHED}"):
            self.remove(journal.stem)

    def remove_where(self, unwanted: Callable[[Entry], bool]) -> list[str]:
        """Remove entries with their files, and return the names of their jobs."""
        chosen = {name: entry for name, entry in self.entries().items() if unwanted(entry)}
        for name in chosen:
            self.remove(name)
        return [entry.job for entry in chosen.values()]

    def stale(self) -> list[Entry]:
        """Entries that rest, however indirectly, on a result that has changed or gone."""
        sound = everything = self.entries()
        while True:
            stamps = {name: entry.stamp for name, entry in sound.items()}
            kept = {name: e for name, e in sound.items() if e.after.items() <= stamps.items()}
            if len(kept) == len(sound):
                return [entry for name, entry in everything.items() if name not in sound]
            sound = kept


def tidy(folder: Path) -> None:
    """Remove what a killed writer left under `folder`, and folders that are empty."""
    for partial in list(folder.rglob(f"{PARTIAL_PREFIX}*")):
        shutil.rmtree(partial, ignore_errors=True)
    for path in sorted(folder.rglob("*/"), reverse=True):
        with suppress(OSError):
            path.rmdir()
