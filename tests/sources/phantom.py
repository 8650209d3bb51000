"""A T1w of a known head that is not the template's: turned, smaller, with other layers."""

from dataclasses import dataclass
from functools import cache

import numpy as np
from nibabel.affines import from_matvec
from scipy.spatial.transform import Rotation

from eegfmri_app.mri.grids import Volume, box, transform
from eegfmri_app.mri.warps import Mapping, Warp
from eegfmri_app.resources.head import template_head
from eegfmri_app.resources.templates import DEFAULT_SPACE, load_template
from eegfmri_app.sources import sphere
from eegfmri_app.sources.shells import INNER_SKULL, OUTER_SKULL, SCALP, Shells
from eegfmri_app.steps.head_template import warped_shells
from eegfmri_app.steps.records import Anatomy

TO_T1W = from_matvec(
    0.95 * Rotation.from_euler("xz", [15, 8], degrees=True).as_matrix(), [12, 25, -8]
)


@dataclass(frozen=True)
class Phantom:
    warp: Warp
    shells: Shells
    labels: Volume
    """SimNIBS's: 1 white, 2 grey, 3 CSF, 5 scalp, 7 compact and 8 spongy bone."""
    under_skin_mm: np.ndarray
    points_mni: np.ndarray

    def t1w(self, fat=2.0, marrow=1.2, noise=0.03):
        """Grey matter is 1. The scalp is muscle, then fat, then skin."""
        labels = self.labels.data
        image = np.array([0, 1.4, 1, 0.25, 0, 0.8, 0, 0.08, marrow])[labels.astype(int)]
        image[(labels == 5) & (np.abs(self.under_skin_mm - 4) < 2)] = fat
        image += noise * np.random.default_rng(0).standard_normal(image.shape)
        return self.labels.holding(np.abs(image).astype(np.float32))

    def defaced(self, t1w):
        """Cut through the forehead, down to the bone."""
        _, y, z = self.points_mni.T
        return t1w.holding(t1w.data.ravel() * (y - 0.45 * z < 70))

    def anatomy(self, folder, t1w, **changes):
        tissues = np.array([0, 2, 1, 3, 0, 0, 0, 0, 0])[self.labels.data.astype(int)]
        images = {
            "t1w": t1w.image(),
            "mask": t1w.holding(tissues > 0).image(),
            "tissues": t1w.holding(tissues).image(),
            "to_template": self.warp.points_to_t1w.image(),
            "to_t1w": self.warp.points_to_template.image(),
        }
        for name, image in images.items():
            image.to_filename(folder / f"{name}.nii")
        paths = {name: folder / f"{name}.nii" for name in images}
        return Anatomy(DEFAULT_SPACE, **paths, **{"skull_stripped": False, **changes})


@cache
def phantom():
    extent = box(template_head().mesh(SCALP).vertices_mm, 20.0, 40)
    none = np.zeros((*extent.data.shape, 3))
    warp = Warp(*(Mapping(a, none, extent.affine) for a in (TO_T1W, np.linalg.inv(TO_T1W))))
    guide = warped_shells(warp)
    inner = guide.radii_mm[INNER_SKULL] - 1
    outer = inner + 7.5
    scalp = np.maximum(outer + 9 + 2 * sphere.icosphere()[0][:, 0], guide.radii_mm[SCALP])
    shells = Shells(guide.centre_mm, np.array([inner, outer, scalp]))

    grid = box(shells.mesh(SCALP).vertices_mm, 1.5, 12)
    points = grid.points()
    heights = [shells.height_mm(shell, points) for shell in (INNER_SKULL, OUTER_SKULL, SCALP)]
    points_mni = transform(np.linalg.inv(TO_T1W), points)
    grey, white = (
        Volume.of(image).sample(points_mni) for image in (load_template().gm, load_template().wm)
    )
    brain = np.where(white > 0.5, 1, np.where((grey > 0.4) | (heights[0] > -5), 2, 3))
    marrow = (heights[0] > 2.5) & (heights[1] < -2.5)
    layers = [heights[0] < -2, heights[0] < 0, marrow, heights[1] < 0, heights[2] < 0]
    labels = np.select(layers, [brain, 3, 8, 7, 5])
    under_skin_mm = -heights[2].reshape(grid.data.shape)
    return Phantom(warp, shells, grid.holding(labels.astype(np.uint8)), under_skin_mm, points_mni)
