"""The template's two source spaces: a grey-matter grid, and the cortex of fsaverage5.

fsaverage5 comes with nilearn (FreeSurfer Software License), in MNI305 coordinates. Everything that
leaves this module is in MNI152 millimetres.
"""

from functools import cache

import nibabel as nib
import numpy as np
from nibabel.affines import apply_affine

from eegfmri_app.arrays import Bools, Floats
from eegfmri_app.resources.fetching import package_file
from eegfmri_app.resources.head import MNI305_TO_MNI152
from eegfmri_app.resources.templates import load_template
from eegfmri_app.sources import sphere
from eegfmri_app.sources.cortex import Cortex, Hemisphere, sample_cortex
from eegfmri_app.sources.space import SourceSpace, grey_matter_grid

_SIDES = ("left", "right")
_LEAST_GREY = 0.45
_LEAST_THICKNESS_MM = 1.0
"""Thinner parts of fsaverage are the medial wall, which is not cortex."""
_HEMISPHERE_MM2 = 100_000.0


@cache
def template_grid(spacing_mm: float = 6.0) -> SourceSpace:
    return grey_matter_grid(load_template().gm, spacing_mm, _LEAST_GREY)


@cache
def template_surface(vertices: int = 2562) -> SourceSpace:
    """`vertices` of each hemisphere, less the medial wall."""
    triangles, first = [], 0
    for side in _SIDES:
        kept = _is_cortex(side, vertices)
        whole = sphere.triangulate(_read("sphere", side)[0][:vertices].astype(float))
        triangles.append((first + np.cumsum(kept) - 1)[whole[kept[whole].all(1)]])
        first += kept.sum()
    cortex = template_cortex(vertices)
    return SourceSpace(
        "surface",
        cortex.middle_mm,
        spacing_mm=float(np.sqrt(_HEMISPHERE_MM2 / vertices)),
        normals=cortex.normals,
        triangles=np.vstack(triangles),
        columns_mni=np.stack([cortex.white_mm, cortex.pial_mm], 1),
    )


@cache
def template_cortex(vertices: int = 2562) -> Cortex:
    return sample_cortex(template_hemispheres(), source_directions(vertices))


def template_hemispheres() -> list[Hemisphere]:
    return [
        Hemisphere(
            apply_affine(MNI305_TO_MNI152, _read("white", side)[0]),
            apply_affine(MNI305_TO_MNI152, _read("pial", side)[0]),
            *_read("sphere", side),
        )
        for side in _SIDES
    ]


def source_directions(vertices: int) -> list[Floats]:
    """For each hemisphere, (sources, 3) on fsaverage's unit sphere."""
    # The first 642 and 2562 vertices of fsaverage are themselves icospheres.
    return [
        sphere.unit(_read("sphere", side)[0][:vertices][_is_cortex(side, vertices)].astype(float))
        for side in _SIDES
    ]


def _is_cortex(side: str, vertices: int) -> Bools:
    return _read("thick", side)[0][:vertices] >= _LEAST_THICKNESS_MM


@cache
def _read(kind: str, side: str) -> tuple[Floats, ...]:
    path = package_file("nilearn", f"datasets/data/fsaverage5/{kind}_{side}.gii.gz")
    return tuple(array.data for array in nib.load(path).darrays)
