"""What all sections of the settings share."""

from typing import Annotated, Any, TypeAlias

from pydantic import AfterValidator, BaseModel, ConfigDict, StringConstraints

GROUP_ONLY: dict[str, Any] = {"group_only": True}
"""The `json_schema_extra` of a setting that only an analysis's group step reads."""


class Section(BaseModel):
    """One table of the settings file. Each field has a default and a `description`.

    A file that names only some fields of a nested section keeps the default's other fields.
    TOML has no null, so None may only be a default.
    """

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


def _ordered(edges_hz: tuple[float, float]) -> tuple[float, float]:
    if not 0 <= edges_hz[0] < edges_hz[1]:
        raise ValueError(f"a band needs 0 <= low < high, found {list(edges_hz)}")
    return edges_hz


Band: TypeAlias = Annotated[tuple[float, float], AfterValidator(_ordered)]
Label: TypeAlias = Annotated[str, StringConstraints(pattern=r"^[A-Za-z0-9]+$")]
"""Text that becomes part of a file name."""
Bands: TypeAlias = dict[Label, Band]
