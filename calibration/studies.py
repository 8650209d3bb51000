"""A simulated study, as aligned runs that lie in memory but for their BOLD."""

import zlib
from dataclasses import dataclass, replace

import mne
import nibabel as nib
import numpy as np
import pandas as pd

from calibration import activity, signals
from calibration.activity import LEAD, TR_S, VOLUMES
from calibration.head import ENTITIES, Head
from calibration.movement import draw_movement
from calibration.scenarios import SCENARIOS
from eegfmri_app.arrays import Floats
from eegfmri_app.eeg.movement import disturbed_samples
from eegfmri_app.mri.denoise import unflagged_volumes
from eegfmri_app.resources.templates import DEFAULT_SPACE
from eegfmri_app.run import AlignedEeg, AlignedRun

_NO_MARKERS = pd.DataFrame({"onset": [], "duration": [], "trial_type": []})


@dataclass(frozen=True)
class MemoryRun(AlignedRun):
    held_eeg: AlignedEeg
    held_mask: nib.Nifti1Image
    held_volumes: pd.DataFrame
    held_confounds: pd.DataFrame
    held_events: pd.DataFrame

    def eeg(self) -> AlignedEeg:
        return replace(self.held_eeg, data=self.held_eeg.data.copy())

    def info(self) -> mne.Info:
        return self.held_eeg.info

    def mask(self) -> nib.Nifti1Image:
        return self.held_mask

    def volume_table(self) -> pd.DataFrame:
        return self.held_volumes

    def confounds(self) -> pd.DataFrame:
        return self.held_confounds

    def events(self) -> pd.DataFrame | None:
        return self.held_events if "events" in self.files else None

    def markers(self) -> pd.DataFrame:
        return _NO_MARKERS

    def with_events(self) -> "MemoryRun":
        """The same run, with its events known to the analyses."""
        return replace(self, files=self.files | {"events": self.out_dir / "events.tsv"})


def simulate_study(head: Head, name: str, seed: int) -> list[MemoryRun]:
    """One run for each subject, without events. The next study overwrites their BOLD."""
    scenario, rng = SCENARIOS[name], np.random.default_rng([seed, zlib.crc32(name.encode())])
    layout, events = signals.draw_layout(head, scenario, rng), activity.draw_events(rng)
    task, runs = activity.task_course(events), []
    for subject in range(1, scenario.subjects + 1):
        electric, other = (activity.draw_activity(scenario, task, rng) for _ in range(2))
        vascular, movement = electric if scenario.coupled else other, draw_movement(rng)
        eeg = signals.draw_eeg(head, layout, electric, movement if scenario.moving else None, rng)
        bold = signals.draw_bold(head, layout, vascular, movement, scenario.moving, rng)
        if not scenario.papers_confounds:
            eeg = _without_movement(eeg, bold[1])
        runs.append(_as_run(head, subject, eeg, *bold, events))
    return runs


def _without_movement(eeg: AlignedEeg, confounds: pd.DataFrame) -> AlignedEeg:
    """As the step that writes an aligned run does it."""
    displacement_mm = confounds["framewise_displacement"].to_numpy()
    moved = disturbed_samples(eeg.data, eeg.sfreq, eeg.good, eeg.edges[LEAD:], displacement_mm)
    return replace(eeg, good=eeg.good & ~moved)


def _as_run(
    head: Head,
    subject: int,
    eeg: AlignedEeg,
    percent: Floats,
    confounds: pd.DataFrame,
    events: pd.DataFrame,
) -> MemoryRun:
    path = head.out_dir / f"bold{subject}.nii"
    data = np.zeros((*head.mask.shape, VOLUMES), np.float32, order="F")
    data[np.asanyarray(head.mask.dataobj) > 0] = 1000 + 10 * percent.T
    nib.Nifti1Image(data, head.mask.affine).to_filename(path)
    volumes = {
        "eeg_onset": (LEAD + np.arange(VOLUMES)) * TR_S,
        "eeg_usable": eeg.by_volume.usable[LEAD:],
        "bold_usable": unflagged_volumes(confounds),
        "eeg_residual": np.nan,
    }
    return MemoryRun(
        out_dir=head.out_dir,
        entities={"sub": f"{subject:02d}", "task": "simulated"},
        eeg_entities=ENTITIES,
        space=DEFAULT_SPACE,
        tr_s=TR_S,
        volumes=VOLUMES,
        reference_time_s=TR_S / 2,
        rank=eeg.rank,
        positions_measured=False,
        files={"bold": path},
        bad_segments_s=(),
        quality={},
        flags=(),
        shift_volumes=0,
        held_eeg=eeg,
        held_mask=head.mask,
        held_volumes=pd.DataFrame(volumes),
        held_confounds=confounds,
        held_events=events,
    )
