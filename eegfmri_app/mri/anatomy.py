"""From raw T1w images to a corrected image, a brain mask, tissues and a warp to the template."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from eegfmri_app.arrays import Bools, Floats, Ints
from eegfmri_app.errors import DataError
from eegfmri_app.mri import itk
from eegfmri_app.mri.checks import detail_fit
from eegfmri_app.mri.grids import Volume, box, foreground, grown
from eegfmri_app.mri.search import poses, search
from eegfmri_app.mri.warps import Mapping

GM, WM, CSF = 1, 2, 3
"""Tissue labels, as BIDS numbers them."""
# The template is dark around the brain, as CSF and skull are. A rim this thin stops short of the
# scalp, so heads, defaced heads and stripped brains all match the same target.
_RIM_MM = 4.0
_COARSE_MM = 4.0
MIN_MATCH = 0.5
"""Two T1w images of one head fit each other better than this."""


@dataclass(frozen=True)
class AnatomyFit:
    t1w: Volume
    mask: Volume
    tissues: Volume
    template_to_t1w: Mapping


@dataclass(frozen=True)
class Target:
    """A template's brain, on grids with room to deform."""

    fine: Volume
    """2 mm."""
    coarse: Volume
    """4 mm."""
    brain: Volume
    """The share of each fine voxel that is brain."""

    @classmethod
    def of(cls, t1: Volume) -> "Target":
        """From a T1-weighted image that is zero outside the brain."""
        brain = t1.holding(t1.data > 0)
        outline = t1.points(brain.data)[::7].round()
        fine = t1.averaged_on(box(outline, _COARSE_MM / 2, margin_mm=14))
        return cls(fine, fine.at(_COARSE_MM), brain.averaged_on(fine))

    def with_rim(self, grid: Volume) -> Bools:
        return grown(grid.holding(self.brain.on(grid).data > 0.5), _RIM_MM)


def conform(raw: Volume) -> Volume:
    """The head in voxels along the world's axes, no finer than 1 mm and as fine as it was taken."""
    raw = raw.canonical()
    raw = raw.holding(np.maximum(raw.data, 0))
    coarse = raw.at(_COARSE_MM)
    head = foreground(coarse, 0.1)
    if head.sum() * _COARSE_MM**3 < 300e3:
        raise DataError("it shows no head (under 300 ml of it stand out from the background)")
    if np.allclose(raw.affine[:3, :3], np.diag(raw.voxel_mm)) and raw.voxel_mm.min() > 0.99:
        return raw
    voxel_mm = max(1.0, round(float(raw.voxel_mm.min()), 2))
    return raw.averaged_on(box(coarse.points(head), voxel_mm, margin_mm=12))


def average(images: Sequence[Volume], seed: int) -> tuple[Volume, list[float]]:
    """The mean of conformed images, aligned to the first, and how well each matched that one.

    One that does not match (`MIN_MATCH`) is left out. Each voxel is the mean of the images
    that have signal there, since they may have been cut or defaced differently.
    """
    first = _flattened(images[0])
    fixed = first.at(3.0)
    head = foreground(fixed)
    total, count, fits = first.data.copy(), (first.data > 0).astype(np.float32), [1.0]
    for image in map(_flattened, images[1:]):
        moving = image.at(2.0)
        start = search(fixed, grown(fixed.holding(head), 6), moving, poses(range(-20, 21, 10)))
        matrix = itk.refine_linear(fixed, head, moving, start, "Rigid", seed)
        placed = image.moved(np.linalg.inv(matrix))
        coarse = placed.averaged_on(fixed).data
        shared = head & (coarse > 0)
        fits.append(detail_fit(fixed, [coarse], shared))
        if fits[-1] >= MIN_MATCH:
            present = placed.on(first, order=0).data > 0
            gain = np.median(fixed.data[shared] / coarse[shared])
            total += gain * present * np.maximum(placed.on(first, order=2).data, 0)
            count += present
    return first.holding(total / np.maximum(count, 1)), fits


def fit_anatomy(head: Volume, target: Target, seed: int) -> AnatomyFit:
    """Warp `head` (from `average`) to the template, then segment it."""
    fine = head.voxel_mm.mean() < 1.6
    affine = find_affine(head, target, seed)
    coarse = head.on(box(head.corners, 4.0 if fine else 6.0))
    head = _without_bias(head, coarse, target.brain.moved(affine).on(coarse).data > 0.5, levels=3)
    fixed, iterations = (target.fine, (40, 30, 8)) if fine else (target.coarse, (30, 12))
    mapping = itk.deform(fixed, target.with_rim(fixed), head, affine, iterations, seed)
    return segment(head, target.brain, mapping)


def find_affine(head: Volume, target: Target, seed: int) -> Floats:
    """The matrix from the template's world to that of `head`."""
    rim, moving = target.with_rim(target.coarse), head.at(3.0)
    start = search(target.coarse, rim, moving, poses(range(-40, 41, 10), (0.82, 0.91, 1.0)))
    return itk.refine_linear(target.coarse, rim, moving, start, "Affine", seed)


def segment(head: Volume, template_brain: Volume, mapping: Mapping) -> AnatomyFit:
    """Carry the template's brain mask to the head, and label the tissues inside it."""
    around = box(mapping(template_brain.points(template_brain.data > 0.5)[::5]), 2.0, 6)
    brain = mapping.inverse(around.at(3.0)).pull(template_brain, around)
    mask = head.holding((brain.on(head).data > 0.5) & (head.data > 0))
    if not mask.data.any():
        raise DataError("no brain was found in it")
    tissues = np.zeros(head.data.shape, np.uint8)
    tissues[mask.data] = label_tissues(head.blurred(1.2).data[mask.data])
    return AnatomyFit(head, mask, head.holding(tissues), mapping)


def label_tissues(values: Floats) -> Ints:
    """CSF, GM or WM for each bias-corrected T1w value in a brain, by Otsu's three classes."""
    from skimage.filters import threshold_multiotsu

    # Vessels and fat in the mask would otherwise claim the brightest class.
    clipped = np.clip(values, *np.percentile(values, [1, 99]))
    if len(np.unique(clipped[:: 1 + len(clipped) // 10_000])) < 3:
        raise DataError("its brain has no contrast between tissues")
    return np.array([CSF, GM, WM])[np.digitize(clipped, threshold_multiotsu(clipped, nbins=128))]


def is_stripped(t1w: Volume, mask: Volume) -> bool:
    """Whether the scalp is missing: little signal lies 6 to 20 mm outside the brain."""
    head = t1w.at(_COARSE_MM)
    brain = head.holding(mask.on(head).data > 0.5)
    shell = grown(brain, 20) & ~grown(brain, 6)
    return bool(np.mean(head.data[shell] > 0.2 * np.median(head.data[brain.data])) < 0.1)


def warp_fit(t1w: Volume, mapping: Mapping, target: Target) -> tuple[float, Volume]:
    """How well the warped T1w's detail matches the target's, and that image at 2 mm."""
    warped = mapping.pull(t1w.blurred(2.0), target.fine)
    return detail_fit(target.fine, [warped.data], target.brain.data > 0.5), warped


def _flattened(head: Volume) -> Volume:
    coarse = head.blurred(3.0).on(box(head.corners, 8.0))
    return _without_bias(head, coarse, coarse.data > 0.25 * np.percentile(coarse.data, 98), 2)


def _without_bias(head: Volume, coarse: Volume, mask: Floats, levels: int) -> Volume:
    field = itk.bias_field(coarse, mask, levels)
    return head.holding(head.data / field.on(head, extend=True).data)
