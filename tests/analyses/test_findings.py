"""The sentences that a report opens with."""

import numpy as np
import pandas as pd
import pytest

from eegfmri_app.analyses.hrf.findings import describe_fit
from eegfmri_app.analyses.results import Result
from eegfmri_app.analyses.spectral_ica.stimuli import stimulus_findings
from eegfmri_app.analyses.wording import listed, place


@pytest.mark.parametrize(
    ("names", "words"),
    [
        ("a", "a"),
        ("ab", "a and b"),
        ("abcde", "a, b, c, d and e"),
        ("abcdef", "a, b, c, d and 2 more"),
    ],
)
def test_a_list_that_is_cut_short_counts_the_rest(names, words):
    assert listed(list(names)) == words


def test_a_place_has_no_negative_zero():
    assert place(np.array([-0.2, 11.6, -84.0])) == "MNI (0, 12, -84)"


def hrf_finding(time_to_peak, theta, alpha):
    row = {"region": "cuneus", "p": 0.01, "best_model": "linear", "time_to_peak": time_to_peak}
    regions = pd.DataFrame([row | {"weight_theta": theta, "weight_alpha": alpha}])
    return describe_fit(regions, regions, 0, False, ["theta", "alpha"])[0]


def test_a_response_is_described_by_its_strongest_band():
    assert "BOLD falls after alpha power, most at 5.2 s" in hrf_finding(5.2, 0.6, -0.8)


def test_a_group_that_trusts_no_subject_gives_no_band_sign_or_time():
    finding = hrf_finding(np.nan, np.nan, np.nan)
    assert "predicts BOLD in 1 of 1 regions" in finding
    assert not any(word in finding for word in ("nan", "theta", "falls", "rises"))


def test_only_components_that_pass_the_correction_are_said_to_follow_a_trial_type():
    rows = [("ic01", -9.0, 0.01), ("ic02", -4.0, 0.2), ("ic03", 7.0, 0.03)]
    test = "relative time course against faces"
    falls, rises = stimulus_findings(
        [Result(test, name, "task", "", True, 8, t, 0.01, p) for name, t, p in rows]
    )
    assert "During faces, the time course of ic01 of relative power falls" in falls
    assert "of ic03 of relative power rises" in rises
