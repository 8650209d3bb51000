"""Which markers come at the TR, and to which volume each of them belongs."""

import re
import statistics
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from scipy import ndimage

from eegfmri_app.arrays import Floats, Ints
from eegfmri_app.eeg.volume_artifact import MIN_VOLUMES, TR_ERROR

JITTER_S = 0.03
LONGEST_LOSS = 5  # volumes; a longer gap between markers may be a restarted scan
_MAX_CHAINS = 20
_VOLUME_NAME = re.compile(r"r128|scanstart|trev|v\d+|tr|vol|.*volume.*|.*(mri?|scan).*trig.*")
_SCANNER_NAME = re.compile(r".*(scan|mri|slice).*")
_AMPLIFIER_NAME = re.compile(r"sync(on|off|status.*)")


def squeeze(label: str) -> str:
    """A label without case or spacing, so that `V  1` can be typed as `v1`."""
    return re.sub(r"[\s_]+", "", label).casefold()


@dataclass(frozen=True)
class MarkerTrain:
    """All markers of one name in one place; `onsets_s` (markers,) is on the recording's clock."""

    name: str  # BrainVision's `Type/Description` stays whole
    source: str
    onsets_s: Floats
    in_recording: bool = True  # so exact to a sample, where a table's numbers may be rounded

    @property
    def label(self) -> str:
        return self.name.rpartition("/")[2].strip() or self.name.strip("/")

    def is_called(self, label: str) -> bool:
        return squeeze(label) in {squeeze(self.name), *map(squeeze, self.name.split("/"))}

    @property
    def from_amplifier(self) -> bool:
        """The amplifier's own status, which ticks every 2 s whatever the scanner does."""
        return bool(_AMPLIFIER_NAME.fullmatch(squeeze(self.label)))

    @property
    def scanner_rank(self) -> int:
        """2 for a usual name of volume markers, 1 for a name that hints at the scanner, else 0."""
        if _VOLUME_NAME.fullmatch(squeeze(self.label)):
            return 2
        return int(bool(_SCANNER_NAME.fullmatch(squeeze(self.name))))


@dataclass(frozen=True)
class Chain:
    """Markers on one grid of volumes. `slots` (markers,) numbers their volumes, and may skip."""

    train: MarkerTrain
    slots: Ints
    times_s: Floats
    period_s: float
    exact: bool = False  # successive markers are evenly spaced to within a sample
    per_volume: int = 1  # more for slice markers, of which the chain holds each volume's first

    @property
    def span(self) -> int:
        return int(self.slots[-1] - self.slots[0]) + 1

    @property
    def merit(self) -> tuple[int, bool, bool, int]:
        """Greater for the better of two chains that mark the same volumes."""
        strays = abs(self.train.onsets_s.size - self.slots.size * self.per_volume)
        return self.train.scanner_rank, self.per_volume == 1, self.train.in_recording, -strays

    def keep(self, which: Ints | slice) -> "Chain":
        return replace(self, slots=self.slots[which], times_s=self.times_s[which])

    def pieces(self) -> list["Chain"]:
        """The parts between gaps that are long enough to be restarts."""
        gaps = np.flatnonzero(np.diff(self.slots) > LONGEST_LOSS + 1) + 1
        return [self.keep(slice(a, b)) for a, b in pairwise([0, *gaps, self.slots.size])]

    def onsets_s(self, slots: Ints, sfreq_hz: float, period_s: float | None = None) -> Floats:
        """The onsets of any volumes, marked or not: a line through the markers, less outliers.

        The line is finer than a sample, and follows the scanner's clock. `period_s`, from the
        artifact, gives its slope where the markers are too few or too jittery to do so.
        """
        period = period_s or self.period_s
        if self.slots.size >= MIN_VOLUMES and (period_s is None or self.exact):
            period = _robust_slope(self.slots, self.times_s, 1 / sfreq_hz)
        offsets = self.times_s - period * self.slots
        if self.exact and self.train.in_recording:
            # Where the recording lost samples no line fits, and the markers are followed.
            steps = ndimage.median_filter(
                self.times_s - self.period_s * self.slots, 5, mode="mirror"
            )
            if np.ptp(steps + (self.period_s - period) * self.slots) > 2.5 / sfreq_hz:
                return np.asarray(self.period_s * slots + np.interp(slots, self.slots, steps))
        return np.asarray(period * slots + np.median(offsets))


def _robust_slope(slots: Ints, times_s: Floats, sample_s: float) -> float:
    errors = times_s - np.polyval(np.polyfit(slots, times_s, 1), slots)
    errors = np.abs(errors - np.median(errors))
    sound = errors <= max(sample_s, 4 * float(np.median(errors)))
    return float(np.polyfit(slots[sound], times_s[sound], 1)[0])


def single_marker(train: MarkerTrain, tr_s: float) -> Chain:
    return Chain(train, np.zeros(1, int), train.onsets_s[:1], tr_s)


def find_chains(train: MarkerTrain, tr_s: float, sfreq_hz: float) -> list[Chain]:
    """The grids at the TR on which the train's markers lie: one for each start of the scanner."""
    times = np.unique(train.onsets_s)
    if times.size < MIN_VOLUMES:
        return []
    jitter = max(min(JITTER_S, tr_s / 10), 1.5 / sfreq_hz)
    following = _nearest(times, times + tr_s)
    linked = np.abs(times[following] - times - tr_s) <= jitter + TR_ERROR * tr_s
    if linked.sum() < MIN_VOLUMES - 1 or linked.mean() < 0.25:
        return []
    intervals = (times[following] - times)[linked]
    per_volume = round(float(np.median((following - np.arange(times.size))[linked])))
    deviations = np.abs(intervals - np.median(intervals))
    exact = bool(np.percentile(deviations, 75) <= 1.01 / sfreq_hz)
    period = float(intervals[deviations <= 1.01 / sfreq_hz if exact else slice(None)].mean())
    jitter = float(np.clip(4 * np.percentile(deviations, 75), jitter, max(jitter, tr_s / 8)))
    if per_volume >= 3 and linked.mean() > 0.7:
        tracks = _slice_tracks(times, times[linked], period, per_volume, jitter)
    else:
        tracks, per_volume = _volume_tracks(times, period, jitter), 1
    chains = [Chain(train, slots, at, period, exact, per_volume) for slots, at in tracks]
    return [chain for chain in chains if _is_dense(chain) and _keeps_time(chain, jitter)]


def _nearest(times: Floats, targets: Floats) -> Ints:
    right = np.clip(np.searchsorted(times, targets), 1, times.size - 1)
    return np.asarray(right - (targets - times[right - 1] <= times[right] - targets))


def _is_dense(chain: Chain) -> bool:
    pieces = chain.pieces()
    longest = max(piece.slots.size for piece in pieces)
    return longest >= MIN_VOLUMES and chain.slots.size >= 0.6 * sum(p.span for p in pieces)


def _keeps_time(chain: Chain, jitter: float) -> bool:
    """A steady heart can keep the TR for minutes, but it wanders, or beats in between as well."""
    if chain.exact:
        return True
    line = np.polyval(np.polyfit(chain.slots, chain.times_s, 1), chain.slots)
    first, last = np.searchsorted(chain.train.onsets_s, chain.times_s[[0, -1]])
    most = chain.slots.size * chain.per_volume > 0.6 * (last - first)
    return bool(most and np.percentile(np.abs(chain.times_s - line), 90) <= jitter)


def _track(times: Floats, seed: float, period: float, jitter: float) -> tuple[Ints, Floats]:
    """Step a volume at a time from one marker, both ways, taking each marker that is on time."""
    found = {0: seed}
    for step in (1, -1):
        slot, offsets = step, [seed]
        while True:
            due = slot * period + statistics.median(offsets[-5:])
            if not times[0] - jitter <= due <= times[-1] + jitter:
                break
            index = int(times.searchsorted(due))
            time = min(times[max(0, index - 1) : index + 1].tolist(), key=lambda t: abs(t - due))
            if abs(time - due) <= jitter:
                found[slot] = time
                offsets.append(time - slot * period)
            slot += step
    slots = np.array(sorted(found))
    return slots - slots[0], np.array([found[slot] for slot in slots.tolist()])


def _volume_tracks(times: Floats, period: float, jitter: float) -> list[tuple[Ints, Floats]]:
    tracks: list[tuple[Ints, Floats]] = []
    times = times[np.diff(times, prepend=-np.inf) > jitter]  # a trigger that bounced counts once
    while times.size >= MIN_VOLUMES and len(tracks) < _MAX_CHAINS:
        due = times[:, None] + period * np.arange(1, MIN_VOLUMES)
        seeds = np.flatnonzero((np.abs(times[_nearest(times, due)] - due) <= jitter).all(axis=1))
        if seeds.size == 0:
            break
        tracks.append(_track(times, float(times[seeds[seeds.size // 2]]), period, jitter))
        times = np.setdiff1d(times, tracks[-1][1])
    return tracks


def _slice_tracks(
    times: Floats, repeated: Floats, period: float, per_volume: int, jitter: float
) -> list[tuple[Ints, Floats]]:
    """Each volume's first slice, for each burst of slice markers, without an unfinished volume."""
    jitter = min(jitter, float(np.median(np.diff(times))) / 2.5)
    tracks = []
    for burst in np.split(repeated, np.flatnonzero(np.diff(repeated) > 3 * period) + 1):
        inside = times[(times >= burst[0]) & (times <= burst[-1] + period + jitter)]
        slots, firsts = _track(inside, float(burst[0]), period, jitter)
        if slots.size > 1 and np.sum(inside >= firsts[-1]) < 0.8 * per_volume:
            slots, firsts = slots[:-1], firsts[:-1]
        tracks.append((slots, firsts))
    return tracks


def likely_chains(chains: Sequence[Chain]) -> list[Chain]:
    """The chains of the train that looks most like the scanner's, judged by the markers alone.

    A pulse that a stimulus computer relays or imitates starts before the scan, so of two trains
    with equally good names, the one that starts clearly earlier and lasts as long is a decoy.
    """
    by_train: dict[int, list[Chain]] = {}
    for chain in sorted(chains, key=lambda chain: float(chain.times_s[0])):
        by_train.setdefault(id(chain.train), []).append(chain)
    sizes = {key: sum(chain.slots.size for chain in group) for key, group in by_train.items()}
    ranks = {key: group[0].train.scanner_rank for key, group in by_train.items()}
    keys = [key for key in by_train if ranks[key] == max(ranks.values())]
    keys = [key for key in keys if 2 * sizes[key] >= max(sizes[other] for other in keys)]

    def merit(key: int) -> tuple[int, tuple[int, bool, bool, int]]:
        first = by_train[key][0]
        earliest = min(float(by_train[other][0].times_s[0]) for other in keys)
        return int((first.times_s[0] - earliest) / (1.5 * first.period_s)), first.merit

    return by_train[max(keys, key=merit)] if keys else []
