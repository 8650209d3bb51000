"""The head model that a subject's runs share, as a record and as files."""

from dataclasses import dataclass, field
from pathlib import Path

import nibabel as nib
import numpy as np

from eegfmri_app.bids.naming import Entities
from eegfmri_app.bids.outputs import sources as outputs
from eegfmri_app.bids.writing import write_arrays, write_image
from eegfmri_app.sources.head import Head
from eegfmri_app.sources.shells import Shells
from eegfmri_app.sources.tissues import Tissues

_ARRAYS = ("fiducials_mm", "grid_mm", "surface_mm", "normals", "columns_mni")


@dataclass(frozen=True)
class HeadModel:
    name: str
    """`template`, `individual`, `subject's labels`, `warped labels` or `labelled template`."""
    geometry: Path
    tissues: Path | None
    """None for a head that the BEM solves."""
    tissue_names: dict[int, str]
    conductivities: dict[str, float]
    """S/m of the tissues that the head has."""
    quality: dict[str, float | str] = field(default_factory=dict)
    flags: tuple[str, ...] = ()


def write_head(
    head: Head, out_dir: Path, entities: Entities, sidecar: dict[str, object]
) -> tuple[Path, Path | None]:
    """The paths of the geometry and of the tissues."""
    arrays = {name: getattr(head, name) for name in _ARRAYS} | {
        "centre_mm": head.shells.centre_mm,
        "radii_mm": head.shells.radii_mm,
        "place_names": np.array(list(head.places)),
        "places_mm": np.array(list(head.places.values())),
    }
    geometry = write_arrays(outputs.GEOMETRY.path(out_dir, entities), arrays, sidecar)
    path = outputs.TISSUES.path(out_dir, entities)
    if head.tissues is None:
        # Those of an earlier model would pass for this one's.
        for stale in path.parent.glob(path.name.split(".")[0] + ".*"):
            stale.unlink()
        return geometry, None
    return geometry, write_image(
        path, head.tissues.image(), sidecar | {"Labels": head.tissues.names}
    )


def load_head(model: HeadModel) -> Head:
    tissues = None
    if model.tissues is not None:
        image = nib.load(model.tissues)
        tissues = Tissues(np.asarray(image.dataobj), image.affine[:3, 3], model.tissue_names)
    with np.load(model.geometry) as stored:
        return Head(
            shells=Shells(stored["centre_mm"], stored["radii_mm"]),
            places=dict(zip(stored["place_names"].tolist(), stored["places_mm"], strict=True)),
            tissues=tissues,
            **{name: stored[name] for name in _ARRAYS},
        )
