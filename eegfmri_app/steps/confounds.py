"""Write a run's table of confounds, and find which of its volumes are usable."""

import re
from collections.abc import Collection
from pathlib import Path

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from eegfmri_app.arrays import Bools, Floats
from eegfmri_app.bids.outputs import mri as outputs
from eegfmri_app.bids.records import BoldFiles
from eegfmri_app.bids.tables import read_table
from eegfmri_app.bids.writing import write_table
from eegfmri_app.errors import DataError
from eegfmri_app.mri import confounds as numerics
from eegfmri_app.mri.confounds import Columns, Compartments
from eegfmri_app.mri.denoise import MOTION, unflagged_volumes
from eegfmri_app.mri.noise_ica import find_noise
from eegfmri_app.report import mri as report
from eegfmri_app.resources.templates import GRID_MM
from eegfmri_app.settings.mri import MriSettings
from eegfmri_app.steps.anatomy import template_tissues, warped_tissues
from eegfmri_app.steps.confounds_physio import Physiology, physiology
from eegfmri_app.steps.images import read_series, read_volume
from eegfmri_app.steps.records import Anatomy, BoldWithMotion, CleanEeg, Confounds, VolumeTiming

_MOST_CENSORED_SHARE = 0.2
_DESCRIPTIONS = {
    r"trans_[xyz]": "Shift of the head, in mm.",
    r"rot_[xyz]": "Turn of the head, in radians.",
    r"framewise_displacement": "Summed change of the motion parameters on a 50 mm sphere, in mm.",
    r"[wca]_comp_cor_\d+": "Principal component of white matter (w), CSF (c) or both (a).",
    r"(cardiac|respiratory)\d_\d+": "RETROICOR: a component, over slice times, of one harmonic.",
    r"heart_rate": "Beats a minute, over 6 s.",
    r"heart_rate_response": "Heart rate, convolved with the cardiac response function.",
    r"ica_noise_\d+": "An ICA noise component, made orthogonal to the components that are kept.",
    r"motion_outlier\d+": "1 at a volume whose framewise displacement is over gross_motion_mm.",
    r"non_steady_state_outlier\d+": "1 at a volume taken before the magnetisation was steady.",
}


@threadpool_limits.wrap(limits=1)
def compute_confounds(
    files: BoldFiles,
    bold: BoldWithMotion,
    anatomy: Anatomy | None,
    eeg: CleanEeg | None,
    timing: VolumeTiming | None,
    settings: MriSettings,
    ignore: Collection[str],
    seed: int,
    out_dir: Path,
) -> Confounds:
    """Keeps the columns that fMRIPrep has, and adds the others. `ignore` may hold physio."""
    mask = read_volume(bold.mask)
    inside = mask.data > 0
    series = read_series(bold.path, inside)
    template = template_tissues(mask)
    parts = Compartments.of(
        warped_tissues(anatomy, mask) if anatomy else template, template, inside
    )

    known = read_table(bold.known_confounds).select_dtypes("number")
    motion = np.nan_to_num(known[list(MOTION)].to_numpy(float))
    columns = numerics.motion_columns(motion)
    columns |= numerics.image_columns(series, parts, bold.tr_s, bold.non_steady)
    columns = _with_known(columns, known)
    columns |= _outliers(columns["framewise_displacement"], bold.non_steady, settings)
    usable = unflagged_volumes(pd.DataFrame(columns))
    if usable.sum() < 3:
        raise DataError(
            f"{files.path} has {usable.sum()} steady volumes that moved by less than "
            f"{settings.gross_motion_mm:g} mm. Exclude the run, or raise gross_motion_mm."
        )
    body = Physiology() if "physio" in ignore else physiology(files, bold, len(series), eeg, timing)
    noise = find_noise(series, inside, GRID_MM, parts, motion, usable, bold.tr_s, seed)
    table = pd.DataFrame(columns | body.columns | numerics.numbered("ica_noise_", noise.confounds))

    flags = [*body.flags, *_flags(table, usable, bold.non_steady, settings)]
    section = report.confounds_section(table, usable, bold.non_steady, settings, body.sources)
    section.attention += flags
    traces = _eeg_traces(eeg, timing, bold.tr_s) if eeg and timing else {}
    report.add_carpet(section, series, parts, table, usable, bold.tr_s, settings, traces)
    report.add_noise_components(section, noise.features)
    section.save(out_dir, files.entities)
    path = write_table(outputs.CONFOUNDS.path(out_dir, files.entities), table, _sidecar(table))
    quality: dict[str, float | str] = {
        "mean_fd_mm": float(table["framewise_displacement"][bold.non_steady :].mean()),
        "non_steady_volumes": bold.non_steady,
        "censored_volumes": int((~usable).sum()) - bold.non_steady,
    }
    return Confounds(path, usable, quality, tuple(flags))


def _with_known(own: Columns, known: pd.DataFrame) -> Columns:
    """A numbered family of columns comes whole from one side. Outliers are marked afresh."""

    def family(name: str) -> str:
        return re.sub(r"(cosine|comp_cor)_?\d+$", r"\1", name)

    theirs = {str(name): known[name].to_numpy(float) for name in known if "_outlier" not in name}
    theirs = {name: values for name, values in theirs.items() if np.isfinite(values).any()}
    families = set(map(family, theirs))
    return theirs | {name: values for name, values in own.items() if family(name) not in families}


def _outliers(displacement_mm: Floats, non_steady: int, settings: MriSettings) -> Columns:
    early = np.arange(len(displacement_mm)) < non_steady
    moved = (displacement_mm > settings.gross_motion_mm) & ~early
    first = numerics.spike_columns("non_steady_state_outlier", early)
    return first | numerics.spike_columns("motion_outlier", moved)


def _flags(table: pd.DataFrame, usable: Bools, non_steady: int, settings: MriSettings) -> list[str]:
    flags = [
        f"Too little {tissue} is in view to give a confound."
        for column, tissue in (("white_matter", "white matter"), ("csf", "ventricle"))
        if column not in table
    ]
    if (share := 1 - usable[non_steady:].mean()) > _MOST_CENSORED_SHARE:
        flags.append(f"{share:.0%} of the volumes moved by over {settings.gross_motion_mm:g} mm.")
    return flags


def _eeg_traces(eeg: CleanEeg, timing: VolumeTiming, tr_s: float) -> dict[str, Floats]:
    """The EEG's quality in each volume, by axis label."""
    times_s = timing.onsets_s[:, None] + (np.arange(100) + 0.5) / 100 * tr_s
    bad = times_s < 0
    for start_s, end_s in eeg.bad_segments_s:
        bad |= (times_s >= start_s) & (times_s < end_s)
    traces = {}
    if eeg.residual is not None:
        sample_times_s = np.arange(len(eeg.residual)) / eeg.info["sfreq"]
        bad |= times_s > sample_times_s[-1]
        left = np.interp(times_s, sample_times_s, eeg.residual, np.nan, np.nan)
        traces["EEG artifact\nleft (µV)"] = 1e6 * np.sqrt(np.mean(left**2, axis=1))
    return traces | {"Bad EEG (%)": 100 * bad.mean(axis=1)}


def _sidecar(table: pd.DataFrame) -> dict[str, dict[str, str]]:
    return {
        name: {"Description": text}
        for name in map(str, table)
        for pattern, text in _DESCRIPTIONS.items()
        if re.fullmatch(pattern, name)
    }
