"""A run's stored series, and its task, as the group level takes them."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from eegfmri_app.analyses.states.settings import Settings
from eegfmri_app.analyses.states.windowing import Series, Windowing
from eegfmri_app.analyses.strength import PERIOD_S
from eegfmri_app.arrays import Bools, Floats
from eegfmri_app.mri.denoise import denoise
from eegfmri_app.run import AlignedRun
from eegfmri_app.stats.stimulus import (
    boxcar_stimulus,
    convolved_stimulus,
    task_adjustment,
    trial_types,
)

MODALITIES = ("bold", "eeg")
MOST_TYPES = 8
"""With more trial types than this, they are pooled."""


@dataclass(frozen=True)
class StateRun:
    name: str
    series: dict[str, Series]
    """`bold`, `eeg` and `noise`."""
    events: pd.DataFrame | None = None
    adjusted_bold: Floats | None = None

    def regressors(self, modality: str, types: list[str]) -> Floats:
        """(samples, 1 + types) for all events together, then for each type."""
        if self.events is None:
            raise ValueError(f"{self.name} has no events")
        times_s, models = self.series[modality].times_s, []
        for events, names in (
            (self.events.assign(trial_type="all"), ["all"]),
            (self.events, types),
        ):
            if modality == "bold":
                models.append(convolved_stimulus(events, times_s, names))
            else:
                models.append(boxcar_stimulus(events, times_s, PERIOD_S, names))
        return np.hstack(models)

    def without_task(self) -> tuple[Series, Series, Floats | None]:
        """BOLD and EEG less their responses to the task, and the BOLD's (volumes, terms) model."""
        bold, eeg = self.series["bold"], self.series["eeg"]
        if self.events is None or self.adjusted_bold is None:
            return bold, eeg, None
        types = trial_types(self.events)
        boxcars = self.regressors("eeg", types if len(types) <= MOST_TYPES else [])
        terms = np.column_stack([np.ones(len(boxcars)), boxcars, np.gradient(boxcars, axis=0)])
        return (
            replace(bold, values=self.adjusted_bold),
            replace(eeg, values=denoise(eeg.values, terms, eeg.usable)),
            task_adjustment(self.events, bold.times_s),
        )


def task_models(
    events: pd.DataFrame, contrasts: Mapping[str, Mapping[str, float]]
) -> dict[str, Mapping[str, float]]:
    """Weights of trial types by name: each type if they are few, and the contrasts that fit."""
    types = trial_types(events)
    singles = {name: {name: 1.0} for name in types if 1 < len(types) <= MOST_TYPES}
    return singles | {
        f"contrast {name}": weights
        for name, weights in contrasts.items()
        if any(weights.values()) and set(weights) <= set(types)
    }


def read_run(run: AlignedRun, arrays: Mapping[str, Any], kept: Bools) -> StateRun:
    """In the `kept` regions of the atlas."""
    series = {"bold": Series(arrays["bold"], arrays["bold_usable"], run.tr_s, run.reference_time_s)}
    for name in ("eeg", "noise"):
        series[name] = Series(arrays[name], arrays["eeg_usable"], PERIOD_S, PERIOD_S / 2)
    adjusted = arrays["bold_adjusted"][:, kept] if "bold_adjusted" in arrays else None
    within = {name: each.within(kept) for name, each in series.items()}
    return StateRun(run.name, within, run.events(), adjusted)


def windowings(settings: Settings) -> dict[str, Windowing]:
    return {
        "bold": Windowing(settings.bold_window_s, settings.bold_step_s, settings.most_censored),
        "eeg": Windowing(settings.eeg_window_s, settings.eeg_step_s, settings.most_censored),
    }
