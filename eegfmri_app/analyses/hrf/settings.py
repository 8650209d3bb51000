"""Settings of the `hrf` analysis."""

from typing import Annotated

from pydantic import Field

from eegfmri_app.settings.atlas import AtlasSettings
from eegfmri_app.settings.base import Bands, Section
from eegfmri_app.settings.mri import DenoiseSettings
from eegfmri_app.settings.sources import InverseSettings


class Settings(Section):
    """The haemodynamic response to band power, estimated at every source."""

    bands: Bands = Field(
        {"delta": (2.0, 4.0), "theta": (5.0, 7.0), "alpha": (8.0, 12.0), "beta": (15.0, 30.0)},
        min_length=1,
        description="The bands, in Hz, whose power is the model's input.",
    )
    sources: InverseSettings = Field(
        # With light loading and an inexact head model, a beamformer cancels a strong rhythm
        # everywhere but at its very source, and the regions see nothing of it.
        InverseSettings(method="lcmv", space="surface", lcmv_loading=0.5),
        description="The inverse, and whether sources lie on the cortical surface or the grid.",
    )
    denoise: DenoiseSettings = Field(
        DenoiseSettings(strategy="prokopiou"),
        description="Confounds, filter and smoothing. Regressors are filtered as the BOLD is.",
    )
    atlas: AtlasSettings = Field(
        AtlasSettings(),
        description="Regions for the curves, the model comparison and a subject's p-values.",
    )
    length_s: float = Field(
        32.0, ge=12, le=60, description="Length of the response, and of the gap between folds."
    )
    alphas_s: tuple[Annotated[float, Field(ge=0.1, le=10)], ...] = Field(
        (0.5, 0.75, 1.1, 1.7, 2.5),
        min_length=1,
        description="Time constants of the Laguerre basis to choose from, in seconds.",
    )
    basis_sizes: tuple[Annotated[int, Field(ge=1, le=8)], ...] = Field(
        (3, 4), min_length=1, description="Numbers of Laguerre functions to choose from."
    )
    pls_components: tuple[Annotated[int, Field(ge=1, le=64)], ...] = Field(
        (1, 2, 3, 5, 8), min_length=1, description="Numbers of PLS components to choose from."
    )
    folds: int = Field(3, ge=3, le=10, description="Cross-validation folds in each run.")
    source_shifts: int = Field(
        5,
        ge=1,
        le=999,
        description="Shifts of the EEG for which every source is fitted again, for the trust map "
        "and the group's tests. Each costs about as much as the real fit.",
    )
    input_degree: int = Field(
        2, ge=2, le=4, description="Degree of the Hammerstein model's polynomial of band power."
    )
    output_degree: int = Field(
        3, ge=2, le=5, description="Degree of the Hammerstein-Wiener model's output polynomial."
    )
    electrodes: tuple[str, ...] = Field(
        ("C1", "C3", "C5"),
        description="Their first principal component is the sensor input that the sources are "
        "compared with. If the list is empty or the cap has none of them, all are used.",
    )
