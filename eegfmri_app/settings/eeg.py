"""Settings for cleaning the EEG."""

from typing import Literal

from pydantic import Field

from eegfmri_app.settings.base import Section


class GradientSettings(Section):
    """Removal of the gradient artifact."""

    method: Literal["lowrank", "volume", "slice", "fastr"] = Field(
        default="lowrank",
        description="`lowrank` models all channels at once, with ranks taken from the data. "
        "`volume` and `slice` subtract a moving average of volumes or of slices. `fastr` follows "
        "`slice` with a basis of each channel's residuals.",
    )
    align: bool = Field(
        default=True,
        description="Fit each volume's onset to a fraction of a sample before averaging.",
    )
    window: int = Field(
        default=21,
        ge=3,
        description="Volumes (`volume`) or slices (`slice`, `fastr`) in a moving average.",
    )
    basis: int = Field(
        default=4, ge=1, le=20, description="Residual waveforms that `fastr` removes."
    )
    noise_cancellation: bool = Field(
        default=False,
        description="End with adaptive noise cancellation, with the fitted artifact as reference.",
    )


class PulseSettings(Section):
    """Heartbeats, and removal of the pulse artifact."""

    method: Literal["lowrank", "template", "obs", "adaptive-obs", "ica-template"] = Field(
        default="lowrank",
        description="`lowrank` models all channels at once, with ranks taken from the data. "
        "`template` subtracts a moving average of beats. `obs` fits an optimal basis set to each "
        "channel; `adaptive-obs` first aligns the beats and chooses the basis's size. "
        "`ica-template` subtracts the moving average within beat-locked ICA components.",
    )
    when: Literal["if-present", "always"] = Field(
        default="if-present",
        description="`if-present` leaves alone EEG that has next to no power locked to the beats.",
    )
    heartbeats: Literal["auto", "ecg", "eeg"] = Field(
        default="auto",
        description="Where to find heartbeats. `auto` uses the EEG if the ECG is absent or poor.",
    )
    window: int = Field(
        default=21,
        ge=3,
        description="Beats in the moving average of `template` and `ica-template`.",
    )
    basis: int = Field(default=4, ge=1, le=20, description="Principal components that `obs` fits.")


class ChannelSettings(Section):
    """Which electrodes are left out or interpolated."""

    exclude: tuple[str, ...] = Field(
        default=(), description="Electrodes to leave out of the cleaned EEG, by name."
    )
    lowest_mm: float = Field(
        default=-30.0,
        description="Electrodes below this height over the plane of the nasion and ears are left "
        "out: those on the cheeks and neck.",
    )
    least_correlation: float = Field(
        default=0.4,
        ge=0,
        lt=1,
        description="A channel is bad if it often correlates less than this with every other.",
    )


class IcaSettings(Section):
    """Removal of ocular, muscle and residual components."""

    components: int = Field(
        default=30,
        ge=2,
        description="Components to find; fewer if the data's rank or length is too small.",
    )
    remove: tuple[Literal["ocular", "muscle", "scanner"], ...] = Field(
        default=("ocular", "muscle", "scanner"), description="The kinds of component to remove."
    )


class EegSettings(Section):
    """Cleaning the EEG."""

    gradient: GradientSettings = Field(
        default=GradientSettings(), description="The gradient artifact."
    )
    pulse: PulseSettings = Field(
        default=PulseSettings(), description="Heartbeats and the pulse artifact."
    )
    channels: ChannelSettings = Field(
        default=ChannelSettings(), description="Bad and unwanted channels."
    )
    ica: IcaSettings = Field(
        default=IcaSettings(), description="Ocular, muscle and residual components."
    )
    highpass_hz: float = Field(
        default=0.5,
        ge=0.05,
        le=2,
        description="Cutoff of the zero-phase filter that removes drift.",
    )
    line_noise: bool = Field(
        default=True, description="Notch out the mains frequency where it stands out."
    )
    regress_loops: bool = Field(
        default=True, description="Regress out carbon wire loops, where they were recorded."
    )
    segment_threshold: float = Field(
        default=4.0,
        gt=1,
        description="A stretch is bad where a quarter of the channels exceed their usual amplitude "
        "this many times.",
    )
