"""Settings of `power`."""

from itertools import pairwise
from typing import Literal

from pydantic import Field, model_validator

from eegfmri_app.settings.base import GROUP_ONLY, Band, Bands, Label, Section
from eegfmri_app.settings.mri import DenoiseSettings


class Settings(Section):
    """BOLD against the EEG's spectral power."""

    bands: Bands = Field(
        {"delta": (0, 4), "theta": (4, 8), "alpha": (8, 12), "beta": (12, 20), "gamma": (20, 40)},
        min_length=1,
        description="Edges in Hz. Each band gives an absolute and a relative regressor.",
    )
    spectrum_hz: Band = Field(
        (0, 40), description="The range whose power is the whole, for relative power."
    )
    taper: Literal["hann", "none"] = Field(
        "hann",
        description="Window of each volume's spectrum. With none, as in the paper, a strong rhythm "
        "leaks into the next band, which then shows that rhythm's map.",
    )
    weightings: dict[Label, tuple[tuple[float, float], ...]] = Field(
        {},
        description="Further regressors: the root of relative power weighted by g, which is given "
        "as [Hz, weight] points and is zero outside them: { fast = [[15, 0], [40, 1]] }.",
    )
    electrodes: dict[Label, tuple[str, ...]] = Field(
        {},
        description="Sets of electrodes to analyse besides all together: "
        '{ occipital = ["O1", "Oz", "O2"] }.',
    )
    denoise: DenoiseSettings = DenoiseSettings(strategy="labounek")
    cluster_forming_p: float = Field(
        0.001,
        gt=0,
        lt=1,
        description="Two-sided p under which voxels of a group map form clusters.",
        json_schema_extra=GROUP_ONLY,
    )

    @model_validator(mode="after")
    def _fit_together(self) -> "Settings":
        for name, (low, high) in self.bands.items():
            if low < self.spectrum_hz[0] or high > self.spectrum_hz[1]:
                raise ValueError(f"band {name} lies outside spectrum_hz; widen that")
        taken = {"heuristic", *(b + kind for b in self.bands for kind in ("Absolute", "Relative"))}
        for name, points in self.weightings.items():
            rising = all(first[0] < second[0] for first, second in pairwise(points))
            if len(points) < 2 or not rising or min(weight for _, weight in points) < 0:
                raise ValueError(f"weighting {name} needs rising frequencies and weights >= 0")
            if name in taken:
                raise ValueError(f"the name {name} is taken; give the weighting another")
        if not all(self.electrodes.values()):
            raise ValueError("a set of electrodes is empty")
        return self
