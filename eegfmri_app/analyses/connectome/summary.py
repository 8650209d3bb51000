"""All group tests of coupling, as rows of `tests.tsv` and as tables."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from eegfmri_app.analyses.connectome import bands, inference, paper
from eegfmri_app.analyses.connectome.dynamics import MEASURES
from eegfmri_app.analyses.connectome.inference import Coupling, ShiftedRun
from eegfmri_app.analyses.connectome.settings import Settings
from eegfmri_app.analyses.connectome.static import correlate, stored_edges
from eegfmri_app.analyses.regions import Regions
from eegfmri_app.analyses.results import ALPHA, Question, Result
from eegfmri_app.arrays import Bools, Floats
from eegfmri_app.report.connectomes import network_numbers
from eegfmri_app.stats.nbs import NetworkTest
from eegfmri_app.stats.shifts import drawn_p, family_p

Runs = Sequence[Mapping[str, Any]]
_SHIFTED = "EEG shifted in each run"
_FLIPPED = "the subjects' differences between bands are symmetric about zero"
_EXCHANGED = "bands exchanged within subjects"
_RANDOM_EDGES = "edges drawn at random"
_SCRAMBLED = "each window's eigenvectors scrambled"


@dataclass(frozen=True)
class Summary:
    coupling: dict[str, list[Coupling]]
    """For each measure, one for each band; adjusted for the task if there is one."""
    differences: dict[str, bands.Differences]
    """For each measure; empty if there is one band."""
    adjusted: bool
    results: list[Result]
    pairs: pd.DataFrame


def _sizes(test: NetworkTest) -> Floats:
    return np.concatenate([[test.largest], test.null])


class Tester:
    """The stored runs of each subject, and the draws that all their tests share."""

    def __init__(
        self,
        subjects: Sequence[Runs],
        regions: Regions,
        kept: Bools,
        settings: Settings,
        draws: int,
        rng: np.random.Generator,
    ) -> None:
        self.subjects, self.kept, self.settings = subjects, kept, settings
        self.draws, self.rng, self.bands = draws, rng, list(settings.bands)
        self.networks, numbers = network_numbers(regions.networks[kept])
        self.pairs, self.pair_of = inference.network_pairs(numbers)
        self.top = max(min(settings.top_edges, len(self.pair_of) // 4), 1)
        self.drawn = [
            [inference.draw_runs(int(run["shifts"]), draws, rng) for run in runs]
            for runs in subjects
        ]
        self.exchanged = bands.Draws.exchanged(len(subjects), len(self.bands), draws, rng)
        self.flipped = bands.Draws.flipped(len(subjects), len(self.bands), draws, rng)

    def summarise(self, other: pd.DataFrame | None = None) -> Summary:
        """`other` is a second study's table, on the same edges."""
        has_task = any(f"{MEASURES[0]}_adjusted" in run for runs in self.subjects for run in runs)
        leading, plain, differences, results = {}, {}, {}, []
        for measure in MEASURES:
            leading[measure] = plain[measure] = self._coupling(measure, has_task, other)
            name = f"{measure}-taskAdjusted" if has_task else measure
            results += self._main_rows(name, leading[measure], "coupling")
            results += self._further_rows(name, leading[measure])
            if len(self.bands) > 1:
                excess = np.stack([test.excess for test in leading[measure]], 1)
                differences[measure] = bands.differences(excess, self.flipped, self.settings.edge_p)
                results += self._band_rows(name, differences[measure])
            if has_task:
                plain[measure] = self._coupling(measure, False, None)
                results += self._main_rows(measure, plain[measure], "task")
        results += self._paper_rows(plain["information"], "task" if has_task else "coupling")
        if other is not None:
            results += self._paper_study_rows(leading["information"], other)
        pairs = pd.concat([self._pair_table(name, each) for name, each in leading.items()])
        return Summary(leading, differences, has_task, results, pairs)

    def _weights(self, runs: Runs) -> list[float]:
        windows = np.array([run["windows"] for run in runs])
        return list((windows / windows.sum()).tolist())

    def _coupling(self, measure: str, adjusted: bool, other: pd.DataFrame | None) -> list[Coupling]:
        def values(run: Mapping[str, Any]) -> Floats:
            name = f"{measure}_adjusted"
            return stored_edges(run, name if adjusted and name in run else measure, self.kept)

        loaded = [
            list(zip(map(values, runs), self._weights(runs), drawn, strict=True))
            for runs, drawn in zip(self.subjects, self.drawn, strict=True)
        ]
        tests = []
        for number, band in enumerate(self.bands):
            subjects = [
                [ShiftedRun(np.ascontiguousarray(run[number]), w, d) for run, w, d in runs]
                for runs in loaded
            ]
            column = f"{measure}_excess_{band}"
            theirs = other[column].to_numpy() if other is not None and column in other else None
            edge_p = self.settings.edge_p
            tests.append(inference.shift_test(subjects, edge_p, self.top, self.pair_of, theirs))
        return tests

    def _rows(
        self,
        test: str,
        question: Question,
        null: str,
        by_target: Mapping[str, Floats],
        calibrated: bool = True,
    ) -> list[Result]:
        """A row for each target, from its (1 + draws,) statistics."""
        if not by_target:
            return []
        both = np.array(list(by_target.values()), float).T
        columns = zip(
            by_target, both[0], drawn_p(both[0], both[1:]), family_p(both[0], both[1:]), strict=True
        )
        count = len(self.subjects)
        return [
            Result(test, target, question, null, calibrated, count, value, p, max(p, family))
            for target, value, p, family in columns
        ]

    def _by_band(
        self, tests: Sequence[Any], statistic: Callable[[Any], Floats]
    ) -> dict[str, Floats]:
        return {band: statistic(test) for band, test in zip(self.bands, tests, strict=True)}

    def _main_rows(self, name: str, tests: list[Coupling], question: Question) -> list[Result]:
        statistics: dict[str, Callable[[Coupling], Floats]] = {
            "network": lambda test: _sizes(test.network),
            "overall": lambda test: test.overall_t,
            "edge": lambda test: test.largest_t,
        }
        return [
            row
            for kind, statistic in statistics.items()
            for row in self._rows(
                f"{kind}-{name}", question, _SHIFTED, self._by_band(tests, statistic)
            )
        ]

    def _further_rows(self, name: str, tests: list[Coupling]) -> list[Result]:
        counts = self._by_band(tests, lambda t: inference.standard_counts(t.counts).max(axis=1))
        means = self._by_band(tests, lambda test: test.pair_t.max(axis=1))
        halves = self._by_band(tests, lambda test: test.halves_r)
        others = {b: r for b, r in self._by_band(tests, lambda t: t.other_r).items() if r.any()}
        return [
            *self._rows(f"pairs-{name}", "coupling", f"{_SHIFTED}, top edges picked again", counts),
            *self._rows(f"pairs-mean-{name}", "coupling", _SHIFTED, means),
            *self._rows(f"halves-{name}", "stability", _SHIFTED, halves),
            *self._rows(f"studies-{name}", "stability", _SHIFTED, others),
        ]

    def _band_rows(self, name: str, found: bands.Differences) -> list[Result]:
        anova, post_hoc = {"all bands": _sizes(found.anova)}, self._by_band(found.post_hoc, _sizes)
        return [
            *self._rows(f"anova-{name}", "difference", _FLIPPED, anova),
            *self._rows(f"posthoc-{name}", "difference", _FLIPPED, post_hoc),
        ]

    def _bonferroni_rows(
        self, test: str, question: Question, null: str, by_band: Mapping[str, Floats]
    ) -> list[Result]:
        """From each band's corrected p-values. The statistic is the share of them that pass."""
        count, targets = len(self.subjects), len(by_band)
        least = [(float(np.mean(p < ALPHA)), float(p.min())) for p in by_band.values()]
        return [
            Result(test, band, question, null, False, count, share, p, min(p * targets, 1))
            for band, (share, p) in zip(by_band, least, strict=True)
        ]

    def _paper_rows(self, tests: list[Coupling], question: Question) -> list[Result]:
        raw = np.stack([test.raw for test in tests], axis=1)
        chance = [paper.random_edges_p(test.counts[0], self.pair_of) for test in tests]
        corrected = self._by_band(chance, paper.bonferroni)
        rows = self._bonferroni_rows("paper-pairs", question, _RANDOM_EDGES, corrected)
        if self.settings.scrambles:
            differences = (raw - self._scrambled()).swapaxes(0, 1)
            edges = self._by_band(list(differences), paper.bonferroni_edges)
            tuned = [paper.tuned_network(d, self.top, self.draws, self.rng) for d in differences]
            null = f"{_SCRAMBLED}; threshold tuned to {self.top} edges"
            rows += self._bonferroni_rows("paper-edge", question, _SCRAMBLED, edges)
            rows += self._rows("paper-network", question, null, self._by_band(tuned, _sizes), False)
        if len(tests) > 1:
            size, null = max(self.top // 2, 1), f"{_EXCHANGED}, on raw information"
            anova = {"all bands": _sizes(bands.anova(raw, self.exchanged, self.settings.edge_p))}
            tuned_sizes = self._by_band(bands.tuned_post_hoc(raw, self.exchanged, size), _sizes)
            rows += self._rows("paper-anova", "difference", null, anova, False)
            null += f"; threshold tuned to {size} edges"
            rows += self._rows("paper-posthoc", "difference", null, tuned_sizes, False)
        return rows

    def _paper_study_rows(self, tests: list[Coupling], other: pd.DataFrame) -> list[Result]:
        """Whether the top edges lie in other pairs of networks, on the edges that both have."""
        shared, by_band = other["bold"].notna().to_numpy(), {}
        pair_of = np.unique(self.pair_of[shared], return_inverse=True)[1]
        for band, test in zip(self.bands, tests, strict=True):
            if (column := f"information_top_{band}") in other:
                theirs = other[column].to_numpy()[shared] > 0
                p = paper.different_counts_p(test.top[shared], theirs, pair_of)
                by_band[band] = paper.bonferroni(p)
        return self._bonferroni_rows("paper-studies", "difference", _RANDOM_EDGES, by_band)

    def _scrambled(self) -> Floats:
        """(subjects, bands, edges)"""
        by_run = ([stored_edges(r, "scrambled", self.kept) for r in runs] for runs in self.subjects)
        weights = map(self._weights, self.subjects)
        return np.array([np.average(v, 0, w) for v, w in zip(by_run, weights, strict=True)])

    def _pair_table(self, measure: str, tests: list[Coupling]) -> pd.DataFrame:
        tables = []
        for band, test in zip(self.bands, tests, strict=True):
            scores = inference.standard_counts(test.counts)
            columns = {
                "measure": measure,
                "band": band,
                "network_1": np.array(self.networks)[self.pairs[:, 0]],
                "network_2": np.array(self.networks)[self.pairs[:, 1]],
                "count": test.counts[0],
                "chance": test.counts[1:].mean(axis=0),
                "p": drawn_p(scores[0], scores[1:].max(axis=1, keepdims=True)),
                "p_random_edges": paper.random_edges_p(test.counts[0], self.pair_of),
                "mean_t": test.pair_t[0],
                "mean_p": drawn_p(test.pair_t[0], test.pair_t[1:].max(axis=1, keepdims=True)),
            }
            tables.append(pd.DataFrame(columns))
        return pd.concat(tables)


def edge_columns(summary: Summary, band_names: Sequence[str]) -> pd.DataFrame:
    columns: dict[str, Floats] = {}
    for measure, tests in summary.coupling.items():
        for band, test in zip(band_names, tests, strict=True):
            columns |= {
                f"{measure}_{band}": test.raw.mean(axis=0),
                f"{measure}_excess_{band}": test.excess.mean(axis=0),
                f"{measure}_t_{band}": test.t,
                f"{measure}_p_{band}": test.p,
                f"{measure}_network_p_{band}": test.network.p,
                f"{measure}_top_{band}": test.top.astype(int),
            }
    for measure, found in summary.differences.items():
        columns[f"{measure}_anova_p"] = found.anova.p
        for band, post_hoc in zip(band_names, found.post_hoc, strict=True):
            columns[f"{measure}_posthoc_p_{band}"] = post_hoc.p
    return pd.DataFrame(columns)


def split_half_table(summary: Summary, band_names: Sequence[str]) -> pd.DataFrame:
    table = pd.DataFrame({"band": band_names})
    halves = [(test.raw[::2], test.raw[1::2]) for test in summary.coupling["information"]]
    table["raw information"] = [float(correlate(a.mean(0), b.mean(0))) for a, b in halves]
    for measure, tests in summary.coupling.items():
        table[f"excess {measure}"] = [test.halves_r[0] for test in tests]
    return table
