"""The shape of the BOLD response that the three regressors fit (Labounek, section 4.7)."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from eegfmri_app.analyses.components import component_names
from eegfmri_app.analyses.signature_maps import GroupSignatures
from eegfmri_app.arrays import Floats, Ints
from eegfmri_app.stats.three_hrf import TWO_TIME_DERIVATIVES, response_shapes

TIMES_S = np.arange(0, 25.01, 0.25)
COLUMNS = {
    "component": "Its name.",
    "time": "Seconds after a change of the time course.",
    "response": "Mean over subjects, in SDs of BOLD for each SD·s of the time course.",
    "error": "Its standard error. The voxels were chosen on these data, so it is no test.",
}


@dataclass(frozen=True)
class Responses:
    """Each array is (components, `TIMES_S`)."""

    mean: Floats
    error: Floats

    @property
    def time_to_peak_s(self) -> Floats:
        return TIMES_S[np.abs(self.mean).argmax(axis=1)]

    def table(self) -> pd.DataFrame:
        rows = pd.MultiIndex.from_product([component_names(len(self.mean)), TIMES_S])
        table = pd.DataFrame({"response": self.mean.ravel(), "error": self.error.ravel()}, rows)
        return table.reset_index(names=["component", "time"])


def fitted_responses(
    signatures: GroupSignatures, name: str, order: Ints, to_kernel_weights: Sequence[Floats]
) -> Responses:
    """The response in each component's largest cluster, or at its peak where there is none.

    An F cluster may join rises and falls, which would cancel, so only voxels that respond in the
    direction of its peak are averaged. `to_kernel_weights` has an entry for each fitted subject.
    """
    means, errors = [], []
    for component, stored in enumerate(order):
        effect, peak = signatures.effect[component], signatures.peak(component)
        voxels = np.arange(effect.shape[1]) == peak
        if signatures.tests:
            voxels |= (signatures.tests[component].labels == 1) & (effect[:, peak] @ effect > 0)
        maps = signatures.cohort.effects(name, signatures.adjusted, stored)[..., voxels]
        weights = [
            convert[stored] @ np.nanmean(own, axis=1)
            for convert, own in zip(to_kernel_weights, maps, strict=True)
            if np.isfinite(own).any()
        ]
        shapes = response_shapes(np.reshape(weights, (-1, 3)), TWO_TIME_DERIVATIVES, TIMES_S)
        count, unknown = len(shapes), np.full(TIMES_S.size, np.nan)
        means.append(shapes.sum(axis=0) / max(count, 1))
        errors.append(shapes.std(axis=0, ddof=1) / np.sqrt(count) if count > 1 else unknown)
    return Responses(np.array(means), np.array(errors))
