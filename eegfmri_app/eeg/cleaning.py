"""The whole cleaning of one recording, stage by stage."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from eegfmri_app.arrays import Bools, Floats, Ints
from eegfmri_app.eeg import filters, quality, scanner
from eegfmri_app.eeg.channels import electrode_positions, find_bad_channels, repair_matrix
from eegfmri_app.eeg.heartbeats import Heartbeats
from eegfmri_app.eeg.ica import Clues, Rejection, reject_components
from eegfmri_app.eeg.loops import regress_loops
from eegfmri_app.eeg.onsets import Volumes, locate_volumes
from eegfmri_app.eeg.pulse import mean_beat
from eegfmri_app.eeg.resampling import SFREQ
from eegfmri_app.eeg.segments import find_bad_samples
from eegfmri_app.eeg.signals import FEWEST_CHANNELS, Signals
from eegfmri_app.errors import DataError
from eegfmri_app.settings.eeg import EegSettings

_FEWEST_VOLUMES = 8
_EXCERPT_S = 6.0
_BLOCK = 20_000  # samples
_UNFIT_FOR_ICA = 3.0  # times the threshold for bad segments; blinks must stay in


@dataclass(frozen=True)
class Snapshot:
    """The EEG at one stage, during the scan."""

    excerpt: Floats
    """(channels, samples) a few seconds from the middle."""
    hertz: Floats
    power: Floats
    """(some channels, frequencies) V²/Hz"""


@dataclass(frozen=True)
class BeatSnapshot:
    mean: Floats
    """(some channels, samples) over the window `quality.beat_cycle`."""
    locked_share: float


@dataclass(frozen=True)
class Cleaning:
    """What was done and found. None stands for a stage that did not run, or found nothing."""

    volumes: Volumes | None
    gradient: scanner.Removal | None
    loop_share: float | None
    heartbeats: Heartbeats | None
    pulse: scanner.Removal | None
    line_hz: float | None
    bad_channels: dict[str, str]
    ica: Rejection | None
    rank: int
    bad: Bools
    """(samples,)"""
    scan: slice
    """The samples that the quality figures describe."""
    excerpt_s: float
    harmonics_hz: Floats
    stages: dict[str, Snapshot]
    """`recorded`, `gradient` if that was removed, and `clean`."""
    beats: dict[str, BeatSnapshot]
    """`before` and `after`, if there are heartbeats."""


def clean_signals(
    signals: Signals,
    onsets_s: Floats | None,
    settings: EegSettings,
    *,
    line_hz: float | None = None,
    marked_bad: Bools | None = None,
    ignore: Collection[str] = (),
    seed: int = 0,
) -> Cleaning:
    """Clean `signals` in place.

    `onsets_s` are the volumes that left a gradient artifact: None if there is none to remove.
    `marked_bad` (samples,) is what the recording itself marks as bad.
    """
    eeg, electric = signals.rows("eeg"), signals.rows("eeg", "loop")
    filters.highpass(electric, settings.highpass_hz)
    volumes = _volumes(eeg, onsets_s, settings.gradient.align)
    scan = slice(0, eeg.shape[1])
    if volumes:
        scan = slice(int(volumes.starts[volumes.whole][0]), int(volumes.stops[volumes.whole][-1]))
    stages = {"recorded": _snapshot(eeg[:, scan])}

    gradient = None
    if volumes and "gradient" not in ignore:
        gradient = scanner.remove_gradient(electric, volumes, settings.gradient)
        stages["gradient"] = _snapshot(eeg[:, scan])
    removed_hz = None
    if settings.line_noise:
        removed_hz = filters.remove_line_noise(electric, line_hz)

    heartbeats = scanner.heartbeats_of(eeg, signals.rows("ecg"), settings.pulse)
    beats = scanner.beat_samples(heartbeats) if heartbeats else None
    beat_stages = {} if beats is None else {"before": _beat_snapshot(eeg, beats)}
    loop_share = pulse = None
    if settings.regress_loops and "loop" in signals.kinds:
        loop_share = regress_loops(signals.rows("eeg", "eog"), signals.rows("loop"))
    if (
        beats is not None
        and "pulse" not in ignore
        and scanner.wants_pulse_removal(eeg, beats, settings.pulse)
    ):
        pulse = scanner.remove_pulse(signals.rows("eeg", "eog"), beats, settings.pulse, seed)

    bad_channels = _bad_channels(signals, settings)
    good = np.array([name not in bad_channels for name in signals.info.ch_names])
    bad = np.zeros(eeg.shape[1], bool) if marked_bad is None else marked_bad.copy()
    harmonics_hz = np.empty(0)
    if volumes and volumes.slice_period:
        harmonics_hz = quality.slice_harmonics(volumes.slice_period, line_hz or removed_hz)

    kept = _pack_good_channels(eeg, good)
    lost = signals.lost[good]
    ica = None
    if "ica" not in ignore and settings.ica.remove:
        unfit = bad | find_bad_samples(kept, lost, _UNFIT_FOR_ICA * settings.segment_threshold)
        positions = electrode_positions(signals.info)[good]
        clues = Clues(positions, signals.rows("eog"), beats, harmonics_hz)
        ica = reject_components(kept, ~unfit, clues, settings.ica, seed)
    bad |= find_bad_samples(kept, lost, settings.segment_threshold)
    rank = _rank(kept)
    repair = repair_matrix(signals.info, good)
    for start in range(0, eeg.shape[1], _BLOCK):
        eeg[:, start : start + _BLOCK] = repair @ kept[:, start : start + _BLOCK]

    stages["clean"] = _snapshot(eeg[:, scan])
    if beats is not None:
        beat_stages["after"] = _beat_snapshot(eeg, beats)
    return Cleaning(
        volumes=volumes,
        gradient=gradient,
        loop_share=loop_share,
        heartbeats=heartbeats,
        pulse=pulse,
        line_hz=removed_hz,
        bad_channels=bad_channels,
        ica=ica,
        rank=rank,
        bad=bad,
        scan=scan,
        excerpt_s=(scan.start + _excerpt(scan.stop - scan.start).start) / SFREQ,
        harmonics_hz=harmonics_hz,
        stages=stages,
        beats=beat_stages,
    )


def _volumes(eeg: Floats, onsets_s: Floats | None, align: bool) -> Volumes | None:
    if onsets_s is None:
        return None
    inside = int(((onsets_s[:-1] >= 0) & (onsets_s[1:] * SFREQ <= eeg.shape[1])).sum())
    if inside + 1 < _FEWEST_VOLUMES:
        raise DataError(
            f"fewer than {_FEWEST_VOLUMES} volumes lie inside the recording, too few to learn the "
            "gradient artifact from. Check the volume markers, or leave the run out."
        )
    return locate_volumes(eeg, onsets_s, align)


def _bad_channels(signals: Signals, settings: EegSettings) -> dict[str, str]:
    names = signals.info.ch_names
    found = find_bad_channels(
        signals.rows("eeg"), signals.lost, settings.channels.least_correlation
    )
    reasons = {names[row]: reason for row, reason in sorted(found.items())}
    reasons |= dict.fromkeys(signals.info["bads"], "marked bad in the dataset")
    if len(names) - len(reasons) < max(FEWEST_CHANNELS, len(names) / 2):
        raise DataError(
            f"{len(reasons)} of {len(names)} EEG channels are bad "
            f"({'; '.join(sorted(set(reasons.values())))}), too many to interpolate. "
            "Look at the recording, or leave the run out."
        )
    return reasons


def _pack_good_channels(eeg: Floats, good: Bools) -> Floats:
    """Move the good channels to the first rows, in their own average reference; no copy is made."""
    for row, source in enumerate(np.flatnonzero(good)):
        eeg[row] = eeg[source]
    kept = eeg[: good.sum()]
    kept -= kept.mean(axis=0)
    return kept


def _rank(data: Floats) -> int:
    """Measured, since the dataset's authors may have interpolated or removed components too."""
    some = data[:, :: max(1, data.shape[1] // _BLOCK)].astype(float)
    variances = np.linalg.eigvalsh(some @ some.T)
    return int((variances > 1e-9 * variances[-1]).sum())


def _excerpt(n_samples: int) -> slice:
    start = max(0, n_samples // 2 - round(_EXCERPT_S * SFREQ / 2))
    return slice(start, start + round(_EXCERPT_S * SFREQ))


def _snapshot(eeg: Floats) -> Snapshot:
    """Always in the average reference, so that stages can be compared."""
    excerpt = eeg[:, _excerpt(eeg.shape[1])]
    hertz, power = filters.power_spectra(_referenced_probes(eeg))
    return Snapshot(excerpt - excerpt.mean(axis=0), hertz, power)


def _beat_snapshot(eeg: Floats, beats: Ints) -> BeatSnapshot:
    some = filters.band_passed(_referenced_probes(eeg), 2, 30)
    mean = mean_beat(some, beats, quality.beat_cycle(beats))
    return BeatSnapshot(mean, quality.beat_locked_share(some, beats))


def _referenced_probes(eeg: Floats) -> Floats:
    return np.asarray(quality.probes(eeg) - eeg.mean(axis=0))
