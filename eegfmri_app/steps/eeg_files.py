"""The files of a cleaned recording."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pybv

from eegfmri_app.bids.markers import trigger_trains
from eegfmri_app.bids.naming import sidecar_of
from eegfmri_app.bids.outputs import eeg as outputs
from eegfmri_app.bids.recording import Recording
from eegfmri_app.bids.records import EegFiles
from eegfmri_app.bids.writing import whole_files, write_json, write_table
from eegfmri_app.eeg.cleaning import Cleaning
from eegfmri_app.eeg.resampling import SFREQ
from eegfmri_app.eeg.segments import as_segments
from eegfmri_app.eeg.signals import Signals
from eegfmri_app.eeg.verdict import Quality
from eegfmri_app.settings.eeg import EegSettings
from eegfmri_app.steps.records import VolumeTiming

_NUMBERED = re.compile(r"(Stimulus)/S *(\d{1,3})|(Response)/R *(\d{1,3})")
_VOLUME_LABEL = re.compile(r"R *128$")


@dataclass(frozen=True)
class Marker:
    onset_s: float
    duration_s: float
    label: str


def recording_markers(recording: Recording, timing: VolumeTiming | None) -> list[Marker]:
    """The recording's own markers and triggers, less any that could be taken for a volume's."""
    raw = recording.raw
    markers = [
        Marker(float(note["onset"] - raw.first_time), note["duration"], str(note["description"]))
        for note in raw.annotations
    ]
    for train in trigger_trains(recording):
        markers += [Marker(onset_s, 0.0, train.name) for onset_s in train.onsets_s]
    volume_label = timing.marker if timing else None
    return [
        marker
        for marker in markers
        if not _VOLUME_LABEL.search(marker.label)
        and volume_label not in (marker.label, marker.label.rpartition("/")[2].strip())
    ]


def write_recording(
    out_dir: Path,
    files: EegFiles,
    signals: Signals,
    markers: list[Marker],
    timing: VolumeTiming | None,
) -> Path:
    """The EEG, EOG and ECG, as BrainVision."""
    data = signals.rows("eeg", "ecg")
    if timing:
        markers = markers + [Marker(onset_s, 0, "Response/R128") for onset_s in timing.onsets_s]
    events = [
        _event(marker, data.shape[1])
        for marker in sorted(markers, key=lambda marker: marker.onset_s)
        if 0 <= round(marker.onset_s * SFREQ) < data.shape[1]
    ]
    path = outputs.CLEAN_EEG.path(out_dir, files.entities)
    with whole_files(path.parent) as staging:
        pybv.write_brainvision(
            data=data,
            sfreq=SFREQ,
            ch_names=list(signals.names[: len(data)]),
            fname_base=path.stem,
            folder_out=staging,
            events=events,
            resolution=1.0,
            fmt="binary_float32",
        )
    return path


def write_sidecars(
    out_dir: Path,
    files: EegFiles,
    signals: Signals,
    cleaning: Cleaning,
    quality: Quality,
    flags: tuple[str, ...],
    settings: EegSettings,
) -> None:
    entities = files.entities
    write_table(
        outputs.CHANNELS.path(out_dir, entities), _channels(signals, cleaning, settings), None
    )
    kinds = {"heartbeat": "An R peak.", "bad_segment": "EEG that no analysis uses."}
    events_sidecar = {"trial_type": {"Description": "What was found.", "Levels": kinds}}
    write_table(outputs.ANNOTATIONS.path(out_dir, entities), _events(cleaning), events_sidecar)
    write_json(
        sidecar_of(outputs.CLEAN_EEG.path(out_dir, entities)),
        {
            "TaskName": files.metadata.get("TaskName", entities.get("task", "n/a")),
            "SamplingFrequency": SFREQ,
            "EEGReference": "average",
            "PowerLineFrequency": cleaning.line_hz
            or files.metadata.get("PowerLineFrequency", "n/a"),
            "SoftwareFilters": _filters(signals, cleaning, settings),
            "EEGChannelCount": len(signals.info.ch_names),
            "RecordingDuration": signals.data.shape[1] / SFREQ,
            "Rank": cleaning.rank,
            "Cleaning": _what_was_done(signals, cleaning),
            "Quality": {
                "SliceHarmonicsBeforeDb": quality.harmonics_before_db,
                "SliceHarmonicsAfterDb": quality.harmonics_after_db,
                "BeatLockedShareBefore": quality.beat_locked_before,
                "BeatLockedShareAfter": quality.beat_locked_after,
                "ShareOfChannelsLost": quality.channels_lost,
                "ShareOfTimeLost": quality.time_lost,
                "ShareSaturatedOrMissing": quality.saturated,
                "Flags": flags,
            },
            "Settings": settings.model_dump(mode="json"),
        },
    )


def _event(marker: Marker, n_samples: int) -> dict[str, Any]:
    onset = round(marker.onset_s * SFREQ)
    event = {
        "onset": onset,
        "duration": min(max(round(marker.duration_s * SFREQ), 1), n_samples - onset),
    }
    if numbered := _NUMBERED.fullmatch(marker.label):
        kind, number = filter(None, numbered.groups())
        return event | {"type": kind, "description": int(number)}
    # The marker file has a line for each marker, and spells a comma as \1.
    text = " ".join(marker.label.removeprefix("Comment/").splitlines()).replace(",", r"\1")
    return event | {"type": "Comment", "description": text}


def _channels(signals: Signals, cleaning: Cleaning, settings: EegSettings) -> pd.DataFrame:
    count = len(signals.rows("eeg", "ecg"))
    reasons = [cleaning.bad_channels.get(name) for name in signals.names[:count]]
    return pd.DataFrame(
        {
            "name": signals.names[:count],
            "type": [kind.upper() for kind in signals.kinds[:count]],
            "units": "µV",
            "low_cutoff": settings.highpass_hz,
            "high_cutoff": signals.lowpass_hz,
            "status": ["bad" if reason else "good" for reason in reasons],
            "status_description": [f"interpolated: {why}" if why else "n/a" for why in reasons],
        }
    )


def _events(cleaning: Cleaning) -> pd.DataFrame:
    beats_s = cleaning.heartbeats.times_s if cleaning.heartbeats else np.empty(0)
    rows = [(onset_s, 0.0, "heartbeat") for onset_s in beats_s.round(4)]
    rows += [(start, end - start, "bad_segment") for start, end in as_segments(cleaning.bad)]
    return pd.DataFrame(sorted(rows), columns=["onset", "duration", "trial_type"])


def _filters(signals: Signals, cleaning: Cleaning, settings: EegSettings) -> dict[str, Any]:
    filters = {
        "HighPass": {"Type": "zero-phase Butterworth", "CutoffHz": settings.highpass_hz},
        "LowPass": {"Type": "zero-phase Kaiser FIR", "PassbandHz": signals.lowpass_hz},
    }
    if cleaning.line_hz:
        filters["Notch"] = {"Type": "zero-phase Butterworth", "CentreHz": cleaning.line_hz}
    return filters


def _what_was_done(signals: Signals, cleaning: Cleaning) -> dict[str, Any]:
    volumes, gradient, pulse = cleaning.volumes, cleaning.gradient, cleaning.pulse
    beats, ica = cleaning.heartbeats, cleaning.ica
    return {
        "GradientMethod": gradient and gradient.method,
        "GradientModes": gradient and gradient.modes,
        "VolumesWithArtifact": volumes and len(volumes.starts),
        "SliceRateHz": SFREQ / volumes.slice_period if volumes and volumes.slice_period else None,
        "LoopPowerShare": cleaning.loop_share,
        "HeartbeatSource": beats and beats.source,
        "Heartbeats": beats and len(beats.times_s),
        "PulseMethod": pulse and pulse.method,
        "PulseModes": pulse and pulse.modes,
        "IcaComponents": ica and ica.components,
        "IcaRemoved": ica and list(ica.removed.values()),
        "BadChannels": cleaning.bad_channels,
        "ElectrodesLeftOut": signals.left_out,
    }
