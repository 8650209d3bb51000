"""Reading and writing images a volume at a time, so that long runs need little memory."""

import math
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import nibabel as nib
import numpy as np
from nibabel.affines import voxel_sizes
from nibabel.filebasedimages import ImageFileError
from nibabel.openers import ImageOpener
from nibabel.spatialimages import HeaderDataError

from eegfmri_app.arrays import Bools, Floats
from eegfmri_app.bids.limits import BOLD_VOLUMES, check_limit
from eegfmri_app.bids.writing import whole, write_sidecar
from eegfmri_app.errors import DataError
from eegfmri_app.mri.grids import Volume

_MOST_VOXELS = 640**3


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        yield
    except (OSError, EOFError, ValueError, zlib.error, ImageFileError, HeaderDataError) as error:
        raise DataError(
            f"{path} cannot be read as a NIfTI image ({error}). If it is a DataLad link, fetch "
            "its content; if it was cut short, copy it again."
        ) from error


@contextmanager
def blaming(path: Path) -> Iterator[None]:
    """Name the file in the errors of numerics, which know no paths."""
    try:
        yield
    except DataError as error:
        if str(path) in str(error):
            raise
        raise DataError(
            f"{path} cannot be used: {error}. Look at the image, and replace or exclude it."
        ) from error


def open_image(path: Path) -> nib.Nifti1Image:
    """The image, unread. It must say which way it lies, or left could not be told from right."""
    with _reading(path):
        image = nib.load(path, keep_file_open=True)
        if not isinstance(image, nib.Nifti1Image) or image.get_data_dtype().kind not in "iuf":
            raise ValueError("it holds no real-valued volumes")
        forms = [image.header.get_qform(coded=True), image.header.get_sform(coded=True)]
    handedness = {np.sign(np.linalg.det(matrix)) for matrix, code in forms if code}
    if handedness not in ({1.0}, {-1.0}):
        problem = "a qform and an sform that are mirror images" if len(handedness) > 1 else "none"
        raise DataError(
            f"{path} needs an orientation in its header and has {problem}, so left cannot be told "
            "from right. Convert it again from the DICOM files, or mend the header."
        )
    if len(image.shape) not in (3, 4) or min(image.shape[:3]) < 4:
        raise DataError(
            f"{path} has the shape {image.shape}. A 3D or 4D image with 4 slices or more is needed."
        )
    check_limit(path, math.prod(image.shape[:3]), _MOST_VOXELS, "voxels in a volume")
    check_limit(path, math.prod(image.shape[3:]), BOLD_VOLUMES, "volumes")
    extent_mm = voxel_sizes(image.affine) * image.shape[:3]
    if not (np.isfinite(image.affine).all() and 100 < extent_mm.max() < 700):
        raise DataError(
            f"{path} spans {' x '.join(f'{mm:.4g}' for mm in extent_mm)} mm, which is not the size "
            "of a head. Check the voxel sizes in its header: they must be in mm."
        )
    return image


def volumes_of(path: Path) -> Iterator[Floats]:
    """Each volume in turn, in single precision, with 0 for missing values."""
    image = open_image(path)
    cuts = [(..., index) for index in range(image.shape[3])] if len(image.shape) > 3 else [...]
    for cut in cuts:
        with _reading(path):
            data = np.ascontiguousarray(image.dataobj[cut], dtype=np.float32)
        yield data if np.isfinite(data).all() else np.nan_to_num(data, posinf=0, neginf=0)


def read_volume(path: Path) -> Volume:
    """The first volume."""
    return Volume(next(volumes_of(path)), open_image(path).affine)


def count_volumes(path: Path) -> int:
    return int((*open_image(path).shape, 1)[3])


def read_series(path: Path, mask: Bools) -> Floats:
    """(volumes, voxels in `mask`)."""
    series = np.empty((count_volumes(path), mask.sum()), np.float32)
    for row, data in zip(series, volumes_of(path), strict=True):
        row[:] = data[mask]
    return series


def write_series(
    path: Path, series: Floats, mask: Volume, tr_s: float, sidecar: Mapping[str, Any]
) -> Path:
    """(volumes, voxels in `mask`) as a 4D image of scaled 16-bit integers, 0 outside the mask."""
    slope = np.float32(max(series.max(), -series.min(), 1e-20) / 32_000)
    header = mask.image(np.int16).header
    header.set_data_shape((*mask.data.shape, len(series)))
    header.set_zooms((*mask.voxel_mm, tr_s))
    header.set_xyzt_units("mm", "sec")
    header.set_slope_inter(slope, 0)
    volume = np.zeros(mask.data.shape, header.get_data_dtype())
    write_sidecar(path, sidecar)
    with whole(path) as partial, ImageOpener(partial, "wb") as file:
        header.write_to(file)
        for row in series:
            volume[mask.data] = np.rint(row / slope)
            file.write(volume.tobytes(order="F"))
    return path
