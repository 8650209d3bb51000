"""Settings of `networks`. The defaults are those of Abreu, Simões and Castelo-Branco (2020)."""

from pydantic import Field

from eegfmri_app.settings.atlas import TemplateSettings
from eegfmri_app.settings.base import GROUP_ONLY, Band, Section
from eegfmri_app.settings.mri import DenoiseSettings
from eegfmri_app.settings.sources import InverseSettings


class Settings(Section):
    """Networks by spatial ICA of BOLD and of EEG sources."""

    sources: InverseSettings = Field(InverseSettings(), description="The inverse.")
    denoise: DenoiseSettings = Field(
        DenoiseSettings(strategy="abreu"), description="What is removed from the BOLD."
    )
    band_hz: Band = Field((1.0, 45.0), description="The band of the source strength.")
    subject_components: int = Field(
        80,
        ge=2,
        description="Principal components that each subject passes on, and so the most that the "
        "group can have.",
    )
    components: int | None = Field(
        None,
        ge=2,
        description="Independent components of each modality. Unset: estimated from the BOLD, but "
        "no fewer than there are templates.",
        json_schema_extra=GROUP_ONLY,
    )
    starts: int = Field(
        3,
        ge=2,
        description="Random starts of ICA, whose agreement gives each component's stability.",
        json_schema_extra=GROUP_ONLY,
    )
    z_threshold: float = Field(
        3.0, gt=0, description="A map counts where its Z is higher.", json_schema_extra=GROUP_ONLY
    )
    templates: TemplateSettings = Field(
        TemplateSettings(),
        description="The known networks. The paper has smith10.",
        json_schema_extra=GROUP_ONLY,
    )
