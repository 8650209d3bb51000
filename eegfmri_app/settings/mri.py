"""Settings of MRI preprocessing, and the named denoising strategies."""

from dataclasses import dataclass, fields, replace
from typing import Literal

from pydantic import Field, model_validator

from eegfmri_app.settings.base import Section

ConfoundGroup = Literal[
    "motion6",
    "motion24",
    "tissue_means",
    "tissue_first_components",
    "acompcor",
    "global_signal",
    "retroicor2",
    "retroicor4",
    "heart_rate",
    "ica_noise",
]
StrategyName = Literal["labounek", "jiricek", "abreu", "wirsich", "prokopiou"]


class MriSettings(Section):
    """How T1w and BOLD images are preprocessed."""

    non_steady_volumes: int | None = Field(
        None,
        ge=0,
        description="Volumes at the start of each run that are left out as not yet steady. "
        "Unset: detected from their brightness, or read from fMRIPrep's confounds.",
    )
    echo_weights: Literal["tsnr", "tsnr_te"] = Field(
        "tsnr",
        description="Weights of the echoes of a multi-echo run in each voxel: temporal SNR, or "
        "temporal SNR times echo time, which favours BOLD contrast.",
    )
    gross_motion_mm: float = Field(
        1.0,
        gt=0,
        description="Volumes with a larger framewise displacement are left out of every analysis. "
        "A denoising strategy may censor more.",
    )


@dataclass(frozen=True)
class Strategy:
    """What is removed from BOLD series. A cut-off or threshold of 0 is switched off."""

    confounds: tuple[ConfoundGroup, ...]
    high_pass_hz: float
    low_pass_hz: float
    smoothing_fwhm_mm: float
    censor_fd_mm: float = 0.0
    censor_dvars: bool = False


STRATEGIES: dict[StrategyName, Strategy] = {
    "labounek": Strategy((), 1 / 128, 0.0, 8.0),
    "jiricek": Strategy(("motion24", "tissue_first_components", "retroicor2"), 1 / 128, 0.09, 5.0),
    "abreu": Strategy(
        ("motion6", "tissue_means", "retroicor4", "heart_rate"), 0.01, 0.0, 5.0, censor_dvars=True
    ),
    "wirsich": Strategy(
        ("motion6", "tissue_means", "global_signal"), 0.009, 0.08, 0.0, censor_fd_mm=0.5
    ),
    "prokopiou": Strategy(("ica_noise",), 1 / 90, 0.0, 5.0),
}


class DenoiseSettings(Section):
    """A paper's denoising strategy, and departures from it. Read values from `resolved()`."""

    strategy: StrategyName = Field(
        "labounek", description="The paper whose confounds, filter, smoothing and censoring apply."
    )
    confounds: tuple[ConfoundGroup, ...] | None = Field(
        None, description="Groups of confounds to regress out. Unset: the strategy's."
    )
    high_pass_hz: float | None = Field(
        None, ge=0, description="Slower signals are removed; 0 keeps them. Unset: the strategy's."
    )
    low_pass_hz: float | None = Field(
        None, ge=0, description="Faster signals are removed; 0 keeps them. Unset: the strategy's."
    )
    smoothing_fwhm_mm: float | None = Field(
        None, ge=0, description="Width of the spatial smoothing; 0 for none. Unset: the strategy's."
    )
    censor_fd_mm: float | None = Field(
        None,
        ge=0,
        description="Volumes with a larger framewise displacement are left out; 0 keeps them. "
        "Unset: the strategy's.",
    )
    censor_dvars: bool | None = Field(
        None,
        description="Leave out volumes whose DVARS is over 1.5 interquartile ranges above the "
        "upper quartile. Unset: the strategy's.",
    )
    movement_response: bool = Field(
        True,
        description="Also regress out framewise displacement, convolved with the haemodynamic "
        "response and its two derivatives. No paper does; without it, head movement that disturbs "
        "both EEG and BOLD passes for coupling.",
    )

    def resolved(self) -> Strategy:
        """The named strategy, with every value that was set in place of its own."""
        values = {field.name: getattr(self, field.name) for field in fields(Strategy)}
        changes = {name: value for name, value in values.items() if value is not None}
        return replace(STRATEGIES[self.strategy], **changes)

    @model_validator(mode="after")
    def _band_is_open(self) -> "DenoiseSettings":
        strategy = self.resolved()
        if 0 < strategy.low_pass_hz <= strategy.high_pass_hz:
            raise ValueError(
                f"low_pass_hz ({strategy.low_pass_hz:g}) must be above "
                f"high_pass_hz ({strategy.high_pass_hz:g}), or 0 for no low-pass filter"
            )
        return self
