"""Settings of the head model, which a subject's analyses share, and of each analysis's inverse."""

from pathlib import Path
from typing import Literal, Self

from pydantic import Field, PositiveFloat, model_validator

from eegfmri_app.settings.base import Section


class InverseSettings(Section):
    """How sources are estimated from the EEG."""

    method: Literal["eloreta", "mne", "lcmv"] = Field(
        "eloreta",
        description="eLORETA, depth-weighted minimum norm (`mne`), or the LCMV beamformer.",
    )
    space: Literal["grid", "surface"] = Field(
        "grid",
        description="Grey-matter grid with free orientations, or cortex with fixed ones.",
    )
    snr: float = Field(
        3.0, gt=0, description="Assumed amplitude SNR; eLORETA and `mne` regularise by 1/snr²."
    )
    depth_exponent: float = Field(
        0.5, ge=0, le=1, description="`mne`: how strongly deep sources are favoured; 0 is not."
    )
    depth_limit: float = Field(
        10.0, ge=1, description="`mne`: the largest ratio of gains that the weights make up for."
    )
    lcmv_loading: float = Field(
        0.05,
        gt=0,
        description="LCMV: share of the covariance's mean eigenvalue that is added to each.",
    )


class HeadSettings(Section):
    """The head model and the source spaces, which all analyses share."""

    model: Literal["auto", "template", "individual"] = Field(
        "auto",
        description="`auto` takes the subject's head where its checks pass, else the template.",
    )
    solver: Literal["auto", "bem", "fem"] = Field(
        "auto",
        description="Three-layer BEM or hexahedral FEM. `auto` is BEM for the built-in template "
        "head and FEM for all others.",
    )
    fem_voxel_mm: Literal[2, 3, 4] = Field(3, description="Edge of the FEM's elements.")
    bem_vertices: Literal[642, 2562] = Field(
        642, description="Vertices of each of the BEM's three surfaces."
    )
    grid_spacing_mm: float = Field(6.0, ge=3, le=20, description="Spacing of the source grid.")
    surface_vertices: Literal[642, 2562, 10242] = Field(
        2562,
        description="Vertices of each hemisphere, before the medial wall is left out. "
        "2562 are about 6 mm apart.",
    )
    lowest_electrode_mm: float = Field(
        -20.0,
        description="Electrodes below this height over the plane of the nasion and ears, on the "
        "cheeks and neck, are left out of source imaging. -200 keeps all.",
    )
    label_image: Path | None = Field(
        None,
        description="Each subject's own tissue labels, in the world coordinates of the T1w. "
        "`{subject}` stands for the label without `sub-`.",
    )
    label_template: Path | None = Field(
        None,
        description="Tissue labels of one head (such as MIDA), in any coordinates. It is "
        "registered to the template by its grey and white matter, then warped to each T1w.",
    )
    label_table: Literal["simnibs", "mrtim"] | Path = Field(
        "simnibs",
        union_mode="left_to_right",
        description="What the labels mean: `simnibs`, `mrtim`, or a TSV file with the columns "
        "`index`, `tissue` and, to replace or add to the defaults, `conductivity` in S/m.",
    )
    conductivities: dict[str, PositiveFloat] = Field(
        default_factory=dict,
        description="S/m by tissue, to replace defaults. The BEM uses `brain`, `skull`, `scalp`.",
    )

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.label_image and self.label_template:
            raise ValueError("give label_image or label_template, not both")
        if (self.label_image or self.label_template) and self.solver == "bem":
            raise ValueError('tissue labels need solver = "fem" or "auto", found "bem"')
        if self.label_image and self.model == "template":
            raise ValueError('label_image is an individual head, but model is "template"')
        return self
