"""A simulated study as a raw BIDS dataset."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pybv
from scipy import signal

from eegfmri_app import __version__
from eegfmri_app.bids.naming import Output
from eegfmri_app.bids.writing import (
    whole,
    whole_files,
    write_image,
    write_json,
    write_sidecar,
    write_table,
    write_text,
)
from eegfmri_app.eeg.channels import electrode_positions
from eegfmri_app.simulate import images
from eegfmri_app.simulate.artifacts import add_scanner_artifacts
from eegfmri_app.simulate.scalp import cap, scalp_eeg
from eegfmri_app.simulate.scene import LEAD_S, SFREQ, Activity, Scene, grow, random_stream
from eegfmri_app.simulate.study import Study

_T1W = Output("anat", "T1w.nii.gz", "The anatomy.")
_BOLD = Output("func", "bold.nii.gz", "The BOLD run.")
_EVENTS = Output("func", "events.tsv", "The task.")
_EEG = Output("eeg", "eeg.vhdr", "The EEG.")
_EEG_EVENTS = Output("eeg", "events.tsv", "The task, with the scanner off.")
_CHANNELS = Output("eeg", "channels.tsv", "The EEG's channels.")
TRUTH = Output("eeg", "truth.npz", "What was planted. It lies under `sourcedata`.")
DRIFT_HZ = 0.12
_RAW_SFREQ = 1000
_DUMMY_VOLUMES = 2
_README = """\
This study is simulated: no person was scanned. `python -m eegfmri_app.simulate` made it, with
seed {seed}. Rhythms in the EEG {link} the BOLD signal at their sources, and both follow the task.
`sourcedata` holds the planted time courses.
"""


def write_description(root: Path, study: Study) -> None:
    description = {
        "Name": "Simulated EEG-fMRI study",
        "BIDSVersion": "1.10.0",
        "DatasetType": "raw",
        "GeneratedBy": [{"Name": "eegfmri-app", "Version": __version__}],
    }
    write_json(root / "dataset_description.json", description)
    link = "drive" if study.coupled else "are independent of"
    write_text(root / "README", _README.format(seed=study.seed, link=link))


def write_subject(root: Path, study: Study, subject: int) -> None:
    rng = np.random.default_rng([study.seed, subject])
    shape, path = images.HeadShape.draw(rng), _T1W.path(root, {"sub": f"{subject:02d}"})
    write_image(path, images.t1w_image(shape, rng), {"MagneticFieldStrength": 3})
    for scene in (replace(each, drift_hz=DRIFT_HZ) for each in study.scenes(subject)):
        activity, entities = (
            grow(study.plants, scene, study.seed, study.coupled),
            study.entities(scene),
        )
        _write_eeg(root, study, scene, activity)
        with whole(TRUTH.path(root / "sourcedata", entities)) as partial:
            np.savez(partial, allow_pickle=False, **activity.truth)
        if scene.task not in study.tasks:
            if scene.events is not None:
                events = scene.events.assign(onset=scene.events["onset"] + LEAD_S)
                write_table(_EEG_EVENTS.path(root, entities), events, None)
            continue
        bold = images.bold_image(
            shape, scene, activity.blobs, random_stream(study.seed, scene, "bold")
        )
        sidecar = {
            "TaskName": scene.task,
            "RepetitionTime": scene.tr_s,
            "EchoTime": 0.03,
            "SliceTiming": images.slice_times_s(scene.tr_s).round(4),
        }
        write_image(_BOLD.path(root, entities), bold, sidecar)
        if scene.events is not None:
            write_table(_EVENTS.path(root, entities), scene.events, None)


def _write_eeg(root: Path, study: Study, scene: Scene, activity: Activity) -> None:
    rng, info = random_stream(study.seed, scene, "eeg"), cap(study.channels)
    brain = scalp_eeg(activity.dipoles, scene.times_s.size, study.channels, rng)
    brain = signal.resample_poly(brain, round(_RAW_SFREQ / SFREQ), 1, axis=1)
    scanning = scene.task in study.tasks
    # The two clocks differ, as they do without a synchronising box.
    period_s = scene.tr_s * (1 + rng.uniform(-2e-5, 2e-5))
    onsets_s = (
        LEAD_S + period_s * np.arange(-_DUMMY_VOLUMES, scene.volumes) if scanning else np.empty(0)
    )
    positions = electrode_positions(info)
    recorded = add_scanner_artifacts(
        brain, _RAW_SFREQ, positions, onsets_s, rng, n_slices=images.SLICES, pulse=scanning
    )
    markers = [
        {"onset": int(sample), "description": 128, "type": "Response"}
        for sample in np.ceil(onsets_s[_DUMMY_VOLUMES:] * _RAW_SFREQ - 1e-6)
    ]
    entities, names = study.entities(scene), [*info.ch_names, "ECG"]
    path = _EEG.path(root, entities)
    with whole_files(path.parent) as staging:
        pybv.write_brainvision(
            data=np.clip(np.vstack([recorded.eeg, recorded.ecg]), -0.01638, 0.01638),
            sfreq=_RAW_SFREQ,
            ch_names=names,
            fname_base=path.stem,
            folder_out=staging,
            events=markers,
            resolution=0.5,
            fmt="binary_int16",
        )
    sidecar = {
        "TaskName": scene.task,
        "SamplingFrequency": _RAW_SFREQ,
        "EEGReference": "average",
        "PowerLineFrequency": 50,
        "SoftwareFilters": "n/a",
    }
    write_sidecar(path, sidecar)
    channels = pd.DataFrame(
        {"name": names, "type": ["EEG"] * study.channels + ["ECG"], "units": "uV"}
    )
    write_table(_CHANNELS.path(root, entities), channels, None)
