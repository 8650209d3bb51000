"""Preprocess a subject's T1w images."""

from collections.abc import Sequence
from pathlib import Path

import nibabel as nib
import numpy as np
from threadpoolctl import threadpool_limits

from eegfmri_app.bids.naming import Output
from eegfmri_app.bids.outputs import mri as outputs
from eegfmri_app.bids.records import ImageFile
from eegfmri_app.bids.writing import write_image
from eegfmri_app.errors import DataError
from eegfmri_app.mri import anatomy as numerics
from eegfmri_app.mri.anatomy import AnatomyFit, Target
from eegfmri_app.mri.checks import MIN_WARP_FIT
from eegfmri_app.mri.coregister import TissueShares
from eegfmri_app.mri.grids import Volume, box
from eegfmri_app.mri.warps import Mapping, Warp
from eegfmri_app.report import mri as report
from eegfmri_app.report.section import ReportSection
from eegfmri_app.resources.templates import load_target, load_template
from eegfmri_app.steps.images import blaming, read_volume
from eegfmri_app.steps.records import Anatomy

_BRAIN_ML = (700, 2500)


@threadpool_limits.wrap(limits=1)
def preprocess_anatomy(
    label: str, t1w: Sequence[ImageFile], space: str, seed: int, out_dir: Path
) -> Anatomy:
    """Average the images, remove their bias, warp them to `space`, and label the tissues."""
    heads, paths, flags = _read_heads(t1w)
    target = Target.of(load_target(space))
    with blaming(paths[0]):
        head, matches = numerics.average(heads, seed)
        del heads
        fit = numerics.fit_anatomy(head, target, seed)
    used = [path for path, match in zip(paths, matches, strict=True) if match >= numerics.MIN_MATCH]
    flags += [
        f"{path.name} does not match {paths[0].name}, and was left out of the mean T1w."
        for path in paths
        if path not in used
    ]
    section = report.own_anatomy_section(space, [path.name for path in used])
    return save_anatomy(label, fit, target, space, section, flags, out_dir)


def save_anatomy(
    label: str,
    fit: AnatomyFit,
    target: Target,
    space: str,
    section: ReportSection,
    flags: list[str],
    out_dir: Path,
) -> Anatomy:
    """Check the warp, and write the images, the transforms and the report's section."""
    entities = {"sub": label}
    mapping = fit.template_to_t1w
    score, warped = numerics.warp_fit(fit.t1w, mapping, target)
    brain_ml = float(fit.mask.data.sum() * fit.mask.voxel_mm.prod() / 1000)
    stripped = numerics.is_stripped(fit.t1w, fit.mask)
    if score < MIN_WARP_FIT:
        flags = [*flags, f"The warp to the template failed: fit {score:.2f}, under {MIN_WARP_FIT}."]
    elif not _BRAIN_ML[0] < brain_ml < _BRAIN_ML[1]:
        flags = [*flags, f"The brain mask holds {brain_ml:.0f} ml, unlike an adult's."]
    inverse = mapping.inverse(box(fit.t1w.corners, float(mapping.grid.voxel_mm[0])))

    def write(output: Output, image: nib.Nifti1Image, **sidecar: object) -> Path:
        path = output.path(out_dir, entities, space=space)
        return write_image(path, image, {"Description": output.holds, **sidecar})

    write(outputs.WARPED_T1W, warped.image(), SkullStripped=stripped, WarpFit=score)
    t1w = fit.t1w.image()
    t1w.set_data_dtype(np.int16)
    anatomy = Anatomy(
        space=space,
        t1w=write(outputs.T1W, t1w, SkullStripped=stripped),
        mask=write(outputs.T1W_MASK, fit.mask.image(np.uint8), Type="Brain"),
        tissues=write(outputs.TISSUES, fit.tissues.image(np.uint8)),
        to_template=write(outputs.TO_TEMPLATE, mapping.image()),
        to_t1w=write(outputs.TO_T1W, inverse.image()),
        skull_stripped=stripped,
        quality={"warp_fit": score, "brain_ml": brain_ml},
        flags=tuple(flags),
    )
    section.attention += flags
    report.add_anatomy(section, fit, warped, target, score)
    section.save(out_dir, entities)
    return anatomy


def load_warp(anatomy: Anatomy) -> Warp:
    """Maps of points and images between the template and the T1w, in both directions."""
    return Warp(
        points_to_t1w=Mapping.from_image(nib.load(anatomy.to_template)),
        points_to_template=Mapping.from_image(nib.load(anatomy.to_t1w)),
    )


def load_mapping(anatomy: Anatomy) -> Mapping:
    """From the template's world to the T1w's."""
    return Mapping.from_image(nib.load(anatomy.to_template))


def template_tissues(grid: Volume) -> TissueShares:
    """The template's tissues on a grid in its world."""
    template = load_template()
    gm, wm, brain = (
        Volume.of(image).averaged_on(grid) for image in (template.gm, template.wm, template.mask)
    )
    return TissueShares(gm, wm, grid.holding(np.maximum(brain.data - gm.data - wm.data, 0)))


def warped_tissues(anatomy: Anatomy, grid: Volume) -> TissueShares:
    """The subject's tissues on a grid in the template's world."""
    mapping = load_mapping(anatomy)
    own = TissueShares.from_labels(read_volume(anatomy.tissues))
    return TissueShares(*(mapping.pull(part, grid) for part in own.parts))


def _read_heads(t1w: Sequence[ImageFile]) -> tuple[list[Volume], list[Path], list[str]]:
    """The images that can be used, with their paths, and a flag for each that cannot."""
    heads, paths, errors = [], [], []
    for file in t1w:
        try:
            with blaming(file.path):
                heads.append(numerics.conform(read_volume(file.path)))
            paths.append(file.path)
        except DataError as error:
            errors.append(error)
    if not heads:
        raise errors[0]
    return heads, paths, [f"A T1w was left out. {error}" for error in errors]
