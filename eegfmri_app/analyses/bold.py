"""A run's BOLD as the analyses take it: voxel series in percent, with their nuisance model."""

from dataclasses import dataclass

import nibabel as nib
import numpy as np

from eegfmri_app.arrays import Bools, Floats
from eegfmri_app.mri.denoise import describe, nuisance_matrix, usable_volumes
from eegfmri_app.mri.smoothing import smooth
from eegfmri_app.run import AlignedRun
from eegfmri_app.settings.mri import DenoiseSettings


@dataclass(frozen=True)
class BoldSeries:
    series: Floats
    """(volumes, voxels in `mask`) float32 percent change, smoothed but not yet denoised."""
    mask: Bools
    affine: Floats
    nuisance: Floats
    """(volumes, terms) constant, filter and confounds: for `denoise` or `fit_models`."""
    usable: Bools
    """(volumes,) the run's own mask, less what the strategy censors."""
    description: str


def load_bold(run: AlignedRun, settings: DenoiseSettings, mask: Bools | None = None) -> BoldSeries:
    """Read the voxels of `mask`, by default the run's own. It must lie within the run's own."""
    image = nib.load(run.files["bold"], keep_file_open=True)
    if mask is None:
        mask = np.asanyarray(run.mask().dataobj) > 0
    series = np.empty((run.volumes, int(mask.sum())), np.float32)
    for start in range(0, run.volumes, 50):
        series[start : start + 50] = image.dataobj[..., start : start + 50][mask].T
    confounds = run.confounds()
    usable = run.bold_usable & usable_volumes(confounds, settings)
    voxel_mm = nib.affines.voxel_sizes(image.affine)
    series = smooth(series, mask, voxel_mm, settings.resolved().smoothing_fwhm_mm)
    means = series.mean(axis=0, where=run.bold_usable[:, None], dtype=float).astype(np.float32)
    series -= means
    series *= np.divide(100, means, out=np.zeros_like(means), where=means > 0)
    nuisance = nuisance_matrix(confounds, run.tr_s, settings)
    return BoldSeries(series, mask, image.affine, nuisance, usable, describe(confounds, settings))


def shared_mask(runs: tuple[AlignedRun, ...]) -> Bools:
    """The voxels that all runs cover."""
    return np.all([np.asanyarray(run.mask().dataobj) > 0 for run in runs], axis=0)
