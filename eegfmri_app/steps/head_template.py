"""The template head with its sources, as it is or carried into a subject's T1w."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from nibabel.affines import apply_affine, from_matvec

from eegfmri_app.arrays import Floats
from eegfmri_app.mri.warps import Warp
from eegfmri_app.resources import head as template
from eegfmri_app.resources import surface
from eegfmri_app.settings.sources import HeadSettings
from eegfmri_app.sources.cortex import Hemisphere, sample_cortex
from eegfmri_app.sources.head import Head
from eegfmri_app.sources.shells import Mesh, Shells, nested, radii_of
from eegfmri_app.sources.sphere import unit
from eegfmri_app.sources.tissues import Tissues


def place_sources(
    shells: Shells,
    settings: HeadSettings,
    tissues: Tissues | None = None,
    warp: Warp | None = None,
    hemispheres: list[Hemisphere] | None = None,
) -> Head:
    """The head of these shells. Without a `warp` they are in the template's frame.

    `hemispheres` are the subject's own surfaces, in place of the template's.
    """
    to_head: Callable[[Floats], Floats] = warp.points_to_t1w if warp else np.asarray
    to_template: Callable[[Floats], Floats] = warp.points_to_template if warp else np.asarray
    hemispheres = hemispheres or [
        replace(side, white_mm=to_head(side.white_mm), pial_mm=to_head(side.pial_mm))
        for side in surface.template_hemispheres()
    ]
    cortex = sample_cortex(hemispheres, surface.source_directions(settings.surface_vertices))
    places = template.template_places()
    cap = cap_affine(warp) if warp else np.eye(4)
    return Head(
        shells=shells,
        fiducials_mm=apply_affine(cap, template.template_fiducials()),
        places={name: apply_affine(cap, place) for name, place in places.items()},
        grid_mm=to_head(surface.template_grid(settings.grid_spacing_mm).positions_mni),
        surface_mm=cortex.middle_mm,
        normals=cortex.normals,
        columns_mni=np.stack([to_template(cortex.white_mm), to_template(cortex.pial_mm)], 1),
        tissues=tissues,
    )


def cap_affine(warp: Warp) -> Floats:
    """(4, 4) the affine part of the warp, made symmetric about the subject's midline.

    A cap is put on by the nose and ears. It does not follow the folds of the brain, nor the shear
    of one hemisphere against the other.
    """
    points = surface.template_grid(6.0).positions_mni
    moved = warp.points_to_t1w(points)
    matrix = np.linalg.lstsq(points - points.mean(0), moved - moved.mean(0))[0].T
    rightward = unit(np.cross(matrix[:, 1], matrix[:, 2]))
    matrix[:, 0] = rightward * (rightward @ matrix[:, 0])
    return from_matvec(matrix, moved.mean(0) - matrix @ points.mean(0))


def warped_shells(warp: Warp) -> Shells:
    """The template's shells in the T1w's world."""
    shells = template.template_head()
    centre_mm = warp.points_to_t1w(shells.centre_mm[None])[0]
    meshes = [shells.mesh(shell) for shell in range(3)]
    moved = [Mesh(warp.points_to_t1w(mesh.vertices_mm), mesh.triangles) for mesh in meshes]
    return nested(centre_mm, *(radii_of(mesh, centre_mm) for mesh in moved))
