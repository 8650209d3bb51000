"""Templates of resting-state networks: the offline default, others by name, or the user's."""

from dataclasses import dataclass
from pathlib import Path

import nibabel as nib
import numpy as np

from eegfmri_app.arrays import Bools, Floats
from eegfmri_app.errors import MissingInputError, UsageError
from eegfmri_app.resources.atlases import load_atlas, require_in_brain
from eegfmri_app.resources.desikan import YEO_NETWORKS
from eegfmri_app.resources.fetching import fetched, read_volumes, values_at
from eegfmri_app.resources.templates import load_template
from eegfmri_app.settings.atlas import AtlasSettings, TemplateSettings

_SMITH = (
    "medial visual",
    "occipital pole visual",
    "lateral visual",
    "default mode",
    "cerebellum",
    "sensorimotor",
    "auditory",
    "executive control",
    "right frontoparietal",
    "left frontoparietal",
)
_MOST_TEMPLATES = 200


@dataclass(frozen=True, eq=False)
class NetworkTemplates:
    names: tuple[str, ...]
    masks: Bools
    """(x, y, z, networks) on the BOLD grid."""
    credit: str
    """Origin and licence, as words that can follow "matched to"."""

    def at(self, points_mni: Floats) -> Bools:
        """(networks, points) whether each point lies in each network."""
        return values_at(self.masks, load_template().grid.affine, points_mni).T


def load_networks(settings: TemplateSettings) -> NetworkTemplates:
    """Fetch or read the templates, or raise an error that says how to get them."""
    if isinstance(settings.name, Path):
        return _from_user(settings.name, settings.threshold)
    if settings.name == "desikan-yeo7":
        return _over_desikan()
    from nilearn import datasets

    names: tuple[str, ...]
    if settings.name == "smith10":
        fetcher, names = "fetch_atlas_smith_2009", _SMITH
        credit = "Smith's ten resting-state networks, fetched by nilearn (which states no licence)"
    else:
        fetcher, names = "fetch_atlas_yeo_2011", YEO_NETWORKS
        credit = "Yeo's seven networks, fetched by nilearn (MIT licence)"
    found = fetched(
        settings.name,
        lambda: getattr(datasets, fetcher)(verbose=0),
        "NILEARN_DATA",
    )
    masks = _masks(Path(found.maps), settings.threshold)
    if masks.shape[3] != len(names):
        raise MissingInputError(
            f"{found.maps} holds {masks.shape[3]} networks, not {len(names)}. "
            "Delete it and fetch it again."
        )
    return NetworkTemplates(names, masks, credit)


def _over_desikan() -> NetworkTemplates:
    atlas, grid = load_atlas(AtlasSettings()), load_template().grid
    # The label -1 picks the last row, which is in no network.
    member = np.array([*atlas.networks, ""])[:, None] == np.array(YEO_NETWORKS)
    credit = f"Yeo's seven networks, as groups of the regions of {atlas.credit}"
    return NetworkTemplates(YEO_NETWORKS, member[atlas.labels_on(grid.shape, grid.affine)], credit)


def _from_user(path: Path, threshold: float) -> NetworkTemplates:
    files = _images_in(path) if path.is_dir() else [path]
    if not files or not files[0].is_file():
        raise MissingInputError(
            f"No network template is at {path}. Give desikan-yeo7, smith10, yeo7, or the path of "
            "a NIfTI image or of a folder of masks."
        )
    if path.is_dir():
        names = [file.name.split(".nii")[0] for file in files]
        if len(set(names)) < len(names):
            names = [file.relative_to(path).as_posix() for file in files]
        masks = np.stack([_masks(file, threshold).any(axis=3) for file in files], axis=3)
    else:
        masks = _masks(path, threshold)
        names = [f"network {number + 1}" for number in range(masks.shape[3])]
    return NetworkTemplates(tuple(names), masks, f"the templates in {path.name}")


def _images_in(folder: Path) -> list[Path]:
    """One image for each network: in the folder itself, or else one level down."""
    for pattern in ("[!.]*.nii*", "*/[!.]*.nii*"):
        if files := sorted(f for f in folder.glob(pattern) if f.name.endswith((".nii", ".nii.gz"))):
            return files
    return []


def _masks(path: Path, threshold: float) -> Bools:
    """(x, y, z, networks) on the BOLD grid, from masks, maps, or one volume of labels."""
    values, affine = read_volumes(path)
    levels = np.unique(values[values > 0])
    is_labels = values.shape[3] == 1 and np.array_equal(levels, np.rint(levels))
    if (count := len(levels) if is_labels else values.shape[3]) > _MOST_TEMPLATES:
        raise UsageError(f"{path} holds {count} networks. Give at most {_MOST_TEMPLATES}.")
    least = 0.0 if is_labels or len(levels) == 1 else threshold
    used = np.argwhere((values > least).any(axis=3))
    if not used.size:
        raise UsageError(
            f"No voxel of {path} is above {least:g}; the largest value is {values.max():g}. "
            "Give masks, or lower the templates' threshold."
        )
    require_in_brain(path, nib.affines.apply_affine(affine, used))
    grid = load_template().grid
    centres_mni = nib.affines.apply_affine(grid.affine, np.indices(grid.shape).reshape(3, -1).T)
    sampled = values_at(values, affine, centres_mni).reshape(*grid.shape, -1)
    return sampled == levels if is_labels else sampled > least
