"""All group tests of the states, as rows of `tests.tsv` and as tables."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from eegfmri_app.analyses.results import ALPHA, Question, Result
from eegfmri_app.analyses.states import nulls, timing
from eegfmri_app.analyses.states.learning import Plan, States, find_states, match_states
from eegfmri_app.analyses.states.runs import MODALITIES, StateRun, task_models, windowings
from eegfmri_app.analyses.states.settings import Settings
from eegfmri_app.arrays import Floats
from eegfmri_app.stats.matching import pearson
from eegfmri_app.stats.shifts import drawn_p, family_p
from eegfmri_app.stats.signflip import LEAST_SUBJECTS
from eegfmri_app.stats.windows import window_means

_STATIONARY = "same phases added to all regions; search redone"
# The EEG's surrogates are smoother than stationary data with lasting peaks.
_UNCALIBRATED = ("paper", "states-eeg", "state-eeg")
_EITHER = "either modality stationary; search and match redone"
_SEPARATE = "each edge given its own phases"


@dataclass(frozen=True)
class Summary:
    states: dict[str, States]
    """`bold`, `eeg` and `noise`."""
    matches: pd.DataFrame
    lengths: pd.DataFrame
    results: list[Result]
    surrogates: int


def count_surrogates(settings: Settings, permutations: int) -> int:
    return settings.surrogates or max((permutations + 1) // 20 - 1, 24)


class Tester:
    """The states of a group, and their tests."""

    def __init__(
        self,
        subjects: Sequence[Sequence[StateRun]],
        settings: Settings,
        permutations: int,
        rng: np.random.Generator,
    ) -> None:
        self.subjects, self.settings, self.draws, self.rng = subjects, settings, permutations, rng
        self.series = {
            name: [[run.series[name] for run in runs] for runs in subjects]
            for name in subjects[0][0].series
        }
        self.others_s = tuple(s for s in dict.fromkeys(settings.other_windows_s) if self._fits(s))
        self.plans = {
            name: Plan(windowing, self.others_s, settings.counts, settings.penalties, name == "eeg")
            for name, windowing in windowings(settings).items()
        }
        self.plans["noise"] = replace(self.plans["eeg"], other_lengths_s=())
        self.states = {n: find_states(self.series[n], self.plans[n], rng) for n in self.series}
        self.match = match_states(*(self.states[name].main.atoms for name in MODALITIES))
        numbers = zip(self.match.rows + 1, self.match.columns + 1, strict=True)
        self.pair_names = [f"BOLD {bold} and EEG {eeg}" for bold, eeg in numbers]

    def _fits(self, length_s: float) -> bool:
        """Whether every subject has windows of this length, of at least five samples."""
        by_subject = (
            [replace(windowing, length_s=length_s).of(series).samples for series in runs]
            for name, windowing in windowings(self.settings).items()
            for runs in self.series[name]
        )
        return all(any(len(w) > 1 and w.shape[1] >= 5 for w in windows) for windows in by_subject)

    def summarise(self) -> Summary:
        bold, noise = (self.states[name].main.atoms for name in ("bold", "noise"))
        matches = pd.DataFrame(
            {
                "bold_state": self.match.rows + 1,
                "eeg_state": self.match.columns + 1,
                "r": self.match.similarity,
                "r_noise": np.abs(pearson(bold, noise)).max(axis=1)[self.match.rows],
            }
        )
        surrogates = count_surrogates(self.settings, self.draws)
        rows, lengths, matches["p"] = self._stationary(surrogates)
        if len(self.subjects) >= LEAST_SUBJECTS:
            timing_rows, matches["timing_r"] = self.timing(adjust=True)
            matches["timing_p"] = [row.p_family for row in timing_rows[1:]]
            rows = timing_rows + rows
        if (
            sum(any(run.events is not None for run in runs) for runs in self.subjects)
            >= LEAST_SUBJECTS
        ):
            rows += self.timing(adjust=False)[0]
            rows += [row for name in MODALITIES for row in self._task(name)]
        return Summary(self.states, matches, lengths, rows + self._paper(), surrogates)

    def _rows(
        self, test: str, question: Question, null: str, targets: Sequence[str], *columns: Floats
    ) -> list[Result]:
        """`columns` are the statistic, p and p_family of each target."""
        calibrated, count = not test.startswith(_UNCALIBRATED), len(self.subjects)
        return [
            Result(test, target, question, null, calibrated, count, value, p, max(p, family))
            for target, value, p, family in zip(targets, *columns, strict=True)
        ]

    def _stationary(self, draws: int) -> tuple[list[Result], pd.DataFrame, Floats]:
        """The rows, a table by window length, and the p of each matched pair."""
        settings, sizes = self.settings, np.abs(self.match.similarity)
        main = f"{settings.bold_window_s:g} s and {settings.eeg_window_s:g} s"
        lengths = [main, *(f"{length_s:g} s" for length_s in self.others_s)]
        rows, table, matching, pairs_p = [], pd.DataFrame({"windows": lengths}), [], []
        for name, other in (MODALITIES, MODALITIES[::-1]):
            mine, theirs = self.states[name].dictionaries, self.states[other].dictionaries
            null = nulls.stationary_null(
                self.series[name], self.plans[name], theirs, draws, self.rng
            )
            share, best, mean = nulls.summarise(mine, theirs)
            columns = (share, drawn_p(share, null.share), family_p(share, null.share))
            rows += self._rows(f"states-{name}", "stability", _STATIONARY, lengths, *columns)
            shares = mine[0].shares
            p = drawn_p(shares, null.share[:, :1])
            rows += self._rows(
                f"state-{name}", "stability", _STATIONARY, _named(shares), shares, p, p
            )
            table[f"largest {name} share"], table[f"{name} by chance"] = share, null.share.mean(0)
            matching.append((drawn_p(best, null.best_match), family_p(best, null.best_match)))
            pairs_p.append(drawn_p(sizes, null.best_match[:, :1]))
            table[f"best r, {name} stationary"] = null.best_match.mean(axis=0)
        # The larger p holds if either modality is stationary, whatever the other does.
        rows += self._rows("match", "overlap", _EITHER, lengths, best, *np.max(matching, axis=0))
        p = np.max(pairs_p, axis=0)
        rows += self._rows("pair-match", "overlap", _EITHER, self.pair_names, sizes, p, p)
        return rows, table.assign(**{"best r": best, "mean r": mean}), p

    def _coder(self, name: str) -> timing.Coder:
        states = self.states[name]
        return timing.Coder(self.plans[name].windowing, states.main.atoms, states.search.best[1])

    def timing(self, adjust: bool) -> tuple[list[Result], Floats]:
        """The row for all pairs and one for each, and each pair's mean r."""
        coders = self._coder("bold"), self._coder("eeg")
        pairs = (
            np.eye(len(coders[0].atoms))[:, self.match.rows],
            np.eye(len(coders[1].atoms))[:, self.match.columns] * np.sign(self.match.similarity),
        )

        def shifted(run: StateRun) -> timing.Shifted:
            plain = run.series["bold"], run.series["eeg"], None
            bold, eeg, stimulus = run.without_task() if adjust else plain
            found = timing.shared_timing(bold, eeg, coders, pairs, self.settings.delay_s, stimulus)
            return timing.with_mean(found)

        subjects = [[shifted(run) for run in runs] for runs in self.subjects]
        t = timing.shift_t(subjects, self.draws, self.rng)
        has_task = any(run.events is not None for runs in self.subjects for run in runs)
        suffix = "-taskAdjusted" if adjust and has_task else ""
        question: Question = "coupling" if adjust else "task"
        null, p = "EEG shifted in each run", drawn_p(t[0], t[1:])
        rows = self._rows(f"timing{suffix}", question, null, ["all pairs"], t[0, :1], p[:1], p[:1])
        each = (t[0, 1:], p[1:], family_p(t[0, 1:], t[1:, 1:]))
        rows += self._rows(f"pair-timing{suffix}", question, null, self.pair_names, *each)
        return rows, timing.mean_r(subjects)[1:]

    def _task(self, name: str) -> list[Result]:
        """Each state's weights against all events together, each trial type and each contrast."""
        subjects = [[run for run in runs if run.events is not None] for runs in self.subjects]
        events = pd.concat([run.events for runs in subjects for run in runs])
        models = task_models(events, self.settings.contrasts)
        mixing = pd.DataFrame(list(models.values())).fillna(0.0)
        coder, pooled = self._coder(name), []

        def shifted(run: StateRun) -> timing.Shifted:
            series = run.series[name]
            circle = coder.circle(series, coder.centres_s(series))
            every, each = np.split(run.regressors(name, list(mixing.columns)), [1], axis=1)
            model = window_means(np.hstack([every, each @ mixing.to_numpy().T]), circle.windows)
            model, weights = np.repeat(model, len(coder.atoms), 1), coder.weights(series, circle)
            weights, ok = np.tile(weights, 1 + len(models)), circle.complete & circle.inside
            pooled.append(np.stack([model[ok], weights[ok]]))
            return timing.shifted_correlations(model, ok, weights, circle.complete)

        by_subject = [[shifted(run) for run in runs] for runs in subjects if runs]
        t = timing.shift_t(by_subject, self.draws, self.rng)
        targets = [f"{s}, {kind}" for kind in ("all events", *models) for s in _named(coder.atoms)]
        size = np.abs(t)
        columns = (t[0], drawn_p(size[0], size[1:]), family_p(size[0], size[1:]))
        rows = self._rows(f"task-{name}", "task", "weights shifted in each run", targets, *columns)
        model, weights = np.concatenate(pooled, axis=1)
        r = np.diag(pearson(model.T, weights.T))
        p = nulls.independent_p(r, len(model))
        columns = (r, p, np.minimum(p * len(p), 1))
        rows += self._rows(f"paper-task-{name}", "task", "independent windows", targets, *columns)
        return [replace(row, n=len(by_subject)) for row in rows]

    def _paper(self) -> list[Result]:
        bold, eeg = (self.states[name].main.atoms for name in MODALITIES)
        sizes, edges, pairs = np.abs(self.match.similarity), bold.shape[1], len(bold) * len(eeg)
        p = nulls.independent_p(sizes, edges)
        columns = (sizes, p, np.minimum(p * pairs, 1))
        rows = self._rows(
            "paper-pair-match", "overlap", "independent edges", self.pair_names, *columns
        )
        for name in MODALITIES if self.settings.paper_surrogates else ():
            drawn = nulls.paper_null(self.states[name], self.settings.paper_surrogates, self.rng)
            shares = self.states[name].main.shares
            p = drawn_p(shares, np.concatenate([each.shares for each in drawn])[:, None])
            columns = (shares, p, np.minimum(p * len(p), 1))
            rows += self._rows(
                f"paper-state-{name}", "stability", _SEPARATE, _named(shares), *columns
            )
            if name == "bold":
                null = np.array([[np.abs(pearson(each.atoms, eeg)).max()] for each in drawn])
                p = drawn_p(sizes.max(keepdims=True), null)
                columns = (sizes.max(keepdims=True), p, p)
                rows += self._rows("paper-match", "overlap", _SEPARATE, ["best pair"], *columns)
        return rows


def _named(states: Floats) -> list[str]:
    return [f"state {number + 1}" for number in range(len(states))]


def best_of_each(results: Sequence[Result]) -> list[Result]:
    """For a report: tests with a row for each state or pair keep those that pass, or the best."""
    shown = []
    for test in dict.fromkeys(row.test for row in results):
        rows = [row for row in results if row.test == test]
        if test.startswith(("state-", "pair-", "task-", "paper-")):
            best = min(rows, key=lambda row: (row.p_family, row.p))
            passing = [row for row in rows if row.p_family < ALPHA and row.calibrated]
            rows = passing or [best]
        shown += rows
    return shown
