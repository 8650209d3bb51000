"""Where the template's points lie in a run's reference volume, and how sure that is."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from eegfmri_app.arrays import Floats
from eegfmri_app.bids.records import BoldFiles
from eegfmri_app.errors import DataError
from eegfmri_app.mri import coregister
from eegfmri_app.mri.anatomy import Target
from eegfmri_app.mri.checks import Check
from eegfmri_app.mri.coregister import TissueShares
from eegfmri_app.mri.grids import Volume, flattened, transform
from eegfmri_app.resources.templates import load_target
from eegfmri_app.steps.anatomy import load_mapping, template_tissues
from eegfmri_app.steps.fieldmap import Correction, estimate_distortion
from eegfmri_app.steps.images import read_volume
from eegfmri_app.steps.records import Anatomy

# A fit that falls by more than this after the correction points to a wrong sign or readout time.
_WORSE_FIT = 0.03


@dataclass(frozen=True)
class Placement:
    template_to_reference: Callable[[Floats], Floats]
    check: Check
    images: dict[str, Volume]
    """For the report, by title, in the world of `tissues`."""
    tissues: TissueShares
    correction: Correction | None = None
    flags: tuple[str, ...] = ()


def place(
    bold: BoldFiles,
    reference: Volume,
    anatomy: Anatomy | None,
    space: str,
    use_fieldmaps: bool,
    seed: int,
) -> Placement:
    """Register the reference, corrected for distortion if a field map can be used."""

    def register(image: Volume) -> Placement:
        return _by_anatomy(image, anatomy, seed) if anatomy else _directly(image, space, seed)

    plain = register(reference)
    if not (use_fieldmaps and bold.fieldmaps):
        return plain
    try:
        correction = estimate_distortion(bold, reference, seed)
    except DataError as error:
        flag = f"Distortion was not corrected, as the field maps cannot be used: {error}."
        return replace(plain, flags=(*plain.flags, flag))
    corrected = register(correction.distortion.undo(reference))
    before, after = plain.check.fit, corrected.check.fit
    if after < before - _WORSE_FIT:
        flag = (
            f"Distortion was not corrected: the field map lowered the registration's fit from "
            f"{before:.2f} to {after:.2f}. Check PhaseEncodingDirection and the readout time."
        )
        return replace(plain, flags=(*plain.flags, flag))
    uncorrected = {f"Before distortion correction (fit {before:.2f})": plain.images["BOLD"]}
    return replace(corrected, images=uncorrected | corrected.images, correction=correction)


def _by_anatomy(reference: Volume, anatomy: Anatomy, seed: int) -> Placement:
    t1w, mapping = read_volume(anatomy.t1w), load_mapping(anatomy)
    tissues = TissueShares.from_labels(read_volume(anatomy.tissues))
    found = coregister.to_anatomy(reference, t1w, tissues, seed)
    back = np.linalg.inv(found.matrix)
    return Placement(
        template_to_reference=lambda points: transform(back, mapping(points)),
        check=Check.of_bold(found.fit, has_t1w=True),
        images={"BOLD": flattened(reference).moved(found.matrix), "T1w": t1w},
        tissues=tissues,
    )


def _directly(reference: Volume, space: str, seed: int) -> Placement:
    target = Target.of(load_target(space))
    tissues = template_tissues(target.fine)
    mapping = coregister.to_template(reference, target, tissues, seed)
    warped = mapping.pull(flattened(reference), target.fine)
    return Placement(
        template_to_reference=mapping,
        check=Check.of_bold(coregister.tissue_fit(warped, tissues), has_t1w=False),
        images={"BOLD": warped, "Template": target.fine},
        tissues=tissues,
    )
