"""Preprocess one BOLD run: timing, movement, distortion and the template in one interpolation."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from eegfmri_app.arrays import Floats
from eegfmri_app.bids.outputs import mri as outputs
from eegfmri_app.bids.records import BoldFiles
from eegfmri_app.bids.writing import write_image, write_table
from eegfmri_app.errors import DataError
from eegfmri_app.mri.denoise import MOTION
from eegfmri_app.mri.grids import Volume
from eegfmri_app.mri.realign import Realigner, make_reference, rigid_parameters
from eegfmri_app.mri.resample import Resampler, combine_echoes
from eegfmri_app.mri.timing import SliceTiming, count_non_steady
from eegfmri_app.report import mri as report
from eegfmri_app.settings.mri import MriSettings
from eegfmri_app.steps.bold_output import GriddedRun, output_region, save_bold
from eegfmri_app.steps.bold_placement import place
from eegfmri_app.steps.bold_sidecar import read_acquisition, read_echo_time
from eegfmri_app.steps.images import blaming, count_volumes, open_image, volumes_of
from eegfmri_app.steps.records import Anatomy, BoldWithMotion

FEWEST_STEADY_VOLUMES = 3
_REFERENCE_VOLUMES = 9


@dataclass(frozen=True)
class Movement:
    reference: Volume
    matrices: Floats
    """(volumes, 4, 4) from the reference's world to each volume's."""
    parameters: Floats
    """(volumes, 6) in mm and radians."""


@threadpool_limits.wrap(limits=1)
def preprocess_bold(
    bold: BoldFiles,
    anatomy: Anatomy | None,
    space: str,
    settings: MriSettings,
    ignore: Collection[str],
    seed: int,
    out_dir: Path,
) -> BoldWithMotion:
    """`anatomy` is None for a subject with no T1w. `ignore` may hold slicetiming and fieldmaps."""
    first = bold.echoes[0]
    shape = _common_shape(bold)
    acquisition = read_acquisition(first, shape, bold.tr_s)
    slices = acquisition.slices
    corrected = acquisition.known and "slicetiming" not in ignore and bool(np.ptp(slices.times_s))
    non_steady = _non_steady(first.path, settings)
    with blaming(first.path):
        factors = _echo_factors(bold, settings)
        movement = estimate_movement(first.path, non_steady)
        placement = place(bold, movement.reference, anatomy, space, "fieldmaps" not in ignore, seed)

    region = output_region()
    distortion = placement.correction.distortion if placement.correction else None
    points = placement.template_to_reference(region.points(region.data))
    covered = Resampler(movement.reference, points, distortion).covered(movement.matrices)
    region.data[region.data.copy()] = covered
    sampler = Resampler(movement.reference, points[covered], distortion)
    echoes = _resampled(bold, sampler, movement, slices if corrected else None, non_steady)
    steady = np.arange(len(movement.matrices)) >= non_steady
    series = combine_echoes(echoes, factors, steady) if len(factors) > 1 else next(echoes)

    section = report.own_bold_section(
        space,
        slice_corrected=corrected,
        echo_weights=settings.echo_weights if len(factors) > 1 else None,
        field_source=placement.correction.source if placement.correction else None,
        has_t1w=anatomy is not None,
    )
    section.attention += [*acquisition.flags, *placement.flags]
    report.add_registration(section, placement.images, placement.tissues, placement.check)
    if distortion is not None:
        field_path = outputs.FIELD.path(out_dir, bold.entities)
        write_image(field_path, distortion.field_hz.image(), {"Units": "Hz"})
    run = GriddedRun(
        series=series,
        region=region,
        non_steady=non_steady,
        reference_time_s=slices.reference_s,
        slice_times_s=slices.times_s,
        slice_corrected=corrected,
        known_confounds=_save_motion(bold, movement.parameters, out_dir),
        coregistration_fit=placement.check.fit,
    )
    with blaming(first.path):
        return save_bold(bold, run, space, section, out_dir)


def estimate_movement(path: Path, non_steady: int) -> Movement:
    """Realign the raw volumes: slice timing would mix a sudden movement into its neighbours."""
    early = list(islice(volumes_of(path), non_steady, non_steady + _REFERENCE_VOLUMES))
    reference = make_reference(early, open_image(path).affine)
    realigner = Realigner(reference)
    matrices = realigner.track(volumes_of(path))
    # The other contrast of a non-steady volume looks like movement, which would then get the
    # first steady volume censored.
    matrices[:non_steady] = matrices[non_steady]
    return Movement(reference, matrices, rigid_parameters(matrices, realigner.centre))


def _common_shape(bold: BoldFiles) -> tuple[int, ...]:
    first, *others = (open_image(echo.path) for echo in bold.echoes)
    for echo, image in zip(bold.echoes[1:], others, strict=True):
        if image.shape != first.shape or not np.allclose(image.affine, first.affine, atol=0.01):
            raise DataError(
                f"{echo.path} (shape {image.shape}) is not on the grid of the run's first echo "
                f"(shape {first.shape}). Convert the run again, or exclude it."
            )
    return tuple(first.shape)


def _non_steady(path: Path, settings: MriSettings) -> int:
    count, volumes = settings.non_steady_volumes, count_volumes(path)
    if count is None:
        count = count_non_steady(np.array([data.mean() for data in islice(volumes_of(path), 50)]))
    if volumes - count < FEWEST_STEADY_VOLUMES:
        raise DataError(
            f"{path} has {volumes} volumes, of which {count} are not steady, and at least "
            f"{FEWEST_STEADY_VOLUMES} steady ones are needed. Exclude the run, or lower "
            "non_steady_volumes."
        )
    return count


def _echo_factors(bold: BoldFiles, settings: MriSettings) -> list[float]:
    if settings.echo_weights == "tsnr_te" and len(bold.echoes) > 1:
        return [1000 * read_echo_time(echo) for echo in bold.echoes]
    return [1.0] * len(bold.echoes)


def _resampled(
    bold: BoldFiles,
    sampler: Resampler,
    movement: Movement,
    slices: SliceTiming | None,
    non_steady: int,
) -> Iterator[Floats]:
    for echo in bold.echoes:
        volumes = volumes_of(echo.path)
        timed = volumes if slices is None else slices.correct(volumes, non_steady)
        yield sampler.series(timed, movement.matrices)


def _save_motion(bold: BoldFiles, parameters: Floats, out_dir: Path) -> Path:
    units = {name: {"Units": "mm" if name.startswith("trans") else "rad"} for name in MOTION}
    table = pd.DataFrame(parameters, columns=list(MOTION))
    return write_table(outputs.MOTION.path(out_dir, bold.entities), table, units)
