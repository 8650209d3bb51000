"""Confounds from movement and from the images themselves, under fMRIPrep's names."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, ndimage

from eegfmri_app.arrays import Bools, Floats
from eegfmri_app.mri.coregister import TissueShares
from eegfmri_app.mri.denoise import MOTION, filter_terms
from eegfmri_app.mri.realign import HEAD_RADIUS_MM

Columns = dict[str, Floats]
HIGH_PASS_HZ = 1 / 128
_COMPONENTS = 5
_FEWEST_VOXELS = 5


@dataclass(frozen=True)
class Compartments:
    """Each (voxels,), over the voxels of a run's mask."""

    grey_share: Floats
    white: Bools
    ventricles: Bools
    edge: Bools

    @classmethod
    def of(cls, own: TissueShares, template: TissueShares, mask: Bools) -> "Compartments":
        """From the subject's and the template's tissues on the BOLD grid.

        Both must agree on white matter and ventricles, and white matter is eroded, so that
        regressing their signals does not take grey matter's with it.
        """
        brain = template.brain.data > 0.5
        white = ndimage.binary_erosion(own.wm.data > 0.6) & (own.wm.data > 0.9)
        deep = ndimage.binary_erosion(brain, iterations=7)
        ventricles = deep & (own.csf.data > 0.8) & (template.csf.data > 0.6)
        return cls(
            grey_share=own.gm.data[mask],
            white=(white & (template.wm.data > 0.8))[mask],
            ventricles=ventricles[mask],
            edge=~ndimage.binary_erosion(mask)[mask],
        )


def motion_columns(motion: Floats) -> Columns:
    """The 24 motion terms and framewise displacement, from (volumes, 6) in mm and radians."""
    columns: Columns = {}
    for name, values in zip(MOTION, motion.T, strict=True):
        columns |= expanded(name, values)
    steps = np.abs(np.diff(motion, axis=0, prepend=np.nan))
    displacement = steps[:, :3].sum(axis=1) + HEAD_RADIUS_MM * steps[:, 3:].sum(axis=1)
    return columns | {"framewise_displacement": displacement}


def expanded(name: str, values: Floats) -> Columns:
    """A series, its backward difference, and the squares of both."""
    steps = np.diff(values, prepend=np.nan)
    return {
        name: values,
        f"{name}_derivative1": steps,
        f"{name}_power2": values**2,
        f"{name}_derivative1_power2": steps**2,
    }


def image_columns(series: Floats, parts: Compartments, tr_s: float, non_steady: int) -> Columns:
    """Means, DVARS, cosines and CompCor of (volumes, voxels). A tissue out of view has none."""
    columns = expanded("global_signal", series.mean(axis=1, dtype=float))
    columns |= dvars_columns(series, non_steady)
    cosines = filter_terms(len(series) - non_steady, tr_s, HIGH_PASS_HZ)
    columns |= _after(non_steady, "cosine", cosines / np.sqrt(len(cosines)))
    tissues = {"w": parts.white, "c": parts.ventricles, "a": parts.white | parts.ventricles}
    for letter, name in (("w", "white_matter"), ("c", "csf"), ("a", None)):
        voxels = series[:, tissues[letter]]
        if voxels.shape[1] >= _FEWEST_VOXELS:
            if name:
                columns |= expanded(name, voxels.mean(axis=1, dtype=float))
            found = compcor(voxels[non_steady:], cosines)
            columns |= _after(non_steady, f"{letter}_comp_cor_", found)
    return columns


def dvars_columns(series: Floats, non_steady: int) -> Columns:
    """RMS change between volumes, for a median of 1000; and over its expected value (Nichols)."""
    squares, expected = np.zeros(len(series) - 1), []
    for start in range(0, series.shape[1], 4096):
        block = series[:, start : start + 4096]
        squares += np.sum(np.diff(block, axis=0) ** 2, axis=1, dtype=float)
        steady = block[non_steady:] - block[non_steady:].mean(axis=0)
        ordered = np.sort(steady, axis=0)
        spread = (ordered[3 * (len(ordered) - 1) // 4] - ordered[(len(ordered) - 1) // 4]) / 1.349
        lag_one = np.sum(steady[1:] * steady[:-1], axis=0) / (np.sum(steady**2, axis=0) + 1e-30)
        expected.append(np.sqrt(2 * (1 - lag_one)) * spread)
    rms = np.concatenate([[np.nan], np.sqrt(squares / series.shape[1])])
    return {
        "dvars": 1000 * rms / np.median(series[non_steady:].mean(axis=0)),
        "std_dvars": rms / max(np.concatenate(expected).mean(), 1e-30),
    }


def compcor(voxels: Floats, cosines: Floats) -> Floats:
    """(volumes, components): the leading components of high-passed, standardised voxels."""
    residual = voxels - voxels.mean(axis=0, dtype=float)
    residual -= cosines @ (cosines.T @ residual) / len(cosines)
    residual /= np.maximum(residual.std(axis=0), 1e-30)
    count = min(_COMPONENTS, len(residual) - cosines.shape[1] - 1, residual.shape[1])
    last = len(residual) - 1
    vectors = linalg.eigh(residual @ residual.T, subset_by_index=(last - count + 1, last))[1]
    vectors = vectors[:, ::-1]
    return vectors * np.where(vectors.T @ residual.mean(axis=1) < 0, -1, 1)


def spike_columns(prefix: str, marked: Bools) -> Columns:
    """For each marked volume, a column that is 1 there and 0 elsewhere."""
    volumes = np.arange(len(marked))
    return {f"{prefix}{k:02d}": (volumes == v) * 1.0 for k, v in enumerate(volumes[marked])}


def numbered(prefix: str, values: Floats) -> Columns:
    """A column for each of (volumes, terms)."""
    return {f"{prefix}{index:02d}": column for index, column in enumerate(values.T)}


def _after(non_steady: int, prefix: str, values: Floats) -> Columns:
    return numbered(prefix, np.pad(values, ((non_steady, 0), (0, 0))))
