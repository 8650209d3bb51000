"""The last step of preprocessing: put EEG, BOLD and events on one clock."""

import zlib
from dataclasses import dataclass, replace
from pathlib import Path

import mne
import numpy as np
import pandas as pd

from eegfmri_app import __version__
from eegfmri_app.arrays import Floats
from eegfmri_app.bids.naming import Entities, stem
from eegfmri_app.bids.outputs import aligned as outputs
from eegfmri_app.bids.writing import read_written_table, whole, write_json, write_table
from eegfmri_app.eeg.movement import disturbed_samples
from eegfmri_app.eeg.segments import as_segments
from eegfmri_app.errors import DataError
from eegfmri_app.run import (
    FORMAT_VERSION,
    LEAD_S,
    MOST_BAD_SHARE,
    MOVED_EEG,
    AlignedRun,
    good_samples,
    load_run,
    read_samples,
)
from eegfmri_app.stats.control import choose_shift
from eegfmri_app.steps.records import CleanEeg, Confounds, PreprocBold

SCANNER_OFF_EPOCH_S = 2.0
_LEAST_USABLE_SHARE = 0.7
_MOST_TASK_R = 0.3
_VOLUME_COLUMNS = {
    "eeg_onset": {"Description": "Onset of the volume on the EEG's clock.", "Units": "s"},
    "eeg_usable": {"Description": "The volume's EEG was recorded, and little of it is bad."},
    "bold_usable": {"Description": "The volume is steady and free of gross movement."},
    "eeg_residual": {"Description": "Mean strength of the scanner artifact left in the EEG."},
}


@dataclass(frozen=True)
class Scan:
    """The BOLD side of a run, with the onsets of its volumes on the EEG's clock."""

    bold: PreprocBold
    confounds: Confounds
    onsets_s: Floats

    def __post_init__(self) -> None:
        if len(self.onsets_s) != len(self.confounds.usable):
            raise DataError(
                f"{self.bold.path.name} has {len(self.confounds.usable)} volumes and the raw run "
                f"has {len(self.onsets_s)}. Preprocessed BOLD must keep every raw volume."
            )


@dataclass(frozen=True)
class Unaligned:
    """Everything that goes into an aligned run."""

    entities: Entities
    eeg_entities: Entities
    space: str
    eeg: CleanEeg
    scan: Scan | None
    events: pd.DataFrame | None
    quality: dict[str, float | str]
    flags: tuple[str, ...]


def censor_movement(eeg: CleanEeg, scan: Scan) -> CleanEeg:
    """With what head movement disturbed added to its bad segments."""
    raw = mne.io.read_raw_brainvision(eeg.path, verbose="ERROR")
    sfreq = raw.info["sfreq"]
    samples = np.arange(raw.n_times)
    good = good_samples(samples, raw.n_times, eeg.bad_segments_s * sfreq)
    data = read_samples(raw, eeg.info.ch_names, 0, raw.n_times)
    edges = np.append(scan.onsets_s, scan.onsets_s[-1] + scan.bold.tr_s) * sfreq
    away_s = np.abs(samples - samples.clip(edges[0], edges[-1])) / sfreq
    displacement_mm = read_written_table(scan.confounds.path)["framewise_displacement"]
    # Minutes of EEG with the scanner off would otherwise set the level of what is usual.
    judged = good & (away_s <= LEAD_S)
    moved = disturbed_samples(data, sfreq, judged, edges, displacement_mm.to_numpy(float))
    return replace(
        eeg,
        bad_segments_s=as_segments(moved | ~good),
        quality=eeg.quality | {MOVED_EEG: moved.sum() / (edges[-1] - edges[0])},
    )


def write_aligned_run(parts: Unaligned, out_dir: Path, control_seed: int | None) -> AlignedRun:
    """Write the aligned run. With a `control_seed` it is a negative control."""
    eeg, scan, entities = parts.eeg, parts.scan, parts.entities
    recorded = mne.io.read_raw_brainvision(eeg.path, verbose="ERROR").n_times
    tr_s = scan.bold.tr_s if scan else SCANNER_OFF_EPOCH_S
    volumes = _volume_table(eeg, scan, recorded, tr_s)
    flags, shift = list(parts.flags), 0
    if scan and control_seed is not None:
        shift, warnings = _control_shift(parts, len(volumes), tr_s, control_seed)
        flags += warnings
        for column in ("eeg_usable", "eeg_residual"):
            volumes[column] = np.roll(volumes[column], -shift)
    usable = volumes["eeg_usable"] & (volumes["bold_usable"] | (scan is None))
    if not usable.any():
        raise DataError(
            f"No volume of {stem(entities)} is usable: {volumes['eeg_usable'].sum()} of "
            f"{len(volumes)} have good EEG and {volumes['bold_usable'].sum()} good BOLD. See its "
            "timing, EEG and movement in the report, or exclude it in the pairs file."
        )
    if usable.mean() < _LEAST_USABLE_SHARE:
        flags.append(f"Only {usable.sum()} of {len(volumes)} volumes are usable.")

    files = {"eeg": eeg.path, "info": outputs.ELECTRODES.path(out_dir, entities)}
    with whole(files["info"]) as partial:
        mne.io.write_info(partial, eeg.info)
    files["volumes"] = write_table(
        outputs.VOLUMES.path(out_dir, entities), volumes, _VOLUME_COLUMNS
    )
    if scan:
        files |= {"bold": scan.bold.path, "mask": scan.bold.mask, "confounds": scan.confounds.path}
    if parts.events is not None and len(parts.events):
        files["events"] = write_table(
            outputs.EVENTS.path(out_dir, entities),
            parts.events[["onset", "duration", "trial_type"]],
            {"Description": outputs.EVENTS.holds},
        )
    description = {
        "FormatVersion": FORMAT_VERSION,
        "SoftwareVersion": __version__,
        "EEGEntities": parts.eeg_entities,
        "Space": parts.space,
        "RepetitionTime": tr_s,
        "Volumes": len(volumes),
        "StartTime": scan.bold.reference_time_s if scan else tr_s / 2,
        "Rank": eeg.rank,
        "PositionsMeasured": eeg.positions_measured,
        "Files": {role: path.relative_to(out_dir) for role, path in files.items()},
        "BadSegments": eeg.bad_segments_s,
        "NegativeControlShift": shift,
        "Quality": {"usable_share": usable.mean(), **parts.quality},
        "Flags": flags,
    }
    write_json(outputs.RUN.path(out_dir, entities), description)
    return load_run(out_dir, entities)


def _volume_table(eeg: CleanEeg, scan: Scan | None, recorded: int, tr_s: float) -> pd.DataFrame:
    sfreq = eeg.info["sfreq"]
    onsets_s = scan.onsets_s if scan else np.arange(max(1, int(recorded / sfreq / tr_s))) * tr_s
    samples = np.rint(onsets_s * sfreq).astype(int)[:, None] + np.arange(int(tr_s * sfreq + 1e-6))
    first = samples.min()
    good = good_samples(np.arange(first, samples.max() + 1), recorded, eeg.bad_segments_s * sfreq)
    residual = np.full(len(onsets_s), np.nan)
    if eeg.residual is not None:
        residual = eeg.residual.take(samples, mode="clip").mean(axis=1)
    return pd.DataFrame(
        {
            "eeg_onset": onsets_s,
            "eeg_usable": good[samples - first].mean(axis=1) >= 1 - MOST_BAD_SHARE,
            "bold_usable": scan.confounds.usable if scan else False,
            "eeg_residual": residual,
        }
    )


def _control_shift(parts: Unaligned, volumes: int, tr_s: float, seed: int) -> tuple[int, list[str]]:
    rng = np.random.default_rng([seed, zlib.crc32(stem(parts.entities).encode())])
    shift = choose_shift(volumes, tr_s, parts.events, rng)
    if shift.task_r > _MOST_TASK_R:
        problem = f"no shift avoids the task (at best r = {shift.task_r:.2f}), so any analysis"
    elif shift.flexible_task_r > 2 * _MOST_TASK_R:
        problem = "the task is periodic, so analyses that fit the response's delay"
    else:
        return shift.volumes, []
    return shift.volumes, [
        f"In this negative control {problem} can still find the task in both modalities. "
        "Only the task-adjusted results have nothing to find."
    ]
