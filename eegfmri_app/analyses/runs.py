"""Going through a member's runs, of which some may not support the analysis."""

from collections.abc import Callable, Sequence
from typing import TypeVar

from eegfmri_app.errors import DataError, UnsupportedError
from eegfmri_app.report.section import ReportSection
from eegfmri_app.run import AlignedRun

T = TypeVar("T")


def each_run(
    runs: Sequence[AlignedRun], analyse: Callable[[AlignedRun], T], section: ReportSection
) -> list[tuple[AlignedRun, T]]:
    """The runs that support `analyse`, with their results. `section` names the others."""
    results, reasons, faults = [], [], []
    for run in runs:
        try:
            results.append((run, analyse(run)))
        except (UnsupportedError, DataError) as error:
            faults += [error] * isinstance(error, DataError)
            reasons.append(f"{run.name} was left out: {str(error).rstrip('.')}.")
    if not results:
        raise faults[0] if faults else UnsupportedError(" ".join(reasons))
    section.attention += reasons
    return results
