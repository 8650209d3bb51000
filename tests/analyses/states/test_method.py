"""States and their tests, on region series."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from eegfmri_app.analyses.states import timing
from eegfmri_app.analyses.states.nulls import stationary_null
from eegfmri_app.analyses.states.runs import StateRun
from eegfmri_app.analyses.states.settings import Settings
from eegfmri_app.analyses.states.summary import Tester as GroupTests
from eegfmri_app.analyses.states.windowing import Series, Windowing, windowed
from eegfmri_app.errors import UnsupportedError
from eegfmri_app.simulate.plants.connectivity_series import TR_S, planted_states, region_run
from eegfmri_app.stats.matching import pearson

REGIONS = 15
SETTINGS = Settings(
    other_windows_s=(), counts=(3, 4), penalties=(0.3, 0.1), surrogates=24, paper_surrogates=24
)


def state_run(bold, eeg, **task):
    return StateRun("run", {"bold": bold, "eeg": eeg, "noise": eeg}, **task)


def group(kind, seed, subjects=8, volumes=300, settings=SETTINGS):
    rng, runs = np.random.default_rng(seed), []
    for _ in range(subjects):
        run = region_run(kind, volumes, REGIONS, rng)
        bold = Series(run.bold, run.bold_usable, TR_S, TR_S / 2)
        runs.append([state_run(bold, Series(run.strength, run.strength_usable, 1.0, 0.5))])
    return GroupTests(runs, settings, 199, rng)


def least_p(results):
    return pd.DataFrame(map(vars, results)).groupby("test")["p_family"].min()


def test_planted_states_come_back_match_and_occur_together():
    tests = group("coupled", 0)
    planted = planted_states(REGIONS)
    for name in ("bold", "eeg"):
        r = pearson(planted[1:] - planted.mean(axis=0), tests.states[name].main.atoms)
        assert np.abs(r).max(axis=1).min() > 0.7
    p = least_p(tests.summarise().results)
    assert (p[["states-bold", "states-eeg", "timing", "pair-timing"]] < 0.05).all()
    assert np.sort(np.abs(tests.match.similarity))[-2] > 0.85


@pytest.mark.parametrize("same", [True, False])
def test_the_match_is_significant_only_if_the_modalities_have_the_same_states(same):
    rng = np.random.default_rng(0)
    sides = rng.choice([-1, 1], (2, 4, REGIONS))

    def series(patterns, period_s):
        state = np.repeat(rng.permutation(np.arange(8) % 4), int(70 / period_s))
        noise = rng.standard_normal((len(state), 1 + REGIONS))
        values = patterns[state] * noise[:, :1] + noise[:, 1:]
        return Series(values, np.ones(len(state), bool), period_s, period_s / 2)

    runs = [[state_run(series(sides[0], 2.0), series(sides[1 - same], 1.0))] for _ in range(5)]
    settings = SETTINGS.model_copy(update={"paper_surrogates": 0})
    p = least_p(GroupTests(runs, settings, 199, rng).summarise().results)
    assert p["states-bold"] < 0.05 and (p["match"] < 0.05) == same


def test_states_that_switch_independently_do_not_occur_together():
    p = [group("independent", seed, subjects=5).timing(True)[0][0].p for seed in range(20)]
    assert np.sum(np.array(p) < 0.05) <= 3


def test_stationary_series_fool_the_papers_tests_and_not_the_calibrated_ones():
    p = least_p(group("stationary", 0, subjects=5).summarise().results)
    assert (p.filter(like="paper") < 0.05).all() and len(p.filter(like="paper")) == 4
    assert (p[["states-bold", "states-eeg", "match", "timing"]] > 0.05).all()


def test_a_stationary_source_with_peaks_is_not_taken_for_states():
    settings = SETTINGS.model_copy(update={"counts": (2,), "penalties": (0.3,)})
    rng, subjects = np.random.default_rng(0), []
    for _ in range(6):
        values = 2 * rng.lognormal(0, 0.6, (400, 1)) + rng.standard_normal((400, REGIONS))
        series = Series(values, rng.random(400) > 0.02, 1.0, 0.5)
        subjects.append([state_run(series, series)])
    tests = GroupTests(subjects, settings, 19, rng)
    real, gaussian = tests.states["eeg"].dictionaries, replace(tests.plans["eeg"], skewed=False)
    reached = [
        stationary_null(tests.series["eeg"], plan, real, 20, rng).share >= real[0].shares.max()
        for plan in (tests.plans["eeg"], gaussian)
    ]
    assert reached[0].any() and not reached[1].any()


def test_too_few_surrogates_for_any_p_to_pass_are_refused():
    with pytest.raises(ValueError, match="greater than or equal to 20"):
        Settings(surrogates=19)


def test_each_subjects_own_static_connectivity_is_removed_and_no_window_spans_two_runs():
    rng = np.random.default_rng(0)
    series = [rng.standard_normal((100, 3)) @ rng.standard_normal((3, 3)) for _ in range(3)]
    runs = [Series(values, np.ones(100, bool), 2.0, 1.0) for values in series]
    windows = windowed([runs[:2], runs[2:]], Windowing(42, 6, 0.1))
    assert np.bincount(windows.runs).tolist() == [27, 27, 27]
    assert np.allclose(windows.matrix[windows.runs < 2].mean(axis=0), 0, atol=1e-6)
    assert np.abs(windows.matrix[windows.runs == 0].mean(axis=0)).max() > 0.1
    assert windows.centres_s[[0, 1, 27]].tolist() == [21, 27, 21]
    assert windows.starts_s[27] >= windows.stops_s[26]


def test_the_eeg_windows_are_centred_five_seconds_before_the_bolds():
    bold = Series(np.zeros((100, 3)), np.ones(100, bool), 2.0, 1.0)
    eeg = Series(np.zeros((200, 3)), np.ones(200, bool), 1.0, 0.5)
    coders = [timing.Coder(Windowing(*each, 0.1), np.eye(3), 0.1) for each in ((42, 6), (40, 5))]
    late, _, early, _ = timing.paired_weights(bold, eeg, coders, 5.0)
    both = late.inside & early.inside
    late_s, early_s = bold.times_s[late.windows.samples], eeg.times_s[early.windows.samples]
    assert both.sum() == 26
    assert np.allclose((late_s.mean(axis=1) - early_s.mean(axis=1))[both], 5)


def test_states_that_follow_a_task_are_reported_as_task_and_not_as_coupling():
    rng, subjects, first_half = np.random.default_rng(0), [], np.arange(REGIONS) < 7
    for _ in range(8):
        busy = np.repeat(rng.permutation(np.arange(8) % 2), 80)
        onsets = np.flatnonzero(busy[::80]) * 80.0
        events = pd.DataFrame({"onset": onsets, "duration": 80.0, "trial_type": "go"})

        def series(on):
            shared = 1.5 * on[:, None] * first_half * rng.standard_normal((len(on), 1))
            return rng.standard_normal((len(on), REGIONS)) + shared

        bold = Series(series(np.roll(busy, 5)[1::2]), np.ones(320, bool), 2.0, 1.0)
        eeg = Series(series(busy), np.ones(640, bool), 1.0, 0.5)
        subjects.append([state_run(bold, eeg, events=events, adjusted_bold=bold.values)])
    contrasts = {"less": {"go": -1}, "other": {"go": 1, "stop": -1}}
    settings = SETTINGS.model_copy(
        update={"surrogates": 1, "paper_surrogates": 0, "contrasts": contrasts}
    )
    results = GroupTests(subjects, settings, 199, rng).summarise().results
    t = {row.target: row.statistic for row in results if row.test == "task-bold"}
    assert t["state 1, contrast less"] == pytest.approx(-t["state 1, all events"])
    assert "state 1, contrast other" not in t
    p = least_p(results)
    assert (p[["task-bold", "task-eeg", "pair-timing"]] < 0.05).all()
    assert (p[["timing-taskAdjusted", "pair-timing-taskAdjusted"]] > 0.05).all()
    assert {r.question for r in results if r.test in ("timing", "task-eeg")} == {"task"}


def test_the_count_shrinks_to_what_the_windows_support_until_there_are_too_few():
    tests = group("coupled", 0, subjects=1, volumes=180, settings=Settings())
    assert 1 <= max(tests.states["bold"].search.counts) < 10
    short = {
        n: replace(s, usable=s.usable & (s.times_s < 100))
        for n, s in tests.subjects[0][0].series.items()
    }
    with pytest.raises(UnsupportedError, match="too few for nested cross-validation"):
        GroupTests([[StateRun("run", short)]], Settings(), 99, np.random.default_rng(0))
