from dataclasses import replace

import numpy as np
import pandas as pd

from eegfmri_app.analyses.hrf.nulls import group_test
from eegfmri_app.analyses.hrf.sourcewise import fit_sources
from eegfmri_app.analyses.hrf.task import task_terms
from eegfmri_app.simulate.plants.hrf_series import planted_task
from eegfmri_app.stats.stimulus import task_adjustment
from tests.analyses.hrf.planted import SEARCH, planted_run

TIMES_S = np.arange(300) * 2 + 1.0


def alpha_found(adjustment, share):
    """At what share of places a group finds alpha, where it and a late BOLD follow a task."""
    rng, shares = np.random.default_rng(0), []
    for _ in range(8):
        run = planted_run(rng, 30, weights=np.array([0, 0, -1.0, 0]), share=share)
        events, power, bold = planted_task(rng, len(run.eeg_usable), 300, 2.0, peak_s=8)
        run.inputs[2] -= power
        run.bold[:] += bold
        run = replace(run, nuisance=np.hstack([run.nuisance, adjustment(events, TIMES_S)]))
        shares.append(fit_sources([run], SEARCH, 3, 3, rng).band_share)
    places = np.split(np.array(shares), 30, axis=-1)
    return np.mean([group_test(place, 199, rng).p[2] <= 0.05 for place in places])


def test_a_late_response_to_the_task_is_not_taken_for_coupling():
    def ours(events, times_s):
        return task_terms(events, times_s, SEARCH.basis)

    assert alpha_found(task_adjustment, share=0) > 0.5
    assert alpha_found(ours, share=0) <= 0.2
    assert alpha_found(ours, share=0.3) > 0.9


def test_many_trial_types_share_the_further_shapes():
    def further(types):
        names = [f"type{n % types}" for n in range(36)]
        events = pd.DataFrame({"onset": np.arange(36) * 16.0, "duration": 2, "trial_type": names})
        return task_terms(events, TIMES_S, SEARCH.basis).shape[1] - 3 * types

    assert further(4) == 4 * further(1) > 0
    assert further(18) == further(1)
