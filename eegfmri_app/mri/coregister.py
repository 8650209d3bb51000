"""Registration of a BOLD reference to a T1w, to the template, or to a field map."""

from dataclasses import dataclass

import numpy as np

from eegfmri_app.arrays import Bools, Floats
from eegfmri_app.mri import itk
from eegfmri_app.mri.anatomy import CSF, GM, WM, Target
from eegfmri_app.mri.checks import detail_fit
from eegfmri_app.mri.grids import Volume, box, flattened, foreground, grown, transform
from eegfmri_app.mri.search import poses, search
from eegfmri_app.mri.warps import Mapping

_CLEARLY_RIGHT = 0.45


@dataclass(frozen=True)
class TissueShares:
    """The share of each voxel that is grey matter, white matter and CSF, on one grid."""

    gm: Volume
    wm: Volume
    csf: Volume

    @classmethod
    def from_labels(cls, labels: Volume, voxel_mm: float = 2.0) -> "TissueShares":
        outline = labels.points(labels.data > 0)[::11]
        grid = box(outline, voxel_mm, margin_mm=16)
        labels = labels.on(box(outline, float(labels.voxel_mm.min()), margin_mm=4), order=0)
        return cls(*(labels.holding(labels.data == k).averaged_on(grid) for k in (GM, WM, CSF)))

    @property
    def parts(self) -> tuple[Volume, Volume, Volume]:
        return self.gm, self.wm, self.csf

    @property
    def brain(self) -> Volume:
        return self.gm.holding(self.gm.data + self.wm.data + self.csf.data)

    @property
    def as_bold(self) -> Volume:
        """Roughly what an echo-planar image of these tissues looks like."""
        return self.gm.holding(self.gm.data + 0.8 * self.wm.data + 0.8 * self.csf.data)


@dataclass(frozen=True)
class Registration:
    matrix: Floats
    """From the BOLD reference's world to the other image's."""
    fit: float


def to_anatomy(reference: Volume, t1w: Volume, tissues: TissueShares, seed: int) -> Registration:
    """The rigid registration with the best fit, from the headers' position or from a search.

    A search finds a T1w from another visit; the headers place a slab too thin to search with.
    """
    brain = tissues.brain
    near = grown(brain.holding(brain.data > 0.5), 2.0)
    moving = brain.holding(t1w.averaged_on(brain).data * near)
    fixed, head = _prepared(reference)
    found = search(
        fixed, grown(fixed.holding(head), 12), tissues.as_bold, poses(range(-30, 31, 10))
    )
    results: list[Registration] = []
    for start in (found, np.eye(4)):
        if results and results[0].fit > _CLEARLY_RIGHT:
            break
        mask = fixed.holding(brain.sample(transform(start, fixed.points())) > 0.5)
        if np.sum(mask.data & head) < 0.3 * head.sum():
            continue
        matrix = itk.refine_linear(fixed, grown(mask, 6), moving, start, "Rigid", seed)
        placed = [part.moved(np.linalg.inv(matrix)).averaged_on(fixed) for part in tissues.parts]
        results.append(Registration(matrix, tissue_fit(fixed, TissueShares(*placed))))
    return max(results, key=lambda result: result.fit, default=Registration(found, 0.0))


def to_template(reference: Volume, target: Target, tissues: TissueShares, seed: int) -> Mapping:
    """From the template's world to the reference's, for a subject with no T1w."""
    fixed, head = _prepared(reference)
    candidates = poses(range(-40, 41, 10), (1.0, 1.08, 1.17))
    start = search(fixed, grown(fixed.holding(head), 12), tissues.as_bold, candidates)
    mask = fixed.holding(target.brain.sample(transform(start, fixed.points())) > 0.5)
    affine = np.linalg.inv(
        itk.refine_linear(fixed, grown(mask, 8), target.fine, start, "Affine", seed)
    )
    seen = target.with_rim(target.coarse)
    seen &= fixed.contains(transform(affine, target.coarse.points())).reshape(seen.shape)
    # Held stiff: dropout looks like missing brain, and a free warp would stretch tissue into it.
    return itk.deform(target.coarse, seen, fixed, affine, (20, 10), seed, stiffness=0.5)


def to_fieldmap(reference: Volume, magnitude: Volume, start: Floats, seed: int) -> Floats:
    """The rigid matrix from the reference's world to that of a field map from the same visit."""
    fixed, head = _prepared(reference)
    mask = grown(fixed.holding(head), 6)
    mask &= magnitude.contains(transform(start, fixed.points())).reshape(mask.shape)
    return itk.refine_linear(
        fixed, mask, magnitude.at(float(fixed.voxel_mm[0])), start, "Rigid", seed
    )


def tissue_fit(reference: Volume, tissues: TissueShares) -> float:
    """How well tissues on the reference's grid explain its detail inside the brain.

    The brain's outline is left out: it matches well enough even when all inside it is wrong.
    """
    brain = tissues.brain.data
    inner = ~grown(reference.holding(brain < 0.5), 4.0)
    if not inner.any():
        return 0.0
    reference = flattened(reference, inner)
    inner &= reference.data > 0.5
    return detail_fit(reference, [tissues.wm.data, tissues.csf.data], inner)


def _prepared(reference: Volume) -> tuple[Volume, Bools]:
    """The reference without its bias, on perpendicular axes and no finer than 2 mm; its head."""
    reference = reference.canonical()
    left, _, right = np.linalg.svd(reference.affine[:3, :3] / reference.voxel_mm)
    voxel_mm = np.maximum(reference.voxel_mm, 2.0)
    affine = reference.affine.copy()
    affine[:3, :3] = left @ right * voxel_mm
    shape = np.floor((np.array(reference.data.shape) - 1) * reference.voxel_mm / voxel_mm + 1.001)
    fixed = reference.on(Volume(np.zeros(shape.astype(int)), affine), extend=True)
    fixed = flattened(fixed)
    return fixed, foreground(fixed, 0.3)
