"""Real BOLD, fitted as `power` fits it, with regressors from other people's real EEG.

`python -m calibration.real_noise FOLDER` keeps the preprocessed run in FOLDER.
"""

import json
import os
import sys
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from types import SimpleNamespace
from typing import cast

import mne
import nibabel as nib
import numpy as np
import pandas as pd
from scipy import special

from calibration.tables import markdown
from eegfmri_app.analyses.bold import BoldSeries, load_bold
from eegfmri_app.analyses.power.method import mean_spectra, spectral_measures
from eegfmri_app.analyses.power.settings import Settings
from eegfmri_app.arrays import Bools, Floats
from eegfmri_app.bids.records import BoldFiles, ImageFile
from eegfmri_app.bids.writing import read_written_table, write_json
from eegfmri_app.mri.denoise import residual_basis, unflagged_volumes
from eegfmri_app.resources.templates import DEFAULT_SPACE
from eegfmri_app.run import AlignedRun
from eegfmri_app.settings.mri import MriSettings
from eegfmri_app.stats import glm, hrf, stimulus
from eegfmri_app.steps.bold import preprocess_bold
from eegfmri_app.steps.confounds import compute_confounds

DATA = Path(os.environ.get("EEGFMRI_TEST_DATA", Path(__file__).parents[2] / "shared")) / "data"
LEVELS = (0.05, 0.01, 0.001)
_RUN = "studyforrest/sub-02/func/sub-02_task-oneback_run-1"
_VOLUMES, _TR_S, _LEAD = 156, 2.0, 16
_TIMES_S = (np.arange(_VOLUMES) + 0.5) * _TR_S
_VOXELS = 2000


def real_bold(data: Path, folder: Path) -> BoldSeries:
    """The run as `power` loads it, after preprocessing without its T1w."""
    record = folder / "files.json"
    if not record.exists():
        sidecar = json.loads((data / f"{_RUN}_bold.json").read_text())
        echoes = (ImageFile(data / f"{_RUN}_bold.nii.gz", sidecar),)
        raw = BoldFiles({"sub": "02", "task": "oneback"}, echoes, _TR_S, _VOLUMES)
        bold = preprocess_bold(raw, None, DEFAULT_SPACE, MriSettings(), [], 0, folder)
        table = compute_confounds(raw, bold, None, None, None, MriSettings(), [], 0, folder).path
        paths = {"bold": bold.path, "mask": bold.mask, "confounds": table}
        write_json(record, {role: path.relative_to(folder) for role, path in paths.items()})
    files = {role: folder / name for role, name in json.loads(record.read_text()).items()}
    confounds = read_written_table(files["confounds"])
    run = SimpleNamespace(
        files=files,
        volumes=_VOLUMES,
        tr_s=_TR_S,
        bold_usable=unflagged_volumes(confounds),
        mask=lambda: nib.load(files["mask"]),
        confounds=lambda: confounds,
    )
    return load_bold(cast(AlignedRun, run), Settings().denoise)


def real_regressors(data: Path, count: int, rng: np.random.Generator) -> Iterator[hrf.Convolved]:
    """`count` sets of `power`'s regressors. Each has its own electrodes and order of recordings."""
    paths = sorted((data / "eegbci").glob("*.edf"))
    raws = [mne.io.read_raw_edf(path, verbose="ERROR") for path in paths]
    sfreq, recordings = raws[0].info["sfreq"], [raw.get_data() for raw in raws]
    length, epochs = round(_TR_S * sfreq), _LEAD + _VOLUMES
    for _ in range(count):
        electrodes = rng.choice(len(recordings[0]), rng.choice([1, 4, 16]), replace=False)
        parts = []
        for index in rng.permutation(len(recordings)):
            recorded = recordings[index].any(axis=0)  # The files end in zeros.
            eeg = (recordings[index][electrodes] - recordings[index].mean(axis=0))[:, recorded]
            starts = np.arange(rng.integers(length), eeg.shape[1] - length, length)
            spectra = mean_spectra(eeg, np.ones(eeg.shape[1], bool), starts, length)
            measures = spectral_measures(spectra, np.fft.rfftfreq(length, 1 / sfreq), Settings())
            parts.append(measures / np.median(measures, axis=0))  # no steps between recordings
        joined = np.vstack(parts)
        values = np.roll(joined, rng.integers(len(joined)), axis=0)[:epochs]
        centres_s = (np.arange(epochs) - _LEAD + 0.5) * _TR_S
        yield hrf.convolve_epochs(values, np.ones(epochs, bool), centres_s, _TIMES_S)


def _least_squares_z(series: Floats, regressors: Floats, nuisance: Floats, usable: Bools) -> Floats:
    """What taking the noise for white would give."""
    basis = residual_basis(nuisance, usable)
    x, y = (basis.T @ each[usable] for each in (regressors, series))
    r, dof = (x / np.linalg.norm(x, axis=0)).T @ (y / np.linalg.norm(y, axis=0)), len(x) - 1
    return glm.t_to_z(r * np.sqrt(dof / (1 - r**2)), dof)


def false_positives(data: Path, folder: Path, sets: int, seed: int = 0) -> dict[str, Floats]:
    """For each model, (sets, regressors, `LEVELS`) the share of voxels that pass, two-sided."""
    bold, rng = real_bold(data, folder), np.random.default_rng(seed)
    events = pd.read_csv(data / f"{_RUN}_events.tsv", sep="\t")
    adjusted = np.hstack([bold.nuisance, stimulus.task_adjustment(events, _TIMES_S)])
    limits, shares = -special.ndtri(np.array(LEVELS) / 2), defaultdict(list)
    for convolved in real_regressors(data, sets, rng):
        series = bold.series[:, rng.choice(bold.series.shape[1], _VOXELS, replace=False)]
        x, usable = convolved.values, bold.usable & convolved.usable
        maps = {
            "task regressed out": glm.fit_each(series, x, adjusted, usable).z,
            "task left in": glm.fit_each(series, x, bold.nuisance, usable).z,
            "no prewhitening, for comparison": _least_squares_z(series, x, adjusted, usable),
        }
        for name, z in maps.items():
            shares[name].append((np.abs(z)[..., None] > limits).mean(axis=1))
    return {name: np.array(values) for name, values in shares.items()}


def real_noise_table(folder: Path, sets: int = 100) -> str:
    rows = []
    for name, shares in false_positives(DATA, folder, sets).items():
        by_set = 100 * shares.mean(axis=1)
        errors = by_set.std(axis=0, ddof=1) / np.sqrt(sets)
        rates = [f"{m:.2f} ± {e:.2f}" for m, e in zip(by_set.mean(axis=0), errors, strict=True)]
        rows.append((name, *rates, f"{100 * np.quantile(shares[..., 0], 0.95):.0f}"))
    return markdown(("model", *(f"p < {p:g}" for p in LEVELS), "worst map in 20"), rows)


if __name__ == "__main__":
    print(real_noise_table(Path(sys.argv[1])))
