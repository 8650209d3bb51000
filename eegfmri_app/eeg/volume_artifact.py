"""Where the scanner ran, judged from the gradient artifact alone."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage

from eegfmri_app.arrays import Bools, Floats

# EEG and the pulse artifact give an envelope of tens of microvolts, gradients one of thousands.
LOUD_V = 100e-6
MIN_VOLUMES = 3
TR_ERROR = 0.005  # how far the true period may be from the sidecar's, as a fraction
_FILTER_DELAY_S = 0.002  # of an MR amplifier's 250 Hz low-pass, which a marker would not pass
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

    @property
    def slack_s(self) -> float:
        """How far a trigger may be from the first gradient of its volume."""
        return min(0.15, self.period_s / 5)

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
    nominal = tr_s * envelope.rate_hz
    pending = _loud_stretches(smooth > threshold, round(nominal))
    scans = []
    while pending:
        begin, end = pending.pop()
        if end - begin < (MIN_VOLUMES - 0.9) * nominal:
            continue
        period = _period(smooth[begin:end], nominal)
        if period is None:
            continue
        template = _template(smooth[begin:end], period)
        first, last = _matching_stretch(smooth[begin:end], template, period)
        if last - first < (MIN_VOLUMES - 0.9) * nominal:
            continue
        start, stop = begin + first, begin + last
        pending += [(begin, start), (stop, end)]
        start = _rising_edge(envelope, start, threshold)
        quiet = _longest_silence(template < threshold)
        margin = quiet + min(0.15 * envelope.rate_hz, period / 5)
        times_s = (float(bins / envelope.rate_hz) for bins in (start, stop, period, quiet))
        start_s, stop_s, period_s, quiet_s = times_s
        cut_start, cut_end = bool(start < margin), bool(smooth.size - stop < margin)
        scans.append(Scan(start_s, stop_s, period_s, quiet_s, cut_start, cut_end))
    return sorted(scans, key=lambda scan: scan.start_s)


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
    size = fft.next_fast_len(2 * stretch.size, real=True)
    products = fft.irfft(np.abs(fft.rfft(centred, size)) ** 2, size)[: stretch.size]
    products /= np.arange(stretch.size, 0, -1)
    period, reach, volumes = nominal, max(2, round(TR_ERROR * nominal)), 1
    while volumes == 1 or volumes * period < stretch.size / 2:
        low = round(volumes * period) - reach
        peak = low + int(np.argmax(products[low : low + 2 * reach + 1]))
        before, at, after = products[peak - 1 : peak + 2].astype(float)
        if at <= 0.4 * products[0] or at < max(before, after) or 2 * at == before + after:
            return None if volumes == 1 else period
        period = (peak + 0.5 * (before - after) / (before - 2 * at + after)) / volumes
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
    phases = np.arange(stretch.size) % period
    expected = np.interp(phases, np.arange(template.size), template).astype(np.float32)
    typical = float(np.mean(template**2))
    score = np.maximum(0.3 * expected**2 - (stretch - expected) ** 2, -typical) - 1e-3 * typical
    total = np.concatenate([[0.0], np.cumsum(score, dtype=float)])
    last = int(np.argmax(total - np.minimum.accumulate(total)))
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
