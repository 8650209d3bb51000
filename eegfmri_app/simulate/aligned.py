"""Simulated studies as aligned runs, with no artifacts to remove and no images to register."""

from pathlib import Path

import nibabel as nib
import numpy as np
import pandas as pd
import pybv

from eegfmri_app.arrays import Floats
from eegfmri_app.bids.naming import Output
from eegfmri_app.bids.writing import whole_files, write_arrays, write_image, write_table
from eegfmri_app.mri.denoise import MOTION
from eegfmri_app.resources.templates import DEFAULT_SPACE, load_template
from eegfmri_app.run import AlignedRun
from eegfmri_app.simulate.bold import blob_signal, bold_noise, head_motion
from eegfmri_app.simulate.scalp import cap, scalp_eeg
from eegfmri_app.simulate.scene import LEAD_S, SFREQ, Activity, Scene, grow, random_stream
from eegfmri_app.simulate.study import Study
from eegfmri_app.steps.align import Scan, Unaligned, write_aligned_run
from eegfmri_app.steps.forward import write_template_leadfield
from eegfmri_app.steps.records import CleanEeg, Confounds, PreprocBold

_EEG = Output("eeg", "desc-clean_eeg.vhdr", "Simulated EEG.")
_BOLD = Output("func", "desc-preproc_bold.nii", "Simulated BOLD.")
_MASK = Output("func", "desc-brain_mask.nii", "The template's brain.")
_CONFOUNDS = Output("func", "desc-confounds_timeseries.tsv", "Simulated confounds.")
_TRUTH = Output("aligned", "truth.npz", "What was planted.")


def write_aligned_study(
    out_dir: Path, study: Study, voxel_mm: int = 6, cache_dir: Path | None = None
) -> list[AlignedRun]:
    """Write all runs of a study, with template lead fields, which `cache_dir` can share.

    `voxel_mm` is a multiple of 3; 6 is eight times as cheap.
    """
    runs = []
    for subject in range(1, study.subjects + 1):
        for scene in study.scenes(subject):
            activity = grow(study.plants, scene, study.seed, study.coupled)
            entities, events = study.entities(scene), scene.events
            eeg, scan = _write_eeg(out_dir, study, scene, activity), None
            if scene.task in study.tasks:
                scan = _write_scan(out_dir, study, scene, activity, voxel_mm)
            parts = Unaligned(entities, entities, DEFAULT_SPACE, eeg, scan, events, {}, ())
            runs.append(write_aligned_run(parts, out_dir, None))
            write_template_leadfield(runs[-1], cache_dir=cache_dir)
            write_arrays(_TRUTH.path(out_dir, entities), activity.truth, {"Simulated": True})
    return runs


def planted(run: AlignedRun) -> dict[str, Floats]:
    """The `truth` of the plants of a run that `write_aligned_study` wrote."""
    with np.load(_TRUTH.path(run.out_dir, run.entities)) as stored:
        return dict(stored)


def _write_eeg(out_dir: Path, study: Study, scene: Scene, activity: Activity) -> CleanEeg:
    rng = random_stream(study.seed, scene, "eeg")
    data = scalp_eeg(activity.dipoles, scene.times_s.size, study.channels, rng)
    bad_start_s = LEAD_S + rng.uniform(0.2, 0.8) * scene.volumes * scene.tr_s
    if scene.task not in study.tasks:  # its run time starts with the recording
        data = data[:, round(LEAD_S * SFREQ) : round((LEAD_S + scene.volumes * scene.tr_s) * SFREQ)]
    bad = data[:, round(bad_start_s * SFREQ) : round((bad_start_s + 1.5) * SFREQ)]
    bad += 2e-4 * rng.standard_normal(bad.shape)
    path, info = _EEG.path(out_dir, study.entities(scene)), cap(study.channels)
    with whole_files(path.parent) as staging:
        pybv.write_brainvision(
            data=data - data.mean(axis=0),
            sfreq=SFREQ,
            ch_names=info.ch_names,
            fname_base=path.stem,
            folder_out=staging,
        )
    segments_s = np.array([[bad_start_s - 0.1, bad_start_s + 1.6]])
    return CleanEeg(path, info, False, study.channels - 1, segments_s, np.empty(0))


def _write_scan(
    out_dir: Path, study: Study, scene: Scene, activity: Activity, voxel_mm: int
) -> Scan:
    rng, entities = random_stream(study.seed, scene, "bold"), study.entities(scene)
    step = voxel_mm // 3
    grid = load_template().grid.slicer[::step, ::step, ::step]
    mask = np.asanyarray(grid.dataobj) > 0
    points_mni = nib.affines.apply_affine(grid.affine, np.argwhere(mask))
    onsets_s = np.arange(scene.volumes) * scene.tr_s
    percent = bold_noise(mask.shape, voxel_mm, scene, rng)[:, mask]
    percent += blob_signal(activity.blobs, points_mni, scene, onsets_s + scene.tr_s / 2)
    data = np.zeros((*mask.shape, scene.volumes), np.float32)
    data[mask] = 1000 + 10 * percent.T
    sidecar = {"RepetitionTime": scene.tr_s, "Simulated": True}
    bold = PreprocBold(
        write_image(_BOLD.path(out_dir, entities), nib.Nifti1Image(data, grid.affine), sidecar),
        write_image(_MASK.path(out_dir, entities), grid, {"Type": "Brain"}),
        DEFAULT_SPACE,
        scene.tr_s,
        scene.tr_s / 2,
    )
    motion = head_motion(scene.volumes, rng)
    table = pd.DataFrame(motion, columns=list(MOTION))
    steps_mm = np.abs(np.diff(motion, axis=0, prepend=np.nan)) * [1, 1, 1, 50, 50, 50]
    table["framewise_displacement"] = steps_mm.sum(axis=1)
    table["dvars"] = np.sqrt(np.square(np.diff(percent, axis=0, prepend=np.nan)).mean(axis=1))
    table["global_signal"] = percent.mean(axis=1)
    table["white_matter"], table["csf"] = rng.standard_normal((2, scene.volumes))
    path = write_table(_CONFOUNDS.path(out_dir, entities), table, {"Simulated": True})
    usable = ~(table["framewise_displacement"].to_numpy() > 1.0)
    return Scan(bold, Confounds(path, usable), LEAD_S + onsets_s)
