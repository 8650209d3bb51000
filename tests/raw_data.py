"""Tiny raw datasets, for the tests of finding, reading and timing."""

import json

import nibabel as nib
import numpy as np
import pybv

from eegfmri_app.bids.dataset import find_subjects
from eegfmri_app.bids.selection import Selection
from eegfmri_app.simulate.artifacts_gradient import gradient_series

NAMES = ["Fp1", "Fp2", "C3", "Cz", "C4", "Pz", "O1", "O2"]
RUN = "sub-01_task-rest"


def gradient_signal(onsets_s, duration_s, sfreq, rng, channels=3, slices=12):
    """Noise of EEG's size, (channels, samples) in volts, with an artifact at these onsets."""
    times_s = np.arange(round(duration_s * sfreq)) / sfreq
    signal = 8e-6 * rng.standard_normal((channels, times_s.size))
    if len(onsets_s):
        waves = gradient_series(times_s, np.asarray(onsets_s), slices, rng, vibration=False)
        signal += rng.uniform(0.5, 1, (channels, len(waves))) @ waves
    return signal


def write(path, text=""):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text if isinstance(text, str) else json.dumps(text), encoding="utf-8")
    return path


def write_rows(path, *rows):
    return write(path, "".join("\t".join(map(str, row)) + "\n" for row in rows))


def folder_for(root, stem, datatype):
    levels = [part for part in stem.split("_") if part.startswith(("sub-", "ses-"))]
    folder = root.joinpath(*levels, datatype)
    folder.mkdir(parents=True, exist_ok=True)
    return folder


def write_bold(root, stem=RUN, volumes=20, extension=".nii.gz", **sidecar):
    path = folder_for(root, stem, "func") / f"{stem}_bold{extension}"
    voxels = np.random.default_rng(0).integers(0, 999, (4, 4, 4, volumes), np.int16)
    nib.Nifti1Image(voxels, np.eye(4)).to_filename(path)
    write(path.with_name(f"{stem}_bold.json"), {"RepetitionTime": 1.0} | sidecar)
    return path


def write_eeg(root, stem=RUN, signal=None, names=NAMES, sfreq=500, markers=None):
    """`markers` gives the onsets, in seconds, of each Response code."""
    signal = np.zeros((len(names), 2 * sfreq)) if signal is None else signal
    events = [
        {"onset": round(onset_s * sfreq), "description": code, "type": "Response"}
        for code, onsets_s in (markers or {}).items()
        for onset_s in onsets_s
    ]
    folder = folder_for(root, stem, "eeg")
    pybv.write_brainvision(
        data=signal,
        sfreq=sfreq,
        ch_names=list(names),
        events=events or None,
        fname_base=f"{stem}_eeg",
        folder_out=folder,
        overwrite=True,
    )
    return folder / f"{stem}_eeg.vhdr"


def only_pair(root, **selection):
    (subject,) = find_subjects(root, Selection(**selection))
    (pair,) = subject.pairs
    return pair
