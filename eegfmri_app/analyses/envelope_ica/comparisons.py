"""What the comparisons of sections 2.9 to 2.11 share."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from eegfmri_app.analyses.contract import Group
from eegfmri_app.analyses.envelope_ica.permutation import Outcome
from eegfmri_app.analyses.envelope_ica.settings import Level, Settings
from eegfmri_app.analyses.results import ALPHA, Question, Result
from eegfmri_app.analyses.signature_maps import Cohort
from eegfmri_app.report.section import ReportSection
from eegfmri_app.stats.matching import CORRELATIONS, Correlate, spearman


@dataclass
class Comparisons:
    """Gathers the tests of one level of one group, and what the report says of them."""

    group: Group
    level: Level
    settings: Settings
    cohort: Cohort
    section: ReportSection
    results: list[Result] = field(default_factory=list)

    @property
    def correlate(self) -> Correlate:
        return CORRELATIONS[self.settings.correlation]

    def forms(self, test: str) -> dict[str, Correlate]:
        """A test's name and correlation as set, then the paper's where that is another."""
        papers = {} if self.correlate is spearman else {f"{test}, by ranks": spearman}
        return {test: self.correlate, **papers}

    def draws(self, test: str) -> tuple[int, np.random.Generator]:
        return self.group.permutations, self.group.rng(test)

    def add(
        self,
        test: str,
        targets: Sequence[str],
        question: Question,
        null: str,
        outcome: Outcome,
        calibrated: bool = True,
    ) -> None:
        n = len(self.cohort.subjects)
        rows = zip(targets, outcome.statistic, outcome.p, outcome.p_family, strict=True)
        self.results += [
            Result(test, target, question, null, calibrated, n, float(r), float(p), float(family))
            for target, r, p, family in rows
        ]

    def say(self, claim: str, test: str) -> None:
        """Report whether the first row of a test that was added bears out `claim`."""
        p = next(result.p for result in self.results if result.test == test)
        verdict = claim[0].upper() + claim[1:] if p < ALPHA else f"It was not shown that {claim}"
        self.section.findings.append(f"{verdict} (p = {p:.2g}).")

    def left_out(self, what: str, needs: str) -> None:
        self.section.attention.append(f"{what} was left out at {self.level}s: it needs {needs}.")
