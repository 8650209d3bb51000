"""Settings of `spectral-ica`. The defaults are those of Labounek (2018), chapter 4."""

from typing import Literal, TypeAlias

from pydantic import Field, field_validator, model_validator

from eegfmri_app.settings.base import GROUP_ONLY, Section
from eegfmri_app.settings.mri import DenoiseSettings

PowerType: TypeAlias = Literal["absolute", "relative"]


class Settings(Section):
    """Group ICA of EEG spectra over channel and frequency, and each component's link to BOLD."""

    epoch_s: float = Field(
        1.66,
        ge=0.25,
        le=10,
        description="Length of an epoch, the same for all tasks so that spectra share a grid.",
    )
    highest_hz: float = Field(40.0, ge=4, description="Spectra run from 0 Hz to this frequency.")
    power_types: tuple[PowerType, ...] = Field(
        ("absolute", "relative"),
        min_length=1,
        description="Each is decomposed on its own.",
        json_schema_extra=GROUP_ONLY,
    )
    run_components: int = Field(
        50, ge=2, description="Principal components kept of each run.", json_schema_extra=GROUP_ONLY
    )
    components: int = Field(
        20,
        ge=2,
        description="Independent components, where the data's rank supports so many.",
        json_schema_extra=GROUP_ONLY,
    )
    starts: int = Field(
        10,
        ge=2,
        description="Random starts of ICA, which ICASSO clusters.",
        json_schema_extra=GROUP_ONLY,
    )
    cluster_forming_p: float = Field(
        0.001,
        gt=0,
        lt=1,
        description="Uncorrected p of F at which voxels form clusters.",
        json_schema_extra=GROUP_ONLY,
    )
    clusters: int = Field(
        40,
        ge=2,
        description="Clusters of the runs' patterns across tasks, by modified k-means.",
        json_schema_extra=GROUP_ONLY,
    )
    restarts: int = Field(
        50, ge=1, description="Random starts of the modified k-means.", json_schema_extra=GROUP_ONLY
    )
    family_r: float = Field(
        0.8,
        gt=0,
        le=1,
        description="Clusters whose centroids correlate this well, by average linkage, count as "
        "one family of patterns.",
        json_schema_extra=GROUP_ONLY,
    )
    least_pattern_r: float = Field(
        0.5,
        ge=0,
        lt=1,
        description="A run has a pattern if its own form correlates this well with its cluster's "
        "centroid. 0 is the thesis's count, which also counts runs that lack the pattern.",
        json_schema_extra=GROUP_ONLY,
    )
    least_subject_share: float = Field(
        0.89,
        gt=0,
        le=1,
        description="A family is present in a task if this share of its subjects have it.",
        json_schema_extra=GROUP_ONLY,
    )
    denoise: DenoiseSettings = Field(
        DenoiseSettings(strategy="labounek"),
        description="What is removed from BOLD.",
        json_schema_extra=GROUP_ONLY,
    )

    @field_validator("power_types")
    @classmethod
    def _each_once(cls, types: tuple[PowerType, ...]) -> tuple[PowerType, ...]:
        return tuple(dict.fromkeys(types))

    @model_validator(mode="after")
    def _runs_keep_enough(self) -> "Settings":
        if self.run_components < self.components:
            raise ValueError(
                f"run_components ({self.run_components}) must be at least components "
                f"({self.components}), or a run's own patterns cannot be told apart"
            )
        return self
