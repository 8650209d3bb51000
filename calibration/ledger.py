"""The p-values of every study so far: a file for each analysis, and a line for each study."""

import hashlib
import json
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import pandas as pd

import eegfmri_app
from calibration.harness import Row

COLUMNS = ["subject", "test", "question", "calibrated", "n", "p", "p_family"]


@cache
def code_version() -> str:
    """A digest of the product's source and of this study's."""
    digest = hashlib.sha256()
    for package in (eegfmri_app.__file__, __file__):
        for path in sorted(Path(package).parent.rglob("*.py")):
            digest.update(path.read_bytes())
    return digest.hexdigest()[:12]


@dataclass(frozen=True)
class Ledger:
    folder: Path
    any_version: bool = False
    """Whether studies count that were run before the code last changed."""

    def append(
        self, analysis: str, scenario: str, seed: int, rows: Sequence[Row], cpu_s: float
    ) -> None:
        found = [
            [row.subject, r.test, r.question, r.calibrated, int(r.n), float(r.p), float(r.p_family)]
            for row in rows
            for r in [row.result]
        ]
        study = {"scenario": scenario, "seed": seed, "code": code_version(), "cpu_s": cpu_s}
        self.folder.mkdir(parents=True, exist_ok=True)
        # The newline comes first, so that a line cut short by a kill spoils no other.
        with (self.folder / f"{analysis}.jsonl").open("a") as file:
            file.write("\n" + json.dumps(study | {"rows": found}))

    def studies(self, analysis: str) -> dict[tuple[str, int], dict]:
        """By scenario and seed."""
        path, found = self.folder / f"{analysis}.jsonl", {}
        for line in path.read_text().splitlines() if path.exists() else []:
            try:
                study = json.loads(line)
            except ValueError:
                continue
            if self.any_version or study["code"] == code_version():
                found[study["scenario"], study["seed"]] = study
        return found

    def rows(self, analysis: str) -> pd.DataFrame:
        rows = [[*key, *row] for key, s in self.studies(analysis).items() for row in s["rows"]]
        return pd.DataFrame(rows, columns=["scenario", "seed", *COLUMNS])
