"""The onset of each BOLD volume in an EEG recording: right, or refused with the reason."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import combinations_with_replacement

import numpy as np

from eegfmri_app.arrays import Bools, Floats
from eegfmri_app.eeg.volume_artifact import Scan
from eegfmri_app.eeg.volume_markers import Chain, MarkerTrain, find_chains, single_marker
from eegfmri_app.eeg.volume_rules import (
    LONGEST_DUMMIES_S,
    BoldRun,
    Grid,
    Verdict,
    judge_by_markers,
    judge_with_artifact,
)
from eegfmri_app.errors import DataError

_NAME_THE_MARKER = "Name the right one with --volume-marker, or volume_marker in a --pairs file."


@dataclass(frozen=True)
class Evidence:
    """What a recording shows of the scanner, in seconds on its own clock."""

    trains: Sequence[MarkerTrain]
    scans: Sequence[Scan]
    sfreq_hz: float
    duration_s: float
    breaks_s: Sequence[float] = ()  # where the recording was paused or a piece was cut out


@dataclass(frozen=True)
class Alignment:
    onsets_s: Floats  # (volumes,) some lie outside a recording that overlaps the scan in part
    marked: Bools  # (volumes,)
    artifact_onsets_s: Floats  # every volume with an artifact: dummies and other scans too
    train: MarkerTrain | None
    rule: str
    flags: tuple[str, ...]


def align_volumes(
    evidence: Evidence, run: BoldRun, marker: str | None = None, offset: int | None = None
) -> Alignment:
    """Place the run's volumes, or raise `DataError` with the option that would settle them.

    `offset` moves the first image by whole volumes, later if positive, from where the rules put
    it. Where they cannot decide, it counts from the first marker, and 0 accepts that marker.
    """
    trains = eligible_trains(evidence.trains, marker)
    chains = [chain for train in trains for chain in _chains(train, run.tr_s, evidence.sfreq_hz)]
    if marker is not None and not chains:
        raise DataError(
            f"The {max(train.onsets_s.size for train in trains)} markers called {marker!r} do not "
            f"come every {run.tr_s:g} s, the TR. Check the TR, or name another --volume-marker."
        )
    named = marker is not None
    if evidence.scans:
        grids = [_grid_of_scan(scan, chains, evidence, run, named) for scan in evidence.scans]
        judged = [(grid, _judge_scan(grid, run, named)) for grid in grids]
    else:
        grids = _grids_of_markers(chains, evidence, run, named)
        judged = [(grid, judge_by_markers(grid, run, evidence.duration_s)) for grid in grids]
    grid, first, why, assumption = _settle(_contenders(judged, run), run, offset)
    slots = first + np.arange(run.volumes)
    alignment = Alignment(
        onsets_s=grid.onsets_s(slots),
        marked=np.isin(slots, grid.marks()),
        artifact_onsets_s=np.concatenate([g.onsets_s(np.array(g.artifact_slots())) for g in grids]),
        train=grid.chain.train if grid.chain else None,
        rule=f"{_basis(grid)}: {why}.",
        flags=(assumption,) if assumption else (),
    )
    return _checked(alignment, evidence, run, forced=offset is not None)


def eligible_trains(trains: Sequence[MarkerTrain], marker: str | None) -> list[MarkerTrain]:
    """The trains that the user named, else all but the amplifier's own."""
    if marker is None:
        return [train for train in trains if not train.from_amplifier]
    if named := [train for train in trains if train.is_called(marker)]:
        return named
    raise DataError(f"No marker is called {marker!r}; {_inventory(trains)}. {_NAME_THE_MARKER}")


def _inventory(trains: Sequence[MarkerTrain]) -> str:
    commonest = sorted(trains, key=lambda train: -train.onsets_s.size)[:8]
    listed = ", ".join(f"{train.label!r} ({train.onsets_s.size})" for train in commonest)
    return f"the commonest markers are {listed}" if trains else "the recording has no markers"


def _chains(train: MarkerTrain, tr_s: float, sfreq_hz: float) -> list[Chain]:
    if train.onsets_s.size == 1:
        return [single_marker(train, tr_s)]
    return find_chains(train, tr_s, sfreq_hz)


def _in_phase(chain: Chain, scan: Scan) -> bool:
    """Whether the markers fall where the artifact's volumes begin."""
    at_start = not scan.cut_start and scan.whole_periods(chain.times_s[0] - scan.start_s)
    end_s = scan.stop_s + scan.quiet_s
    at_end = not scan.cut_end and scan.whole_periods(end_s - chain.times_s[-1])
    return at_start or at_end or (scan.cut_start and scan.cut_end)


def _grid_of_scan(
    scan: Scan, chains: Sequence[Chain], evidence: Evidence, run: BoldRun, named: bool
) -> Grid:
    """The scan with the markers that its artifact bears out, or with none."""
    ranked = []
    for chain in chains:
        inside = _during(chain.times_s, scan)
        silent = ~np.any([_during(chain.times_s, other) for other in evidence.scans], axis=0)
        if not inside.any():
            continue
        grid = Grid(chain.keep(np.flatnonzero(inside)), scan, evidence.sfreq_hz)
        assert grid.chain is not None
        trusted = named or chain.train.scanner_rank > 0
        counts = grid.artifact_slots().stop - grid.base == run.volumes
        in_phase = _in_phase(grid.chain, scan)
        # A decoy ticks on in silence, or out of step; a stimulus covers only a part of the scan.
        credible = in_phase and silent.sum() <= 2 and (counts or 2 * inside.sum() > run.volumes)
        # Without the scan's end to check against, a nameless pulse has to start inside it.
        credible |= in_phase and scan.cut_end and not silent.any() and inside.sum() > 1
        credible |= trusted and (in_phase or scan.origin_s is None)
        if grid.marks().size and (named or credible):
            ranked.append(((trusted, in_phase, counts, inside.sum() > 1, chain.merit), grid))
    if not ranked:
        return Grid(None, scan, evidence.sfreq_hz)
    return max(ranked, key=lambda entry: entry[0])[1]


def _during(times_s: Floats, scan: Scan) -> Bools:
    start_s, stop_s = scan.start_s - scan.noisy_before_s, scan.stop_s + scan.noisy_after_s
    return (times_s >= start_s - scan.slack_s) & (times_s < stop_s - scan.slack_s)


def _judge_scan(grid: Grid, run: BoldRun, named: bool) -> Verdict:
    assert grid.scan is not None
    scan, chain = grid.scan, grid.chain
    if chain is not None and named and scan.origin_s is not None and not _in_phase(chain, scan):
        first = {int(chain.slots[0]): "the first marker is the first image"}
        trouble = f"the markers {chain.train.label!r} are out of step with the gradient artifact"
        if chain.span == run.volumes:
            return Verdict(first, assumption=f"Used as asked, but {trouble}.")
        return Verdict(first, trouble)
    verdict = judge_with_artifact(grid, run)
    if chain is None and scan.origin_s is None and verdict.fits and verdict.doubt is None:
        unknown = "no marker fits the artifact, which does not start and end on whole volumes"
        return replace(verdict, doubt=unknown)
    return verdict


def _grids_of_markers(
    chains: Sequence[Chain], evidence: Evidence, run: BoldRun, named: bool
) -> list[Grid]:
    """The scans that one train of markers shows, where no artifact can vouch for any."""
    chains = [c for c in chains if c.span > 1 or named or c.train.scanner_rank == 2]
    if not chains:
        raise DataError(
            f"Nothing in the recording repeats at the TR of {run.tr_s:g} s: there is no gradient "
            f"artifact, and {_inventory(evidence.trains)}. If one marks the first volume, name it "
            "with --volume-marker. If the scanner was off, pair the EEG with n/a in a --pairs file."
        )
    best = max(
        chains, key=lambda c: (c.span > 1, c.train.scanner_rank, bool(_spans(c, run)), c.merit)
    )
    for rival in chains:
        equal = (
            rival.train.scanner_rank == best.train.scanner_rank and rival.train is not best.train
        )
        alike = abs(rival.span - best.span) <= 3 or not _spans(best, run)
        nearest = np.abs(rival.times_s[0] - best.train.onsets_s).min()
        if equal and alike and 2 * rival.span > best.span and nearest > run.tr_s / 10:
            raise DataError(
                f"Both {best.train.label!r} ({best.train.source}, from {best.times_s[0]:.2f} s) "
                f"and {rival.train.label!r} ({rival.train.source}, from {rival.times_s[0]:.2f} s) "
                f"could mark the volumes, and no gradient artifact decides. {_NAME_THE_MARKER}"
            )
    own = sorted((c for c in chains if c.train is best.train), key=lambda c: float(c.times_s[0]))
    return [Grid(part, None, evidence.sfreq_hz) for c in own for part in _spans(c, run) or [c]]


def _spans(chain: Chain, run: BoldRun) -> list[Chain]:
    """The stretches of a chain, from one long gap to another, that are as long as the run."""
    pieces = chain.pieces()
    found = []
    for first, last in combinations_with_replacement(pieces, 2):
        surplus = int(last.slots[-1] - first.slots[0]) + 1 - run.volumes
        if surplus == 0 or run.declares(surplus):
            inside = (chain.slots >= first.slots[0]) & (chain.slots <= last.slots[-1])
            found.append(chain.keep(np.flatnonzero(inside)))
    return found


def _length(grid: Grid) -> int:
    return max(len(grid.artifact_slots()), grid.chain.span if grid.chain else 0)


def _contenders(judged: list[tuple[Grid, Verdict]], run: BoldRun) -> list[tuple[Grid, Verdict]]:
    """The scans of the right length, else the longer ones, else those that were cut off."""
    most = run.volumes + run.discarded_by_user + LONGEST_DUMMIES_S / run.tr_s
    long_enough = [entry for entry in judged if _length(entry[0]) >= run.volumes]
    right = [entry for entry in long_enough if _length(entry[0]) <= most]
    longest = max(judged, key=lambda entry: _length(entry[0]))
    # A scrap at an edge of the recording is some other scan, if a longer one lies between.
    cut = [
        entry for entry in judged if entry[1].fits and 2 * _length(entry[0]) > _length(longest[0])
    ]
    return right or long_enough or cut or [longest]


def _settle(
    contenders: list[tuple[Grid, Verdict]], run: BoldRun, offset: int | None
) -> tuple[Grid, int, str, str | None]:
    """The grid, the slot of the first image, the reason, and what was assumed."""
    grid, verdict = contenders[0]
    if len(contenders) == 1 and verdict.doubt is None:
        ((first, why),) = verdict.readings.items()
        if offset:
            return grid, first + offset, f"{why}; then volume_offset moved it by {offset:+d}", None
        return grid, first, why, verdict.assumption if offset is None else None
    base_s = grid.onset_s(grid.base)
    if offset is not None:
        wanted_s = base_s + offset * grid.period_s
        grid = min((g for g, _ in contenders), key=lambda g: abs(g.onset_s(g.base) - wanted_s))
        why = f"volume_offset puts the first image {offset:+d} volumes from {base_s:.2f} s"
        return grid, round(grid.slot_at(wanted_s)), why, None
    options = [
        f"{round((other.onset_s(slot) - base_s) / grid.period_s)} if {why}"
        + f" in the scan from {other.onset_s(other.base):.0f} s" * (len(contenders) > 1)
        for other, judgement in contenders
        for slot, why in judgement.readings.items()
    ]
    doubt = verdict.doubt if len(contenders) == 1 else f"{len(contenders)} scans could be this run"
    advice = "; ".join(options) or f"the volumes from {base_s:.2f} s to the first image"
    raise DataError(
        f"The BOLD run has {run.volumes} volumes, but {doubt}. Check that these two files belong "
        f"together, then set volume_offset for this run in a --pairs file: {advice}."
    )


def _basis(grid: Grid) -> str:
    if grid.chain is None:
        return "From the gradient artifact alone"
    train, count = grid.chain.train, grid.chain.slots.size
    kind = (
        "the slice markers" if grid.chain.per_volume > 1 else f"{count} marker{'s' * (count > 1)}"
    )
    also = " and the gradient artifact" if grid.scan else ""
    return f"From {kind} {train.label!r} ({train.source}){also}"


def _checked(alignment: Alignment, evidence: Evidence, run: BoldRun, forced: bool) -> Alignment:
    """Refuse what leaves nothing to analyse or spans a pause, and flag what was filled in."""
    onsets_s, flags = alignment.onsets_s, list(alignment.flags)
    slack_s = run.tr_s / 10
    covered = (onsets_s >= -slack_s) & (onsets_s + run.tr_s <= evidence.duration_s + slack_s)
    if covered.sum() < min(10, run.volumes):
        raise DataError(
            f"The recording, of {evidence.duration_s:.0f} s, covers only {covered.sum()} of the "
            f"{run.volumes} BOLD volumes. Check the pairing and volume_offset (--pairs)."
        )
    if not covered.all():
        flags.append(f"The EEG covers {covered.sum()} of the {run.volumes} volumes.")
    breaks_s = [t for t in evidence.breaks_s if onsets_s[0] + slack_s < t < onsets_s[-1]]
    if breaks_s and not (alignment.marked.all() or forced):
        raise DataError(
            f"The recording was paused or cut at {breaks_s[0]:.1f} s, during the scan, and not "
            "every volume has a marker. If no time was lost there, set volume_offset to 0 for "
            "this run in a --pairs file; else exclude it."
        )
    lost = int(np.sum(covered & ~alignment.marked))
    if lost and alignment.marked.sum() > 1:
        flags.append(f"Volumes without a marker, placed by their neighbours: {lost}.")
    return replace(alignment, flags=tuple(flags))
