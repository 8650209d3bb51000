"""Settings of `envelope-ica`. The defaults are those of Jiricek et al. (2025), but for
`longest_outlier_s`, `values_per_weight`, `density` and `correlation`."""

from typing import Literal, TypeAlias

from pydantic import Field, field_validator

from eegfmri_app.settings.atlas import TemplateSettings
from eegfmri_app.settings.base import GROUP_ONLY, Band, Bands, Section
from eegfmri_app.settings.mri import DenoiseSettings
from eegfmri_app.settings.sources import InverseSettings

Level: TypeAlias = Literal["electrode", "source"]


class Settings(Section):
    """Temporal group ICA of EEG band envelopes, and the BOLD signature of each component."""

    bands: Bands = Field(
        {
            "delta": (1.0, 4.0),
            "theta": (4.0, 8.0),
            "alpha": (8.0, 12.0),
            "beta1": (12.0, 15.0),
            "beta2": (15.0, 18.0),
            "beta3": (18.0, 30.0),
            "gamma": (30.0, 44.0),
        },
        min_length=1,
        description="Names and edges (Hz) of the bands whose envelopes are taken.",
    )
    levels: tuple[Level, ...] = Field(
        ("source", "electrode"),
        min_length=1,
        description="Where envelopes are taken and decomposed. The tests of overlap need sources.",
    )
    tukey_fence: float = Field(
        3.0,
        gt=0,
        description="Envelope values more than this many interquartile ranges beyond the "
        "quartiles are replaced by the mean.",
    )
    longest_outlier_s: float = Field(
        4.0,
        gt=0,
        description="A stretch beyond the fences that lasts longer, and more than one volume, is "
        "kept as a burst of the rhythm. The paper has no such limit: give the run's length.",
    )
    envelope_band_hz: Band = Field((0.008, 0.09), description="Pass band for the envelopes.")
    components: int = Field(
        30,
        ge=2,
        description="Independent components, where the data support so many.",
        json_schema_extra=GROUP_ONLY,
    )
    values_per_weight: float = Field(
        3.0,
        ge=0,
        description="The component count shrinks until ICA has this many independent values in "
        "time for each of its components² weights. 0: only the rank limits the count.",
        json_schema_extra=GROUP_ONLY,
    )
    starts: int = Field(
        20,
        ge=2,
        description="Random starts of ICA, which ICASSO clusters.",
        json_schema_extra=GROUP_ONLY,
    )
    density: Literal["skewed", "logistic", "extended"] = Field(
        "skewed",
        description="What Infomax assumes of time courses. `skewed` suits power, which has a floor "
        "and no ceiling; `logistic` is the paper's; `extended` also finds on-off blocks.",
        json_schema_extra=GROUP_ONLY,
    )
    correlation: Literal["pearson", "spearman"] = Field(
        "pearson",
        description="How maps are compared to order components and to test them. The paper's "
        "`spearman` gives little weight to a focal pattern or signature.",
        json_schema_extra=GROUP_ONLY,
    )
    cluster_forming_p: float = Field(
        0.05,
        gt=0,
        lt=1,
        description="Uncorrected two-sided p at which voxels form clusters.",
        json_schema_extra=GROUP_ONLY,
    )
    most_reproducible: int = Field(
        5,
        ge=4,
        description="How many of the most reproducible patterns are tested for overlap.",
        json_schema_extra=GROUP_ONLY,
    )
    tree_distance: float = Field(
        0.4,
        gt=0,
        lt=1,
        description="A pattern counts as reproduced if its two halves join below this height in "
        "the tree of EEG-fMRI patterns.",
        json_schema_extra=GROUP_ONLY,
    )
    bold_components: int = Field(
        30,
        ge=2,
        description="Components of the spatial ICA of BOLD that gives the networks.",
        json_schema_extra=GROUP_ONLY,
    )
    templates: TemplateSettings = Field(
        TemplateSettings(),
        description="The networks that BOLD components are matched to.",
        json_schema_extra=GROUP_ONLY,
    )
    sources: InverseSettings = Field(InverseSettings(), description="The inverse solution.")
    denoise: DenoiseSettings = Field(
        DenoiseSettings(strategy="jiricek"),
        description="What is removed from BOLD.",
        json_schema_extra=GROUP_ONLY,
    )

    @field_validator("levels")
    @classmethod
    def _each_once(cls, levels: tuple[Level, ...]) -> tuple[Level, ...]:
        return tuple(dict.fromkeys(levels))
