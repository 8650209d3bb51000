"""Settings of `task`."""

from pydantic import Field, model_validator

from eegfmri_app.settings.base import GROUP_ONLY, Band, Bands, Label, Section
from eegfmri_app.settings.mri import DenoiseSettings
from eegfmri_app.settings.sources import InverseSettings

ALL_TYPES = "task"
BROADBAND = "broad"


class Settings(Section):
    """The stimulus model, fitted to BOLD and to the EEG's sources."""

    contrasts: dict[Label, dict[str, float]] = Field(
        {},
        description="Contrasts besides each trial type and all together, as weights of trial "
        "types: { facesOverHouses = { face = 1, house = -1 } }.",
    )
    baseline_types: tuple[str, ...] = Field(
        ("rest", "baseline", "fixation"),
        description="Trial types, in any letter case, that mark the baseline and are not modelled.",
    )
    eeg_markers: tuple[str, ...] = Field(
        (), description='Markers in the EEG that serve as trial types too, such as ["Spike"].'
    )
    strength_hz: Band = Field((1, 45), description="The band of the source strength, in Hz.")
    bands: Bands = Field(
        {"delta": (1, 4), "theta": (4, 8), "alpha": (8, 12), "beta": (12, 30), "gamma": (30, 45)},
        description="Edges in Hz of the bands whose source power is fitted.",
    )
    sources: InverseSettings = InverseSettings()
    denoise: DenoiseSettings = DenoiseSettings(strategy="abreu")
    cluster_forming_p: float = Field(
        0.007,
        gt=0,
        lt=1,
        description="Two-sided p under which voxels of a group map form clusters; the default is "
        "the paper's z of 2.7.",
        json_schema_extra=GROUP_ONLY,
    )

    @model_validator(mode="after")
    def _names_are_free(self) -> "Settings":
        if ALL_TYPES in self.contrasts or BROADBAND in self.bands:
            raise ValueError(f"the contrast {ALL_TYPES} and the band {BROADBAND} are built in")
        if not all(any(weights.values()) for weights in self.contrasts.values()):
            raise ValueError("a contrast has no weight other than zero")
        return self
