"""Planted runs as the analysis takes them."""

import numpy as np

from eegfmri_app.analyses.hrf.hammerstein import Search, fit_model
from eegfmri_app.analyses.hrf.response import response_of
from eegfmri_app.analyses.hrf.series import RunSeries, align, pooled_moments, standardised
from eegfmri_app.analyses.hrf.settings import Settings
from eegfmri_app.simulate.plants.hrf_series import planted_series

SEARCH = Search.of(Settings())
WEIGHTS = np.array([0.4, 0.0, -0.8, -0.45]) / np.linalg.norm([0.4, 0.8, 0.45])


def planted_run(rng, places, volumes=300, tr_s=2.0, weights=WEIGHTS, **plant):
    """High-passed at 90 s. The sensor input is unrelated to the BOLD."""
    series = planted_series(rng, places, volumes, tr_s, weights, **plant)
    usable = np.ones(series.power.shape[-1], bool)
    orders = np.arange(int(2 * volumes * tr_s / 90) + 1)
    return RunSeries(
        inputs=standardised(series.power, usable),
        sensor_inputs=standardised(
            planted_series(rng, 1, volumes, tr_s, weights).power[:, 0], usable
        ),
        eeg_usable=usable,
        bold=series.bold,
        bold_usable=np.ones(volumes, bool),
        nuisance=np.cos(np.pi * np.outer(np.arange(volumes) + 0.5, orders) / volumes),
        tr_s=tr_s,
        reference_time_s=tr_s / 2,
    )


def aligned(*runs):
    return [align(run, SEARCH.basis, 3) for run in runs]


def moments(*runs):
    return pooled_moments(runs, aligned(*runs), SEARCH.basis)


def response(*runs):
    return response_of(fit_model(moments(*runs), SEARCH), SEARCH.basis)
