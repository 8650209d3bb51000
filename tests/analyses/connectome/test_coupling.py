"""The tests of coupling, on region series."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from statsmodels.stats.anova import AnovaRM

from eegfmri_app.analyses.connectome import bands, dynamics, paper
from eegfmri_app.analyses.connectome.participant import RunSeries, run_arrays, usable_windows
from eegfmri_app.analyses.connectome.settings import Settings
from eegfmri_app.analyses.connectome.summary import Tester as GroupTests
from eegfmri_app.analyses.connectome.summary import edge_columns
from eegfmri_app.analyses.regions import Regions
from eegfmri_app.errors import UnsupportedError
from eegfmri_app.simulate.plants.connectivity_series import TR_S, planted_states, region_run
from eegfmri_app.stats.edges import edge_ends
from eegfmri_app.stats.information import Histograms
from eegfmri_app.stats.stimulus import boxcar_stimulus, task_adjustment
from eegfmri_app.stats.windows import sliding_windows, window_correlations, window_means

REGIONS = 15
SETTINGS = Settings(bands={"planted": (8, 12), "other": (12, 30)}, scrambles=1, shifts=20)
PLANTED = planted_states(REGIONS).any(axis=0)


def summarise(subjects, rng):
    stored = [
        [
            run_arrays(run, usable_windows(run.usable, TR_S, SETTINGS), SETTINGS, rng)
            | {"covered": np.ones(REGIONS, bool)}
            for run in runs
        ]
        for runs in subjects
    ]
    names = np.arange(REGIONS).astype(str)
    regions = Regions(names, names[np.arange(REGIONS) % 5], np.zeros((REGIONS, 3)))
    summary = GroupTests(stored, regions, np.ones(REGIONS, bool), SETTINGS, 199, rng).summarise()
    return summary, {(row.test, row.target): row for row in summary.results}


def study(kind, seed, subjects=6, runs=1):
    rng = np.random.default_rng(seed)
    drawn = [[region_run(kind, 300, REGIONS, rng, 2) for _ in range(runs)] for _ in range(subjects)]
    return summarise([[RunSeries(r.coherence, r.bold, r.usable) for r in s] for s in drawn], rng)


@pytest.mark.parametrize("measure", dynamics.MEASURES)
def test_shared_switching_is_found_on_the_planted_edges_and_in_the_planted_band(measure):
    summary, rows = study("coupled", 0, subjects=10, runs=2)
    for test in ("network", "overall", "edge", "halves", "posthoc"):
        assert rows[f"{test}-{measure}", "planted"].p_family < 0.05
        assert rows[f"{test}-{measure}", "other"].p_family > 0.05
    assert rows[f"anova-{measure}", "all bands"].p < 0.05
    found = summary.coupling[measure][0]
    assert (found.network.p[PLANTED] < 0.05).mean() > 0.8
    assert (found.network.p[~PLANTED] < 0.05).mean() < 0.1
    assert PLANTED[found.top].all()
    exceeding = edge_columns(summary, list(SETTINGS.bands))[f"{measure}_posthoc_p_planted"] < 0.05
    assert exceeding[PLANTED].mean() > 0.5 > 5 * exceeding[~PLANTED].mean()


def test_coupling_between_two_networks_is_put_down_to_that_pair():
    rng, subjects, networks = np.random.default_rng(0), [], np.arange(REGIONS) % 5
    first, second = networks[np.array(edge_ends(REGIONS))]
    between = first + second == 1
    for _ in range(10):
        joined = np.repeat(rng.permutation(np.arange(10) % 2), 32)[:, None]
        bold = rng.standard_normal((320, REGIONS))
        bold += 1.5 * joined * (networks < 2) * rng.standard_normal((320, 1))
        coherence = rng.random((2, 320, len(between)), np.float32)
        coherence[0] += 0.3 * joined * between
        subjects.append([RunSeries(coherence, bold, np.ones(320, bool))])
    summary, rows = summarise(subjects, rng)
    for measure in dynamics.MEASURES:
        assert rows[f"pairs-mean-{measure}", "planted"].p_family < 0.05
        assert rows[f"pairs-mean-{measure}", "other"].p_family > 0.05
        pairs = summary.pairs.query("measure == @measure and band == 'planted' and mean_p < 0.05")
        assert pairs[["network_1", "network_2", "count"]].to_numpy().tolist() == [["0", "1", 9]]


def test_independent_switching_fools_the_papers_test_and_not_the_calibrated_ones():
    studies = [study("independent", seed)[1] for seed in range(12)]
    calibrated = [row.p < 0.05 for rows in studies for row in rows.values() if row.calibrated]
    assert np.mean(calibrated) < 0.09
    assert all(rows["paper-edge", "other"].p < 0.05 for rows in studies)


def test_a_shared_task_is_not_taken_for_coupling():
    rng, subjects = np.random.default_rng(0), []
    for _ in range(8):
        busy = np.repeat(rng.permutation(np.arange(8) % 2), 40)[:, None].astype(float)
        bold = rng.standard_normal((320, REGIONS)) + 1.5 * busy * rng.standard_normal((320, 1))
        coherence = (rng.random((2, 320, len(PLANTED))) + 0.3 * busy).astype(np.float32)
        subjects.append([RunSeries(coherence, bold, np.ones(320, bool), bold, busy)])
    rows = summarise(subjects, rng)[1]
    for measure in dynamics.MEASURES:
        plain, adjusted = (
            rows[f"overall-{measure}{end}", "other"] for end in ("", "-taskAdjusted")
        )
        assert (plain.question, adjusted.question) == ("task", "coupling")
        assert plain.p < 0.01 and adjusted.p > 0.05


def information_excess_t(make_run, runs):
    """t over runs of the mean information, less that of the shifts."""
    rng, excess = np.random.default_rng(0), []
    settings = SETTINGS.model_copy(update={"scrambles": 0, "shifts": 8})
    for _ in range(runs):
        run = make_run(rng.standard_normal((1, 240, 435)), rng.standard_normal((240, 30)), rng)
        arrays = run_arrays(run, usable_windows(run.usable, TR_S, settings), settings, rng)
        by_shift = arrays.get("information_adjusted", arrays["information"])[0].mean(axis=1)
        excess.append(by_shift[0] - by_shift.mean())
    return stats.ttest_1samp(excess, 0).statistic


def test_eeg_that_only_drifts_is_not_coupled():
    def drifting(coherence, bold, rng):
        drift = np.linspace(-1, 1, 240)[:, None] * rng.standard_normal(435)
        return RunSeries(coherence + drift, bold, np.arange(240) > 3)

    assert abs(information_excess_t(drifting, 60)) < 3


@pytest.mark.parametrize("in_bold", [0, 2])
def test_removing_a_task_does_not_raise_information(in_bold):
    times_s = (np.arange(240) + 0.5) * TR_S
    onsets_s = np.arange(45, 480, 90)
    events = pd.DataFrame({"onset": onsets_s, "duration": 45.0, "trial_type": list("ababa")})
    boxcars = boxcar_stimulus(events, times_s, TR_S, ["a", "b"])
    stimulus = np.hstack([boxcars, task_adjustment(events, times_s)])

    def with_task(coherence, bold, rng):
        coherence = coherence + boxcars @ rng.standard_normal((2, 435))
        bold = bold + in_bold * boxcars[:, :1] * rng.standard_normal((240, 1))
        return RunSeries(coherence, bold, np.ones(240, bool), bold, stimulus)

    assert -8 < information_excess_t(with_task, 50) < 2.5


def test_the_ring_leaves_out_volumes_that_lie_only_in_dropped_windows():
    usable = ~np.isin(np.arange(200), [10, *range(100, 130, 2)])
    kept, windows = dynamics.ring(sliding_windows(usable, 30, 1, 0.1), 200)
    assert not kept[106:123].any() and not kept[~usable].any() and kept[11:100].all()
    assert set(np.bincount(windows.samples.ravel())[kept]) == {windows.samples.shape[1]}


def test_each_shift_equals_rolling_the_usable_volumes_and_windowing_again():
    run = region_run("coupled", 120, 5, np.random.default_rng(3), bands=1)
    usable = run.usable & (np.arange(120) % 25 != 7)
    run.coherence[:, ~usable] = np.nan
    usable, windows = dynamics.ring(sliding_windows(usable, 30, 2, 0.2), 120)
    bold = window_correlations(run.bold, windows)
    shifts, rng = np.array([0, 31]), np.random.default_rng(0)
    found = dynamics.shifted_coupling(run.coherence, bold, windows, usable, shifts, 5, rng)
    for place, shift in enumerate([0, 31]):
        rolled = run.coherence[0].copy()
        rolled[usable] = np.roll(rolled[usable], -shift, axis=0)
        eeg = window_means(rolled, windows)
        assert np.allclose(found[0, 0, place], Histograms(bold, 5).normalised_information(eeg))
        assert np.allclose(found[1, 0, place], stats.pearsonr(eeg, bold).statistic, atol=1e-4)


@pytest.mark.parametrize("make", [bands.Draws.exchanged, bands.Draws.flipped])
def test_the_anova_and_post_hoc_statistics_agree_with_statsmodels_and_scipy(make):
    rng = np.random.default_rng(0)
    values, draws = rng.standard_normal((7, 4, 3)), make(7, 4, 1, rng)
    for draw in (0, 1):
        drawn = np.take_along_axis(values[..., 0], draws.orders[draw], axis=1)
        drawn *= draws.signs[draw, :, None]
        subject, band = np.indices(drawn.shape).reshape(2, -1)
        table = pd.DataFrame({"y": drawn.ravel(), "subject": subject, "band": band})
        f = AnovaRM(table, "y", "subject", ["band"]).fit().anova_table["F Value"].item()
        t = stats.ttest_rel(drawn[:, 3], drawn[:, :3].mean(axis=1)).statistic
        assert bands.band_f(values, draws)[draw, 0] == pytest.approx(f, rel=1e-4)
        assert bands.band_t(values, draws, 3)[draw, 0] == pytest.approx(t, rel=1e-4)


def test_a_band_that_only_varies_more_passes_as_different_if_bands_are_exchanged_but_not_here():
    rng, fired = np.random.default_rng(0), []
    for _ in range(200):
        values = rng.standard_normal((16, 5, 435))
        values[:, 0] *= 2
        draws = (make(16, 5, 99, rng) for make in (bands.Draws.flipped, bands.Draws.exchanged))
        fired.append([bands.anova(values, each, 0.01).p.min() <= 0.05 for each in draws])
    ours, papers = np.mean(fired, axis=0)
    assert ours < 0.08 and papers > 0.2


def test_the_papers_chance_counts_equal_drawing_edges_at_random():
    rng, pair_of = np.random.default_rng(0), np.repeat([0, 1], [10, 90])
    drawn = [np.sum(rng.choice(pair_of, 20, replace=False) == 0) for _ in range(4000)]
    p = paper.random_edges_p(np.array([4, 16]), pair_of)[0]
    assert p == pytest.approx(np.mean(np.array(drawn) >= 4), abs=0.02)


def test_a_run_with_too_few_clean_windows_says_why():
    with pytest.raises(UnsupportedError, match="leaves 0 windows of 60 s"):
        usable_windows(np.arange(300) % 6 > 0, TR_S, Settings())


def test_a_band_without_a_frequency_is_refused():
    with pytest.raises(ValueError, match="holds none of the frequencies"):
        Settings(bands={"narrow": (8.5, 10)})
