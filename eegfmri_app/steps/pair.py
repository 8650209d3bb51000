"""The steps that take a raw pair: cleaning EEG without BOLD, and aligning the two."""

from collections.abc import Collection
from pathlib import Path

from eegfmri_app.bids.events import find_events
from eegfmri_app.bids.records import Pair
from eegfmri_app.report.aligned import aligned_section
from eegfmri_app.run import AlignedRun
from eegfmri_app.settings.eeg import EegSettings
from eegfmri_app.steps.align import Scan, Unaligned, censor_movement, write_aligned_run
from eegfmri_app.steps.eeg import clean_eeg
from eegfmri_app.steps.records import Anatomy, CleanEeg, Confounds, PreprocBold, VolumeTiming
from eegfmri_app.steps.timing import check_scanner_off


def clean_scanner_off(
    pair: Pair, settings: EegSettings, ignore: Collection[str], seed: int, out_dir: Path
) -> CleanEeg:
    check_scanner_off(pair)
    return clean_eeg(pair, None, settings, ignore, seed, out_dir)


def align_pair(
    pair: Pair,
    eeg: CleanEeg,
    space: str,
    control_seed: int | None,
    censor_moving_eeg: bool,
    out_dir: Path,
    timing: VolumeTiming | None = None,
    anatomy: Anatomy | None = None,
    bold: PreprocBold | None = None,
    confounds: Confounds | None = None,
) -> AlignedRun:
    """The last four are None for EEG that was recorded with the scanner off."""
    assert pair.eeg is not None
    scan = Scan(bold, confounds, timing.onsets_s) if timing and bold and confounds else None
    if scan and censor_moving_eeg:
        eeg = censor_movement(eeg, scan)
    stages = [stage for stage in (eeg, anatomy, bold, confounds) if stage]
    quality = {name: value for stage in stages for name, value in stage.quality.items()}
    flags = [flag for stage in (timing, *stages) if stage for flag in stage.flags]
    events = find_events(pair, timing)
    said = tuple(dict.fromkeys([*flags, *events.flags]))
    parts = Unaligned(
        pair.entities, pair.eeg.entities, space, eeg, scan, events.table, quality, said
    )
    run = write_aligned_run(parts, out_dir, control_seed)
    section = aligned_section(run)
    section.add_text(events.rule)
    section.attention += [flag for flag in run.flags if flag not in flags]
    section.save(out_dir, pair.entities)
    return run
