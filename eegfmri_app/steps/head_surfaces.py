"""A subject's own cortical surfaces, where fMRIPrep ran FreeSurfer."""

import zlib
from dataclasses import dataclass
from pathlib import Path
from xml.parsers.expat import ExpatError

import nibabel as nib
import numpy as np
from nibabel.filebasedimages import ImageFileError

from eegfmri_app.arrays import Floats, Ints
from eegfmri_app.errors import DataError
from eegfmri_app.mri.grids import Volume
from eegfmri_app.sources.cortex import Hemisphere

_LEAST_IN_GREY = 0.6
# The names changed between versions; the newer come first.
_NAMES = (
    ("white", "smoothwm"),
    ("pial",),
    ("space-fsaverage_desc-reg_sphere", "desc-reg_sphere"),
)


@dataclass(frozen=True)
class SurfaceFiles:
    white: Path
    pial: Path
    sphere: Path
    """Registered to fsaverage, which makes a source the same in every subject."""


def find_surfaces(fmriprep_root: Path, label: str) -> tuple[SurfaceFiles, ...]:
    """Left and right, or nothing unless all their files are there."""
    subject = fmriprep_root / f"sub-{label}"
    for folder in [subject / "anat", *sorted(subject.glob("ses-*/anat"))]:
        found = [[_first(folder, side, names) for names in _NAMES] for side in "LR"]
        sides = [SurfaceFiles(w, p, s) for w, p, s in found if w and p and s]
        if len(sides) == 2:
            return tuple(sides)
    return ()


def read_surfaces(files: tuple[SurfaceFiles, ...], grey: Volume) -> list[Hemisphere]:
    """In the T1w's world, which is checked against its mask of `grey` matter."""
    hemispheres = []
    for side in files:
        (white, triangles), (pial, _), (sphere, _) = map(
            _read, (side.white, side.pial, side.sphere)
        )
        if not len(white) == len(pial) == len(sphere):
            raise DataError(
                f"{side.white} has {len(white)} vertices, its pial surface {len(pial)} and its "
                f"sphere {len(sphere)}. Use the files of one FreeSurfer run."
            )
        share = float(np.mean(grey.sample((white + pial) / 2) > 0.5))
        if share < _LEAST_IN_GREY:
            raise DataError(
                f"Only {share:.0%} of the cortex of {side.white} lies in the T1w's grey matter "
                f"({_LEAST_IN_GREY:.0%} is needed). Check that both come from one fMRIPrep run."
            )
        hemispheres.append(Hemisphere(white, pial, sphere, triangles))
    return hemispheres


def _first(folder: Path, side: str, names: tuple[str, ...]) -> Path | None:
    paths = (
        path for name in names for path in sorted(folder.glob(f"sub-*_hemi-{side}_{name}.surf.gii"))
    )
    return next(paths, None)


def _read(path: Path) -> tuple[Floats, Ints]:
    try:
        vertices, triangles = nib.load(path).agg_data(("pointset", "triangle"))
        return vertices.astype(float), triangles
    except (OSError, ValueError, AttributeError, ExpatError, ImageFileError, zlib.error) as error:
        raise DataError(f"{path} is not a readable surface ({error}). Fetch it again.") from error
