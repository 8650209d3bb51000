"""The template brain, and the registration targets of other MNI spaces.

Atlases, head models and source grids are all given in MNI coordinates, so one set of tissue maps
and one BOLD grid serve every output space: those of MNI152NLin2009aSym, which nilearn ships
(McConnell Brain Imaging Centre; free to use and copy with its notice). Only the image that a T1w
is warped to differs between spaces, and that one comes from TemplateFlow.
"""

import os
import re
import warnings
from functools import cache
from pathlib import Path

import nibabel as nib
import numpy as np
from nibabel.affines import from_matvec
from nibabel.filebasedimages import ImageFileError
from scipy import ndimage

from eegfmri_app.errors import MissingInputError, UsageError
from eegfmri_app.mri.grids import Volume
from eegfmri_app.resources.fetching import package_file

DEFAULT_SPACE = "MNI152NLin2009aSym"
GRID_MM = 3.0
# Has a voxel at the origin and is symmetric about the midline.
_GRID_SHAPE = (55, 66, 56)
_GRID_ORIGIN_MM = (-81.0, -114.0, -75.0)
_MIN_MNI_DICE = 0.85


class Template:
    """The brain in MNI coordinates. Images are RAS at 1 mm, from 0 to 1, and read on first use."""

    @property
    def t1(self) -> nib.Nifti1Image:
        """T1-weighted image of the brain, without the skull."""
        return _bundled("t1")

    @property
    def gm(self) -> nib.Nifti1Image:
        """Probability of grey matter."""
        return _bundled("gm")

    @property
    def wm(self) -> nib.Nifti1Image:
        """Probability of white matter."""
        return _bundled("wm")

    @property
    def mask(self) -> nib.Nifti1Image:
        """The brain, with its ventricles."""
        return _brain_mask()

    @property
    def grid(self) -> nib.Nifti1Image:
        """The brain mask on the 3 mm grid that all preprocessed BOLD images share."""
        return _grid()


def load_template() -> Template:
    """The template for outputs in any space. Needs neither a network nor TemplateFlow."""
    return Template()


def require_space(space: str) -> None:
    """Fetch what a warp to `space` needs, or raise an error that says how to get it."""
    if space == DEFAULT_SPACE:
        return
    if not re.fullmatch(r"[A-Za-z0-9]+", space):
        raise UsageError(
            f"--output-space {space!r} is not a template's name. Give the name alone, such as "
            "MNI152NLin2009cAsym: BOLD is always written at 3 mm."
        )
    if _stored_pair(space) is None:
        _fetch(space)
    ours = Volume.of(_grid())
    theirs = load_target(space).on(ours).data > 0
    dice = 2 * np.sum(theirs & (ours.data > 0)) / (theirs.sum() + ours.data.sum())
    if dice < _MIN_MNI_DICE:
        raise UsageError(
            f"The brain of --output-space {space} overlaps the adult MNI brain with a Dice of "
            f"{dice:.2f} (needed: {_MIN_MNI_DICE}). Atlases and head models are in MNI "
            "coordinates and would not fit it. Choose an MNI152 template."
        )


def load_target(space: str) -> Volume:
    """The T1-weighted brain of `space`, zero outside the brain, that anatomy is warped to."""
    if space == DEFAULT_SPACE:
        t1 = Volume.of(_bundled("t1"))
        return t1.holding(t1.data * Volume.of(_brain_mask()).data)
    pair = _stored_pair(space)
    if pair is None:
        raise _not_fetched(space, "it is not there")
    try:
        t1, mask = (Volume.of(nib.Nifti1Image.from_filename(path)).canonical() for path in pair)
    except (OSError, EOFError, ImageFileError) as error:
        raise _not_fetched(space, f"{pair[0].name} or its mask is damaged; delete both") from error
    return t1.holding(t1.data * (mask.on(t1).data > 0.5))


@cache
def _bundled(kind: str) -> nib.Nifti1Image:
    name = f"datasets/data/mni_icbm152_{kind}_tal_nlin_sym_09a_converted.nii.gz"
    stored = nib.Nifti1Image.from_filename(package_file("nilearn", name))
    data = stored.get_fdata(dtype=np.float32)
    return nib.Nifti1Image(data / data.max(), stored.affine)


@cache
def _brain_mask() -> nib.Nifti1Image:
    t1 = Volume.of(_bundled("t1"))
    return nib.Nifti1Image(ndimage.binary_fill_holes(t1.data > 0.2).astype(np.uint8), t1.affine)


@cache
def _grid() -> nib.Nifti1Image:
    affine = from_matvec(np.eye(3) * GRID_MM, _GRID_ORIGIN_MM)
    empty = Volume(np.zeros(_GRID_SHAPE, np.float32), affine)
    inside = Volume.of(_brain_mask()).on(empty).data > 0.5
    return empty.holding(inside).image(np.uint8)


def _home() -> Path:
    from platformdirs import user_cache_dir

    return Path(os.environ.get("TEMPLATEFLOW_HOME", user_cache_dir("templateflow")))


def _listed_pairs(space: str) -> list[tuple[Path, Path]]:
    """(T1w, brain mask) at each resolution that TemplateFlow lists, the finest first."""
    pairs = []
    for t1 in sorted((_home() / f"tpl-{space}").glob("*_T1w.nii*")):
        if match := re.fullmatch(rf"(tpl-{space}(_res-\d+)?)_T1w(\.nii(\.gz)?)", t1.name):
            mask = t1.with_name(f"{match[1]}_desc-brain_mask{match[3]}")
            if os.path.lexists(mask):
                pairs.append((t1, mask))
    return pairs


def _stored_pair(space: str) -> tuple[Path, Path] | None:
    # TemplateFlow marks what it has not downloaded by an empty file or a dangling link.
    for pair in _listed_pairs(space):
        if all(path.is_file() and path.stat().st_size > 0 for path in pair):
            return pair
    return None


def _fetch(space: str) -> None:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ResourceWarning)
            from templateflow import TemplateFlowClient

            client = TemplateFlowClient(_home())
            client.cache.ensure()
        for t1, _ in _listed_pairs(space)[:1]:
            match = re.search(r"_res-(\d+)", t1.name)
            query = {"resolution": int(match[1]) if match else None, "atlas": None}
            client.get(space, desc=None, suffix="T1w", **query)
            client.get(space, desc="brain", suffix="mask", **query)
    except (OSError, RuntimeError) as error:
        raise _not_fetched(space, f"the download failed ({type(error).__name__})") from error
    if not _listed_pairs(space):
        raise _not_fetched(space, "no T1w image with a brain mask is listed under that name")


def _not_fetched(space: str, reason: str) -> MissingInputError:
    return MissingInputError(
        f"Template {space} cannot be had from TemplateFlow's folder {_home()}: {reason}. "
        "On a machine with a network, such as a login node, run\n"
        f'  TEMPLATEFLOW_HOME="{_home()}" eegfmri-fetch {space}\n'
        f"or leave out --output-space to use {DEFAULT_SPACE}, which needs no download."
    )
