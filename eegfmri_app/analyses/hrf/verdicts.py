"""The fits that a design calls for, and their tests as rows of `tests.tsv`."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import stats

from eegfmri_app.analyses.hrf.comparison import MODELS, RIVALS
from eegfmri_app.analyses.hrf.nulls import Verdict
from eegfmri_app.analyses.hrf.outputs import ADJUSTED
from eegfmri_app.analyses.results import Question, Result
from eegfmri_app.arrays import Floats
from eegfmri_app.stats.signflip import sign_flip_test

_PAIRS = {
    "paired model comparison": (
        ("hammerstein", "linear"),
        ("hammersteinWiener", "linear"),
        ("hammersteinWiener", "hammerstein"),
    ),
    "fitted against canonical response": (("linear", "canonical"),),
    "source against sensor input": (("linear", "sensor"), ("canonical", "sensorCanonical")),
}


@dataclass(frozen=True)
class Variant:
    desc: str | None
    question: Question

    def named(self, test: str) -> str:
        return f"{test}, task adjusted" if self.desc else test


def variants(has_events: bool) -> list[Variant]:
    """The one that asks about coupling comes first."""
    if has_events:
        return [Variant(ADJUSTED, "coupling"), Variant(None, "task")]
    return [Variant(None, "coupling")]


def shift_results(
    test: str, targets: Sequence[str], verdict: Verdict, variant: Variant, n: int
) -> list[Result]:
    """A row for each target, at its best place."""
    best = zip(verdict.statistic.max(1), verdict.p.min(1), verdict.p_family.min(1), strict=True)
    null = "EEG shifted in time"
    return [
        Result(variant.named(test), target, variant.question, null, True, n, *map(float, figures))
        for target, figures in zip(targets, best, strict=True)
    ]


def predictive_share(explained: Floats, trust: Floats) -> Floats:
    """(subjects, rivals) weighted mean over regions of (subjects, rivals, regions).

    Models differ by a steady amount where there is nothing to predict, and such regions are the
    many. So a region counts by its `trust` (subjects, regions) in the OTHER subjects: a subject's
    own would favour the linear model, from which it comes. Worse than no prediction counts as none.
    """
    others = (1 - np.eye(len(trust))) @ np.nan_to_num(trust)
    weights = others * np.isfinite(explained[:, 0])
    total = weights.sum(axis=1, keepdims=True)
    return np.einsum("smr,sr->sm", np.fmax(explained, 0), weights / np.where(total > 0, total, 1))


def paired_results(
    explained: Floats,
    trust: Floats,
    coupling_p: float,
    variant: Variant,
    draws: int,
    rng: np.random.Generator,
) -> list[Result]:
    """Two-sided tests of (subjects, rivals, regions), with the subject as the unit.

    Models overfit by different amounts even where there is nothing to predict. A difference thus
    counts only together with coupling: its p is the larger of the two (intersection-union).
    """
    share = dict(zip(RIVALS, predictive_share(explained, trust).T, strict=True))
    results = []
    for name, pairs in _PAIRS.items():
        test = sign_flip_test(np.transpose([share[a] - share[b] for a, b in pairs]), draws, rng)
        results += [
            Result(
                variant.named(name),
                f"{first} minus {second}",
                "difference",
                "equal prediction, or no coupling",
                True,
                len(explained),
                float(t),
                max(float(p), coupling_p),
                max(float(p_family), coupling_p),
            )
            for (first, second), t, p, p_family in zip(
                pairs, test.t, test.p, test.p_family, strict=True
            )
        ]
    return results


def kruskal_result(mse: Floats, variant: Variant) -> Result:
    """The paper's test of (subjects, rivals, regions), which takes all errors as independent."""
    samples = [errors[np.isfinite(errors)] for errors in mse.swapaxes(0, 1)[: len(MODELS)]]
    statistic, p = map(float, stats.kruskal(*samples))
    test, null = variant.named("Kruskal-Wallis model comparison"), "one distribution of errors"
    return Result(test, "three models", "difference", null, False, len(mse), statistic, p, p)


def t_results(share: Floats, bands: Sequence[str], variant: Variant) -> list[Result]:
    """The paper's t-test of (subjects, bands, sources) explained variance, which cannot be zero."""
    counts = np.isfinite(share).sum(axis=0)
    error = np.nanstd(share, axis=0, ddof=1) / np.sqrt(counts)
    t = np.nanmean(share, axis=0) / np.where(error > 0, error, np.inf)
    p = stats.t.sf(t, counts - 1)
    by_band = stats.false_discovery_control(p, axis=1).min(axis=1)
    pooled = stats.false_discovery_control(p.ravel()).reshape(p.shape).min(axis=1)
    by_family = np.maximum(pooled, by_band)
    test = variant.named("band contribution at sources, t-test against zero")
    null = "no variance explained, FDR"
    return [
        Result(test, band, variant.question, null, False, len(share), *map(float, figures))
        for band, *figures in zip(bands, t.max(axis=1), by_band, by_family, strict=True)
    ]
