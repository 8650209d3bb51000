"""Numbers that tell a good registration from a failed one."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from eegfmri_app.arrays import Bools, Floats
from eegfmri_app.mri.grids import Volume

MIN_WARP_FIT = 0.5
MIN_COREGISTRATION_FIT = 0.28
MIN_DIRECT_FIT = 0.12
"""For BOLD that is registered straight to the template, whose folds are no one's."""


@dataclass(frozen=True)
class Check:
    fit: float
    least: float
    against: str

    @classmethod
    def of_bold(cls, fit: float, has_t1w: bool) -> "Check":
        if has_t1w:
            return cls(fit, MIN_COREGISTRATION_FIT, "T1w")
        return cls(fit, MIN_DIRECT_FIT, "template")


def registration_failed(quality: Mapping[str, Any]) -> bool:
    """Judged by a run's quality figures, which have a `warp_fit` if there is a T1w."""
    check = Check.of_bold(quality.get("coregistration_fit", 1.0), has_t1w="warp_fit" in quality)
    return check.fit < check.least or quality.get("warp_fit", 1.0) < MIN_WARP_FIT


def detail_fit(image: Volume, models: Sequence[Floats], mask: Bools) -> float:
    """How well `models`, on the image's grid, explain its detail in `mask`: a multiple correlation.

    Detail is what a 15 mm blur removes. Any two brains agree in their coarse shape however they
    lie, but folds and ventricles agree only when they are aligned. Contrast and bias do not count.
    """
    if mask.sum() < 100:
        return 0.0
    inside = image.holding(mask).blurred(15.0).data[mask]

    def detail(values: Floats) -> Floats:
        return values[mask] - image.holding(values * mask).blurred(15.0).data[mask] / inside

    target = detail(image.data).astype(float)
    design = np.column_stack([detail(model) for model in models]).astype(float)
    fitted = design @ np.linalg.lstsq(design, target, rcond=1e-6)[0]
    return float(np.linalg.norm(fitted) / (np.linalg.norm(target) + 1e-30))
