"""The calls into ANTs, on `Volume`s and in RAS coordinates, set up to repeat exactly."""

import os
import tempfile
from pathlib import Path
from types import ModuleType
from typing import Any, Literal

import numpy as np
from nibabel.affines import from_matvec

from eegfmri_app.arrays import Floats
from eegfmri_app.errors import DataError
from eegfmri_app.mri.grids import Volume
from eegfmri_app.mri.warps import LPS, Mapping

_FLIP = np.diag([*LPS, 1.0])


def _ants(seed: int = 0) -> ModuleType:
    # Sums over several threads come in a varying order, and registration amplifies the rounding.
    os.environ["ITK_GLOBAL_DEFAULT_NUMBER_OF_THREADS"] = "1"
    # ANTs takes a seed of 0 to mean the clock.
    os.environ["ANTS_RANDOM_SEED"] = str(seed % (2**31 - 2) + 1)
    import ants

    return ants


def as_itk(volume: Volume) -> Any:
    """The volume as an ANTs image. ITK cannot hold a shear, so the axes must be perpendicular."""
    affine = _FLIP @ volume.affine
    return _ants().from_numpy(
        np.asarray(volume.data, np.float32),
        origin=affine[:3, 3].tolist(),
        spacing=volume.voxel_mm.tolist(),
        direction=affine[:3, :3] / volume.voxel_mm,
    )


def bias_field(volume: Volume, mask: Floats, levels: int) -> Volume:
    """N4's smooth multiplicative bias, with a median of 1 in `mask` and no extremes beyond it."""
    positive = volume.holding(np.maximum(volume.data, 1e-3 * volume.data.max()))
    field = (
        _ants()
        .n4_bias_field_correction(
            as_itk(positive),
            as_itk(volume.holding(mask)),
            shrink_factor=1,
            convergence={"iters": [12] * levels, "tol": 1e-4},
            spline_param=[1, 1, 1],
            return_bias_field=True,
        )
        .numpy()
    )
    inside = field[mask > 0]
    return volume.holding(np.clip(field, inside.min(), inside.max()) / np.median(inside))


def refine_linear(
    fixed: Volume,
    mask: Floats,
    moving: Volume,
    start: Floats,
    kind: Literal["Rigid", "Affine"],
    seed: int,
) -> Floats:
    """The matrix from `fixed`'s world to `moving`'s with the most mutual information in `mask`.

    `start` is a first guess at it, made of a rotation, a shift and one scale.
    """
    # ANTs turns about the origin, and converges badly if that is far from the brain.
    to_centre = from_matvec(np.eye(3), -fixed.points(mask > 0).mean(axis=0))
    fixed, moving = fixed.moved(to_centre), moving.moved(to_centre @ np.linalg.inv(start))
    with tempfile.TemporaryDirectory() as folder:
        files = _register(
            fixed,
            mask,
            moving,
            seed,
            type_of_transform=kind,
            outprefix=f"{folder}/",
            aff_iterations=(60, 40),
            aff_shrink_factors=(2, 1),
            aff_smoothing_sigmas=(1, 0),
            aff_random_sampling_rate=min(1.0, 30_000 / np.count_nonzero(mask)),
        )
        found = _ants().read_transform(files[0])
    corners = np.array([found.apply_to_point(point) for point in np.eye(4, 3) * 100]) / 100
    step = from_matvec((corners[:3] - corners[3]).T, corners[3] * 100)
    return start @ np.linalg.inv(to_centre) @ _FLIP @ step @ _FLIP @ to_centre


def deform(
    fixed: Volume,
    mask: Floats,
    moving: Volume,
    affine: Floats,
    iterations: tuple[int, ...],
    seed: int,
    stiffness: float = 0.0,
) -> Mapping:
    """SyN from `fixed`'s world to `moving`'s, after `affine`, driven by the voxels in `mask`.

    Each entry of `iterations` halves the voxels, and the last is at `fixed`'s own. `stiffness` is
    the variance, in squared voxels, of a smoothing of the whole field at each step.
    """
    placed = moving.moved(np.linalg.inv(affine)).averaged_on(fixed)
    with tempfile.TemporaryDirectory() as folder:
        files = _register(
            fixed,
            mask,
            placed,
            seed,
            type_of_transform="SyNOnly",
            outprefix=f"{folder}/",
            reg_iterations=iterations,
            total_sigma=stiffness,
        )
        shifts = _ants().image_read(files[0]).numpy() * LPS
    return Mapping(affine, shifts @ affine[:3, :3].T, fixed.affine)


def stored_mapping(transform_file: Path, grid: Volume) -> Mapping:
    """An ITK transform of any kind, as a mapping of the points of `grid`'s world."""
    ants, image = _ants(), as_itk(grid)
    with tempfile.TemporaryDirectory() as folder:
        # ANTs reads commas and brackets in a path as its own syntax.
        link = Path(folder) / f"transform{''.join(transform_file.suffixes[-2:])}"
        link.symlink_to(transform_file.resolve())
        try:
            field = ants.apply_transforms(image, image, [str(link)], compose=f"{folder}/")
        except RuntimeError as error:
            raise DataError(
                f"{transform_file} is not a transform that ANTs can read. Fetch or restore it."
            ) from error
        return Mapping.from_shifts(ants.image_read(field).numpy() * LPS, grid.affine)


def _register(fixed: Volume, mask: Floats, moving: Volume, seed: int, **options: Any) -> list[str]:
    images = as_itk(fixed), as_itk(moving)
    masks = {"mask": as_itk(fixed.holding(mask)), "mask_all_stages": True}
    try:
        found = _ants(seed).registration(
            *images, initial_transform=["Identity"], **masks, **options
        )
    except RuntimeError as error:
        raise DataError(f"ANTs could not register the images ({error})") from error
    return list(found["fwdtransforms"])
