import numpy as np
import pytest

from eegfmri_app.analyses.hrf.comparison import RIVALS
from eegfmri_app.analyses.hrf.pooling import trusted_error, trusted_mean
from eegfmri_app.analyses.hrf.verdicts import paired_results, predictive_share, variants


def test_untrusted_and_missing_subjects_do_not_move_the_mean():
    peaks_s = np.array([[4.0, 5.0], [7.0, 6.0], [30.0, 7.0], [np.nan, 8.0]])
    trust = np.array([[0.2, 0], [0.1, 0], [0, 0], [np.nan, 0]])
    np.testing.assert_allclose(trusted_mean(peaks_s, trust), [5.0, np.nan])


def test_equal_trust_gives_the_usual_standard_error_and_one_subject_none():
    values = np.random.default_rng(0).normal(size=(7, 5, 2))
    trust = np.column_stack([np.full(7, 0.3), np.eye(7)[0]])
    error = trusted_error(values, trust)
    np.testing.assert_allclose(error[:, 0], values[..., 0].std(axis=0, ddof=1) / np.sqrt(7))
    assert np.isnan(error[:, 1]).all()


@pytest.mark.parametrize(("coupling_p", "found"), [(0.001, True), (0.4, False)])
def test_a_model_wins_only_where_there_is_coupling(coupling_p, found):
    rng = np.random.default_rng(0)
    explained = 0.3 + rng.normal(0, 0.02, (10, len(RIVALS), 5))
    explained[:, RIVALS.index("hammerstein")] += 0.1
    results = paired_results(explained, np.ones((10, 5)), coupling_p, variants(False)[0], 999, rng)
    passed = {row.target: np.sign(row.statistic) for row in results if row.p_family < 0.01}
    winners = {"hammerstein minus linear": 1, "hammersteinWiener minus hammerstein": -1}
    assert passed == (winners if found else {})


def test_the_many_uncoupled_regions_do_not_decide_between_models():
    rng = np.random.default_rng(0)
    explained = rng.normal(-0.05, 0.05, (20, len(RIVALS), 68))
    explained[:, RIVALS.index("hammersteinWiener")] -= 0.3
    explained[..., :2] = rng.normal(0.3, 0.01, (20, len(RIVALS), 2))
    explained[:, RIVALS.index("hammersteinWiener"), :2] += 0.04
    trust = np.maximum(explained[:, 0] - 0.04, 0)
    results = paired_results(explained, trust, 0.001, variants(False)[0], 999, rng)
    (row,) = (row for row in results if row.target == "hammersteinWiener minus linear")
    assert row.statistic > 0 and row.p_family < 0.01


def test_a_subjects_own_trust_does_not_choose_its_regions():
    explained = np.array([[[0.1, 0.2]], [[0.3, 0.4]], [[0.5, np.nan]]])
    trust = np.array([[0.1, 0], [0, 0.3], [0, np.nan]])
    np.testing.assert_allclose(predictive_share(explained, trust)[:, 0], [0.2, 0.3, 0.5])
