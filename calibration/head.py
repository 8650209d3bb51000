"""The coarse head that all simulated subjects share: cap, voxels, sources and regions."""

from dataclasses import dataclass
from pathlib import Path
from types import SimpleNamespace
from typing import cast

import mne
import nibabel as nib
import numpy as np
import pandas as pd

from eegfmri_app.arrays import Floats, Ints
from eegfmri_app.bids.outputs.sources import LEAD_FIELD
from eegfmri_app.resources.atlases import load_atlas
from eegfmri_app.resources.templates import load_template
from eegfmri_app.run import AlignedRun
from eegfmri_app.settings.atlas import AtlasSettings
from eegfmri_app.settings.sources import HeadSettings
from eegfmri_app.steps.forward import write_template_leadfield

SFREQ = 40.0
SPACING_MM = 18
ENTITIES = {"sub": "template"}
"""Those of the one lead field."""
_ELECTRODES = "Fp1 Fp2 F7 Fz F8 T7 C3 Cz C4 T8 P7 P3 P4 P8 O1 O2"


@dataclass(frozen=True, eq=False)
class Head:
    out_dir: Path
    """Holds the lead field, and for a moment each study's outputs."""
    info: mne.Info
    mask: nib.Nifti1Image
    voxels_mni: Floats
    sources_mni: Floats
    gain: Floats
    """(channels, sources, 3)"""
    source_networks: Ints
    """(sources,) the template network of each, or -1."""
    atlas: AtlasSettings
    """Each hemisphere's part of each of Yeo's seven networks."""


def make_head(out_dir: Path, cache_dir: Path) -> Head:
    info = mne.create_info(_ELECTRODES.split(), SFREQ, "eeg")
    info.set_montage("fsaverage_1005", verbose="ERROR")
    cap = SimpleNamespace(
        info=lambda: info,
        positions_measured=False,
        name="the simulated cap",
        out_dir=out_dir,
        eeg_entities=ENTITIES,
    )
    settings = HeadSettings(grid_spacing_mm=SPACING_MM, surface_vertices=642)
    write_template_leadfield(cast(AlignedRun, cap), settings, cache_dir)
    with np.load(LEAD_FIELD.path(out_dir, ENTITIES, kind="grid")) as stored:
        gain, sources_mni = stored["gain"], stored["positions_mni"]
    step = SPACING_MM // 3
    mask = load_template().grid.slicer[::step, ::step, ::step]
    voxels_mni = nib.affines.apply_affine(mask.affine, np.argwhere(mask.dataobj))
    atlas = _write_atlas(out_dir)
    regions = load_atlas(atlas).labels_at(sources_mni)
    return Head(out_dir, info, mask, voxels_mni, sources_mni, gain, regions // 2, atlas)


def _write_atlas(folder: Path) -> AtlasSettings:
    desikan, grid = load_atlas(AtlasSettings()), load_template().grid
    numbers, networks = pd.factorize(np.array(desikan.networks))
    merged = 1 + 2 * numbers + (desikan.centroids_mni[:, 0] > 0)
    volume = np.append(merged, 0)[desikan.labels_on(grid.shape, grid.affine)]
    rows = [(f"{side} {name}", name) for name in networks for side in ("left", "right")]
    table = pd.DataFrame(rows, range(1, len(rows) + 1), ["name", "network"])
    settings = AtlasSettings(name=folder / "atlas.nii", labels=folder / "atlas.tsv")
    nib.Nifti1Image(volume.astype(np.int16), grid.affine).to_filename(settings.name)
    table.to_csv(settings.labels, sep="\t", index_label="index")
    return settings
