"""T1w and BOLD images of a simulated head: the template's, stretched, bent and turned."""

from dataclasses import dataclass
from functools import cache

import nibabel as nib
import numpy as np
from scipy import ndimage
from scipy.spatial.transform import Rotation

from eegfmri_app.arrays import Floats
from eegfmri_app.mri.grids import Volume, box, transform
from eegfmri_app.resources.head import template_head
from eegfmri_app.resources.templates import load_template
from eegfmri_app.simulate.bold import blob_signal, bold_noise, head_motion
from eegfmri_app.simulate.scene import Blob, Scene

_T1W_MM, _BOLD_MM = 2.0, 4.0
_HEAD_BOX_MM = np.array([[-92.0, -122.0, -100.0], [92.0, 96.0, 104.0]])
_BRAIN_BOX_MM = np.array([[-84.0, -116.0, -76.0], [84.0, 84.0, 88.0]])
# Brightness of CSF, grey matter, white matter, skull and scalp.
_T1W_LEVELS = np.array([130, 560, 900, 70, 780], np.float32)
_BOLD_LEVELS = np.array([1250, 1000, 760, 30, 140], np.float32)
SLICES = box(_BRAIN_BOX_MM, _BOLD_MM).data.shape[2]


@dataclass(frozen=True)
class HeadShape:
    to_mni: Floats
    """(4, 4) from the scanner's world."""
    bend: Floats
    """(3, 3) radians for each mm of the waves that bend it."""

    @classmethod
    def draw(cls, rng: np.random.Generator) -> "HeadShape":
        linear = Rotation.from_rotvec(rng.uniform(-0.08, 0.08, 3)).as_matrix()
        linear = linear * rng.uniform(1.03, 1.12, 3)  # the template is larger than most heads
        to_mni = nib.affines.from_matvec(linear, rng.uniform(-3, 3, 3))
        return cls(to_mni, rng.uniform(-0.035, 0.035, (3, 3)))

    def points_mni(self, points_mm: Floats) -> Floats:
        return transform(self.to_mni, points_mm) + 2.0 * np.sin(points_mm @ self.bend)


@cache
def _template_contrasts() -> tuple[Volume, Volume]:
    """The template's whole head as T1w and as BOLD, in 2 mm voxels."""
    template, grid = load_template(), box(_HEAD_BOX_MM, _T1W_MM, margin_mm=10)
    brain, grey, white = (
        Volume.of(image).averaged_on(grid).data.ravel()
        for image in (template.mask, template.gm, template.wm)
    )
    heights_mm = [template_head().height_mm(shell, grid.points()) for shell in range(3)]
    cavity, skull, scalp = (np.maximum(np.clip(0.5 - h / _T1W_MM, 0, 1), brain) for h in heights_mm)
    grey, white = grey * brain, white * brain
    shares = [np.maximum(cavity - grey - white, 0), grey, white, skull - cavity, scalp - skull]
    t1w, bold = (grid.holding(levels @ np.array(shares)) for levels in (_T1W_LEVELS, _BOLD_LEVELS))
    return t1w, bold.blurred(3.0)


def _shading(points_mm: Floats, rng: np.random.Generator) -> Floats:
    """The smooth gain of a receiving coil."""
    return np.exp(points_mm @ rng.uniform(-0.0012, 0.0012, 3)).astype(np.float32)


def t1w_image(shape: HeadShape, rng: np.random.Generator) -> nib.Nifti1Image:
    grid = box(_HEAD_BOX_MM, _T1W_MM)
    points_mm = grid.points()
    values = _template_contrasts()[0].sample(shape.points_mni(points_mm)) * _shading(points_mm, rng)
    noise = 12 * rng.standard_normal((2, values.size))
    return grid.holding(np.rint(np.hypot(values + noise[0], noise[1]))).image(np.int16)


def slice_times_s(tr_s: float) -> Floats:
    """Interleaved, from the bottom."""
    order = np.r_[0:SLICES:2, 1:SLICES:2]
    return np.argsort(order) * tr_s / SLICES


def bold_image(
    shape: HeadShape, scene: Scene, blobs: tuple[Blob, ...], rng: np.random.Generator
) -> nib.Nifti1Image:
    """A moving head that has also shifted since its T1w. The blobs move only with that shift."""
    grid, fine = box(_BRAIN_BOX_MM, _BOLD_MM), box(_BRAIN_BOX_MM, _T1W_MM, margin_mm=8)
    since_t1w = _rigid(rng.uniform(-1, 1, 6) * [2, 2, 2, 0.03, 0.03, 0.03])

    def in_mni(volume: Volume) -> Floats:
        return shape.points_mni(transform(since_t1w, volume.points()))

    still = fine.holding(_template_contrasts()[1].sample(in_mni(fine)))
    percent = bold_noise(grid.data.shape, _BOLD_MM, scene, rng)
    points_mni = in_mni(grid).reshape(*grid.data.shape, 3)
    for index, delay_s in enumerate(slice_times_s(scene.tr_s)):
        times_s = np.arange(scene.volumes) * scene.tr_s + delay_s
        planted = blob_signal(blobs, points_mni[:, :, index].reshape(-1, 3), scene, times_s)
        percent[..., index] += planted.reshape(percent.shape[:3])
    shading = _shading(grid.points(), rng).reshape(grid.data.shape)
    data = np.empty((*grid.data.shape, scene.volumes), np.int16, order="F")
    for volume, motion in enumerate(head_motion(scene.volumes, rng)):
        voxels = np.linalg.inv(still.affine) @ _rigid(motion) @ grid.affine
        moved = ndimage.affine_transform(still.data, voxels, output_shape=grid.data.shape, order=1)
        air = np.abs(3 * rng.standard_normal(moved.shape, np.float32))
        data[..., volume] = np.rint(moved * shading * (1 + percent[volume] / 100) + air)
    image = nib.Nifti1Image(data, grid.affine)
    image.header.set_xyzt_units("mm", "sec")
    image.header.set_zooms((*grid.voxel_mm, scene.tr_s))
    return image


def _rigid(motion: Floats) -> Floats:
    return nib.affines.from_matvec(Rotation.from_rotvec(motion[3:]).as_matrix(), motion[:3])
