"""Settings of `connectome`. The defaults are those of Wirsich, Giraud and Sadaghiani."""

from pathlib import Path
from typing import Self

from pydantic import Field, model_validator

from eegfmri_app.settings.atlas import AtlasSettings
from eegfmri_app.settings.base import GROUP_ONLY, Bands, Section
from eegfmri_app.settings.mri import DenoiseSettings
from eegfmri_app.settings.sources import InverseSettings


class Settings(Section):
    """EEG and BOLD connectomes, and whether they change together."""

    bands: Bands = Field(
        {
            "delta": (0.5, 4.0),
            "theta": (4.0, 8.0),
            "alpha": (8.0, 12.0),
            "beta": (12.0, 30.0),
            "gamma": (30.0, 60.0),
        },
        min_length=1,
        description="Edges in Hz. A frequency counts from the lower edge up to, not at, the upper.",
    )
    atlas: AtlasSettings = Field(AtlasSettings(), description="The regions.")
    sources: InverseSettings = Field(
        InverseSettings(method="mne", space="surface"), description="The inverse."
    )
    denoise: DenoiseSettings = Field(
        DenoiseSettings(strategy="wirsich"), description="What is removed from the BOLD."
    )
    segment_s: float = Field(
        0.5, ge=0.1, description="Length of the half-overlapping segments that give the spectra."
    )
    pooled_s: float = Field(
        2.0,
        gt=0,
        description="A volume's coherence pools the segments of this long around its centre, or "
        "of the whole volume if that is longer.",
    )
    window_s: float = Field(60.0, ge=10, description="Length of the sliding windows.")
    step_s: float = Field(
        2.0, gt=0, description="Step between windows, rounded to at least one whole volume."
    )
    most_censored: float = Field(
        0.1,
        ge=0,
        le=0.5,
        description="A window with a larger share of censored volumes is dropped.",
    )
    bins: int = Field(
        5, ge=2, le=32, description="Bins over each series' range, for mutual information."
    )
    shifts: int = Field(
        40,
        ge=20,
        description="Evenly spaced circular shifts of each run's EEG, from which the null draws.",
    )
    scrambles: int = Field(
        10,
        ge=0,
        description="Repeats of the paper's own null, which is not calibrated. The paper has 50; "
        "0 leaves it out.",
    )
    edge_p: float = Field(
        0.01,
        gt=0,
        lt=0.5,
        description="Uncorrected p at which an edge enters the network-based statistic.",
        json_schema_extra=GROUP_ONLY,
    )
    top_edges: int = Field(
        200,
        ge=2,
        description="How many of the most coupled edges are counted by network pair; at most a "
        "quarter of all. The paper's tests between bands use half as many.",
        json_schema_extra=GROUP_ONLY,
    )
    compare_with: Path | None = Field(
        None,
        description="A second study to compare with: its output folder, or its table of edges.",
        json_schema_extra=GROUP_ONLY,
    )

    @model_validator(mode="after")
    def _resolvable(self) -> Self:
        if self.pooled_s < 2 * self.segment_s:
            raise ValueError(
                f"pooled_s ({self.pooled_s:g}) must be at least twice segment_s "
                f"({self.segment_s:g}): coherence needs several segments"
            )
        for name, (low, high) in self.bands.items():
            first_bin = max(1, -(-low * self.segment_s // 1))
            if first_bin >= high * self.segment_s:
                raise ValueError(
                    f"the band {name} holds none of the frequencies, which are "
                    f"{1 / self.segment_s:g} Hz apart. Widen it, or lengthen segment_s"
                )
        return self
