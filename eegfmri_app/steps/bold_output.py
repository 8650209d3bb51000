"""Masking and writing a run that has reached the template's grid, by either route."""

from pathlib import Path

import numpy as np

from eegfmri_app.arrays import Bools, Floats
from eegfmri_app.bids.naming import Output
from eegfmri_app.bids.outputs import mri as outputs
from eegfmri_app.bids.records import BoldFiles
from eegfmri_app.bids.writing import write_image
from eegfmri_app.errors import DataError
from eegfmri_app.mri.grids import Volume, grown
from eegfmri_app.mri.resample import temporal_snr
from eegfmri_app.report import mri as report
from eegfmri_app.report.section import ReportSection
from eegfmri_app.resources.templates import GRID_MM, load_template
from eegfmri_app.steps.bold_files import write_series
from eegfmri_app.steps.records import PreprocBold

# Darker voxels than this share of the brain's typical level are dropout, or not brain.
_DROPOUT = 0.3
_PARTIAL_COVERAGE = 0.6


def output_region() -> Volume:
    """The voxels of the grid that get values: the template's brain, and one more all round."""
    brain = Volume.of(load_template().grid)
    return brain.holding(grown(brain, GRID_MM))


def save_bold(
    bold: BoldFiles,
    series: Floats,
    region: Volume,
    steady: Bools,
    space: str,
    reference_time_s: float,
    slice_corrected: bool,
    section: ReportSection,
    out_dir: Path,
    within: Bools | None = None,
) -> PreprocBold:
    """Write (volumes, voxels in `region`), its mean, its mask and the report's section.

    The mask is the template's brain where the run has signal, and where `within` is true.
    """
    brain = Volume.of(load_template().grid).data > 0
    mean, snr = (np.zeros(region.data.shape, np.float32) for _ in range(2))
    mask = brain & region.data & (True if within is None else within)
    if mask.sum() >= 100:
        mean[region.data] = steady.astype(np.float32) @ series / steady.sum()
        snr[region.data] = temporal_snr(series, steady)
        mask &= mean > max(_DROPOUT * np.percentile(mean[mask], 60), 0)
    if mask.sum() < 100:
        raise DataError(f"after registration only {mask.sum()} of its voxels lie in the brain")
    coverage, median_snr = float(mask.sum() / brain.sum()), float(np.median(snr[mask]))

    def path(output: Output) -> Path:
        return output.path(out_dir, bold.entities, space=space)

    resolution = {"Resolution": f"{GRID_MM:g} mm"}
    sidecar = {
        "TaskName": bold.echoes[0].metadata.get("TaskName", bold.entities.get("task")),
        "RepetitionTime": bold.tr_s,
        "StartTime": reference_time_s,
        "SliceTimingCorrected": slice_corrected,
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
    return PreprocBold(
        path=path(outputs.BOLD),
        mask=path(outputs.BOLD_MASK),
        space=space,
        tr_s=bold.tr_s,
        reference_time_s=reference_time_s,
        quality={"coverage": coverage, "tsnr": median_snr},
        flags=tuple(section.attention),
    )
