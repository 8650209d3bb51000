"""Which regions, and which network templates, an analysis uses."""

from pathlib import Path
from typing import Literal

from pydantic import Field, model_validator

from eegfmri_app.settings.base import Section


class AtlasSettings(Section):
    """The regions that sources and voxels are averaged in."""

    name: Literal["desikan", "aal90", "dkt"] | Path = Field(
        "desikan",
        union_mode="left_to_right",
        description="desikan (68 regions, offline), aal90 (fetched by nilearn), dkt (62 regions, "
        "fetched by TemplateFlow), or the path of a label image in MNI coordinates.",
    )
    labels: Path | None = Field(
        None,
        description="For a label image: a TSV file with the columns index, name and, if wanted, "
        "network. Only its rows are used. Unset: every label in the image, named by its number.",
    )
    reach_mm: float = Field(
        4.0, ge=0, description="A point outside all regions joins the nearest within this distance."
    )

    @model_validator(mode="after")
    def _labels_need_an_image(self) -> "AtlasSettings":
        if self.labels is not None and not isinstance(self.name, Path):
            raise ValueError(f"labels goes with a label image, but name is {self.name!r}")
        return self


class TemplateSettings(Section):
    """The known networks that components are matched to."""

    name: Literal["desikan-yeo7", "smith10", "yeo7"] | Path = Field(
        "desikan-yeo7",
        union_mode="left_to_right",
        description="desikan-yeo7 (Yeo's seven networks as groups of Desikan regions, offline), "
        "smith10 or yeo7 (fetched by nilearn), or the path of a 4D image, a label image or a "
        "folder of masks, in MNI coordinates.",
    )
    threshold: float = Field(
        3.0, gt=0, description="A template that is not a mask counts where it exceeds this value."
    )
