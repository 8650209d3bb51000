"""For each analysis: settings that make it small, and the studies that it is given.

Only sizes are set here. Confounds, filters, censoring and thresholds keep their defaults.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from calibration.head import Head
from eegfmri_app.analyses import registry
from eegfmri_app.settings.base import Section

DRAWS = 100
"""With the real data that makes 101 ranks, so p < 0.05 has a level of 4.95%."""
FEW_DRAWS = 20
"""Where each draw repeats a whole search. The level is 1 in 21."""
_BANDS = {"theta": (4.0, 8.0), "alpha": (8.0, 12.0)}
_BROAD_HZ = (4.0, 12.0)


@dataclass(frozen=True)
class Plan:
    sizes: Mapping[str, Any]
    nulls: tuple[str, ...] = ("rest", "task")
    effects: tuple[str, ...] = ("coupled",)
    """The scenarios that measure power."""
    tests_task: bool = False
    """Whether studies with no task get events too, which nothing follows."""
    stationary: tuple[str, ...] = ()
    """The questions whose null is that nothing changes in time."""
    tests_coupling: bool = True
    for_coupling_alone: Mapping[str, Any] = field(default_factory=dict)
    """Settings that skip the costly nulls of other questions, with a task or with movement."""


PLANS = {
    "power": Plan({"bands": _BANDS, "spectrum_hz": (0, 16)}, tests_task=True),
    "task": Plan(
        {"bands": {"alpha": _BANDS["alpha"]}, "strength_hz": _BROAD_HZ},
        nulls=("rest",),
        effects=("task",),
        tests_task=True,
        tests_coupling=False,
    ),
    "spectral-ica": Plan(
        {"epoch_s": 3.0, "highest_hz": 12, "run_components": 6, "components": 4, "starts": 2},
        tests_task=True,
    ),
    "envelope-ica": Plan(
        {"bands": _BANDS, "components": 6, "starts": 2, "bold_components": 8},
        nulls=("rest", "task", "apart"),
    ),
    "networks": Plan(
        {"band_hz": _BROAD_HZ, "subject_components": 8, "components": 7, "starts": 2},
        nulls=("apart",),
        effects=("templates",),
        tests_coupling=False,
    ),
    "states": Plan(
        {
            "band_hz": _BROAD_HZ,
            "bold_step_s": 18,
            "eeg_step_s": 18,
            "other_windows_s": (),
            "counts": (3,),
            "penalties": (0.4,),
            "surrogates": FEW_DRAWS,
            "paper_surrogates": FEW_DRAWS,
        },
        effects=("switching",),
        tests_task=True,
        stationary=("stability", "overlap"),
        for_coupling_alone={"surrogates": 1, "paper_surrogates": 0},
    ),
    "connectome": Plan(
        {"bands": _BANDS, "window_s": 45, "step_s": 6, "shifts": 20, "scrambles": 1},
        effects=("switching",),
    ),
    "hrf": Plan(
        {
            "bands": _BANDS,
            "length_s": 20,
            "alphas_s": (1.1, 1.7),
            "basis_sizes": (3,),
            "pls_components": (1, 2),
            "source_shifts": 2,
        }
    ),
}


def small_settings(analysis: str, head: Head) -> Section:
    values = registry.settings_class(analysis)().model_dump() | dict(PLANS[analysis].sizes)
    if "atlas" in values:
        values["atlas"] = head.atlas
    if "sources" in values:
        values["sources"]["space"] = "grid"
    return registry.settings_class(analysis)(**values)
