"""Masking and writing a run that has reached the template's grid, by either route."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from eegfmri_app.arrays import Bools, Floats
from eegfmri_app.bids.naming import Output
from eegfmri_app.bids.outputs import mri as outputs
from eegfmri_app.bids.records import BoldFiles
from eegfmri_app.bids.writing import write_image
from eegfmri_app.errors import DataError
from eegfmri_app.mri.grids import Volume, flattened, grown
from eegfmri_app.mri.resample import temporal_snr
from eegfmri_app.report import mri as report
from eegfmri_app.report.section import ReportSection
from eegfmri_app.resources.templates import GRID_MM, load_template
from eegfmri_app.steps.images import write_series
from eegfmri_app.steps.records import BoldWithMotion

# Darker voxels than this share of the level around them are dropout, or not brain.
_DROPOUT = 0.35
_PARTIAL_COVERAGE = 0.6


@dataclass(frozen=True)
class GriddedRun:
    """The fields without a note are those of `BoldWithMotion`."""

    series: Floats
    """(volumes, voxels in `region`)."""
    region: Volume
    non_steady: int
    reference_time_s: float
    slice_times_s: Floats
    slice_corrected: bool
    known_confounds: Path
    coregistration_fit: float
    within: Bools | None = None
    """Another program's brain mask, which ours must not exceed."""


def output_region() -> Volume:
    """The voxels of the grid that get values: the template's brain, and one more all round."""
    brain = Volume.of(load_template().grid)
    return brain.holding(grown(brain, GRID_MM))


def save_bold(
    bold: BoldFiles, run: GriddedRun, space: str, section: ReportSection, out_dir: Path
) -> BoldWithMotion:
    """Write the run, its mean, its mask (the brain, where there is signal) and its report."""
    series, region = run.series, run.region
    steady = np.arange(len(series)) >= run.non_steady
    brain = Volume.of(load_template().grid).data > 0
    mean, snr = (np.zeros(region.data.shape, np.float32) for _ in range(2))
    mask = brain & region.data & (True if run.within is None else run.within)
    if mask.sum() >= 100:
        mean[region.data] = steady.astype(np.float32) @ series / steady.sum()
        snr[region.data] = temporal_snr(series, steady)
        mask &= flattened(region.holding(mean), mask).data > _DROPOUT
    if mask.sum() < 100:
        raise DataError(f"after registration only {mask.sum()} of its voxels lie in the brain")
    coverage, median_snr = float(mask.sum() / brain.sum()), float(np.median(snr[mask]))

    def path(output: Output) -> Path:
        return output.path(out_dir, bold.entities, space=space)

    resolution = {"Resolution": f"{GRID_MM:g} mm"}
    sidecar = {
        "TaskName": bold.echoes[0].metadata.get("TaskName", bold.entities.get("task")),
        "RepetitionTime": bold.tr_s,
        "StartTime": run.reference_time_s,
        "SliceTimingCorrected": run.slice_corrected,
        "SkullStripped": True,
    }
    write_series(path(outputs.BOLD), series, region, bold.tr_s, sidecar | resolution)
    write_image(path(outputs.BOLD_MEAN), region.holding(mean).image(), resolution)
    write_image(path(outputs.BOLD_MASK), region.holding(mask).image(np.uint8), {"Type": "Brain"})
    if coverage < _PARTIAL_COVERAGE:
        section.attention.append(
            f"The run covers {coverage:.0%} of the brain. Group maps keep only what runs share."
        )
    report.add_coverage(section, region.holding(mean), region.holding(mask), coverage, median_snr)
    section.save(out_dir, bold.entities)
    return BoldWithMotion(
        path=path(outputs.BOLD),
        mask=path(outputs.BOLD_MASK),
        space=space,
        tr_s=bold.tr_s,
        reference_time_s=run.reference_time_s,
        quality={
            "coregistration_fit": run.coregistration_fit,
            "coverage": coverage,
            "tsnr": median_snr,
        },
        flags=tuple(section.attention),
        known_confounds=run.known_confounds,
        non_steady=run.non_steady,
        slice_times_s=run.slice_times_s,
        slice_corrected=run.slice_corrected,
    )
