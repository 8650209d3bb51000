"""The rules that say which volume of a scan is the first image, or that nothing does."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from eegfmri_app.arrays import Floats, Ints
from eegfmri_app.eeg.volume_artifact import Scan
from eegfmri_app.eeg.volume_markers import Chain

LONGEST_DUMMIES_S = 30.0
_FEW = 3  # this many markers may be lost or extra at an end of a scan


@dataclass(frozen=True)
class BoldRun:
    """What the image and its sidecar say of the run."""

    tr_s: float
    volumes: int
    discarded_by_scanner: int | None = None
    discarded_by_user: int = 0

    def declares(self, dummies: int) -> bool:
        """Whether the sidecar accounts for this many marked volumes before the first image."""
        user = self.discarded_by_user
        return dummies in {user, user + (self.discarded_by_scanner or 0)}


@dataclass(frozen=True)
class Grid:
    """The volumes of one scan, numbered by slot, from its markers, its artifact or both."""

    chain: Chain | None
    scan: Scan | None
    sfreq_hz: float

    def onsets_s(self, slots: Ints) -> Floats:
        period_s = self.scan.period_s if self.scan else None
        if self.chain is not None:
            return self.chain.onsets_s(slots, self.sfreq_hz, period_s)
        assert self.scan is not None
        origin_s = self.scan.origin_s
        return (self.scan.start_s if origin_s is None else origin_s) + self.scan.period_s * slots

    def onset_s(self, slot: int) -> float:
        return float(self.onsets_s(np.array([slot]))[0])

    @cached_property
    def _line_s(self) -> Floats:
        """The onsets of slots 0 and 1000, far enough apart to smooth over any step."""
        return self.onsets_s(np.array([0, 1000]))

    @property
    def period_s(self) -> float:
        return float(self._line_s[1] - self._line_s[0]) / 1000

    def slot_at(self, time_s: float) -> float:
        return (time_s - float(self._line_s[0])) / self.period_s

    def artifact_slots(self) -> range:
        """The volumes whose artifact is whole, or was cut short by the recording's end."""
        scan = self.scan
        if scan is None:
            return range(0)
        first = int(np.ceil(self.slot_at(scan.start_s - scan.slack_s)))
        if scan.cut_end:
            return range(first, int(np.ceil(self.slot_at(scan.stop_s - scan.slack_s))))
        return range(first, int(np.floor(self.slot_at(scan.stop_s + scan.quiet_s + scan.slack_s))))

    def marks(self) -> Ints:
        """The marked slots, less those that the artifact shows were never acquired in full."""
        if self.chain is None:
            return np.empty(0, int)
        slots, whole = self.chain.slots, self.artifact_slots()
        return slots[(slots >= whole.start) & (slots < whole.stop)] if self.scan else slots

    def markers_near(self, slots: Sequence[int]) -> int:
        """How many of these volumes have a marker of the chain's name, be it far off its time."""
        assert self.chain is not None
        distances_s = np.abs(self.chain.train.onsets_s - self.onsets_s(np.array(slots))[:, None])
        return int(np.sum(distances_s.min(axis=1) < self.period_s / 4))

    @property
    def base(self) -> int:
        """The first marked volume, else the first with an artifact."""
        marks = self.marks()
        return int(marks[0]) if marks.size else self.artifact_slots().start


@dataclass(frozen=True)
class Verdict:
    """One slot for the first image, or several readings of the data, or none that fits."""

    readings: dict[int, str]  # slot of the first image: why, in a clause
    doubt: str | None = None  # why the data cannot settle it
    assumption: str | None = None  # what was taken on trust, for the report's flags

    @property
    def fits(self) -> bool:
        return bool(self.readings)


def judge_with_artifact(grid: Grid, run: BoldRun) -> Verdict:
    """Weigh the markers against the artifact, whose own ends movement may have blurred."""
    assert grid.scan is not None
    scan, chain, stop = grid.scan, grid.chain, grid.artifact_slots().stop
    noisy_end = scan.noisy_after_s > scan.slack_s
    if chain and chain.span == run.volumes and not scan.cut_end:
        loud_until = grid.slot_at(scan.stop_s + scan.noisy_after_s + scan.quiet_s + scan.slack_s)
        if stop <= chain.slots[-1] + 1 <= loud_until:
            why = "the markers span as many volumes as the image has, and end with the scan"
            return Verdict({int(chain.slots[0]): why})
    verdict = _judge_by_end(grid, run)
    if verdict.doubt or scan.cut_end or (grid.marks().size and grid.base in verdict.readings):
        return verdict
    readings = {grid.base: "the first marker is the first image"} if chain else {}
    if noisy_end:
        return Verdict(readings | verdict.readings, "noise hides where the scan ends")
    if chain and 0 < grid.base - (stop - run.volumes) == grid.markers_near(
        range(stop, stop + _FEW)
    ):
        doubt = "as many markers run on after the artifact as seem to be lost at its start"
        return Verdict(readings | verdict.readings, doubt)
    return verdict


def _judge_by_end(grid: Grid, run: BoldRun) -> Verdict:
    """Dummy volumes come first, so the last whole volume of the artifact is the last image."""
    assert grid.scan is not None
    whole, marks = grid.artifact_slots(), grid.marks()
    if grid.scan.cut_end:
        return _judge_cut_short(grid, run)
    first = whole.stop - run.volumes
    by_end = "the scan's last whole volume is the last image"
    if first < whole.start:
        if not grid.scan.cut_start:
            return Verdict({}, f"the gradient artifact holds {len(whole)} whole volumes")
        return Verdict({first: by_end}, assumption="The EEG starts after the scan.")
    base, surplus = grid.base, first - grid.base
    if marks.size and surplus <= 0:
        if surplus == 0:
            return Verdict({first: f"the first marker is the first image, and {by_end}"})
        return Verdict({first: f"{by_end}, so the first {-surplus} images have no marker"})
    if run.declares(surplus):
        return Verdict({first: f"{by_end}, after {surplus} dummy volumes, as the sidecar implies"})
    from_the_start = base == whole.start and not (marks.size and grid.scan.cut_start)
    to_the_end = marks.size <= 1 or marks[-1] == whole.stop - 1
    contradicted = run.discarded_by_scanner is not None and not grid.scan.cut_start
    plausible = surplus * run.tr_s <= LONGEST_DUMMIES_S and not contradicted
    if from_the_start and to_the_end and plausible:
        return Verdict(
            {first: f"{by_end}, so the first {surplus} volumes are dummies"},
            assumption=f"The scan has {surplus} more volumes than the image; they were taken to "
            "be dummies at its start. If they were cut from its end, set volume_offset to "
            f"{-surplus} in a --pairs file.",
        )
    return Verdict(
        {
            base: f"the last {surplus} volumes have no image",
            first: f"the first {surplus} volumes have no image",
        },
        f"the scan runs for {whole.stop - base} volumes from {grid.onset_s(base):.2f} s",
    )


def _judge_cut_short(grid: Grid, run: BoldRun) -> Verdict:
    """The recording ends inside the scan, or right with it, so the artifact's end says nothing."""
    assert grid.scan is not None
    whole, marks, base = grid.artifact_slots(), grid.marks(), grid.base
    held, cut_start = whole.stop - base, grid.scan.cut_start
    unmarked_dummies = not cut_start and 0 < (base - whole.start) * run.tr_s <= LONGEST_DUMMIES_S
    named = grid.chain is not None and grid.chain.train.scanner_rank > 0
    cropped = cut_start and (named or grid.onset_s(base) < grid.scan.quiet_s + grid.scan.slack_s)
    if held == run.volumes and (cropped or unmarked_dummies):
        return Verdict({base: "the recording was cut to the scan, and holds as many volumes"})
    first = None
    if unmarked_dummies:
        first, why = base + run.discarded_by_user, "the first marker follows unmarked dummies"
    if run.discarded_by_scanner is not None and not cut_start:
        declared = whole.start + run.discarded_by_scanner + run.discarded_by_user
        agreed = first in (None, declared)
        first, why = declared if agreed else None, "the sidecar gives the number of dummies"
    if first is not None and whole.stop - first <= run.volumes:
        assumption = "The EEG ends before the scan, so the last volume cannot confirm the first."
        return Verdict({first: why}, assumption=assumption)
    what = "marker" if marks.size else "volume with an artifact"
    return Verdict(
        {base: f"the first {what} is the first image"},
        f"the recording {'starts and ' * cut_start}ends while the scanner runs, and holds "
        f"{held} volumes",
    )


def judge_by_markers(grid: Grid, run: BoldRun, duration_s: float) -> Verdict:
    """Without an artifact, only the markers' span and the recording's edges are evidence."""
    assert grid.chain is not None
    base, span = grid.base, grid.chain.span
    if span == 1:
        return Verdict(
            {base + run.discarded_by_user: "the one marker is the first image"},
            assumption="One marker and no artifact: volumes were spaced by the sidecar's TR, so "
            "a drift between the clocks or a marked dummy volume would go unseen.",
        )
    surplus = span - run.volumes
    room_after = grid.slot_at(duration_s) - (base + span - 1)  # in volumes, from the last marker
    if grid.chain.per_volume == 1 and grid.markers_near(
        [base - 2, base - 1, base + span, base + span + 1]
    ):
        doubt = "the markers at one end of the scan are too irregular to be counted"
        return Verdict(
            {base: f"the marker at {grid.onset_s(base):.2f} s is the first image"}, doubt
        )
    if surplus == 0:
        return Verdict({base: "the markers span as many volumes as the image has"})
    if surplus > 0 and run.declares(surplus):
        return Verdict({base + surplus: f"the sidecar says that {surplus} volumes were discarded"})
    if surplus == 1 and room_after < 0.1:
        return Verdict({base: "the last marker only closes the recording"})
    cut_start, cut_end = grid.onset_s(base) < run.tr_s, room_after <= 1.0
    if surplus < -_FEW and cut_start != cut_end:
        first = base + (run.discarded_by_user if cut_end else surplus)
        end, side = ("first", "ends before") if cut_end else ("last", "starts after")
        return Verdict(
            {first: f"the {end} marker is the {end} image"},
            assumption=f"The EEG {side} the scan, and no artifact confirms the {end} marker.",
        )
    return Verdict(
        {
            base: "the first marker is the first image",
            base + surplus: "the last marker is the last image",
        },
        f"the markers span {span} volumes from {grid.onset_s(base):.2f} s, and there is no "
        "gradient artifact to show which end is wrong",
    )
