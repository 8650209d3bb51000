"""A run's physiological confounds, from the EEG recording and from `_physio` files."""

from dataclasses import dataclass, field
from functools import partial

import numpy as np

from eegfmri_app.arrays import Floats
from eegfmri_app.bids.physio import Trace, read_physio
from eegfmri_app.bids.records import BoldFiles
from eegfmri_app.errors import DataError
from eegfmri_app.mri import physio
from eegfmri_app.mri.confounds import Columns, numbered
from eegfmri_app.mri.timing import SliceTiming
from eegfmri_app.steps.records import BoldWithMotion, CleanEeg, VolumeTiming


@dataclass(frozen=True)
class Physiology:
    columns: Columns = field(default_factory=dict)
    sources: dict[str, str] = field(default_factory=dict)
    """Where `heartbeats` and `breathing` came from, for those that were used."""
    flags: tuple[str, ...] = ()


@dataclass(frozen=True)
class _Signal:
    source: str
    values: Floats
    """Times of beats, or a breathing trace that starts at time 0."""
    onsets_s: Floats
    """Of the volumes, on this signal's clock."""
    sfreq: float = 0.0


def physiology(
    files: BoldFiles,
    bold: BoldWithMotion,
    volumes: int,
    eeg: CleanEeg | None,
    timing: VolumeTiming | None,
) -> Physiology:
    """Heartbeats come from the EEG first and breathing from `_physio` first; then the other."""
    traces, flags = _read_traces(files)
    onsets_s = np.arange(volumes) * bold.tr_s
    beats, breaths = [], []
    if eeg is not None and timing is not None:
        beats.append(_Signal("the EEG recording", np.unique(eeg.heartbeats_s), timing.onsets_s))
        if eeg.breathing is not None:
            sfreq = float(eeg.info["sfreq"])
            breaths.append(_Signal("the EEG recording", eeg.breathing, timing.onsets_s, sfreq))
    if pulse := traces.get("cardiac"):
        peaks_s = physio.pulse_peaks(pulse.values, pulse.sfreq)
        beats.append(_Signal("the physio file", peaks_s, onsets_s - pulse.start_s))
    if belt := traces.get("respiratory"):
        breaths.insert(
            0, _Signal("the physio file", belt.values, onsets_s - belt.start_s, belt.sfreq)
        )

    slices = SliceTiming(bold.slice_times_s, 0, bold.tr_s)
    terms = partial(
        physio.retroicor, slices=slices, corrected=bold.slice_corrected, non_steady=bold.non_steady
    )
    columns: Columns = {}
    sources = {}
    for signal in beats:
        phase = partial(physio.cardiac_phase, signal.values)
        if found := terms(phase, signal.onsets_s, most_terms=physio.CARDIAC_TERMS):
            times_s = signal.onsets_s + bold.reference_time_s
            columns |= _by_harmonic("cardiac", found)
            columns["heart_rate"] = physio.heart_rate(signal.values, times_s)
            columns["heart_rate_response"] = physio.heart_rate_response(signal.values, times_s)
            sources["heartbeats"] = signal.source
            break
    for signal in breaths:
        phase = partial(physio.respiratory_phase, signal.values, signal.sfreq)
        if found := terms(phase, signal.onsets_s, most_terms=physio.RESPIRATORY_TERMS):
            columns |= _by_harmonic("respiratory", found)
            sources["breathing"] = signal.source
            break
    for name, signals in (("heartbeats", beats), ("breathing", breaths)):
        if name not in sources and any(len(signal.values) for signal in signals):
            flags.append(
                f"RETROICOR has no {name}: the signal is flat, or covers under half the run."
            )
    return Physiology(columns, sources, tuple(flags))


def _read_traces(files: BoldFiles) -> tuple[dict[str, Trace], list[str]]:
    traces: dict[str, Trace] = {}
    flags = []
    for file in files.physio:
        try:
            traces = read_physio(file) | traces
        except DataError as error:
            flags.append(f"A physio file was not used. {error}")
    return traces, flags


def _by_harmonic(name: str, harmonics: list[Floats]) -> Columns:
    columns: Columns = {}
    for order, terms in enumerate(harmonics, start=1):
        columns |= numbered(f"{name}{order}_", terms)
    return columns
