"""Take fMRIPrep's anatomy and BOLD in place of our own."""

from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from eegfmri_app.arrays import Floats
from eegfmri_app.bids.documents import read_json
from eegfmri_app.bids.fmriprep import FmriprepAnatomy, FmriprepRun
from eegfmri_app.bids.numbers import as_number
from eegfmri_app.bids.records import BoldFiles
from eegfmri_app.bids.tables import read_table
from eegfmri_app.errors import DataError
from eegfmri_app.mri import itk
from eegfmri_app.mri.anatomy import CSF, GM, WM, AnatomyFit, Target, conform, label_tissues
from eegfmri_app.mri.checks import Check
from eegfmri_app.mri.coregister import tissue_fit
from eegfmri_app.mri.denoise import MOTION
from eegfmri_app.mri.grids import Volume
from eegfmri_app.mri.resample import Resampler
from eegfmri_app.report import mri as report
from eegfmri_app.resources.templates import DEFAULT_SPACE, GRID_MM, load_target
from eegfmri_app.settings.mri import MriSettings
from eegfmri_app.steps.anatomy import save_anatomy, template_tissues, warped_tissues
from eegfmri_app.steps.bold import FEWEST_STEADY_VOLUMES
from eegfmri_app.steps.bold_output import GriddedRun, output_region, save_bold
from eegfmri_app.steps.bold_sidecar import Acquisition, read_acquisition
from eegfmri_app.steps.images import blaming, count_volumes, read_volume, volumes_of
from eegfmri_app.steps.records import Anatomy, BoldWithMotion


@threadpool_limits.wrap(limits=1)
def import_anatomy(label: str, found: FmriprepAnatomy, space: str, out_dir: Path) -> Anatomy:
    """fMRIPrep's T1w, mask, tissues and warp, in the form that our own would have."""
    # The built-in template stands in for the check, so that no download is needed.
    target = Target.of(load_target(DEFAULT_SPACE))
    mapping = itk.stored_mapping(found.to_template, target.fine)
    with blaming(found.t1w):
        t1w = conform(read_volume(found.t1w))
        mask = t1w.holding(read_volume(found.mask).on(t1w).data > 0.5)
        if not mask.data.any():
            raise DataError(f"{found.mask.name} marks none of its voxels")
        fit = AnatomyFit(t1w, mask, _tissues(t1w, mask, found.tissues), mapping)
    section = report.imported_anatomy_section(found.t1w.name)
    return save_anatomy(label, fit, target, space, section, [], out_dir)


@threadpool_limits.wrap(limits=1)
def import_bold(
    bold: BoldFiles,
    found: FmriprepRun,
    anatomy: Anatomy | None,
    space: str,
    settings: MriSettings,
    out_dir: Path,
    note: str = "",
) -> BoldWithMotion:
    """fMRIPrep's run on the 3 mm grid. `note` says what is missing of the anatomy, if anything."""
    volumes = count_volumes(found.bold)
    non_steady = _non_steady(bold, found, volumes, settings)
    acquisition = read_acquisition(bold.echoes[0], None, bold.tr_s)
    reference_time_s, corrected, flags = _timing(bold, found, acquisition)

    region, first = output_region(), read_volume(found.bold)
    region = region.holding(
        region.data & first.contains(region.points()).reshape(region.data.shape)
    )
    blur_mm = first.antialias_mm(GRID_MM)
    stream = (first.holding(data).blurred(blur_mm).data for data in volumes_of(found.bold))
    still = np.broadcast_to(np.eye(4), (volumes, 4, 4))
    series = Resampler(first, region.points(region.data)).series(stream, still)

    mean = np.zeros(region.data.shape, np.float32)
    mean[region.data] = series[non_steady:].mean(axis=0)
    tissues = warped_tissues(anatomy, region) if anatomy else template_tissues(region)
    check = Check.of_bold(tissue_fit(region.holding(mean), tissues), has_t1w=anatomy is not None)
    section = report.imported_bold_section(found.bold.name, space, note)
    section.attention += [*acquisition.flags, *flags]
    report.add_registration(section, {"BOLD": region.holding(mean)}, tissues, check)
    run = GriddedRun(
        series=series,
        region=region,
        non_steady=non_steady,
        reference_time_s=reference_time_s,
        slice_times_s=acquisition.slices.times_s,
        slice_corrected=corrected,
        known_confounds=found.confounds,
        coregistration_fit=check.fit,
        within=read_volume(found.mask).on(region).data > 0.5,
    )
    with blaming(found.bold):
        return save_bold(bold, run, space, section, out_dir)


def _tissues(t1w: Volume, mask: Volume, path: Path | None) -> Volume:
    labels = np.zeros(t1w.data.shape, np.uint8)
    stored = np.rint(read_volume(path).on(t1w, order=0).data) * mask.data if path else labels
    classes: list[Floats] = [stored == label for label in (1, 2, 3)]
    if all(voxels.any() for voxels in classes):
        # Named by brightness, because fMRIPrep's numbering has changed between versions.
        classes.sort(key=lambda voxels: float(np.median(t1w.data[voxels])))
        for voxels, label in zip(classes, (CSF, GM, WM), strict=True):
            labels[voxels] = label
    else:
        labels[mask.data] = label_tissues(t1w.data[mask.data])
    return t1w.holding(labels)


def _non_steady(bold: BoldFiles, found: FmriprepRun, volumes: int, settings: MriSettings) -> int:
    """How many volumes are not steady, once it is clear that all files have the same volumes."""
    table = read_table(found.confounds)
    if lacking := [name for name in MOTION if name not in table.select_dtypes("number")]:
        raise DataError(
            f"{found.confounds} has no numeric columns {', '.join(lacking)}. "
            "Run fMRIPrep 1.2 or later, or leave out --derivatives."
        )
    if len(table) != volumes or bold.volumes not in (None, volumes):
        raise DataError(
            f"{found.bold} has {volumes} volumes, its confounds {len(table)} rows, and the raw run "
            f"{bold.volumes or 'an unknown number of'} volumes. They must agree, or the EEG would "
            "be matched to the wrong volumes. Use fMRIPrep's outputs untrimmed."
        )
    count = settings.non_steady_volumes
    if count is None:
        marked = table.filter(regex=r"^non_steady_state_outlier").eq(1).any(axis=1).to_numpy()
        count = int(np.flatnonzero(marked).max(initial=-1)) + 1
    if volumes - count < FEWEST_STEADY_VOLUMES:
        raise DataError(
            f"{count} of the {volumes} volumes of {found.bold} count as not steady. Exclude the "
            "run, or set non_steady_volumes."
        )
    return count


def _timing(
    bold: BoldFiles, found: FmriprepRun, acquisition: Acquisition
) -> tuple[float, bool, list[str]]:
    """When a volume counts as sampled, whether its slices were moved there, and any doubts."""
    sidecar = read_json(found.sidecar) if found.sidecar else {}
    tr_s, start_s = as_number(sidecar.get("RepetitionTime")), as_number(sidecar.get("StartTime"))
    if (tr_s and abs(tr_s - bold.tr_s) > 1e-3) or not 0 <= (start_s or 0) <= bold.tr_s:
        raise DataError(
            f"{found.sidecar} gives RepetitionTime {tr_s} and StartTime {start_s}, which do not "
            f"fit the raw run's TR of {bold.tr_s:g} s. Check that it derives from this dataset."
        )
    stated = sidecar.get("SliceTimingCorrected")
    if start_s is not None and stated is not False:
        return start_s, True, []
    middle_s = acquisition.slices.reference_s
    if stated is False or (stated is None and not acquisition.known):
        return middle_s, False, []
    flag = (
        f"The sidecar of {found.bold.name} has no StartTime, so its volumes are dated at the "
        f"middle of the acquisition ({middle_s:.2f} s). If that is wrong, add it."
    )
    return middle_s, True, [flag]
