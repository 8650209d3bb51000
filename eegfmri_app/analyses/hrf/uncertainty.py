"""The response of each region, with a block bootstrap around it."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from eegfmri_app.analyses.hrf.hammerstein import Search, fit_checked, fit_model
from eegfmri_app.analyses.hrf.moments import joined
from eegfmri_app.analyses.hrf.response import Response, response_of
from eegfmri_app.analyses.hrf.series import Alignment, RunSeries, pooled_moments, run_moments
from eegfmri_app.arrays import Floats

_RESAMPLES = 200
_BLOCK_S = 20.0
_MOST_BLOCKS = 40
"""For each run. Longer runs get longer blocks."""
_BOUNDS = (0.025, 0.975)


@dataclass(frozen=True)
class Curves:
    response: Response
    shape_bounds: Floats
    """(2, regions, times) 95% interval at each time."""
    time_to_peak_bounds_s: Floats
    """(2, regions)"""


def estimate_curves(
    runs: Sequence[RunSeries],
    alignments: Sequence[Alignment],
    search: Search,
    rng: np.random.Generator,
) -> Curves:
    """Resample blocks of denoised volumes, and fit again.

    Much of the uncertainty lies in the choice from the grid, so each resample makes its own, by
    the blocks that it did not draw.
    """
    basis = search.basis
    fit = fit_model(pooled_moments(runs, alignments, basis), search)
    by_run = [
        run_moments(run, timing, basis, _blocks(timing, run.tr_s))
        for run, timing in zip(runs, alignments, strict=True)
    ]
    blocks = joined(by_run, axis=0)
    count = len(blocks.gram)
    shapes, peaks_s = [], []
    for drawn in rng.multinomial(count, np.full(count, 1 / count), _RESAMPLES):
        refit = fit_checked(blocks.pooled(drawn), blocks.pooled(drawn == 0), search)
        response = response_of(refit, basis)
        shapes.append(response.shape.astype(np.float32))
        peaks_s.append(response.time_to_peak_s)
    return Curves(
        response=response_of(fit, basis),
        shape_bounds=np.quantile(shapes, _BOUNDS, axis=0),
        time_to_peak_bounds_s=np.quantile(peaks_s, _BOUNDS, axis=0),
    )


def _blocks(alignment: Alignment, tr_s: float) -> list[slice]:
    """Stretches that hold equal numbers of usable volumes."""
    usable = np.flatnonzero(alignment.usable)
    count = int(np.clip(len(usable) * tr_s / _BLOCK_S, 2, min(len(usable), _MOST_BLOCKS)))
    starts = [int(part[0]) for part in np.array_split(usable, count)]
    return [slice(*pair) for pair in pairwise([*starts, len(alignment.usable)])]
