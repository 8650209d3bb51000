"""Clean one EEG recording, and write it with its quality figures and its part of the report."""

from collections.abc import Collection
from pathlib import Path

import numpy as np

from eegfmri_app.arrays import Bools
from eegfmri_app.bids.recording import open_recording
from eegfmri_app.bids.records import Pair
from eegfmri_app.eeg.cleaning import clean_signals
from eegfmri_app.eeg.quality import harmonic_strength
from eegfmri_app.eeg.resampling import SFREQ
from eegfmri_app.eeg.segments import as_segments
from eegfmri_app.eeg.signals import read_signals
from eegfmri_app.eeg.verdict import Quality, measure_quality, quality_flags
from eegfmri_app.errors import DataError
from eegfmri_app.report.eeg import eeg_section
from eegfmri_app.settings.eeg import EegSettings
from eegfmri_app.steps.eeg_files import (
    Marker,
    recording_markers,
    write_recording,
    write_sidecars,
)
from eegfmri_app.steps.records import CleanEeg, VolumeTiming


def clean_eeg(
    pair: Pair,
    timing: VolumeTiming | None,
    settings: EegSettings,
    ignore: Collection[str],
    seed: int,
    out_dir: Path,
) -> CleanEeg:
    """`timing` is None for EEG that was recorded with the scanner off."""
    assert pair.eeg is not None
    recording = open_recording(pair.eeg)
    markers = recording_markers(recording, timing)
    onsets_s = None
    if timing and timing.artifact:
        onsets_s = timing.artifact_onsets_s if timing.artifact_onsets_s.size else timing.onsets_s
    try:
        signals = read_signals(recording.raw, recording.loops, settings.channels)
        cleaning = clean_signals(
            signals,
            onsets_s,
            settings,
            line_hz=recording.line_hz,
            marked_bad=_marked_bad(markers, signals.data.shape[1]),
            ignore=ignore,
            seed=seed,
        )
    except DataError as error:
        raise DataError(f"{pair.eeg.path}: {error}") from error

    quality = measure_quality(signals, cleaning)
    flags = quality_flags(
        quality, signals, cleaning, onsets_s is not None and "pulse" not in ignore
    )
    path = write_recording(out_dir, pair.eeg, signals, markers, timing)
    write_sidecars(out_dir, pair.eeg, signals, cleaning, quality, flags, settings)
    section = eeg_section(signals, cleaning, quality, settings, ignore)
    section.attention.extend(flags)
    section.save(out_dir, pair.eeg.entities)

    info = signals.info.copy()
    info["bads"] = []
    residual = None
    if cleaning.harmonics_hz.size:
        residual = harmonic_strength(signals.rows("eeg"), cleaning.harmonics_hz)
    return CleanEeg(
        path=path,
        info=info,
        positions_measured=recording.positions_measured,
        rank=cleaning.rank,
        bad_segments_s=as_segments(cleaning.bad),
        heartbeats_s=cleaning.heartbeats.times_s if cleaning.heartbeats else np.empty(0),
        breathing=signals.rows("resp")[0].copy() if "resp" in signals.kinds else None,
        residual=residual,
        quality={
            "gradient_removal": cleaning.gradient.method if cleaning.gradient else "none",
            "pulse_removal": cleaning.pulse.method if cleaning.pulse else "none",
            **_table_figures(quality),
        },
        flags=flags,
    )


def _marked_bad(markers: list[Marker], n_samples: int) -> Bools:
    bad = np.zeros(n_samples, bool)
    for marker in markers:
        if marker.label.casefold().removeprefix("comment/").startswith("bad"):
            first = round(marker.onset_s * SFREQ)
            bad[first : first + round(marker.duration_s * SFREQ)] = True
    return bad


def _table_figures(quality: Quality) -> dict[str, float]:
    figures = {
        "slice_harmonics_db": quality.harmonics_after_db,
        "beat_locked_share": quality.beat_locked_after,
        "eeg_channels_lost": quality.channels_lost,
        "eeg_time_lost": quality.time_lost,
    }
    return {name: value for name, value in figures.items() if value is not None}
