"""Where the scanner ran, judged from the gradient artifact alone."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from eegfmri_app.arrays import Bools, Floats

# EEG and the pulse artifact give an envelope of tens of microvolts, gradients one of thousands.
LOUD_V = 100e-6
MIN_VOLUMES = 3
TR_ERROR = 0.005  # how far the true period may be from the sidecar's, as a fraction
_FILTER_DELAY_S = 0.002  # of an MR amplifier's 250 Hz low-pass, which a marker would not pass
_SLACK_S = 0.15
_CHUNK_BINS = 2**16
_SMOOTHING_BINS = 5
_TEMPLATE_VOLUMES = 31


@dataclass(frozen=True)
class Envelope:
    """The size of fast changes in the EEG: `volts` (bins,), about one bin each millisecond."""

    volts: Floats
    rate_hz: float

    def loud_between(self, start_s: float, stop_s: float) -> bool:
        """Whether gradients were switching for a good part of this stretch."""
        part = self.volts[max(0, round(start_s * self.rate_hz)) : round(stop_s * self.rate_hz)]
        return part.size > 0 and bool(np.mean(part > LOUD_V) > 0.15)


@dataclass(frozen=True)
class Scan:
    """A stretch in which one artifact repeats at the TR."""

    start_s: float
    stop_s: float
    period_s: float
    quiet_s: float  # the longest silence within a volume, which is taken to be at its end
    cut_start: bool  # the recording began while it ran
    cut_end: bool  # the recording ended while it ran
    # Loud stretches that adjoin it and do not repeat: a calibration, or volumes with movement.
    noisy_before_s: float = 0.0
    noisy_after_s: float = 0.0

    @property
    def slack_s(self) -> float:
        """How far a trigger may be from the first gradient of its volume."""
        return min(_SLACK_S, self.period_s / 5)

    def whole_periods(self, span_s: float) -> bool:
        periods = span_s / self.period_s
        return abs(periods - round(periods)) * self.period_s <= self.slack_s

    @property
    def origin_s(self) -> float | None:
        """The onset of one volume, or None where the artifact does not show where they begin."""
        end_s = self.stop_s + self.quiet_s
        if self.cut_start:
            return None if self.cut_end else end_s
        if self.cut_end or self.whole_periods(end_s - self.start_s):
            return self.start_s - _FILTER_DELAY_S
        return None


def bin_samples(sfreq_hz: float) -> int:
    return max(1, round(sfreq_hz / 1000))


def artifact_envelope(chunks: Iterable[Floats], sfreq_hz: float) -> Envelope:
    """Reduce successive chunks (channels, samples) in volts, of whole bins, to their envelope.

    Differences over 2 ms drop the EEG, and those over one cycle drop either mains frequency,
    which repeats at most TRs just as the artifact does. All are causal, so onsets stay in place.
    """
    lags = [max(1, round(sfreq_hz * lag_s)) for lag_s in (0.002, 1 / 50, 1 / 60)]
    width, memory = bin_samples(sfreq_hz), sum(lags)
    history, parts = None, []
    for chunk in chunks:
        if history is None:
            history = np.repeat(chunk[:, :1], memory, axis=1)
        changes = np.concatenate([history, chunk], axis=1, dtype=np.float32)
        history = changes[:, -memory:]
        for lag in lags:
            changes = changes[:, lag:] - changes[:, :-lag]
        whole = changes.shape[1] // width * width
        sizes = np.abs(changes[:, :whole]).reshape(len(chunk), -1, width) @ np.ones(width, "f4")
        parts.append(np.median(sizes, axis=0) / width)  # one loose electrode cannot move a median
    return Envelope(np.nan_to_num(np.concatenate(parts), posinf=0.0), sfreq_hz / width)


def find_scans(envelope: Envelope, tr_s: float) -> list[Scan]:
    """Every stretch of at least three volumes that is loud and repeats at the TR, in order."""
    smooth = ndimage.uniform_filter1d(envelope.volts, _SMOOTHING_BINS)
    threshold = max(LOUD_V, 0.1 * float(np.percentile(smooth, 95)))
    rate_hz, scans = envelope.rate_hz, []
    for begin, end in _loud_stretches(smooth > threshold, round(tr_s * rate_hz)):
        pieces = _repeating_pieces(smooth, begin, end, tr_s * rate_hz)
        if not pieces:
            continue
        # A head that has moved leaves another waveform, but without a silence it is one scan.
        longest = max(pieces, key=lambda piece: piece.stop - piece.start)
        kept = [longest, *(p for p in pieces if p.stop - p.start > 5 * p.period)]
        start = _rising_edge(envelope, min(piece.start for piece in kept), threshold)
        stop = max(piece.stop for piece in kept)
        quiet = _longest_silence(longest.template < threshold)
        margin = quiet + min(_SLACK_S * rate_hz, longest.period / 5)
        scans.append(
            Scan(
                start_s=start / rate_hz,
                stop_s=stop / rate_hz,
                period_s=longest.period / rate_hz,
                quiet_s=quiet / rate_hz,
                cut_start=bool(start < margin),
                cut_end=bool(smooth.size - stop < margin),
                noisy_before_s=max(0, start - begin) / rate_hz,
                noisy_after_s=(end - stop) / rate_hz,
            )
        )
    return scans


@dataclass(frozen=True)
class _Piece:
    """Bins over which one waveform repeats."""

    start: int
    stop: int
    period: float
    template: Floats


def _repeating_pieces(smooth: Floats, begin: int, end: int, nominal: float) -> list[_Piece]:
    shortest = (MIN_VOLUMES - 0.9) * nominal  # the last volume may be mostly silence
    pending, pieces = [(begin, end)], []
    while pending:
        begin, end = pending.pop()
        if end - begin < shortest or (period := _period(smooth[begin:end], nominal)) is None:
            continue
        template = _template(smooth[begin:end], period)
        first, last = _matching_stretch(smooth[begin:end], template, period)
        if last - first >= shortest:
            pieces.append(_Piece(begin + first, begin + last, period, template))
            pending += [(begin, begin + first), (begin + last, end)]
    return pieces


def _loud_stretches(loud: Bools, longest_gap: int) -> list[tuple[int, int]]:
    edges = np.flatnonzero(np.diff(loud, prepend=False, append=False))
    if edges.size == 0:
        return []
    starts, stops = edges[::2], edges[1::2]
    apart = starts[1:] - stops[:-1] > longest_gap
    starts, stops = starts[np.r_[True, apart]], stops[np.r_[apart, True]]
    return list(zip(starts.tolist(), stops.tolist(), strict=True))


def _period(stretch: Floats, nominal: float) -> float | None:
    """The period in bins, from autocorrelation peaks at 1, 2, 4... volumes; None without one."""
    # Clipped, so that a few seconds of movement cannot outweigh minutes of scanning.
    centred = np.minimum(stretch, np.percentile(stretch, 95))
    centred -= ndimage.uniform_filter1d(centred, round(nominal))

    def covariance(lag: int) -> float:
        return float(centred[: centred.size - lag] @ centred[lag:]) / (centred.size - lag)

    least = 0.4 * covariance(0)
    period, reach, volumes = nominal, max(2, round(TR_ERROR * nominal)), 1
    while volumes == 1 or volumes * period < stretch.size / 2:
        lags = round(volumes * period) + np.arange(-reach - 1, reach + 2)
        values = [covariance(lag) for lag in lags]
        peak = 1 + int(np.argmax(values[1:-1]))
        before, at, after = values[peak - 1 : peak + 2]
        if at <= least or at < max(before, after) or 2 * at == before + after:
            return None if volumes == 1 else period
        period = float(lags[peak] + 0.5 * (before - after) / (before - 2 * at + after)) / volumes
        reach, volumes = 3, 2 * volumes
    return float(period)


def _template(stretch: Floats, period: float) -> Floats:
    """The median period of the stretch (bins,), in the phase of the stretch's first bin."""
    phases = np.arange(int(period))
    volumes = np.unique(np.linspace(0, stretch.size // period - 1, _TEMPLATE_VOLUMES).round())
    where = volumes[:, None] * period + phases
    return np.asarray(np.median(ndimage.map_coordinates(stretch, where[None], order=1), axis=0))


def _matching_stretch(stretch: Floats, template: Floats, period: float) -> tuple[int, int]:
    """The bins over which the template explains the envelope, less calibration scans around them.

    It is the run of bins with the greatest total score. Silence scores just under zero, so the
    run starts and ends on a gradient; the floor keeps a burst of movement from splitting it.
    """
    typical = float(np.mean(template**2))
    total = np.zeros(stretch.size + 1)
    for start in range(0, stretch.size, _CHUNK_BINS):
        part = stretch[start : start + _CHUNK_BINS]
        phases = (start + np.arange(part.size)) % period
        expected = np.interp(phases, np.arange(template.size), template)
        score = np.maximum(0.3 * expected**2 - (part - expected) ** 2, -typical) - 1e-3 * typical
        total[start + 1 : start + 1 + part.size] = total[start] + np.cumsum(score)
    depth = np.minimum.accumulate(total)
    depth -= total
    last = int(np.argmin(depth))
    return int(np.argmin(total[: last + 1])), last


def _rising_edge(envelope: Envelope, start: int, threshold: float) -> int:
    """The first loud bin near `start`, which smoothing has blurred."""
    low = max(0, start - round(0.04 * envelope.rate_hz))
    loud = envelope.volts[low : start + _SMOOTHING_BINS] > threshold
    return low + int(np.argmax(loud)) if loud.any() and not loud[0] else start


def _longest_silence(quiet: Bools) -> int:
    """The longest run of true bins, around the circle."""
    edges = np.flatnonzero(np.diff(np.tile(quiet, 2), prepend=False, append=False))
    return min(quiet.size, int(np.max(edges[1::2] - edges[::2], initial=0)))
