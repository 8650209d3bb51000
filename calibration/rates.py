"""From p-values to rates, and the rule by which a test passes."""

from dataclasses import dataclass

import pandas as pd

from calibration.hypotheses import hypothesis_of
from calibration.plans import PLANS
from calibration.scenarios import SCENARIOS
from eegfmri_app.analyses.results import ALPHA

STUDIES, MOST_RATE = 200, 0.065
FURTHER_STUDIES, MOST_FURTHER_RATE = 1000, 0.068
FIRST_FURTHER_SEED = 10_000
_ADJUSTED = r", task adjusted|-taskAdjusted"


@dataclass(frozen=True)
class Rate:
    studies: int
    each: float
    """The share of targets with p < 0.05."""
    family: float
    """The share of studies, or of single subjects, in which some target has p_family < 0.05."""

    @classmethod
    def of(cls, rows: pd.DataFrame) -> "Rate":
        least = rows.groupby(["scenario", "seed", "subject"], dropna=False)["p_family"].min()
        studies = len(rows[["scenario", "seed"]].drop_duplicates())
        return cls(studies, (rows["p"] < ALPHA).mean(), (least < ALPHA).mean())

    @property
    def worst(self) -> float:
        return max(self.each, self.family)


@dataclass(frozen=True)
class Measured:
    """One test. Where it has two forms, that is the one which asks about coupling."""

    analysis: str
    test: str
    null: str
    calibrated: bool
    first: Rate
    by_null: dict[str, Rate]
    """`first`, split by scenario."""
    further: Rate
    power: Rate
    unadjusted: Rate
    """Of the form that ignores the task, where both modalities follow it."""

    @property
    def needs_further(self) -> bool:
        return self.calibrated and self.first.worst > MOST_RATE

    @property
    def verdict(self) -> str:
        if not self.calibrated:
            return "not calibrated"
        if self.first.studies < STUDIES:
            return "too few studies"
        if not self.needs_further:
            return "passes"
        if self.further.studies < FURTHER_STUDIES:
            return "open"
        return "passes" if self.further.worst <= MOST_FURTHER_RATE else "fails"


def label(analysis: str, rows: pd.DataFrame) -> pd.DataFrame:
    """Give both forms of a test one name, and say in the column `role` what each row measures."""
    plan, adjusted = PLANS[analysis], rows["test"].str.contains(_ADJUSTED)
    names = rows["test"].str.replace(_ADJUSTED, "", regex=True)
    rows = rows.assign(test=names.where(rows["subject"].isna(), "one subject: " + names))
    twin = adjusted.groupby([rows["scenario"], rows["seed"], rows["test"]]).transform("any")
    task = rows["scenario"].map(lambda name: SCENARIOS[name].task)
    coupled = rows["scenario"].map(lambda name: SCENARIOS[name].coupled)
    of_task = task & (rows["question"] == "task")

    holds = rows["scenario"].isin(plan.nulls) & ~of_task
    holds &= ~coupled | (rows["question"] == "overlap")
    holds &= ~(task & rows["question"].isin(plan.stationary))
    role = pd.Series("", rows.index)
    role[holds] = "first"
    role[holds & (rows["seed"] >= FIRST_FURTHER_SEED)] = "further"
    role[rows["scenario"].isin(plan.effects)] = "power"
    role[of_task] = "power" if plan.tests_task else "unadjusted"
    role[task & twin & ~adjusted] = "unadjusted"
    role[~task & adjusted] = ""  # A second look at the same study.
    return rows.assign(role=role)


def measure(analysis: str, rows: pd.DataFrame) -> list[Measured]:
    """`rows` are a ledger's."""
    found = []
    for test, own in label(analysis, rows).groupby("test", sort=False) if len(rows) else []:
        roles = ("first", "further", "power", "unadjusted")
        rates = {role: Rate.of(own[own["role"] == role]) for role in roles}
        by_null = own[own["role"] == "first"].groupby("scenario")
        found.append(
            Measured(
                analysis,
                test,
                hypothesis_of(analysis, test)[1],
                bool(own["calibrated"].all()),
                by_null={scenario: Rate.of(each) for scenario, each in by_null},
                **rates,
            )
        )
    return sorted(found, key=lambda m: (hypothesis_of(analysis, m.test)[0], not m.calibrated))


def movement_rates(analysis: str, rows: pd.DataFrame) -> dict[tuple[str, str], Rate]:
    """Of the calibrated tests of coupling, by test and scenario."""
    moving = rows[rows["scenario"].isin([name for name, s in SCENARIOS.items() if s.moving])]
    if moving.empty:
        return {}
    moving = label(analysis, moving[moving["calibrated"] & (moving["question"] == "coupling")])
    return {key: Rate.of(own) for key, own in moving.groupby(["test", "scenario"], sort=False)}
