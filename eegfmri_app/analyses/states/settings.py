"""Settings of `states`. The defaults are those of Abreu, Simões and Castelo-Branco (2020)."""

from typing import Annotated, Literal

from pydantic import Field, PositiveFloat, PositiveInt

from eegfmri_app.settings.atlas import AtlasSettings
from eegfmri_app.settings.base import GROUP_ONLY, Band, Label, Section
from eegfmri_app.settings.mri import DenoiseSettings
from eegfmri_app.settings.sources import InverseSettings


class Settings(Section):
    """Connectivity states in BOLD and in EEG sources."""

    atlas: AtlasSettings = Field(AtlasSettings(), description="The regions. The paper has aal90.")
    sources: InverseSettings = Field(InverseSettings(), description="The inverse.")
    denoise: DenoiseSettings = Field(
        DenoiseSettings(strategy="abreu", low_pass_hz=0.1),
        description="What is removed from the BOLD.",
    )
    band_hz: Band = Field((1.0, 45.0), description="The band of the source strength.")
    leakage_correction: Literal["none", "orthogonal"] = Field(
        "none",
        description="`orthogonal` correlates envelopes after removing, for each pair of regions, "
        "what they share without lag. The group level then takes several times as long.",
    )
    bold_window_s: float = Field(42.0, ge=10, description="Length of the BOLD's windows.")
    bold_step_s: PositiveFloat = Field(6.0, description="Their step, rounded to whole volumes.")
    eeg_window_s: float = Field(40.0, ge=10, description="Length of the EEG's windows.")
    eeg_step_s: PositiveFloat = Field(5.0, description="Their step, rounded to whole seconds.")
    most_censored: float = Field(
        0.2, ge=0, le=0.5, description="A window with a larger share of censored time is dropped."
    )
    other_windows_s: tuple[Annotated[float, Field(ge=10)], ...] = Field(
        (30.0, 50.0, 60.0),
        description="Further window lengths at which the states and their match are tested.",
        json_schema_extra=GROUP_ONLY,
    )
    counts: tuple[PositiveInt, ...] = Field(
        (5, 6, 7, 8, 9, 10),
        min_length=1,
        description="The numbers of states to choose from.",
        json_schema_extra=GROUP_ONLY,
    )
    penalties: tuple[PositiveFloat, ...] = Field(
        tuple(round(10 ** (-step / 10), 4) for step in range(10)),
        min_length=1,
        description="The L1 penalties (λ) to choose from.",
        json_schema_extra=GROUP_ONLY,
    )
    delay_s: float = Field(
        5.0,
        ge=0,
        le=20,
        description="How long after the EEG's a state is expected in the BOLD.",
        json_schema_extra=GROUP_ONLY,
    )
    contrasts: dict[Label, dict[str, float]] = Field(
        {},
        description="Contrasts that the states' weights are tested against, besides each trial "
        "type and all together: { facesOverHouses = { face = 1, house = -1 } }.",
        json_schema_extra=GROUP_ONLY,
    )
    surrogates: int | None = Field(
        None,
        ge=20,
        description="Stationary copies of the study, on each of which the whole search is run "
        "again. Unset: a twentieth of the permutations, and at least 24.",
        json_schema_extra=GROUP_ONLY,
    )
    paper_surrogates: int = Field(
        24,
        ge=0,
        description="Draws of the paper's own null, which is not calibrated; 0 leaves it out.",
        json_schema_extra=GROUP_ONLY,
    )
