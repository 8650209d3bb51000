"""Choose and build the head model that a subject's runs share."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from eegfmri_app.arrays import Floats
from eegfmri_app.errors import DataError
from eegfmri_app.mri import anatomy as brain
from eegfmri_app.mri.checks import MIN_WARP_FIT
from eegfmri_app.mri.grids import Volume
from eegfmri_app.mri.warps import Warp
from eegfmri_app.report.sources_head import head_section
from eegfmri_app.resources import head as template
from eegfmri_app.resources.templates import load_template
from eegfmri_app.settings.sources import HeadSettings
from eegfmri_app.sources.bem import LAYERS
from eegfmri_app.sources.cortex import Hemisphere
from eegfmri_app.sources.segment import outline, segment_head
from eegfmri_app.sources.shells import Shells
from eegfmri_app.sources.tissues import Tissues, fill_shells
from eegfmri_app.steps import head_labels
from eegfmri_app.steps.anatomy import load_warp
from eegfmri_app.steps.head_files import HeadModel, write_head
from eegfmri_app.steps.head_labels import LabelTable
from eegfmri_app.steps.head_surfaces import SurfaceFiles, find_surfaces, read_surfaces
from eegfmri_app.steps.head_template import place_sources, warped_shells
from eegfmri_app.steps.images import read_volume
from eegfmri_app.steps.records import Anatomy


@dataclass(frozen=True)
class HeadInputs:
    """The files that a head may be made from, beside the anatomy."""

    label_image: Path | None
    label_template: Path | None
    label_table: Path | None
    """Named here so that the head is made again when it changes."""
    surfaces: tuple[SurfaceFiles, ...]

    @classmethod
    def find(cls, label: str, settings: HeadSettings, fmriprep_root: Path | None) -> "HeadInputs":
        image, table = settings.label_image, settings.label_table
        return cls(
            Path(str(image).replace("{subject}", label)) if image else None,
            settings.label_template,
            table if isinstance(table, Path) else None,
            find_surfaces(fmriprep_root, label) if fmriprep_root else (),
        )


@dataclass(frozen=True)
class _Subject:
    anatomy: Anatomy

    @cached_property
    def warp(self) -> Warp:
        return load_warp(self.anatomy)

    @cached_property
    def t1w(self) -> Volume:
        return read_volume(self.anatomy.t1w)

    @cached_property
    def labels(self) -> Volume:
        return read_volume(self.anatomy.tissues)

    def mask(self, *labels: int) -> Volume:
        return self.labels.holding(np.isin(self.labels.data, labels).astype(np.float32))


@dataclass(frozen=True)
class _Choice:
    name: str
    origin: str
    """Completes "The head model is ..."."""
    shells: Shells
    tissues: Tissues | None
    subject: _Subject | None = None
    """None for a head in the template's frame."""
    quality: dict[str, float] = field(default_factory=dict)


@threadpool_limits.wrap(limits=1)
def build_head(
    label: str,
    anatomy: Anatomy | None,
    inputs: HeadInputs,
    settings: HeadSettings,
    out_dir: Path,
    cache_dir: Path | None = None,
) -> HeadModel:
    """Write the head model and its report section, which says which head it is and why."""
    table = head_labels.read_label_table(settings)
    choice, reason, flags = _choose(label, anatomy, inputs, table, settings, cache_dir)
    subject, tissues = choice.subject, choice.tissues
    hemispheres = _own_cortex(subject, inputs.surfaces, flags)
    warp = subject.warp if subject else None
    head = place_sources(choice.shells, settings, tissues, warp, hemispheres)
    names = tissues.names if tissues else {}
    sigmas = {name: table.conductivities[name] for name in names.values() or LAYERS}

    background = subject.t1w if subject else Volume.of(load_template().t1)
    section = head_section(head, choice.origin, reason, sigmas, settings, background.sample)
    cortex = "the subject's own" if hemispheres else "fsaverage's"
    section.add_text(f"The cortical surface is {cortex}.")
    section.attention += flags
    if choice.quality:
        checks = (f"{name.replace('_', ' ')}: {v:.3g}" for name, v in choice.quality.items())
        section.add_text(f"Checks: {'; '.join(checks)}.")
    sidecar: dict[str, object] = {
        "HeadModel": choice.name,
        "Reason": reason,
        "Frame": "T1w" if subject else "MNI152",
        "Cortex": cortex,
        "Conductivities": sigmas,
    }
    geometry, labels = write_head(head, out_dir, {"sub": label}, sidecar)
    section.save(out_dir, {"sub": label})
    described = f"{choice.name}, {'FEM' if tissues else 'BEM'}"
    quality: dict[str, float | str] = {"head_model": described, **choice.quality}
    return HeadModel(choice.name, geometry, labels, names, sigmas, quality, tuple(flags))


def _choose(
    label: str,
    anatomy: Anatomy | None,
    inputs: HeadInputs,
    table: LabelTable,
    settings: HeadSettings,
    cache_dir: Path | None,
) -> tuple[_Choice, str, list[str]]:
    """The head, a sentence on why it is that one, and flags."""
    flags: list[str] = []
    reason = "The settings ask for a template."
    if settings.model != "template":
        try:
            subject = _usable(anatomy)
            own = _own_head(subject, inputs, table, settings, cache_dir, flags)
            return own, "It passed its checks.", flags
        except DataError as error:
            if settings.model == "individual":
                raise DataError(
                    f"sub-{label} can have no individual head. {error} "
                    "--head-model auto would use the template."
                ) from error
            reason = f"An individual head could not be made. {error}"
            if anatomy is not None:
                flags.append(f"The template head is used. {error}")
    if inputs.label_template:
        return _labelled_template(inputs.label_template, None, table, cache_dir), reason, flags
    shells, tissues = template.template_head(), None
    if settings.solver == "fem":
        grey, white = Volume.of(load_template().gm), Volume.of(load_template().wm)
        tissues = fill_shells(shells, grey.sample, white.sample)
    return _Choice("template", "the template head (fsaverage)", shells, tissues), reason, flags


def _usable(anatomy: Anatomy | None) -> _Subject:
    if anatomy is None:
        raise DataError("There is no usable T1w.")
    if float(anatomy.quality.get("warp_fit", 1.0)) < MIN_WARP_FIT:
        raise DataError(f"The warp of {anatomy.t1w.name} to the template failed.")
    return _Subject(anatomy)


def _own_head(
    subject: _Subject,
    inputs: HeadInputs,
    table: LabelTable,
    settings: HeadSettings,
    cache_dir: Path | None,
    flags: list[str],
) -> _Choice:
    if inputs.label_template:
        return _labelled_template(inputs.label_template, subject, table, cache_dir)
    if path := inputs.label_image:
        try:
            if not path.is_file():
                raise DataError(f"There is no label image {path}.")
            labels = head_labels.read_labels(path, table)
            origin = "the subject's label image"
            return _labelled("subject's labels", origin, path, labels, np.asarray, subject, table)
        except DataError as error:
            if settings.model == "individual":
                raise
            flags.append(f"The label image is not used. {error}")
    return _segmented(subject, settings)


def _segmented(subject: _Subject, settings: HeadSettings) -> _Choice:
    name = subject.anatomy.t1w.name
    if subject.anatomy.skull_stripped:
        raise DataError(f"{name} has been skull-stripped.")
    t1w = subject.t1w.blurred(1.0)
    found = segment_head(
        t1w.holding(t1w.data / np.median(t1w.data[subject.labels.data == brain.GM])).sample,
        subject.mask(brain.GM, brain.WM).sample,
        warped_shells(subject.warp),
        subject.warp.points_to_t1w(template.template_fiducials()),
    )
    if problem := found.problem():
        raise DataError(f"In {name}, {problem}.")
    tissues = None
    if settings.solver != "bem":
        grey, white = subject.mask(brain.GM), subject.mask(brain.WM)
        tissues = fill_shells(found.shells, grey.sample, white.sample)
    quality = {
        "scalp_seen_share": found.scalp_seen,
        "skull_seen_share": found.skull_seen,
        "skull_thickness_mm": found.skull_mm,
        "scalp_thickness_mm": found.scalp_mm,
    }
    origin = "the subject's own head, segmented from the T1w"
    return _Choice("individual", origin, found.shells, tissues, subject, quality)


def _labelled_template(
    path: Path, subject: _Subject | None, table: LabelTable, cache_dir: Path | None
) -> _Choice:
    labels = head_labels.read_labels(path, table)
    mapping = head_labels.register_labels(path, labels, table, cache_dir)

    def to_labels(points_mm: Floats) -> Floats:
        return mapping(subject.warp.points_to_template(points_mm) if subject else points_mm)

    origin = f"the labelled head {path.name}, warped to the {'T1w' if subject else 'template'}"
    name = "warped labels" if subject else "labelled template"
    return _labelled(name, origin, path, labels, to_labels, subject, table)


def _labelled(
    name: str,
    origin: str,
    path: Path,
    labels: Volume,
    to_labels: Callable[[Floats], Floats],
    subject: _Subject | None,
    table: LabelTable,
) -> _Choice:
    guide = warped_shells(subject.warp) if subject else template.template_head()
    tissues = head_labels.resample_labels(labels, table, guide, to_labels)
    if subject:
        both, white = subject.mask(brain.GM, brain.WM), subject.mask(brain.WM)
    else:
        white = Volume.of(load_template().wm)
        both = white.holding(white.data + Volume.of(load_template().gm).data)
    dice = head_labels.check_labels(path, tissues, both, white)
    conducts = [index for index, tissue in tissues.names.items() if table.conductivities[tissue]]
    shells = outline(lambda points: np.isin(tissues.at(points), conducts), guide)
    head_labels.check_cover(path, tissues, shells, table)
    return _Choice(name, origin, shells, tissues, subject, {"labelled_brain_dice": dice})


def _own_cortex(
    subject: _Subject | None, files: tuple[SurfaceFiles, ...], flags: list[str]
) -> list[Hemisphere] | None:
    if subject is None or not files:
        return None
    try:
        return read_surfaces(files, subject.mask(brain.GM))
    except DataError as error:
        flags.append(f"fsaverage's cortex is used in place of the subject's. {error}")
        return None
