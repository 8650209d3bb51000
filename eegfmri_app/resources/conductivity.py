"""Tissue conductivities in S/m, and what the labels of other programs' head models mean.

The values are the standard ones of SimNIBS (its documentation, "Standard Conductivity Values"),
which credits Wagner et al. 2004, Opitz et al. 2015 and Gabriel et al. 2009. `brain`, for the
inside of a three-layer model, is the customary 0.33 (FieldTrip's FAQ on conductivities).
"""

from eegfmri_app.errors import UsageError
from eegfmri_app.sources.tissues import FIVE_TISSUES

REFERENCE = (
    "SimNIBS documentation, Standard Conductivity Values, after Wagner et al. (2004), "
    "doi:10.1109/TBME.2004.827925, and Opitz et al. (2015), doi:10.1016/j.neuroimage.2015.01.033."
)
_PUBLISHED = {
    "white": 0.126,
    "grey": 0.275,
    "csf": 1.654,
    "skull": 0.01,
    "scalp": 0.465,
    "eyes": 0.5,
    "compact_bone": 0.008,
    "spongy_bone": 0.025,
    "blood": 0.6,
    "muscle": 0.16,
    "brain": 0.33,
    "air": 0.0,
}
_LIKE = {
    "cerebellar_grey": "grey",
    "cerebellar_white": "white",
    "brainstem": "white",
    "skin": "scalp",
    "fat": "scalp",
}
"""Tissues that SimNIBS counts as part of another, whose value they take unless given their own."""

GREY = ("grey", "cerebellar_grey")
WHITE = ("white", "cerebellar_white", "brainstem")

LABEL_TABLES = {
    "simnibs": FIVE_TISSUES
    | {6: "eyes", 7: "compact_bone", 8: "spongy_bone", 9: "blood", 10: "muscle"},
    "mrtim": {
        1: "grey",
        2: "cerebellar_grey",
        3: "white",
        4: "cerebellar_white",
        5: "brainstem",
        6: "csf",
        7: "spongy_bone",
        8: "compact_bone",
        9: "muscle",
        10: "fat",
        11: "eyes",
        12: "skin",
    },
}


def conductivities(chosen: dict[str, float], others: tuple[str, ...] = ()) -> dict[str, float]:
    """The defaults, with the `chosen` in their place. `others` are a label table's own tissues."""
    known = {*_PUBLISHED, *_LIKE, *others}
    if unknown := sorted(set(chosen) - known):
        raise UsageError(
            f"The setting `conductivities` names the tissue {unknown[0]!r}, which no head model "
            f"has. Use one of: {', '.join(sorted(known))}."
        )
    values = _PUBLISHED | chosen
    return {tissue: values[parent] for tissue, parent in _LIKE.items()} | values
